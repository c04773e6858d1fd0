"""A code's symmetry, under which a schedule has few choices to make."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import igraph
import numpy as np

from demts.hashing import below, derive
from demts.model.css import CssCode
from demts.model.group import Action, closure, largest_order
from demts.sparse import Array, Ragged

# A group is grown so many times, and so many random elements are tried in each step.
_STARTS, _TRIES = 12, 64
_STRIDE = 7  # A random element is the last one times this many random generators.


def _graph(code: CssCode, moves: Sequence[Array] = ()) -> tuple[igraph.Graph, list[int]]:
    """Give the Tanner graph, whose qubits come first, and a colour for each kind of node.

    It also has an arrow from each node to its image under each of the moves.
    """
    sizes = code.qubits, code.x_checks, code.checks.size - code.x_checks
    gates = np.column_stack([code.checks.items, code.qubits + code.checks.owners()])
    arrows = np.vstack([gates, *(np.column_stack([np.arange(len(move)), move]) for move in moves)])
    return igraph.Graph(sum(sizes), arrows, directed=True), np.repeat([0, 1, 2], sizes).tolist()


def _gates(code: CssCode, checks: Array, qubits: Array) -> Array:
    """Give the numbers of the gates between these checks and qubits."""
    cells = code.checks.cells()
    order = np.argsort(cells)
    return order[np.searchsorted(cells[order], checks.astype(np.int64) << 32 | qubits)]


def canonical(code: CssCode) -> tuple[CssCode, Array]:
    """Give the code in a numbering that its own does not change, and each gate's number there."""
    graph, colours = _graph(code)
    graph.vs["node"] = range(len(colours))
    place = np.argsort(graph.permute_vertices(graph.canonical_permutation(color=colours)).vs["node"])
    number = np.argsort(np.lexsort(np.array([place, colours])))
    checks, qubits = number[code.qubits + code.checks.owners()] - code.qubits, number[code.checks.items]
    same = CssCode(code.qubits, code.x_checks, Ragged.from_pairs(checks, qubits, code.checks.size).sorted())
    return same, _gates(same, checks, qubits)


def _random_symmetries(code: CssCode, commuting: list[Array], key: Array) -> Iterator[Array]:
    """Yield random symmetries, of those that keep the graph with these others drawn into it as arrows."""
    graph, colours = _graph(code, commuting)
    element, generators = np.arange(len(colours)), graph.automorphism_group(color=colours)
    for picks in below(derive(key, np.arange(_TRIES * _STRIDE)), len(generators) + 1).reshape(_TRIES, -1):
        for pick in picks[picks < len(generators)]:
            element = np.take(generators[pick], element)
        yield element


def _free_group(code: CssCode, is_abelian: bool, key: Array) -> Array:
    """Add random symmetries to a group for as long as one can be found that keeps it free."""
    nodes = np.arange(code.qubits + code.checks.size)
    chosen, group, most = list[Array](), nodes[None], min(code.qubits, largest_order(len(nodes)))
    while True:
        for element in _random_symmetries(code, chosen * is_abelian, derive(key, len(chosen))):
            is_new = not (element == nodes).any() and not (group == element).all(axis=1).any()
            larger = closure([*chosen, element], len(nodes), most) if is_new else None
            if larger and not (np.array(larger[1:]) == nodes).any():
                chosen, group = [*chosen, element], np.array(larger)
                break
        else:
            return group


def free_groups(code: CssCode) -> list[Array]:
    """Give groups of symmetries that move every node, the largest first, each as a table [element, node].

    No two gates of one check or one qubit are then images of each other, so all images may share a layer.
    Among very many symmetries, only those that commute are likely to form such a group. The last group is the
    identity alone.
    """
    groups = [_free_group(code, start % 2 == 0, derive(start)) for start in range(_STARTS)]
    distinct = {frozenset(map(tuple, group.tolist())): group for group in (*groups, groups[0][:1])}
    return sorted(distinct.values(), key=len, reverse=True)


class Folded(NamedTuple):
    """A code's Tanner graph with each orbit as one. Its edges are the orbits of gates."""

    edge: Array  # Each gate has its edge here.
    ends: Array  # [edge, 2]: its check and its qubit. The checks are the first nodes.
    is_z: Array  # This has a bool for each edge.
    check_edges: Ragged  # Each check has a row. An edge's place in it is its *bit*.
    bit: Array
    # Each pair of an X check and a Z check has a row here, with the X and the Z edge of each shared qubit.
    pairs: Ragged
    edge_pairs: Ragged  # Each edge has a row, of the pairs that it is in.
    on_qubits: Action  # This is the group.

    @staticmethod
    def of(code: CssCode, group: Array) -> Folded:
        """Fold the code by one of its `free_groups`."""
        nodes = np.column_stack([code.qubits + code.checks.owners(), code.checks.items])
        to_least = group.argmin(axis=0)[nodes[:, 0]]
        _, firsts, edge = np.unique(group[to_least[:, None], nodes], True, True, axis=0)
        check, qubit = (np.unique(group.min(axis=0)[end], return_inverse=True)[1] for end in nodes[firsts].T)
        check_edges = Ragged.from_pairs(check, np.arange(len(firsts)), check.max() + 1)
        meetings = code.meetings[to_least[code.meetings[:, 0]] == 0]
        distinct, pair = np.unique(nodes[meetings, 0], axis=0, return_inverse=True)
        pairs = Ragged.from_pairs(pair.ravel().repeat(2), edge.ravel()[meetings].ravel(), len(distinct))
        return Folded(
            edge=edge.ravel(),
            ends=np.column_stack([check, check_edges.size + qubit]),
            is_z=nodes[firsts, 0] >= code.qubits + code.x_checks,
            check_edges=check_edges,
            bit=np.argsort(check_edges.items) - check_edges.start[check],
            pairs=pairs,
            edge_pairs=pairs.transpose(len(firsts)),
            on_qubits=Action.of(group[:, : code.qubits]),
        )

    def degree(self, edges: Array | slice = slice(None)) -> int:
        """Give the most of these edges that meet in one node, which is the fewest layers that they need."""
        return int(np.bincount(self.ends[edges].ravel(), minlength=1).max())
