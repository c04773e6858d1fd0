"""A set under construction, and the rule that gives each orbit of sets exactly one seed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.jit import helper, inline
from demts.model.orbits import compare, least_image, sorted_image
from demts.search.index import Index
from demts.sparse import Array


class Growth(NamedTuple):
    """A growing set: its faults in the order in which they joined, and their normal graph as bit masks.

    The seed comes first in `faults`. The normal graph joins two faults if they share a check, and bit i of a
    mask stands for `faults[i]`. The other arrays that have no comment are scratch space.
    """

    faults: Array
    earlier: Array  # Each fault has a mask of the earlier faults with which it shares a check.
    doubled: Array  # Each fault has a mask of the earlier faults with which it shares several.
    neighbours: Array  # This is `earlier` made symmetric, once `link` has run.
    path: Array
    untried: Array
    best: Array  # This is the representative of the set's orbit, once `owned_orbit` has run.
    cycle: Array
    image: Array
    winner: Array
    scratch: Array

    @staticmethod
    def blank(a_max: int) -> Growth:
        """Make the arrays for a set of up to `a_max` faults."""
        return Growth(*np.zeros((len(Growth._fields), a_max + 1), np.int32))


@inline
def link(growth: Growth, a: int) -> None:
    """Fill in `growth.neighbours` for the first a faults."""
    for i in range(a):
        growth.neighbours[i] = growth.earlier[i]
        for k in range(i):
            growth.neighbours[k] |= (growth.earlier[i] >> k & 1) << i


@helper
def closes_shorter_cycle(growth: Growth, a: int, met: int, girth: int) -> bool:
    """Tell whether a new fault that meets the faults in the mask `met` closes a cycle shorter than `girth`.

    It does if two of those faults lie less than girth − 2 apart.
    """
    link(growth, a)
    for i in range(a):
        if met >> i & 1:
            ball = 1 << i
            for _ in range(girth - 3):
                inner = ball
                for k in range(a):
                    if inner >> k & 1:
                        ball |= growth.neighbours[k]
            if ball & met != 1 << i:
                return True
    return False


@helper
def _rivals(index: Index, growth: Growth, a: int, girth: int, element: int) -> int:
    """Compare the seed with the set's other shortest cycles. A cycle's rank is the sum of its faults' ranks.

    Give -1 if one has a lower rank, and otherwise the number that have an equal rank, the seed included. The
    least of their images under `element` is written to `growth.winner`.
    """
    seed_rank = ties = 0
    for i in range(girth):
        seed_rank += index.rank[growth.faults[i]]
    link(growth, a)
    for top in range(a):  # Each cycle is walked from its latest fault.
        depth, visited = 0, 1 << top
        growth.path[0] = top
        growth.untried[0] = growth.doubled[top] if girth == 2 else growth.earlier[top]
        while depth >= 0:
            here = growth.path[depth]
            if depth < girth - 1 and growth.untried[depth]:
                step = 0
                while not growth.untried[depth] >> step & 1:
                    step += 1
                growth.untried[depth] ^= 1 << step
                depth, visited = depth + 1, visited | 1 << step
                growth.path[depth] = step
                growth.untried[depth] = growth.neighbours[step] & ~visited & ((1 << top) - 1)
                continue
            if depth == girth - 1 and (
                girth <= 2 or (growth.neighbours[here] >> top & 1 and here < growth.path[1])
            ):
                rank = 0
                for i in range(girth):
                    growth.cycle[i] = growth.faults[growth.path[i]]
                    rank += index.rank[growth.cycle[i]]
                if rank < seed_rank:
                    return -1
                if rank == seed_rank:
                    sorted_image(index.action, element, growth.cycle, girth, growth.image)
                    if not ties or compare(growth.image, growth.winner, girth) < 0:
                        for i in range(girth):
                            growth.winner[i] = growth.image[i]
                    ties += 1
            depth, visited = depth - 1, visited ^ 1 << here
    return ties


@helper
def owned_orbit(index: Index, growth: Growth, a: int, girth: int, seed_is_rigid: bool) -> int:
    """Give the size of the set's orbit if this is the one growth that should emit it, and otherwise 0.

    That growth is defined as follows. Take the orbit's representative, and its shortest cycle of least rank,
    with ties going to the least indices. Take the group element that maps this cycle to the representative of
    the cycle's own orbit. The orbit is emitted when that element's image of the set grows from its image of
    the cycle, which is the canonical seed.

    The ranks alone nearly always settle it. `seed_is_rigid` says that only the identity maps the seed to
    itself.
    """
    element, orbit_size = least_image(index.action, growth.faults, a, growth.best, growth.scratch)
    ties = _rivals(index, growth, a, girth, element)
    if ties < 0:
        return 0
    if ties == 1 and seed_is_rigid:
        return orbit_size
    element, _ = least_image(index.action, growth.winner, girth, growth.cycle, growth.scratch)
    if compare(growth.cycle, growth.faults, girth):
        return 0
    sorted_image(index.action, element, growth.best, a, growth.image)
    sorted_image(index.action, np.int32(0), growth.faults, a, growth.scratch)
    return 0 if compare(growth.image, growth.scratch, a) else orbit_size
