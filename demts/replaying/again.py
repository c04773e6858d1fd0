"""Decoding a sample of cases again, with the decoder that failed on them or with another.

The cases are drawn in proportion to their chance to occur and to fail. So the weighted share of them on which
another decoder fails estimates P(it fails | the first fails). `docs/method/causes.md` has the error bar.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demts import columns, limits
from demts.analysis.cases import CaseSample, own_keys, seed_of
from demts.context import Context
from demts.decoders.users import inspected
from demts.estimate import least_stderr
from demts.hashing import derive
from demts.lanes.jobs import CONVERGED, Decoded, Jobs
from demts.model.syndromes import syndromes
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.running.engine import Engine, open_engine
from demts.running.identity import has_changed, identity_of
from demts.sparse import Array, Ragged
from demts.stream.records import Header
from demts.stream.run import Run
from demts.stream.sample_records import Cases

# A randomised decoder decodes each case this often. The luck of its decodes then adds less to the error bar
# than the choice of cases does.
REPEATS = 8
# A user's decoder decodes this many cases twice. If no result differs, one decode of each case will do.
_PROBES = 32
_WIDEST = 0.5  # No share can have a larger standard error.
_LARGEST_BATCH = 1 << 14  # A request has at most this many decodes, which bounds the memory.


@dataclass(frozen=True)
class Replayer:
    """The decoder of a replay, and how it gets its keys."""

    header: Header
    decoder: Decoder
    is_same: bool  # It is the stream's own decoder, unchanged.
    repeats: int | None  # If given, each case gets this many decodes with fresh keys.
    seed: int
    most_repeats: int = REPEATS  # Otherwise a randomised decoder's cases get this many.
    own_seed: int | None = None  # If given, the decoder is set up with this, and not with `seed`.

    @staticmethod
    def of(
        run: Run, decoder: Decoder | str | None, repeats: int | None, seed: int, context: Context
    ) -> Replayer:
        """Choose the decoder. By default it is the stream's, whose name alone also keeps its settings."""
        limits.within("--repeats", 1 if repeats is None else repeats, limits.DECODES, least=1)
        limits.within("--seed", seed, 2**63 - 1)
        header, decoder = run.header, inspected(run.header.chosen_decoder(decoder))
        is_same = decoder == header.decoder
        if is_same and decoder.is_users:
            with open_engine(header.model, decoder, seed, context) as engine:
                is_same = not has_changed(engine, identity_of(engine, context), run, context)
        return Replayer(header, decoder, is_same, repeats, seed)

    def repeats_failure(self, cases: Cases) -> bool:
        """Tell whether these cases get the very decodes that failed."""
        return self.is_same and self.repeats is None and cases.key is not None

    def keys(self, cases: Cases, repeats: int) -> Array:
        """Give the keys of the decodes, with shape [case, repeat]."""
        if self.repeats_failure(cases) and cases.key is not None:
            return np.repeat(cases.key.astype(np.int64)[:, None], repeats, axis=1)
        return derive(own_keys(cases)[:, None], self.seed, np.arange(repeats))

    def set_up_seed(self, cases: Cases) -> int:
        """Give the seed with which to set the decoder up for these cases."""
        if self.own_seed is not None:
            return self.own_seed
        is_needed = self.decoder.can(Can.USE_SEED) and self.repeats_failure(cases)
        return seed_of(self.header, cases) if is_needed else self.seed


