"""Simulated annealing over the layers of a folded code's edges.

A move swaps two layers along a path of edges that alternate between them (a Kempe chain), so no two gates of
a node ever share a layer. Pairs of checks that anticommute cost ever more, until there are none.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from demts.hashing import fraction, mix
from demts.jit import helper, inline, kernel
from demts.scheduling.bound import MOST_TANGLED, Terms, term
from demts.scheduling.symmetry import Folded
from demts.sparse import Array, Ragged

# In units of the temperature, the cost of a pair that anticommutes rises from the first to the second.
_PAIR_COST = 1.0, 7.0
_SCORE_COST = 6.0  # In the end, a factor of e on the score costs this much for each check.
_IDLE_COST = 0.25  # If each ancilla idles in one more layer, that counts as this on the score's logarithm.


class _State(NamedTuple):
    layer: Array  # Each edge has its layer here,
    edge_at: Array  # and [node, layer] has that edge, or -1.
    chain: Array  # These edges are the ones of the last move.
    is_odd: Array  # This says which pairs anticommute.
    span: Array  # This is each check's last layer, less its first.
    order: Ragged  # Each check has the bits of its edges here, in the order of their layers.
    value: Array  # Each operator has its term here, and in `before` its term before the last move.
    before: Array
    changed: Array  # These are the operators that the last move touched, and `is_changed` marks them.
    is_changed: Array
    hooks: Array  # These two are scratch for `term`.
    gains: Array


@helper
def _find_chain(folded: Folded, state: _State, edge: int, other: int) -> int:
    """List the edges that must trade the edge's layer for the other with it, and give their number."""
    state.chain[0], size, both = edge, 1, state.layer[edge] + other
    for side in range(2):
        node = folded.ends[edge, side]
        link = state.edge_at[node, other]
        while link >= 0:
            if link == edge:
                return size
            state.chain[size], size, node = link, size + 1, folded.ends[link, 0] + folded.ends[link, 1] - node
            link = state.edge_at[node, both - state.layer[link]]
    return size


@inline
def _place(folded: Folded, state: _State, edge: int, value: int) -> None:
    for side in range(2):
        state.edge_at[folded.ends[edge, side], state.layer[edge]] = value


@helper
def _swap(folded: Folded, state: _State, size: int, both: int) -> None:
    for k in range(size):
        _place(folded, state, state.chain[k], np.int64(-1))
    for k in range(size):
        state.layer[state.chain[k]] = both - state.layer[state.chain[k]]
        _place(folded, state, state.chain[k], state.chain[k])


@inline
def _free_layer(state: _State, node: int, low: int, high: int, draw: int) -> int:
    layer = draw % (high - low)
    while state.edge_at[node, low + layer] >= 0:
        layer = (layer + 1) % (high - low)
    return low + layer


@helper
def _start(folded: Folded, state: _State, allowed: Array, key: int) -> None:
    """Give each edge a random layer in the range that is `allowed` for its basis, by König's method."""
    for edge in range(len(state.layer)):
        low, high = allowed[np.int64(folded.is_z[edge]), 0], allowed[np.int64(folded.is_z[edge]), 1]
        layer = _free_layer(state, folded.ends[edge, 0], low, high, mix(key, edge))
        rival = state.edge_at[folded.ends[edge, 1], layer]
        if rival >= 0:
            other = _free_layer(state, folded.ends[edge, 1], low, high, mix(key, ~edge))
            _swap(folded, state, _find_chain(folded, state, rival, other), layer + other)
        state.layer[edge] = layer
        _place(folded, state, edge, edge)


@helper
def _review_order(folded: Folded, state: _State, size: int) -> tuple[int, int]:
    """Bring `is_odd` and `span` up to date around the chain, and give the changes of their sums."""
    odd = span = 0
    for k in range(size):
        edge = state.chain[k]
        for at in range(folded.edge_pairs.start[edge], folded.edge_pairs.start[edge + 1]):
            pair, is_odd = folded.edge_pairs.items[at], 0
            for place in range(folded.pairs.start[pair], folded.pairs.start[pair + 1], 2):
                is_odd ^= state.layer[folded.pairs.items[place]] < state.layer[folded.pairs.items[place + 1]]
            odd += is_odd - state.is_odd[pair]
            state.is_odd[pair] = is_odd
        check, first, last = folded.ends[edge, 0], 0, state.edge_at.shape[1] - 1
        while state.edge_at[check, first] < 0:
            first += 1
        while state.edge_at[check, last] < 0:
            last -= 1
        span += last - first - state.span[check]
        state.span[check] = last - first
    return odd, span


@helper
def _review_hooks(folded: Folded, terms: Terms, state: _State, size: int) -> int:
    """Bring `order` up to date for the chain's checks. List and count the operators that this touches."""
    count = 0
    for k in range(size):
        check, is_same = folded.ends[state.chain[k], 0], True
        at = state.order.start[check]
        for edge in state.edge_at[check]:
            if edge >= 0:
                is_same &= state.order.items[at] == folded.bit[edge]
                state.order.items[at], at = folded.bit[edge], at + 1
        for at in range(terms.operators.start[check], terms.operators.start[check + 1] * (not is_same)):
            state.changed[count] = terms.operators.items[at]
            count += not state.is_changed[state.changed[count]]
            state.is_changed[terms.operators.items[at]] = True
    for k in range(count):
        state.is_changed[state.changed[k]] = False
    return count


