"""Ordered statistics decoding, as ldpc defines it (Roffe et al., arXiv:2005.07016).

Take the faults from the likeliest on. Those that are independent of all before them are the *pivots*, and
OSD-0's answer is the one set of pivots with the syndrome. Any other fault has the syndrome of some pivots,
its *expression*, so adding both to an answer gives another. OSD-CS tries each such fault, and each pair of
the first `osd_order`. OSD-E tries every subset of those. The answer of least Σ −ln p wins, and of equals the
first.

The check matrix is never eliminated. A basis starts as the single detectors, and each pivot takes the place
of one. Only each detector's expression in that basis is kept, and a fault's is the XOR of its detectors'.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.decoders.spec import DecoderSpec
from demts.jit import helper, inline, kernel
from demts.lanes.jobs import CONVERGED, NOT_CONVERGED, Decoded, Jobs, Watch
from demts.lanes.simd import (
    BYTES,
    count_ones,
    equal,
    lane_count,
    load,
    offset,
    store,
    trailing_zeros,
    vectors,
    zeros,
)
from demts.model.model import Model
from demts.sparse import Array, Ragged

# A set of places is a row of bits, in whole vectors of so many words of 64.
_WORDS = lane_count(np.int64)
_ALL_WORDS = (1 << _WORDS) - 1
# Costs are whole numbers of these parts of 1, so that a sum does not depend on its order.
_COST_UNITS = 2**32
_FAULT_BITS = 2**32 - 1  # A key for sorting has its fault here.


class Basis(NamedTuple):
    """One thread's scratch. A row of bits has `width` vectors."""

    width: int
    expression: Array  # Each detector has a row, of the places whose sum it is.
    users: Array  # Each free place has a row, of the detectors whose expression has it.
    user_count: Array  # It has at most this many.
    free: Array  # This row has the places without a pivot.
    pivot: Array  # Any other place has its pivot here.
    pivot_cost: Array
    cost_range: Array  # Each fault of these jobs has a cost between these two.
    is_pivot: Array  # This has a bool for each fault.
    solution: Array  # This row is the syndrome's expression. Once it has no free place, it is OSD-0's answer.
    trial: Array  # This row is the expression of the faults that are being tried.
    best: Array  # This row is the expression of the best of them so far.
    saving: Array  # Its one element is by how much those make OSD-0's answer cheaper.
    listed: Array  # `_list` writes here.
    leading: Array  # These are the first `osd_order` faults that are no pivots.
    leading_rows: Array  # Each has its expression here.


class Search(NamedTuple):
    """What OSD needs of the model and the settings."""

    detectors: Ragged
    cost: Array  # A job's own priors change this while it is decoded.
    order: int
    is_exhaustive: bool


