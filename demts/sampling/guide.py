"""The list that guided sampling draws from: orbits of supports, in strata that share a score."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from demts.hashing import below, derive, uniform
from demts.injection.supports import subsets
from demts.jit import kernel
from demts.model.model import Model
from demts.model.orbits import least_images, move, representatives
from demts.rowset import distinct
from demts.sparse import Array, Ragged, odd, row_order
from demts.stream.run import Run

_LARGEST_CORE = 12  # A larger core is too unlikely to recur to be worth a stratum.


class Strata(NamedTuple):
    """The supports to plant, with one representative of each orbit."""

    rows: list[Array]  # Each stratum is a matrix of shape [orbit, weight]. Those surest to fail come first.
    seen_to_fail: int  # This many of the first strata have been seen to fail.


def _tidy(model: Model, parts: list[Array]) -> list[Array]:
    """Merge matrices of supports into a sorted matrix of distinct orbits for each size, the largest first."""
    sizes = sorted({part.shape[1] for part in parts if len(part)}, reverse=True)
    merged = (np.concatenate([part for part in parts if part.shape[1] == size]) for size in sizes)
    unique = (distinct(representatives(model.group.faults, rows).rows) for rows in merged)
    return [rows[row_order(rows)] for rows in unique]


def failing_supports(run: Run) -> list[Array]:
    """Give the orbits on which `inject` saw a failure, as a matrix [orbit, weight] for each weight."""
    return _tidy(run.header.model, [batch.faults for batch in run.failures])


def by_size(errors: Ragged) -> list[Array]:
    """Give a matrix of these errors for each size that is worth a stratum."""
    sizes = errors.lengths()
    worthy = (size for size in np.unique(sizes) if 0 < size <= _LARGEST_CORE)
    return [errors.take(np.flatnonzero(sizes == size)).padded() for size in worthy]


def strata_of(run: Run, *also_failing: Array, also_near: Sequence[Array] = ()) -> Strata:
    """Give the strata of a run, with any further matrices of supports that fail or are near misses.

    The failing supports and the cores come first, and then the near misses by their iterations. Last come the
    failing ones less one fault, and less two: background noise completes those in ways that nobody listed.
    """
    model = run.header.model

    def parents(strata: list[Array]) -> list[Array]:
        return _tidy(
            model,
            [some for rows in strata if rows.shape[1] > 1 for _, some in subsets(rows, rows.shape[1] - 1)],
        )

    cores = by_size(Ragged.join(batch.faults for batch in run.cores))
    failing = _tidy(model, [*also_failing, *(batch.faults for batch in run.failures), *cores])
    efforts = [np.log2(np.maximum(1, batch.iterations)).astype(int) // 2 for batch in run.near_misses]
    near = [
        rows
        for level in sorted({level for effort in efforts for level in np.unique(effort)}, reverse=True)
        for rows in _tidy(
            model, [batch.faults[effort == level] for batch, effort in zip(run.near_misses, efforts)]
        )
    ]
    once = parents(failing)
    return Strata([*failing[::-1], *near, *_tidy(model, [*also_near]), *once, *parents(once)], len(failing))


def with_planted(planted: Ragged, background: Ragged) -> Ragged:
    """Give the errors in which the planted faults have occurred, and the rest are as in the background."""
    # Sorting is many times as quick as the hashing in `np.union1d`.
    cells = np.sort(np.concatenate([planted.cells(), odd(background).cells()]))
    return Ragged.from_cells(cells[np.diff(cells, prepend=-1) > 0], planted.size)


class SupportList(NamedTuple):
    """A `Guide` that plants members of listed orbits. Its arrays have an entry for each orbit."""

    model: Model
    supports: Ragged
    stratum: Array
    orbit_size: Array
    mass: Array  # An orbit's mass is the sum over its members of Π π.

    @staticmethod
    def of(model: Model, strata: list[Array], probability: Array) -> SupportList:
        """Build the list from a matrix of representatives for each stratum, and each fault's probability."""
        supports = Ragged.join(map(Ragged.from_matrix, strata))
        sizes = least_images(model.group.faults, supports).orbit_size
        likelihood = np.concatenate([probability[rows].prod(axis=1) for rows in strata])
        return SupportList(
            model,
            supports,
            np.repeat(np.arange(len(strata)), list(map(len, strata))),
            sizes,
            likelihood * sizes,
        )

    @property
    def masses(self) -> Array:
        """The mass of each stratum."""
        return np.bincount(self.stratum, self.mass)

    def plant(self, scores: Array, background: Ragged, keys: Array) -> Ragged:
        """Add to each shot a support drawn in proportion to its stratum's score times Π π."""
        cumulative = np.cumsum(scores[self.stratum] * self.mass)
        drawn = np.searchsorted(cumulative, uniform(derive(keys, 1)) * cumulative[-1], side="right")
        group = self.model.group
        planted = move(group.faults, below(derive(keys, 2), group.order), self.supports.take(drawn))
        return with_planted(planted, background)

    def present(self, errors: Ragged) -> Array:
        """Count the members of the listed orbits inside each error, as an array of shape [shot, stratum]."""
        model, first = self.model, self.supports.items[self.supports.start[:-1]]
        starting_at = Ragged.from_pairs(first, np.arange(len(first)), model.num_faults)
        counts = np.zeros((errors.size, self.stratum[-1] + 1), np.int64)
        marks = np.zeros(model.num_faults, np.uint8)
        _count_inside(
            model.group.faults.image,
            self.supports,
            starting_at,
            self.stratum,
            self.orbit_size,
            errors,
            marks,
            counts,
        )
        return counts // model.group.order


@kernel
def _count_inside(
    image: Array,
    supports: Ragged,
    starting_at: Ragged,
    stratum: Array,
    orbit_size: Array,
    errors: Ragged,
    marks: Array,
    counts: Array,
) -> None:
    """Add to `counts` the members inside each error, times the order of the group.

    For each member that lies inside an error, its representative lies inside order / orbit_size of the
    error's images. So each such find counts orbit_size times.
    """
    for shot in range(len(counts)):
        low, high = errors.start[shot], errors.start[shot + 1]
        for element in range(len(image)):
            for at in range(low, high):
                marks[image[element, errors.items[at]]] = 1
            for at in range(low, high):
                fault = image[element, errors.items[at]]
                for k in range(starting_at.start[fault], starting_at.start[fault + 1]):
                    support, inside = starting_at.items[k], 1
                    for i in range(supports.start[support] + 1, supports.start[support + 1]):
                        inside &= marks[supports.items[i]]
                    counts[shot, stratum[support]] += inside * orbit_size[support]
            for at in range(low, high):
                marks[image[element, errors.items[at]]] = 0
