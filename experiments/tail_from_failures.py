"""`tail_from_failures.py T... < STREAM > STREAM` adds counts to a tail, starting from the rate's failures.

It serves `escape` far beyond its `patience`, which `--tail` cannot reach. The input is one run of
`monte-carlo --split`. `docs/method/splitting.md` has the method, and says which decodes it leaves out.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import demts
from demts.estimate import Estimate
from demts.hashing import derive
from demts.running.engine import open_engine
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.noise import Noise
from demts.sampling.samples import Samples, resample
from demts.sampling.splitting.descent import reweighted, thinned_hits
from demts.sampling.splitting.levels import Level
from demts.sampling.splitting.mcmc import Proposals, moved
from demts.sampling.tally import Tally
from demts.sparse import Array
from demts.stream.records import Record, split
from demts.stream.run import gather
from demts.stream.sample_records import Cases, Tail, Total
from demts.tasks import together

# With no cap, a hit is just a failure.
_FAILURE = Event()
# At these rates a third of the proposals are accepted, among the failures of `escape` on the gross code.
_PROPOSALS = Proposals(renew=0.1, hop=0.1)
# Each use of randomness has a number, from which it derives keys of its own.
_STARTING, _MOVING, _TRYING, _REWEIGHTING = range(4)


class Effort(NamedTuple):
    """The work for each count. It is fixed, as stopping at a precision would favour low estimates."""

    chains: int = 256  # This gives several chains to each lineage of a rate that is known to ±20%.
    # Each stretch has 36 moves. In six, a chain of the gross code's failures loses two thirds of its faults.
    stretches: int = 6
    tries: int = 20_000  # These decodes at each count meet a hundred overruns, if one in 200 is such.


async def _failures(budget: Budget, cases: Cases, rate: float) -> Samples:
    """Give a stream's cases as samples whose weights add up to the rate."""
    rows, failures = await _FAILURE.hits(budget, cases.faults, np.asarray(cases.key))
    assert len(rows) == cases.faults.size, "a case no longer fails with its own key"
    return failures._replace(weight=rate * cases.share, lineage=cases.ancestor.astype(np.int64))


async def _varied(
    budget: Budget, event: Event, samples: Samples, real: Level, effort: Effort, key: Array
) -> Samples:
    """Run chains of MCMC moves among the event's hits, and give the weighted states that they visit."""
    if not samples.size:
        return samples
    copies, rows = resample(samples, effort.chains, derive(key, _STARTING))

    async def chain(number: int) -> Samples:
        state, visits = copies.take(rows[[number]]), []
        for stretch in range(effort.stretches):
            place = derive(key, _MOVING, number, stretch)
            states, _ = await moved(budget, event, state, real.intensity, _PROPOSALS, place)
            visits.append(states)
            state = states.take(np.array([states.size - 1]))._replace(weight=state.weight)
        return Samples.join(visits).times(1 / effort.stretches)

    return Samples.join(await together(map(chain, range(len(rows)))))


def _chance(samples: Samples, total: Total) -> Estimate:
    tally = Tally()
    tally.add(samples, total.roots + total.guided_shots, effort=1)
    # With no sample, all that is known is that a lineage of the rate could have had one.
    return Estimate(tally.mean, tally.stderr, tally.heaviest or total.heaviest)


async def _tails(
    budget: Budget, cases: Cases, total: Total, counts: Sequence[int], effort: Effort, key: Array
) -> list[Tail]:
    """Go from the failures to the decodes beyond each count in turn, and give a record for each."""
    real = Level.at(budget.engine.model, total.p)
    failures = await _failures(budget, cases, total.mean)
    samples, event, tails = failures, _FAILURE, []
    for count in counts:
        samples = await _varied(budget, event, samples, real, effort, derive(key, _MOVING, count))
        last, event = event, Event(count, overrun=count, seeks_failures=False)
        # Between equal levels no fault is dropped or added, so these two only decode with fresh keys.
        trying, reweighting = derive(key, _TRYING, count), derive(key, _REWEIGHTING, count)
        hits = await thinned_hits(budget, event, samples, real, real, effort.tries, trying)
        samples = await reweighted(budget, last, hits, real, real, reweighting)
        exceeds = _chance(samples, total)
        quick = failures.take(failures.iterations <= count)
        # Any unseen lineage of the rate could be one of these.
        within = replace(_chance(quick, total), heaviest=total.heaviest)
        # Both parts come from the same lineages, so their errors are added as if they went together.
        either = Estimate(
            exceeds.mean + within.mean, exceeds.stderr + within.stderr, exceeds.heaviest + within.heaviest
        )
        tails.append(Tail(total.p, total.run, count, exceeds, within, either, total.effort))
    return tails


def with_tail(
    records: Iterable[Record], counts: Sequence[int], effort: Effort, context: demts.Context
) -> list[Record]:
    """Give the stream with a `Tail` for each of these counts, which must be in ascending order."""
    header, rest = split(records)
    earlier = list(rest)
    run = gather([header, *earlier])
    (options,), (cases,) = header.samplings, run.cases
    (total,) = (each for each in run.totals if each.p == cases.p)
    assert header.decoder is not None
    assert not set(counts) & set(options.tail), "the stream has one of these counts already"
    assert not run.may_discard, "post-selection is not supported"
    assert Noise.of(header.model, total.p, 0).exclusion is None, "disjoint errors are not supported"
    with open_engine(header.model, header.decoder, options.seed, context) as engine:
        tails = engine.run(_tails(Budget(engine), cases, total, counts, effort, derive(options.seed, -1)))
    options = replace(options, tail=tuple(sorted([*options.tail, *counts])))
    return [replace(header, samplings=(options,)), *earlier, *tails]


if __name__ == "__main__":
    asked = sorted(map(int, sys.argv[1:]))
    demts.write(with_tail(demts.read(sys.stdin.buffer), asked, Effort(), demts.Context()), sys.stdout.buffer)
