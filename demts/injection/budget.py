"""Importance sampling of the supports to decode. Each orbit is chosen independently, with a known chance."""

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

# A score is rounded to one of this many levels per doubling. Whole-number levels make the chances independent
# of the order of summation.
_STEPS = 4
# This level is so high that its supports are chosen with a chance of 1.
_CERTAIN = 10_000
# This part of each weight's share of the budget is spread evenly, which bounds what one failure can weigh.
_DEFENSIVE = 0.1


def levels(model: Model, rows: Array) -> Array:
    """Give each support's level, which is the logarithm of its score, scaled and rounded.

    `rows` has a support in each row. The score is its orbit's probability, halved for each odd check beyond
    its weight, up to three times. That is because decoders fail mostly where few checks are odd. A logical
    operator always fails, so it is always chosen.
    """
    errors, weight = Ragged.from_matrix(rows), rows.shape[1]
    odd, sizes = syndromes(model, errors).lengths(), representatives(model.group.faults, rows).orbit_size
    score = np.log2(model.probability)[rows].sum(axis=1) + np.log2(sizes) - np.clip(odd - weight, 0, 3)
    level = np.rint(_STEPS * np.maximum(score, -500)).astype(np.int64)
    silent = np.flatnonzero(odd == 0)
    level[silent[model.flips(errors.take(silent)).any(axis=1)]] = _CERTAIN
    return level


def census(model: Model, rows: Array) -> Counter[tuple[int, int]]:
    """Count these supports by (weight, level)."""
    level, count = np.unique(levels(model, rows), return_counts=True)
    return Counter({(rows.shape[1], k): n for k, n in zip(level.tolist(), count.tolist())})


class Budget:
    """The chance of decoding each orbit of supports. The chances add up to the budget, unless all are 1.

    One failure of a low weight can outweigh all the rest, and no error bar shows one that was missed. So the
    weights take their shares in rising order, and a weight is decoded whole if that takes at most 60% of what
    is left. Otherwise it gets an equal share, or more if the heavier weights cannot use the rest.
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
        """Give the chance that each of these supports, which all have one weight, is chosen."""
        level, chance = self.chances[rows.shape[1]]
        return chance[np.searchsorted(level, levels(self.model, rows))]

    def chooses(self, rows: Array) -> Array:
        """Tell which of these supports are chosen. Each draw depends only on the seed and the support."""
        return uniform(derive(self.seed, -1, hash_rows(rows))) < self.inclusion(rows)


def _chances(level: Array, count: Array, share: float) -> Array:
    """Give each level a chance, such that `share` supports are expected to be chosen from these counts."""
    if share >= count.sum():
        return np.ones(len(level))
    least, low, high = _DEFENSIVE * share / count.sum(), -100.0, 600.0

    def at(shift: float) -> Array:
        """Give chances of 2**shift times each level's score, clipped to lie between `least` and 1."""
        return np.maximum(least, np.exp2(np.minimum(0, level / _STEPS + shift)))

    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if at(middle) @ count < share else (low, middle)
    return at(high)