class Outcomes(NamedTuple):
    """What became of each case, as means over its decodes."""

    failed: Array
    not_converged: Array
    discarded: Array
    iterations: Array
    decodes: Array

    @staticmethod
    def of(decoded: Decoded, failed: Array, repeats: int = 1) -> Outcomes:
        """Sum up results that have each case's decodes side by side. `failed` is a mask of the failures."""
        iterations = decoded.iterations + decoded.further
        each = failed, failed & (decoded.status != CONVERGED), decoded.discarded, iterations
        means = [column.reshape(-1, repeats).mean(axis=1) for column in each]
        return Outcomes._make([*means, np.full(len(failed) // repeats, repeats)])


def _repeats(replayer: Replayer, engine: Engine, sample: CaseSample) -> int:
    """Choose how often to decode each case. That sets the error bar, and cannot bias the share."""
    decoder = replayer.decoder
    if replayer.repeats is not None:
        return replayer.repeats
    if not decoder.kind.randomised or all(map(replayer.repeats_failure, sample.parts)):
        return 1
    if not decoder.is_users:
        return replayer.most_repeats
    errors = sample.faults.take(np.arange(min(_PROBES, sample.faults.size)))
    checks, rows = syndromes(engine.model, errors), np.arange(errors.size)
    one, other = (engine.decode(Jobs.of(checks, derive(replayer.seed, turn, rows))) for turn in range(2))
    is_steady = all(
        np.array_equal(getattr(one, k), getattr(other, k)) for k in ("status", "iterations", "flips")
    )
    return 1 if is_steady else replayer.most_repeats


def _decode(engine: Engine, errors: Ragged, keys: Array, context: Context) -> Outcomes:
    """Decode each error with each key in its row of `keys`."""
    model, (count, repeats) = engine.model, keys.shape
    size, parts = max(1, _LARGEST_BATCH // repeats), []
    for first in range(0, count, size):
        rows = np.arange(first, min(count, first + size))
        shots = errors.take(np.repeat(rows, repeats))
        actual, tick = model.flips(shots), context.ticker("cases", first, len(rows), count)
        decoded = engine.decode(Jobs.of(syndromes(model, shots), keys[rows].ravel()), tick).judged(
            model, actual
        )
        parts.append(Outcomes.of(decoded, decoded.failed(actual), repeats))
    return columns.join(parts)


def decode_again(replayer: Replayer, sample: CaseSample, context: Context) -> Outcomes:
    """Decode every case of the sample, and give their outcomes in its order."""
    by_seed = defaultdict(list)
    for index, part in enumerate(sample.parts):
        by_seed[replayer.set_up_seed(part)].append(index)
    owner = np.repeat(np.arange(len(sample.parts)), [part.faults.size for part in sample.parts])
    places, outcomes = [], []
    for seed, indices in by_seed.items():
        with open_engine(replayer.header.model, replayer.decoder, seed, context) as engine:
            repeats = _repeats(replayer, engine, sample)
            keys = np.concatenate([replayer.keys(sample.parts[index], repeats) for index in indices])
            places.append(np.flatnonzero(np.isin(owner, indices)))
            outcomes.append(_decode(engine, sample.faults.take(places[-1]), keys, context))
    return columns.take(columns.join(outcomes), np.argsort(np.concatenate(places)))


def jackknife(sample: CaseSample, failed: Array, members: Array) -> tuple[float, float, Array]:
    """Give the share that fails among some members, its jackknife error, and the lineages' weights."""
    lineage, failed = np.unique(sample.lineage[members], return_inverse=True)[1], failed[members]
    weight = sample.share[members] / sample.share[members].sum()
    whole, failing = np.bincount(lineage, weight), np.bincount(lineage, weight * failed)
    share = 1.0 if failed.min() == 1 else min(1.0, float(failing.sum()))
    moves = (failing - share * whole) / (1 - whole).clip(min=1e-9)  # Leaving out a lineage moves it so far.
    return share, _WIDEST if len(whole) == 1 else float(np.linalg.norm(moves)), whole


def failing_share(sample: CaseSample, failed: Array, members: Array) -> tuple[float, float]:
    """Give the weighted share that fails among some members of a sample, and its standard error.

    The error is the jackknife's over lineages. An unseen lineage of the rarer kind is added to it, since a
    sample that happens to lack such lineages also shows too little spread.
    """
    share, spread, whole = jackknife(sample, failed, members)
    # As in a rate's interval, the unseen lineage is of the greatest weight. `inject` has seen all heavy ones.
    unseen = least_stderr(np.array(share), whole @ whole if sample.source == "inject" else whole.max())
    return share, min(_WIDEST, round(float(np.hypot(spread, unseen)), 8))
