"""How many iterations ordinary shots take."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from demts.estimate import Estimate
from demts.hashing import derive, uniform
from demts.lanes.jobs import Jobs
from demts.model.syndromes import syndromes
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.running.engine import Engine
from demts.sparse import Array, Ragged, odd
from demts.stream.sample_records import Iterations

# Errors of this many faults show whether a decoder counts. A light one may be solved in "iteration 0".
_PROBE_SIZES = 2 ** np.arange(7)


def occurrences_of(values: Array) -> Counter[int]:
    """Count how often each value occurs."""
    distinct, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(distinct.tolist(), counts.tolist())))


@dataclass(frozen=True)
class Histogram:
    """Kept shots, and the failures among them, counted by the iterations that they took."""

    shots: Counter[int] = field(default_factory=Counter)
    errors: Counter[int] = field(default_factory=Counter)

    @staticmethod
    def of(records: Iterable[Iterations]) -> Histogram:
        """Add up these records."""
        parts = (
            Histogram(*(Counter(dict(zip(each.iterations, column))) for column in (each.shots, each.errors)))
            for each in records
        )
        return sum(parts, Histogram())

    def __add__(self, other: Histogram) -> Histogram:
        return Histogram(self.shots + other.shots, self.errors + other.errors)

    def exceeding(self, count: int) -> int:
        """Give the number of shots that took more than `count` iterations."""
        return sum(shots for iterations, shots in self.shots.items() if iterations > count)

    def failing_within(self, count: int) -> int:
        """Give the number of shots that failed, and took at most `count` iterations."""
        return sum(errors for iterations, errors in self.errors.items() if iterations <= count)

    def mean(self) -> Estimate:
        """Give the mean iterations and its standard error. There must be a shot.

        The error allows for one unseen shot as long as the longest, as a few long ones hold most of it.
        """
        iterations, shots = np.array(sorted(self.shots.items()), float).T
        mean = float(np.average(iterations, weights=shots))
        squares, count = shots @ (iterations - mean) ** 2, self.shots.total()
        seen = Estimate(mean, math.sqrt(squares) / count, max(1, iterations[-1]) / count)
        return Estimate(mean, seen.cautious_stderr)

    def records(self, decoder: Decoder, p: float, run: int) -> list[Iterations]:
        """Give a list of the stream's one record, or an empty list if the decoder reported no iterations."""
        iterations = tuple(sorted(self.shots))
        shots, errors = (tuple(counts[k] for k in iterations) for counts in (self.shots, self.errors))
        # Our own decoders take no iteration for an empty syndrome, so their zeros are true counts.
        is_counted = any(iterations) or (iterations and decoder.can(Can.SKIP_EMPTY))
        return [Iterations(p, run, iterations, shots, errors)] if is_counted else []


def counts_iterations(engine: Engine) -> bool:
    """Tell whether the decoder reports its iterations. A user's is tried on a few errors."""
    model, decoder = engine.model, engine.decoder
    if not (decoder.is_users and decoder.can(Can.COUNT_ITERATIONS)):
        return decoder.can(Can.COUNT_ITERATIONS)
    singles = syndromes(model, Ragged.from_matrix(np.arange(model.num_faults)[:, None]))
    kept = np.flatnonzero(~model.discards(singles))
    draws = (len(kept) * uniform(derive(0, np.arange(_PROBE_SIZES.sum())))).astype(int)
    errors = odd(Ragged.from_lengths(_PROBE_SIZES, kept[draws])) if len(kept) else Ragged.empty(1)
    decoded = engine.decode(Jobs.of(syndromes(model, errors), derive(0, np.arange(errors.size))))
    return bool(decoded.iterations.any())
