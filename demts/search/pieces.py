"""Labels for any set of faults, whether or not it is connected or elementary.

A label joins those of the set's connected pieces with " + ", the largest first. An elementary piece is
labelled with its topology, and a lone fault with its degree. Each check that holds three faults or more
follows a slash, as the positions of its faults. So `333-100/012` is three faults on one check, of which two
share another check.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from demts.model.model import Model
from demts.search.topology import with_topologies
from demts.stream.records import Sets

# A larger piece is put in order by igraph, because the search in `topology.py` can take too long on it.
_LARGEST_TOPOLOGY = 12


def _joined(numbers: list[int], glue: str) -> str:
    return glue.join(map(str, numbers))


def _any_piece(degrees: list[int], shared: list[list[int]]) -> str:
    """Label a connected piece, given its faults' degrees and the faults on each check that has several."""
    import igraph  # It loads matplotlib, which most commands should not wait for.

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
    """Give the label of a set of faults, which is "no fault" if the set is empty."""
    pieces = sorted(((len(piece), _piece(model, piece)) for piece in model.pieces(faults)), reverse=True)
    return " + ".join(name for _, name in pieces) or "no fault"


def odd_checks(model: Model, faults: list[int]) -> int:
    """Count the checks that an odd number of these faults are on. This is the set's b."""
    return int((np.bincount(model.detectors.take(np.array(faults, int)).items) % 2).sum())
