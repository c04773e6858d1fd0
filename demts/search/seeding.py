"""A set under construction, and the rule that gives each orbit of sets exactly one seed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.jit import helper, inline
from demts.model.orbits import compare, least_image, sorted_image
from demts.search.index import Index
from demts.sparse import Array


class Growth(NamedTuple):
    """The faults in the order they joined, the seed first, and their normal graph as bit masks."""

    faults: Array
    earlier: Array  # the earlier faults that each one shares a check with,
    doubled: Array  # and those it shares several with
    neighbours: Array  # `earlier` made symmetric, by `link`
    path: Array
    untried: Array
    best: Array  # the set's orbit representative, after `owned_orbit`
    cycle: Array
    image: Array
    winner: Array
    scratch: Array

    @staticmethod
    def blank(a_max: int) -> Growth:
        return Growth(*np.zeros((len(Growth._fields), a_max + 1), np.int32))


@inline
def link(growth: Growth, a: int) -> None:
    for i in range(a):
        growth.neighbours[i] = growth.earlier[i]
        for k in range(i):
            growth.neighbours[k] |= (growth.earlier[i] >> k & 1) << i


@helper
def closes_shorter_cycle(growth: Growth, a: int, met: int, girth: int) -> bool:
    """Whether two of the faults in `met` lie less than girth − 2 apart."""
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
    """Compare the seed with the set's other shortest cycles.

    Returns -1 if one has a lower rank, else the number of equal rank, the seed included. Of
    those, `winner` gets the one whose image under `element` is least, as that image.
    """
    seed_rank = ties = 0
    for i in range(girth):
        seed_rank += index.rank[growth.faults[i]]
    link(growth, a)
    for top in range(a):  # each cycle is walked from its latest fault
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
    """The size of the set's orbit if this growth is the one that emits it, else 0.

    Take the orbit's representative, its shortest cycle of least rank (then of least indices), and
    the element that makes that cycle a representative. The element's image of the set, grown from
    that cycle, is the one. Ranks nearly always settle it alone.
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
