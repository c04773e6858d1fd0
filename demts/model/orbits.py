"""Orbit representatives under a symmetry group.

A *point* is a fault or a detector. An orbit of sets of points is represented by its lexicographically least
member.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.jit import inline, kernel
from demts.model.group import Action
from demts.sparse import Array, Ragged, int32


@inline
def sorted_image(action: Action, element: int, points: Array, count: int, out: Array) -> None:
    """Write the images of the first `count` points under a group element to `out`, in ascending order."""
    for i in range(count):
        moved = action.image[element, points[i]]
        k = i
        while k > 0 and out[k - 1] > moved:
            out[k] = out[k - 1]
            k -= 1
        out[k] = moved


@inline
def compare(left: Array, right: Array, count: int) -> int:
    """Compare the first `count` entries lexicographically. The result has the sign of `left - right`."""
    for i in range(count):
        if left[i] != right[i]:
            return left[i] - right[i]
    return 0


@inline
def least_image(action: Action, points: Array, count: int, best: Array, scratch: Array) -> tuple[int, int]:
    """Write the lexicographically least image of the set `points[:count]` to `best`.

    Give an element that yields it, and the size of the set's orbit. Only elements that send one of the points
    to the least reachable point can yield it, and those are few. `scratch` needs room for `count` points.
    """
    if count == 0:
        return 0, 1
    least = action.least[points[0]]
    for i in range(1, count):
        least = min(least, action.least[points[i]])
    chosen = ties = 0
    for i in range(count):
        if action.least[points[i]] != least:
            continue
        for at in range(action.carriers.start[points[i]], action.carriers.start[points[i] + 1]):
            element = action.carriers.items[at]
            sorted_image(action, element, points, count, scratch)
            order = compare(scratch, best, count) if ties else -1
            if order < 0:
                for k in range(count):
                    best[k] = scratch[k]
                chosen, ties = element, 1
            elif order == 0:
                ties += 1
    return chosen, len(action.image) // ties


@kernel
def _least_images(
    action: Action, sets: Ragged, out: Array, elements: Array, sizes: Array, scratch: Array
) -> None:
    for i in range(len(sizes)):
        low, high = sets.start[i], sets.start[i + 1]
        elements[i], sizes[i] = least_image(action, sets.items[low:high], high - low, out[low:high], scratch)


class Least(NamedTuple):
    """The least images of several sets.

    Attributes:
        sets: The representative of each set's orbit.
        elements: For each set, a group element that takes it to its representative.
        orbit_size: The size of each set's orbit.
    """

    sets: Ragged
    elements: Array
    orbit_size: Array


class Representatives(NamedTuple):
    """The representative of each of several orbits, with shape [row, set size], and each orbit's size."""

    rows: Array
    orbit_size: Array


def least_images(action: Action, sets: Ragged) -> Least:
    """Give each set's orbit representative, a group element that takes it there, and its orbit's size."""
    out, elements, sizes = (
        np.empty_like(sets.items),
        np.empty(sets.size, np.int32),
        np.empty(sets.size, np.int32),
    )
    _least_images(action, sets, out, elements, sizes, np.empty(sets.lengths().max(initial=0), np.int32))
    return Least(Ragged(sets.start, out), elements, sizes)


def representatives(action: Action, rows: Array) -> Representatives:
    """Give the orbit representative of each row of a matrix [set, point], and its orbit's size."""
    least, _, sizes = least_images(action, Ragged.from_matrix(rows))
    return Representatives(least.items.reshape(rows.shape), sizes)


def move(action: Action, elements: Array, sets: Ragged) -> Ragged:
    """Give the image of set k under `elements[k]`, for each k. The images are not sorted."""
    return Ragged(sets.start, action.image[elements[sets.owners()], sets.items])


def members(action: Action, rows: Array) -> tuple[Array, Array]:
    """Give every distinct member of each row's orbit as a sorted row, and the row that each came from."""
    from demts.rowset import distinct

    images = np.sort(action.image[:, rows].transpose(1, 0, 2), axis=2).reshape(-1, rows.shape[1])
    tagged = distinct(np.column_stack([np.repeat(np.arange(len(rows)), len(action.image)), images]))
    return int32(tagged[:, 1:]), tagged[:, 0]