@helper
def _revalue(terms: Terms, state: _State, count: int) -> float:
    """Work out the listed operators' terms again, and give the change of their sum."""
    change = 0.0
    for operator in state.changed[:count]:
        state.before[operator] = state.value[operator]
        state.value[operator] = term(terms, state.order, operator, state.hooks, state.gains)
        change += state.value[operator] - state.before[operator]
    return change


@helper
def _review_all(folded: Folded, terms: Terms, state: _State) -> tuple[int, int, float]:
    for edge in range(len(state.layer)):
        state.chain[edge] = edge
    odd, span = _review_order(folded, state, len(state.layer))
    _revalue(terms, state, _review_hooks(folded, terms, state, len(state.layer)))
    total = 1e-300
    for value in state.value:
        total += value
    return odd, span, total


@kernel
def _anneal(
    folded: Folded,
    terms: Terms,
    state: _State,
    allowed: Array,
    is_valid: bool,
    moves: int,
    key: int,
    best: Array,
) -> bool:
    """Write the valid layers of least score to `best`, and say if there were any. A valid start stays so."""
    _start(folded, state, allowed, key)
    odd, span, total = _review_all(folded, terms, state)
    least, edges, checks, layers = math.inf, len(best), len(state.span), state.edge_at.shape[1]
    for move in range(moves):
        score = math.log(total) + _IDLE_COST * span / checks
        if not odd and score < least and move % (1 + edges // 64) == 0:
            least = score
            for edge in range(edges):
                best[edge] = state.layer[edge]
        draw, done = mix(key, edges + move), move / moves
        pair_cost = 1e9 if is_valid else _PAIR_COST[0] + (_PAIR_COST[1] - _PAIR_COST[0]) * done
        edge, other = mix(draw, 0) % edges, mix(draw, 1) % layers
        if other == state.layer[edge]:
            continue
        size, both = _find_chain(folded, state, edge, other), state.layer[edge] + other
        _swap(folded, state, size, both)
        more_odd, more_span = _review_order(folded, state, size)
        # The cheap terms have a draw of their own, so that most moves never need the bound.
        if fraction(mix(draw, 2)) < math.exp(
            -pair_cost * more_odd - done * _SCORE_COST * _IDLE_COST * more_span
        ):
            more = max(_revalue(terms, state, _review_hooks(folded, terms, state, size)), -total * (1 - 1e-9))
            if fraction(mix(draw, 3)) < (1 + more / total) ** (-done * _SCORE_COST * checks):
                odd, span, total = odd + more_odd, span + more_span, total + more
                continue
            _swap(folded, state, size, both)
            for operator in state.changed[: _review_hooks(folded, terms, state, size)]:
                state.value[operator] = state.before[operator]
        else:
            _swap(folded, state, size, both)
        _review_order(folded, state, size)
    return least < math.inf


@kernel
def _bound(folded: Folded, terms: Terms, state: _State) -> float:
    for edge in range(len(state.layer)):
        _place(folded, state, edge, edge)
    return _review_all(folded, terms, state)[2]


def _blank(folded: Folded, terms: Terms, layers: int) -> _State:
    edges, checks = len(folded.ends), folded.check_edges.size
    room = terms.meetings.lengths().max(initial=0) * terms.qubit.shape[1] + 2**MOST_TANGLED + 1
    return _State(
        layer=np.zeros(edges, np.int64),
        edge_at=np.full((folded.ends.max() + 1, layers), -1),
        chain=np.zeros(edges, np.int64),
        is_odd=np.zeros(folded.pairs.size, np.int64),
        span=np.zeros(checks, np.int64),
        order=Ragged(folded.check_edges.start, np.full(edges, -1, np.int32)),
        value=terms.value.copy(),
        before=terms.value.copy(),
        changed=np.zeros(len(terms.value) + 1, np.int64),
        is_changed=np.zeros(len(terms.value), bool),
        hooks=np.zeros(room, np.int64),
        gains=np.zeros(room),
    )


def serial_layers(folded: Folded) -> int:
    """Give the layers that it takes to measure all X checks and then all Z checks, which is always valid."""
    return folded.degree(~folded.is_z) + folded.degree(folded.is_z)


def annealed(folded: Folded, terms: Terms, layers: int, moves: int, key: Array) -> Array | None:
    """Give each edge's layer in a valid schedule with a low bound, or None if none was met."""
    best, is_serial, split = (
        np.zeros(len(folded.ends), np.int64),
        layers >= serial_layers(folded),
        folded.degree(~folded.is_z),
    )
    allowed = np.array([[0, split], [split, layers]] if is_serial else [[0, layers]] * 2)
    is_found = _anneal(
        folded, terms, _blank(folded, terms, layers), allowed, is_serial, moves, int(key[0]), best
    )
    return best if is_found else None


def bound_of(folded: Folded, terms: Terms, layer: Array) -> float:
    """Give the bound for these layers of the edges."""
    return float(_bound(folded, terms, _blank(folded, terms, layer.max() + 1)._replace(layer=layer)))
