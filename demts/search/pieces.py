"""Labels for any set of faults: those of its connected pieces, the largest first, joined by " + ".

An elementary piece has its topology, and a lone fault its degree. Checks that hold three faults or more
follow a slash, each as the places of its faults: `333-100/012` is three faults on one check, of which two
share another.
"""

from __future__ import annotations

from collections import Counter

import igraph
import numpy as np

from demts.model.model import Model
from demts.search.topology import with_topologies
from demts.stream.records import Sets

_LARGEST_TOPOLOGY = 12  # past this, the search for the greatest order can take too long


def _joined(numbers: list[int], glue: str) -> str:
    return glue.join(map(str, numbers))


def _any_piece(degrees: list[int], shared: list[list[int]]) -> str:
    """`shared` lists the faults of each check that has several."""
    a = len(degrees)
    graph = igraph.Graph(a + len(shared), [(i, a + c) for c, faults in enumerate(shared) for i in faults])
    graph.vs["was"] = range(graph.vcount())
    canonical = graph.permute_vertices(graph.canonical_permutation(color=degrees + [0] * len(shared)))
    order = sorted((i for i in canonical.vs["was"] if i < a), key=lambda i: -degrees[i])
    checks = sorted(sorted(order.index(i) for i in faults) for faults in shared)
    pairs = [checks.count([k, i]) for i in range(a) for k in range(i)]
    glue = "." if max(*degrees, *pairs, a - 1) > 9 else ""
    wide = "".join(f"/{_joined(check, glue)}" for check in checks if len(check) > 2)
    return f"{_joined([degrees[i] for i in order], glue)}-{_joined(pairs, glue)}{wide}"


def _piece(model: Model, faults: list[int]) -> str:
    columns = model.detectors.take(np.array(faults)).lists()
    if len(faults) == 1:
        return str(len(columns[0]))
    counts = Counter(check for column in columns for check in column)
    if len(faults) <= _LARGEST_TOPOLOGY and max(counts.values()) == 2:
        one = np.ones(1, int)
        return with_topologies(model, Sets(faults=np.array([faults]), orbit_size=one, b=one)).labels[0]
    shared = [
        [i for i, column in enumerate(columns) if check in column] for check, n in counts.items() if n > 1
    ]
    return _any_piece(list(map(len, columns)), shared)


def label(model: Model, faults: list[int]) -> str:
    pieces = sorted(((len(piece), _piece(model, piece)) for piece in model.pieces(faults)), reverse=True)
    return " + ".join(name for _, name in pieces) or "no fault"


def odd_checks(model: Model, faults: list[int]) -> int:
    return int((np.bincount(model.detectors.take(np.array(faults, int)).items) % 2).sum())
