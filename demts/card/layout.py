"""The Tanner graph, laid out for a block of threads.

Each check has a row of *slots*, one for each of its edges' messages. A thread that takes a check reads its
row in order. A thread that takes a fault reads that fault's slots, wherever they lie.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.card.structs import aligned
from demts.hashing import mix
from demts.jit import inline, kernel
from demts.lanes.arithmetic import fault_costs
from demts.model.model import Model
from demts.sparse import Array, Ragged

WARP = 32  # This many threads run in step, and shared memory has as many banks, each a word wide.
_SWAP_ROUNDS = 500  # This many rounds of swaps leave the gross code with next to no clash.
# These stand for 0 in a message to a check, and in a posterior. `kernels/sweep.cu` explains why.
_MESSAGE_ZERO, _BELIEF_ZERO = 2**15 - 1, 2**15


class Layout(NamedTuple):
    """A model's tables. The "card's numbering" sorts the faults by degree, and checks keep the model's."""

    position: Array  # This maps the model's numbering of the faults to the card's.
    column: Array  # This maps the card's numbering back to the model's.
    # Each fault has a record of its slots and then its salt, which is as long as `_record_length` says.
    links: Array
    check_degree: Array
    opening: Array  # [check, slot]: the messages at the start of a leg. A spare slot has the largest.
    beliefs: Array  # [fault, 2]: the prior, and the same as a first posterior
    cost: Array  # A fault adds this to the cost of a solution.
    observables: Array  # [fault, word], in words of 32 bits


def _record_length(degree: int, itemsize: int) -> int:
    """Give the entries in a record of links. One of up to 16 bytes is read in a single step."""
    size = (degree + 1) * itemsize
    return min(aligned(size), 1 << (size - 1).bit_length()) // itemsize


def layout_of(model: Model, prior: Array, salt: Array) -> tuple[Layout, list[tuple[int, int, int, int]]]:
    """Lay a model out, with each fault's prior and salt in int16.

    Also give the runs of faults of one degree, each as its degree, its first fault, its end, and the entry of
    `links` at which it starts.
    """
    earliest = np.append(model.detectors.items, 0)[model.detectors.start[:-1]]
    column = np.lexsort((earliest, model.degrees))
    edges, degrees, prior = model.detectors.take(column), model.degrees[column], prior[column].astype(int)
    # With an odd number of 8-byte steps in a row, a warp that reads 32 rows uses all banks alike.
    stride = 4 * (-(-int(model.checks.lengths().max(initial=0)) // 4) | 1)
    slots = _slots(edges, model.num_detectors, stride)
    opening = np.zeros((model.num_detectors, stride), np.uint16)
    opening.ravel()[slots] = _MESSAGE_ZERO - prior[edges.owners()]
    index = np.dtype(np.uint16 if opening.size <= 2**16 else np.uint32)
    runs, records, at = [], [], 0
    for degree, first, count in zip(*(each.tolist() for each in np.unique(degrees, True, False, True))):
        record = np.zeros((count, _record_length(degree, index.itemsize)), index)
        record[:, :degree] = slots[edges.start[first] : edges.start[first + count]].reshape(count, degree)
        record[:, degree] = salt[column[first : first + count]].view(np.uint16)
        runs.append((degree, first, first + count, at))
        records.append(
            np.pad(record.ravel(), (0, (aligned(record.nbytes) - record.nbytes) // index.itemsize))
        )
        at += len(records[-1])
    layout = Layout(
        position=np.argsort(column).astype(np.int32),
        column=column.astype(np.int32),
        links=np.concatenate(records),
        check_degree=model.checks.lengths().astype(np.int32),
        opening=opening,
        beliefs=np.repeat(_BELIEF_ZERO + prior[:, None], 2, axis=1).astype(np.uint16),
        cost=fault_costs(model)[column].astype(np.int32),
        observables=model.observable_words[column].view(np.uint32),
    )
    return layout, runs


def _slots(edges: Ragged, checks: int, stride: int) -> Array:
    """Give each edge a slot among the first of its check's row.

    A warp reads the k-th edges of 32 faults at once, and takes a further turn for each further word that it
    needs from one bank. So the slots are chosen to spread each such *read* over the banks.
    """
    fault, rows = edges.owners(), Ragged.from_pairs(edges.items, np.arange(len(edges.items)), checks)
    degree, most = edges.lengths()[fault], edges.lengths().max() + 1
    turn = np.arange(len(fault)) - edges.start[fault]
    _, read = np.unique((fault // WARP * most + degree) * most + turn, return_inverse=True)
    edge_at = np.full(checks * stride, -1)
    edge_at[(np.arange(stride) < rows.lengths()[:, None]).ravel()] = rows.items
    _spread(edge_at, np.append(read, -1), rows.lengths(), np.zeros((read.max(initial=0) + 1, WARP), np.int32))
    taken = np.flatnonzero(edge_at >= 0)
    return taken[np.argsort(edge_at[taken])]


@inline
def _count_word(edge_at: Array, read: Array, words: Array, word: int, change: int) -> int:
    """Add `change` to the count in this word's bank for each read of it, and give the change in clashes."""
    clashes, one, other = 0, read[edge_at[2 * word]], read[edge_at[2 * word + 1]]
    for each in one, (other if other != one else -1):
        if each >= 0:
            before = words[each, word % WARP]
            words[each, word % WARP] += change
            clashes += max(1, before + change) - max(1, before)
    return clashes


@inline
def _swap(edge_at: Array, read: Array, words: Array, one: int, other: int) -> int:
    """Swap the edges in two slots of different words, and give the change in clashes."""
    clashes = _count_word(edge_at, read, words, one // 2, -1) + _count_word(
        edge_at, read, words, other // 2, -1
    )
    edge_at[one], edge_at[other] = edge_at[other], edge_at[one]
    return (
        clashes
        + _count_word(edge_at, read, words, one // 2, 1)
        + _count_word(edge_at, read, words, other // 2, 1)
    )


@kernel
def _spread(edge_at: Array, read: Array, degrees: Array, words: Array) -> None:
    """Swap each edge that clashes with a random one of its row, unless that makes more clashes."""
    for word in range(len(edge_at) // 2):
        _count_word(edge_at, read, words, word, 1)
    stride = len(edge_at) // max(1, len(degrees))
    for turn in range(_SWAP_ROUNDS):
        for check in range(len(degrees)):
            for slot in range(check * stride, check * stride + degrees[check]):
                if words[read[edge_at[slot]], slot // 2 % WARP] < 2:
                    continue
                other = check * stride + mix(turn, slot) % degrees[check]
                if other // 2 != slot // 2 and _swap(edge_at, read, words, slot, other) > 0:
                    _swap(edge_at, read, words, slot, other)
