"""How many iterations ordinary shots take, and how confident their decodes are."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demts.estimate import Estimate
from demts.hashing import derive, uniform
from demts.lanes.jobs import Decoded, Jobs
from demts.model.syndromes import syndromes
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.running.engine import Engine
from demts.sampling.confidences import rounded
from demts.sparse import Array, Ragged, odd
from demts.stream.sample_records import Confidences, Iterations

# Errors of this many faults show whether a decoder counts. A light one may be solved in "iteration 0".
_PROBE_SIZES = 2 ** np.arange(7)


def occurrences_of(values: Array) -> Counter[Any]:
    """Count how often each value occurs."""
    distinct, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(distinct.tolist(), counts.tolist())))


@dataclass(frozen=True)
class Histogram:
    """Kept shots, and the failures among them, counted by the iterations that they took."""

    shots: Counter[int] = field(default_factory=Counter)
    errors: Counter[int] = field(default_factory=Counter)
    further: float = 0.0  # These two are as in `Iterations`.
    further_squares: float = 0.0
    confidences: Counter[float] = field(default_factory=Counter)  # This counts the finite ones, rounded down.

    @staticmethod
    def of(records: Iterable[Iterations]) -> Histogram:
        """Add up these records."""
        total = Histogram()
        for each in records:
            shots, errors = (
                Counter(dict(zip(each.iterations, counts))) for counts in (each.shots, each.errors)
            )
            total += Histogram(shots, errors, each.further, each.further_squares)
        return total

    @staticmethod
    def of_first(count: int, decoded: Decoded) -> Histogram:
        """Count the kept shots among the first so many results. This leaves out their failures."""
        kept = ~decoded.discarded[:count]
        own, further, sure = (
            each[:count][kept] for each in (decoded.iterations, decoded.further, decoded.confidence)
        )
        sums = float(further.sum()), float(further @ (further + 2 * own))
        return Histogram(occurrences_of(own), Counter(), *sums, occurrences_of(rounded(sure[sure < np.inf])))

    def __add__(self, other: Histogram) -> Histogram:
        return Histogram(*(ours + theirs for ours, theirs in zip(vars(self).values(), vars(other).values())))

    def exceeding(self, count: int) -> int:
        """Give the number of shots that took more than `count` iterations."""
        return sum(shots for iterations, shots in self.shots.items() if iterations > count)

    def failing_within(self, count: int) -> int:
        """Give the number of shots that failed, and took at most `count` iterations."""
        return sum(errors for iterations, errors in self.errors.items() if iterations <= count)

    def mean(self) -> Estimate:
        """Give the mean iterations, the further ones too, and its standard error. There must be a shot.

        The error allows for one unseen shot as long as the longest, as a few long ones hold most of it.
        """
        (iterations, shots), count = np.array(sorted(self.shots.items()), float).T, self.shots.total()
        mean = float(shots @ iterations + self.further) / count
        squares = shots @ (iterations - mean) ** 2 + self.further_squares - 2 * mean * self.further
        seen = Estimate(mean, math.sqrt(max(0, squares)) / count, max(1, iterations[-1]) / count)
        return Estimate(mean, seen.cautious_stderr)

    def records(self, decoder: Decoder, p: float, run: int) -> list[Iterations | Confidences]:
        """Give the stream's records of the iterations and the confidences that the decoder reported."""
        iterations, sure = tuple(sorted(self.shots)), tuple(sorted(self.confidences))
        shots, errors = (tuple(counts[k] for k in iterations) for counts in (self.shots, self.errors))
        records: list[Iterations | Confidences] = []
        # Our own decoders take no iteration for an empty syndrome, so their zeros are true counts.
        if any(iterations) or (iterations and decoder.can(Can.SKIP_EMPTY)):
            records.append(
                Iterations(p, run, iterations, shots, errors, None, self.further, self.further_squares)
            )
        if iterations and "min_confidence" in decoder.wrapping:
            records.append(Confidences(p, run, sum(shots), sure, tuple(self.confidences[k] for k in sure)))
        return records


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
