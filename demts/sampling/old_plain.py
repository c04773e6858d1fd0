"""Plain Monte Carlo for what earlier releases stored.

A model of version 3 or before only approximates disjoint errors, so stim draws its shots. A checkpoint of
version 1 or 2 knows a batch by its shots, so nothing here may change, or those checkpoints lose their use.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import numpy as np

from demts import columns
from demts.context import Context
from demts.events import Work
from demts.lanes.jobs import NO_CAP
from demts.model.circuit import parse_circuit, scaled_circuit
from demts.registry.kind import Can
from demts.running.engine import Engine
from demts.sampling.budget import Budget
from demts.sampling.histogram import Histogram, occurrences_of
from demts.sampling.noise import Noise, largest_batch
from demts.sampling.plain import Counted, Drawn, ShotSource, judge
from demts.sampling.samples import NONE, Samples
from demts.sparse import Array, Ragged
from demts.tasks import together

# These size the batches, as in `plain`. They are repeated here because they must not change with it.
_AHEAD, _FIRST_BATCH, _GROWTH = 1.1, 256, 8
_STALLED = 4  # A fresh shot's cap is this many times the decoder's near-miss threshold.
# Capped decodes wait until there are this many, to fill the lanes when they are decoded again.
_FULL_LANES = 512
# The share of those that fail is estimated as if this many had already failed, out of this many.
_PRIOR_FAILED, _PRIOR_FINISHED = 1, 8


def circuit_shots(engine: Engine, p: float, noise: Noise) -> ShotSource:
    """Give a source of shots that stim draws from the circuit, with its noise scaled to p.

    Unlike an approximate model, stim knows of disjoint errors. It does not tell which faults occurred.
    """
    model = engine.model
    circuit = scaled_circuit(parse_circuit(model.circuit or ""), p / model.p)
    sampler = circuit.compile_detector_sampler(seed=int(noise.decoding_keys(np.arange(1)).view(np.uint64)[0]))

    def draw(places: Array) -> Drawn:
        events, packed = sampler.sample(len(places), separate_observables=True, bit_packed=True)
        flips = model.words(Ragged.from_bits(packed))
        return Drawn(
            Ragged.from_bits(events), noise.decoding_keys(1 + places), flips, Ragged.empty(len(places))
        )

    faults = model.probability.sum() * p / model.p + model.num_detectors / 100
    return ShotSource(draw, largest_batch(engine, faults))


async def count_in_old_batches(
    budget: Budget,
    source: ShotSource,
    max_shots: int,
    max_errors: int,
    context: Context,
    unit: str,
    found: Callable[[Samples], None] = lambda failures: None,
) -> Counted:
    """Count failures as `plain.count_failures` does, in the requests that an old checkpoint has saved.

    Fresh shots may be decoded under a cap. Those that hit it are decoded again without it, beside a later
    batch. `found` is called once, at the end.
    """
    decoder = budget.engine.decoder
    cap = _STALLED * decoder.easy_iterations if decoder.cap and not decoder.can(Can.GUESS_WELL) else NO_CAP
    kept = NONE  # These shots failed or hit the cap. They are in order, and `parent` is each one's index.
    stalled = source.draw(np.arange(0))  # These are the shots that hit the cap, and wait to be decoded again.
    discarded = [np.zeros(0, np.int64)]  # These are the indices of the discarded shots.
    iterations = Counter[int]()  # This counts the kept shots before the index `settled`, which surely count.
    settled, unsettled = 0, np.zeros(0, np.int64)  # The later shots' iterations wait here, -1 if discarded.
    shots, failed, finished = 0, _PRIOR_FAILED, _PRIOR_FINISHED
    began = budget.monitor.decodes
    while True:
        waiting = int(kept.capped.sum())
        errors = kept.size - waiting
        if not waiting and (shots == max_shots or errors >= max_errors):
            break
        may_be_over = shots == max_shots or kept.size >= max_errors
        due = waiting > 0 and (may_be_over or waiting >= _FULL_LANES)
        foreseen = errors + due * waiting * failed / finished
        expected = min(max_shots, _AHEAD * (shots + 1) * max_errors / max(foreseen, 0.5))
        wanted = max(min(max_errors, _FIRST_BATCH), min(expected - shots, _GROWTH * shots, source.largest))
        count = int(min(wanted, max_shots - shots))
        if foreseen >= max_errors or (may_be_over and finished == _PRIOR_FINISHED and count > shots):
            count = 0
        budget.monitor.count(context, unit, expected, since=began, work=Work.RATE)

        places = kept.parent[kept.capped & due]
        again, stalled = (columns.take(stalled, np.full(waiting, side)) for side in (due, not due))
        fresh = source.draw(shots + np.arange(count))
        late, new = await together([judge(budget, again), judge(budget, fresh, cap)])
        discarded += [places[late.decoded.discarded], shots + np.flatnonzero(new.decoded.discarded)]
        failed += len(late.rows)
        finished += len(places)
        stalled = columns.join([stalled, columns.take(fresh, new.rows[new.samples.capped])])
        parts = late.samples._replace(parent=places[late.rows]), new.samples._replace(parent=shots + new.rows)
        kept = Samples.join([kept.take(~(kept.capped & due)), *parts])
        kept = kept.take(np.argsort(kept.parent))
        shots += count
        if (~kept.capped).sum() >= max_errors:  # No shot matters after the last failure that counts.
            kept = kept.take(np.arange(np.flatnonzero(~kept.capped)[max_errors - 1] + 1))
            stalled = columns.take(stalled, np.arange(kept.capped.sum()))
        unsettled = np.append(unsettled, np.where(new.decoded.discarded, -1, new.decoded.iterations))
        unsettled[places - settled] = np.where(late.decoded.discarded, -1, late.decoded.iterations)
        end = min([shots, *kept.parent[kept.capped][:1], *(kept.parent[max_errors - 1 : max_errors] + 1)])
        sure, unsettled = np.split(unsettled, [end - settled])
        iterations += occurrences_of(sure[sure >= 0])
        settled = end
    if kept.size == max_errors:
        shots = int(kept.parent[-1]) + 1
    found(kept)
    return Counted(
        shots, sum(int((places < shots).sum()) for places in discarded), kept, Histogram(iterations)
    )
