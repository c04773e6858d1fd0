"""Canonical labels for topologies. A set's topology is the multigraph on its faults, with their degrees.

A label such as `3333-110011` gives the degrees, and then the number of checks that fault i shares with fault
k, for (i, k) = (1, 0), (2, 0), (2, 1), (3, 0), ... Numbers are single digits, or are joined by dots when one
exceeds 9.

To order the faults, give each a row that has the checks it shares with each earlier fault, and then its
degree. The label takes the order whose rows are lexicographically greatest, so it depends on nothing but the
multigraph.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from demts.jit import helper, inline, kernel
from demts.model.model import Model
from demts.rowset import group_rows
from demts.sparse import Array, Ragged, int32, narrow
from demts.stream.records import Sets


class _Work(NamedTuple):
    """The scratch arrays for putting one set's faults in their canonical order."""

    shared: Array  # [i, k]: the number of checks in common, with the degrees on the diagonal
    order: Array  # [depth]: the fault in that position
    tried: Array  # [depth]: the next fault to try in that position
    holder: Array  # [check]: row * a + i + 1, for the last fault i that was seen on it


@inline
def _row_against(work: _Work, depth: int, fault: int, row: Array, at: int) -> int:
    """Compare the row that the fault would have at this depth with `row[at:]`. The sign gives their order."""
    for k in range(depth + 1):
        difference = work.shared[fault, work.order[k] if k < depth else fault] - row[at + k]
        if difference:
            return difference
    return 0


@helper
def _greatest_order(work: _Work, a: int, best: Array) -> None:
    """Write the rows of the greatest order of the faults to `best`, by branch and bound.

    During the search, `best` holds the rows of the best order so far, of which the first `known` are valid.
    """
    depth = known = used = 0
    work.tried[0] = 0
    while depth >= 0:
        at = depth * (depth + 1) // 2
        if work.tried[depth] == 0:  # On arrival, raise this row to the greatest that any fault gives.
            for fault in range(a):
                if not used >> fault & 1 and (
                    known <= depth or _row_against(work, depth, fault, best, at) > 0
                ):
                    for k in range(depth + 1):
                        best[at + k] = work.shared[fault, work.order[k] if k < depth else fault]
                    known = depth + 1
        fault = work.tried[depth]
        while fault < a and (used >> fault & 1 or _row_against(work, depth, fault, best, at)):
            fault += 1
        if fault == a or depth == a - 1:
            depth -= 1
            used ^= 1 << work.order[max(depth, 0)]
            continue
        work.order[depth], work.tried[depth], used = fault, fault + 1, used | 1 << fault
        depth += 1
        work.tried[depth] = 0


@kernel
def _canonical_forms(detectors: Ragged, sets: Array, work: _Work, forms: Array) -> None:
    a = sets.shape[1]
    for row in range(len(sets)):
        for i in range(a):
            low, high = detectors.start[sets[row, i]], detectors.start[sets[row, i] + 1]
            for k in range(i):
                work.shared[i, k] = work.shared[k, i] = 0
            work.shared[i, i] = high - low
            for e in range(low, high):
                k = work.holder[detectors.items[e]] - 1 - row * a
                if k >= 0:
                    work.shared[i, k] += 1
                    work.shared[k, i] += 1
                work.holder[detectors.items[e]] = row * a + i + 1
        _greatest_order(work, a, forms[row])


@lru_cache(maxsize=1 << 18)
def _label(form: bytes, a: int) -> str:
    numbers, diagonal = np.frombuffer(form, np.int32).tolist(), [i * (i + 3) // 2 for i in range(a)]
    glue = "." if max(numbers) > 9 else ""
    edges = (str(x) for at, x in enumerate(numbers) if at not in diagonal)
    return f"{glue.join(str(numbers[at]) for at in diagonal)}-{glue.join(edges)}"


def with_topologies(model: Model, sets: Sets) -> Sets:
    """Give these elementary sets with their `topology` and `labels` filled in, unless they already are."""
    if sets.topology is not None:
        return sets
    a = sets.size
    order, tried = np.zeros((2, a + 1), np.int32)
    work = _Work(np.zeros((a, a), np.int32), order, tried, np.zeros(model.num_detectors, np.int64))
    forms = np.zeros((len(sets), a * (a + 1) // 2), np.int32)
    _canonical_forms(model.detectors, int32(sets.faults), work, forms)
    first, number = group_rows(forms)
    return replace(
        sets, topology=narrow(number), labels=tuple(_label(form.tobytes(), a) for form in forms[first])
    )


def multigraph(label: str) -> tuple[list[int], dict[tuple[int, int], int]]:
    """Parse a label into the faults' degrees, and the number of checks that each joined pair shares."""
    degrees, edges = (
        [int(x) for x in (part.split(".") if "." in label else part)] for part in label.split("-")
    )
    pairs = ((k, i) for i in range(len(degrees)) for k in range(i))
    return degrees, {pair: count for pair, count in zip(pairs, edges) if count}