def _width(model: Model) -> int:
    return -(-model.num_detectors // (8 * BYTES))


def scratch_bytes(model: Model) -> int:
    """Give the memory that a thread needs, which is two bits for each pair of detectors."""
    return 2 * model.num_detectors * _width(model) * BYTES


def _costs(probability: Array) -> Array:
    return np.rint(-_COST_UNITS * np.log(probability)).astype(np.int64)


class OrderedStatistics:
    """OSD, set up for one model and one thread. It takes the order of the faults from `Jobs.ranking`."""

    def __init__(self, spec: DecoderSpec) -> None:
        model, method, width = spec.model, spec.decoder.settings["osd_method"], _width(spec.model)
        order, size = 0 if method == "osd_0" else spec.decoder.settings["osd_order"], model.num_detectors

        def rows(count: int) -> Array:
            return vectors(count * width, np.int64).ravel()

        self.model = model
        self.search = Search(model.detectors, _costs(model.probability), order, method == "osd_e")
        self.basis = Basis(
            width=width,
            expression=rows(size),
            users=rows(size),
            user_count=np.zeros(size),
            free=rows(1),
            pivot=np.zeros(size, np.int64),
            pivot_cost=np.zeros(size, np.int64),
            cost_range=np.zeros(2, np.int64),
            is_pivot=np.zeros(model.num_faults, bool),
            solution=rows(1),
            trial=rows(1),
            best=rows(1),
            saving=np.zeros(1, np.int64),
            listed=np.zeros(size, np.int64),
            leading=np.zeros(order, np.int64),
            leading_rows=rows(order),
        )

    def decode(self, jobs: Jobs, watch: Watch | None = None) -> Decoded:
        """Decode the jobs on this thread. One is not converged only if no faults have its syndrome."""
        model, count = self.model, len(jobs.keys)
        ranked = np.empty((count, model.num_faults), np.int64)
        _sort_keys(jobs.ranking.items.astype(np.float32).view(np.int32).reshape(ranked.shape), ranked)
        ranked.sort()
        out, room = Decoded.blank(count, model), count * (model.num_detectors + self.search.order + 1)
        answers = Ragged(np.zeros(count + 1, np.int64), np.empty(room, np.int32))
        own_costs = _costs(jobs.priors.items)
        costs = np.append(self.search.cost, own_costs)
        self.basis.cost_range[:] = costs.min(), costs.max()
        _decode(self.search, self.basis, jobs, own_costs, ranked, out.status, answers)
        answers = answers.head(count)
        out.flips[:] = model.flips(answers)
        shown = answers.take(np.flatnonzero(jobs.wants_correction)).items
        return out.with_corrections(Ragged.from_lengths(answers.lengths() * jobs.wants_correction, shown))


@kernel
def _sort_keys(bits: Array, keys: Array) -> None:
    """Turn the bits of float32 ratios into integers in the same order, with the fault in the low half.

    All differ, so ties go to the earlier fault, however they are sorted.
    """
    for job in range(len(keys)):
        for fault in range(keys.shape[1]):
            size = np.int64(bits[job, fault] & 0x7FFFFFFF)
            keys[job, fault] = (-size if bits[job, fault] < 0 else size) << 32 | fault


@inline
def _row(basis: Basis, rows: Array, number: int) -> Array:
    return offset(rows, number * basis.width * _WORDS)


@inline
def _has(row: Array, place: int) -> bool:
    return bool(row[place >> 6] >> (place & 63) & 1)


@inline
def _toggle(row: Array, place: int) -> None:
    row[place >> 6] ^= 1 << (place & 63)


@inline
def _clear(rows: Array) -> None:
    for k in range(len(rows) // _WORDS):
        store(rows, k, zeros(rows))


@inline
def _copy(basis: Basis, target: Array, source: Array) -> None:
    for k in range(basis.width):
        store(target, k, load(source, k))


@inline
def _add(basis: Basis, target: Array, source: Array) -> None:
    for k in range(basis.width):
        store(target, k, load(target, k) ^ load(source, k))


@inline
def _shared_words(one: Array, other: Array, k: int) -> int:
    """Give a mask of the words, in the k-th vector of two rows, in which they share a place."""
    return equal(load(one, k) & load(other, k), zeros(one)) ^ _ALL_WORDS


@inline
def _meets(basis: Basis, one: Array, other: Array) -> bool:
    words = 0
    for k in range(basis.width):
        words |= _shared_words(one, other, k)
    return words != 0


@inline
def _list(basis: Basis, one: Array, other: Array) -> int:
    """Write the places that two rows share to `basis.listed`, and give their number."""
    count = 0
    for k in range(basis.width):
        words = _shared_words(one, other, k)
        while words:
            word = k * _WORDS + trailing_zeros(words)
            bits = one[np.uint64(word)] & other[np.uint64(word)]
            while bits:
                basis.listed[np.uint64(count)] = 64 * word + trailing_zeros(bits)
                bits &= bits - 1
                count += 1
            words &= words - 1
    return count


@inline
def _express(basis: Basis, rows: Ragged, row: int, target: Array) -> None:
    """Write the expression of a row of detectors to `target`."""
    for k in range(basis.width):
        total = zeros(target)
        for at in range(np.uint64(rows.start[row]), np.uint64(rows.start[row + 1])):
            total = total ^ load(_row(basis, basis.expression, rows.items[at]), k)
        store(target, k, total)


@helper
def _reset(basis: Basis) -> None:
    for rows in basis.expression, basis.users, basis.free, basis.best:
        _clear(rows)
    for place in range(len(basis.pivot)):
        basis.is_pivot[basis.pivot[place]] = False
        _toggle(_row(basis, basis.expression, place), place)
        _toggle(_row(basis, basis.users, place), place)
        _toggle(basis.free, place)
        basis.user_count[place] = 1


@helper
def _make_pivot(search: Search, basis: Basis, fault: int, choices: int) -> None:
    """Give a fault one of the free places of its expression. `trial` has that, and `listed` has those.

    The place with the fewest users is taken, as each of them has to change.
    """
    place = basis.listed[0]
    for i in range(1, choices):
        if basis.user_count[basis.listed[i]] < basis.user_count[place]:
            place = basis.listed[i]
    users = _row(basis, basis.users, place)
    for i in range(choices):
        if basis.listed[i] != place:
            _add(basis, _row(basis, basis.users, basis.listed[i]), users)
            basis.user_count[basis.listed[i]] += basis.user_count[place]
    _toggle(basis.trial, place)
    for i in range(_list(basis, users, users)):
        _add(basis, _row(basis, basis.expression, basis.listed[i]), basis.trial)
    if _has(basis.solution, place):
        _add(basis, basis.solution, basis.trial)
    _toggle(basis.free, place)
    basis.pivot[place], basis.pivot_cost[place], basis.is_pivot[fault] = fault, search.cost[fault], True


@inline
def _is_dependent(search: Search, basis: Basis, fault: int) -> bool:
    """Put a fault's expression in `trial`, and say whether that is all pivots. If not, it becomes one."""
    _express(basis, search.detectors, fault, basis.trial)
    choices = _list(basis, basis.trial, basis.free)
    if choices:
        _make_pivot(search, basis, fault, choices)
    return not choices


@inline
def _shared_cost(basis: Basis, one: Array, other: Array) -> int:
    cost = 0
    for i in range(_list(basis, one, other)):
        cost += basis.pivot_cost[np.uint64(basis.listed[i])]
    return cost


@inline
def _is_best(basis: Basis, cost: int) -> bool:
    """Try faults of this cost, whose expression is in `trial`. Keep it if they save the most so far."""
    # Nearly all would add far more pivots to the answer than they drop from it, which a mere count shows.
    ones = shared = 0
    for k in range(basis.width):
        ones += count_ones(load(basis.trial, k))
        shared += count_ones(load(basis.trial, k) & load(basis.solution, k))
    if shared * basis.cost_range[1] - (ones - shared) * basis.cost_range[0] - cost <= basis.saving[0]:
        return False
    dropped = _shared_cost(basis, basis.trial, basis.solution)
    saving = 2 * dropped - cost - _shared_cost(basis, basis.trial, basis.trial)
    if saving <= basis.saving[0]:
        return False
    basis.saving[0] = saving
    _copy(basis, basis.best, basis.trial)
    return True


@helper
def _try_pairs(search: Search, basis: Basis, leaders: int, chosen: Array, count: int) -> int:
    for i in range(leaders):
        for j in range(i + 1, leaders):
            _copy(basis, basis.trial, _row(basis, basis.leading_rows, i))
            _add(basis, basis.trial, _row(basis, basis.leading_rows, j))
            if _is_best(basis, search.cost[basis.leading[i]] + search.cost[basis.leading[j]]):
                count, chosen[0], chosen[1] = 2, basis.leading[i], basis.leading[j]
    return count


@helper
def _try_subsets(search: Search, basis: Basis, leaders: int, chosen: Array, count: int) -> int:
    _clear(basis.trial)
    cost = np.int64(0)
    for subset in range(1, 1 << leaders):
        for i in range(trailing_zeros(subset) + 1):  # These bits differ from the last subset's.
            _add(basis, basis.trial, _row(basis, basis.leading_rows, i))
            cost += search.cost[basis.leading[i]] * (2 * (subset >> i & 1) - 1)
        if _is_best(basis, cost):
            count = 0
            for i in range(leaders):
                chosen[count] = basis.leading[i]
                count += subset >> i & 1
    return count


@helper
def _improve(search: Search, basis: Basis, ranked: Array, job: int, chosen: Array) -> int:
    """Search for faults that make OSD-0's answer cheaper. Write them to `chosen`, and give their number."""
    basis.saving[0] = leaders = count = np.int64(0)
    for rank in range(ranked.shape[1]):
        fault = ranked[job, rank] & _FAULT_BITS
        if basis.is_pivot[fault] or not _is_dependent(search, basis, fault):
            continue
        if leaders < search.order:
            basis.leading[leaders] = fault
            _copy(basis, _row(basis, basis.leading_rows, leaders), basis.trial)
            leaders += 1
        elif search.is_exhaustive:
            break
        if _is_best(basis, search.cost[fault]):
            count, chosen[0] = np.int64(1), fault
    if search.is_exhaustive:
        return _try_subsets(search, basis, leaders, chosen, count)
    return _try_pairs(search, basis, leaders, chosen, count)


@inline
def _swap_costs(search: Search, jobs: Jobs, own_costs: Array, job: int) -> None:
    for at in range(jobs.hinted.start[job], jobs.hinted.start[job + 1]):
        fault = jobs.hinted.items[at]
        search.cost[fault], own_costs[at] = own_costs[at], search.cost[fault]


@kernel
def _decode(
    search: Search, basis: Basis, jobs: Jobs, own_costs: Array, ranked: Array, status: Array, answers: Ragged
) -> None:
    """Write each job's status and answer. `own_costs` go with the jobs' own priors."""
    for job in range(len(ranked)):
        _swap_costs(search, jobs, own_costs, job)
        _reset(basis)
        _express(basis, jobs.syndromes, job, basis.solution)
        rank, at = 0, answers.start[job]
        while rank < ranked.shape[1] and _meets(basis, basis.solution, basis.free):
            _is_dependent(search, basis, ranked[job, rank] & _FAULT_BITS)
            rank += 1
        status[job] = NOT_CONVERGED if _meets(basis, basis.solution, basis.free) else CONVERGED
        if status[job] == CONVERGED:
            if search.order:
                at += _improve(search, basis, ranked, job, offset(answers.items, at))
            _add(basis, basis.best, basis.solution)
            for i in range(_list(basis, basis.best, basis.best)):
                answers.items[at] = basis.pivot[basis.listed[i]]
                at += 1
        answers.start[job + 1] = at
        _swap_costs(search, jobs, own_costs, job)
