"""Choosing which supports to decode: each independently, with a known chance."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import numpy as np

from demts.hashing import derive, uniform
from demts.model.model import Model
from demts.model.orbits import representatives
from demts.model.syndromes import syndromes
from demts.rowset import hash_rows
from demts.sparse import Array, Ragged

_STEPS = 4  # levels per doubling. Whole-number levels make the chances independent of summation order
_CERTAIN = 10_000
_DEFENSIVE = 0.1  # of each weight's share is spread evenly, which bounds what one failure can weigh


def levels(model: Model, rows: Array) -> Array:
    """Each support's log score: its orbit's probability, halved per surplus odd check (up to three).

    Decoders fail mostly where few checks are odd. A logical operator always fails, so it is always taken.
    """
    errors, weight = Ragged.from_matrix(rows), rows.shape[1]
    odd, sizes = syndromes(model, errors).lengths(), representatives(model.group.faults, rows).orbit_size
    score = np.log2(model.probability)[rows].sum(axis=1) + np.log2(sizes) - np.clip(odd - weight, 0, 3)
    level = np.rint(_STEPS * np.maximum(score, -500)).astype(np.int64)
    silent = np.flatnonzero(odd == 0)
    level[silent[model.flips(errors.take(silent)).any(axis=1)]] = _CERTAIN
    return level


def census(model: Model, rows: Array) -> Counter[tuple[int, int]]:
    level, count = np.unique(levels(model, rows), return_counts=True)
    return Counter({(rows.shape[1], k): n for k, n in zip(level.tolist(), count.tolist())})


class Budget:
    """Chances that add up to the budget.

    One failure of a low weight can outweigh all the rest, and no error bar shows one that was missed.
    So a weight is decoded whole if that takes at most 60% of what is left; otherwise it gets an equal share.
    """

    def __init__(
        self, model: Model, budget: int, seed: int, counts: Iterable[Counter[tuple[int, int]]]
    ) -> None:
        self.model, self.seed = model, seed
        total = sum(counts, Counter())
        self.chances: dict[int, tuple[Array, Array]] = {}
        sizes = {weight: sum(n for (w, _), n in total.items() if w == weight) for weight, _ in total}
        left, waiting = float(budget), sorted(sizes)
        for k, weight in enumerate(waiting):
            heavier = sum(sizes[w] for w in waiting[k + 1 :])
            fair = max(left / (len(waiting) - k), left - heavier)
            share = sizes[weight] if sizes[weight] <= max(fair, 0.6 * left) else fair
            level, count = np.array(sorted((key[1], n) for key, n in total.items() if key[0] == weight)).T
            self.chances[weight] = level, _chances(level, count, share)
            left -= share

    def inclusion(self, rows: Array) -> Array:
        level, chance = self.chances[rows.shape[1]]
        return chance[np.searchsorted(level, levels(self.model, rows))]

    def chooses(self, rows: Array) -> Array:
        return uniform(derive(self.seed, -1, hash_rows(rows))) < self.inclusion(rows)


def _chances(level: Array, count: Array, share: float) -> Array:
    if share >= count.sum():
        return np.ones(len(level))
    least, low, high = _DEFENSIVE * share / count.sum(), -100.0, 600.0

    def at(shift: float) -> Array:
        return np.maximum(least, np.exp2(np.minimum(0, level / _STEPS + shift)))

    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if at(middle) @ count < share else (low, middle)
    return at(high)
