"""Growing a seed into trapping sets by dots, paths and lollipops.

At each step, the newest undecided odd check is either declared odd for good, or closed by one more fault. A
fault that meets the set at two or more checks is a *dot*. One that meets it at a single check is a loose end,
and the next fault must continue from one of the loose end's own checks. That walk ends as a *path* when it
returns to the set, or as a *lollipop* when it returns to itself. With `leaves`, a loose end may stay.

The checks are decided in a fixed order, so no set is reached twice from one seed, and nothing has to be
remembered between sets.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.jit import helper, inline, kernel
from demts.model.orbits import least_image
from demts.search.bounds import TREE
from demts.search.index import Index, Tally, degree, pair_slot, record, skips, span
from demts.search.seeding import Growth, closes_shorter_cycle, owned_orbit
from demts.sparse import Array

# A check's state is FREE if no fault of the set is on it. While it is odd and undecided, its state is the bit
# of its one fault. Once decided it is negative: CLOSED by a second fault, or -a if it was declared odd while
# the set had a faults.
FREE, CLOSED = 0, -(2**31)
# `frames[a]` is the search's position while the set has a faults, and these are its columns. ODD counts the
# odd checks, and DECLARED those that stay odd for good. The checks in `stack[BOTTOM:TOP]` may be decided
# next. POSITION is the place in the stack of the one being decided, and CURSOR is the next fault to try on
# it. FRAME is the number of columns.
ODD, DECLARED, TOP, BOTTOM, POSITION, CURSOR, FRAME = range(7)


class _Search(NamedTuple):
    """The state and the limits of a depth-first expansion."""

    state: Array
    stack: Array  # These are the set's checks, in order of arrival.
    holder: Array  # This is the state that each check had while it was undecided.
    frames: Array
    undecided: Array
    bounds: Array  # This is the expansion table's row for the seeds' girth.
    girth: int
    a_max: int
    b_max: int
    leaves: bool


def expand_seeds(index: Index, seeds: Array, table: Array, b_max: int, leaves: bool, tally: Tally) -> int:
    """Record in `tally` the sets that grow from these seeds, which are the rows of a matrix.

    A set is recorded only from its canonical seed, as `owned_orbit` defines it. Give the number of sets, or
    -1 if the walk passed the tally's limit on nodes.
    """
    girth, a_max, checks = seeds.shape[1], len(table) - 1, index.faults.size
    state, stack, holder, undecided = np.zeros((4, checks + 1), np.int32)
    frames = np.zeros((a_max + 1, FRAME), np.int64)
    search = _Search(state, stack, holder, frames, undecided, table[girth], girth, a_max, b_max, leaves)
    return int(_expand(index, search, Growth.blank(a_max), seeds, tally))


@inline
def _contacts(index: Index, state: Array, fault: int) -> tuple[int, int, int]:
    """Give the number of checks at which a fault meets the set, and two bit masks of the set's faults.

    The first mask has those that it meets, and is negative if it touches a decided check. The second has
    those that it meets more than once.
    """
    joins = met = doubled = 0
    for e in range(*span(index.detectors, fault)):
        on_check = state[np.uint64(index.detectors.items[e])]
        joins += on_check != FREE
        doubled |= met & on_check
        met |= on_check
    return joins, met, doubled


@inline
def _keeps_seed(
    index: Index, search: _Search, growth: Growth, a: int, fault: int, met: int, doubled: int
) -> bool:
    """Tell whether the fault may join. It may not if that gives the set a better seed than this one."""
    if search.girth == 2:
        seed_rank = index.rank[growth.faults[0]] + index.rank[growth.faults[1]]
        for i in range(a if doubled else 0):
            if doubled >> i & 1 and index.rank[growth.faults[i]] + index.rank[fault] < seed_rank:
                return False
        return True
    several = met & (met - 1) != 0
    if search.girth == TREE:
        return not (doubled or several or index.rank[fault] < index.rank[growth.faults[0]])
    return not (
        doubled or (search.girth > 3 and several and closes_shorter_cycle(growth, a, met, search.girth))
    )


@inline
def _add(index: Index, search: _Search, a: int, fault: int, top: int) -> int:
    for e in range(*span(index.detectors, fault)):
        check = np.uint64(index.detectors.items[e])
        if search.state[check] == FREE:
            search.state[check] = search.holder[check] = 1 << a
            search.stack[top] = check
            top += 1
        else:
            search.state[check] = CLOSED
    return top


@inline
def _remove(index: Index, search: _Search, a: int, fault: int) -> None:
    for e in range(*span(index.detectors, fault)):
        check = np.uint64(index.detectors.items[e])
        search.state[check] = FREE if search.holder[check] == 1 << a else search.holder[check]


@inline
def _emit(
    index: Index, search: _Search, growth: Growth, a: int, b: int, rigid: bool, tally: Tally, count: int
) -> int:
    orbit_size = owned_orbit(index, growth, a, search.girth, rigid)
    return record(tally, count, growth.best, a, b, orbit_size) if orbit_size else count


@helper
def _last_dot(index: Index, search: _Search, growth: Growth, rigid: bool, tally: Tally, count: int) -> int:
    """Record the sets that one last fault completes, and give the new count.

    That fault has to close at least two checks at once, so it is looked up by pairs of checks.
    """
    a, state, undecided = search.a_max - 1, search.state, search.undecided
    b, declared = search.frames[a, ODD], search.frames[a, DECLARED]
    size = firsts = 0
    for position in range(search.frames[a, TOP] - 1, -1, -1):
        if state[search.stack[position]] > 0:
            undecided[size] = search.stack[position]
            size += 1
            firsts += position >= search.frames[a, BOTTOM]
    # The fault is found from its first two checks in this order. The checks that are passed over stay odd.
    spare = search.b_max - declared
    for i in range(min(firsts, spare + 1)):
        for k in range(i + 1, min(size, spare + 2)):
            for at in range(*span(index.pairs, pair_slot(undecided[i], undecided[k]))):
                fault = index.pairs.items[at]
                joins, met, doubled = _contacts(index, state, fault)
                final_b = b + degree(index, fault) - 2 * joins
                if met < 0 or final_b > search.b_max or not _first_two(index, undecided, i, k, fault):
                    continue
                if _keeps_seed(index, search, growth, a, fault, met, doubled):
                    growth.faults[a], growth.earlier[a], growth.doubled[a] = fault, met, doubled
                    count = _emit(index, search, growth, a + 1, final_b, rigid, tally, count)
    return count


@inline
def _first_two(index: Index, checks: Array, i: int, k: int, fault: int) -> bool:
    """Tell whether `checks[i]` and `checks[k]` are the first two of these checks that the fault is on."""
    touched = 0
    for e in range(*span(index.detectors, fault)):
        for position in range(k + 1):
            if checks[position] == index.detectors.items[e]:
                if position != i and position != k:
                    return False
                touched += 1
    return touched == 2


@kernel
def _expand(index: Index, search: _Search, growth: Growth, seeds: Array, tally: Tally) -> np.int64 | int:
    state, frames, girth = search.state, search.frames, search.girth
    count, draws, nodes = np.int64(0), 0, 0
    for seed in range(len(seeds)):
        b = top = 0
        for i in range(girth):
            fault = growth.faults[i] = seeds[seed, i]
            joins, growth.earlier[i], growth.doubled[i] = _contacts(index, state, fault)
            b += degree(index, fault) - 2 * joins
            top = _add(index, search, i, fault, top)
        rigid = least_image(index.action, growth.faults, girth, growth.best, growth.scratch)[1] == len(
            index.action.image
        )
        a, declared, bottom, no_loose_end, arriving = girth, 0, 0, girth != TREE, True
        while True:
            if arriving:
                arriving = False
                tally.nodes[a] += 1
                nodes += 1
                if nodes > tally.most_nodes:
                    return -1
                frames[a, ODD], frames[a, DECLARED], frames[a, TOP], frames[a, BOTTOM] = (
                    b,
                    declared,
                    top,
                    bottom,
                )
                frames[a, POSITION], frames[a, CURSOR] = top - 1, 0
                if no_loose_end and b <= search.b_max:
                    count = _emit(index, search, growth, a, b, rigid, tally, count)
            last = a == search.a_max - 1 and not search.leaves
            if last:
                count = _last_dot(index, search, growth, rigid, tally, count)
            position = frames[a, POSITION]
            if (
                last
                or a == search.a_max
                or position < frames[a, BOTTOM]
                or frames[a, DECLARED] > search.b_max
            ):
                for undone in range(position + 1, frames[a, TOP]):
                    if state[search.stack[undone]] == -a:
                        state[search.stack[undone]] = search.holder[search.stack[undone]]
                if a == girth:
                    break
                a -= 1
                _remove(index, search, a, growth.faults[a])
                continue
            check = search.stack[position]
            low, high = index.faults.start[check], index.faults.start[check + 1]
            for at in range(low + frames[a, CURSOR], high if state[check] > 0 else low):
                fault = index.faults.items[np.uint64(at)]
                joins, met, doubled = _contacts(index, state, fault)
                b = frames[a, ODD] + degree(index, fault) - 2 * joins
                # A fault that is already in the set touches a closed check, unless it is the lone seed of a
                # tree.
                if met < 0 or b > search.bounds[a + 1] or fault == growth.faults[0]:
                    continue
                if not _keeps_seed(index, search, growth, a, fault, met, doubled):
                    continue
                draws += 1
                if skips(tally, draws):
                    continue
                frames[a, CURSOR] = at + 1 - low
                growth.faults[a], growth.earlier[a], growth.doubled[a] = fault, met, doubled
                no_loose_end = joins > 1 or search.leaves
                declared, bottom = frames[a, DECLARED], 0 if no_loose_end else frames[a, TOP]
                top = _add(index, search, a, fault, frames[a, TOP])
                a, arriving = a + 1, True
                break
            if not arriving:
                if state[check] > 0:
                    state[check] = -a  # The check is declared odd until the search leaves this frame.
                    frames[a, DECLARED] += 1
                frames[a, POSITION], frames[a, CURSOR] = position - 1, 0
        for position in range(frames[girth, TOP]):
            state[search.stack[position]] = FREE
    return count
