"""The drawing of a few faults and their checks."""

from __future__ import annotations

from collections import Counter
from itertools import chain
from typing import Any

import igraph
import numpy as np

from demts.model.model import Model
from demts.sparse import Array


def _layout(count: int, edges: list[tuple[int, int]]) -> Array:
    """Give a position [node, 2] for each node of a graph, within a unit square around the origin.

    Each connected part is laid out by Kamada and Kawai's springs, and the parts lie side by side.
    """
    graph, places, left = igraph.Graph(count, edges), np.zeros((count, 2)), 0.0
    for part in sorted(graph.connected_components(), key=len, reverse=True):
        piece = graph.induced_subgraph(part)
        turns = np.argsort(piece.dfs(0)[0]) * 2 * np.pi / len(part)
        ring = np.column_stack([np.cos(turns), np.sin(turns)]) * np.sqrt(len(part))
        points = np.array(piece.layout_kamada_kawai(seed=ring.tolist()).coords)
        lengths = [np.linalg.norm(points[i] - points[k]) for i, k in piece.get_edgelist()]
        points = (points - points.mean(axis=0)) / (np.mean(lengths) if lengths else 1)
        places[part] = points + [left - points[:, 0].min(), 0]
        left = places[part, 0].max() + 1
    low, high = places.min(axis=0), places.max(axis=0)
    return (places - (low + high) / 2) / max(3.0, (high - low).max())


def draw_faults(axes: Any, core: list[list[int]], rivals: list[list[int]]) -> Array:
    """Draw the Tanner graph of a core and its rivals, and give the position of each of those faults.

    Each fault is the list of its checks. The checks that only one rival is on are left out.
    """
    columns = core + rivals
    own, every = (Counter(chain.from_iterable(some)) for some in (core, columns))
    checks = [check for check, count in every.items() if count > 1 or check in own]
    node = {check: len(columns) + k for k, check in enumerate(checks)}
    edges = [(i, node[check]) for i, column in enumerate(columns) for check in column if check in node]
    places, size = _layout(len(columns) + len(checks), edges), min(1.0, 5 / (len(node) + len(columns)) ** 0.5)
    for i, k in edges:
        style = {"color": "#444444"} if i < len(core) else {"color": "#d55e00", "linestyle": "--"}
        axes.plot(*places[[i, k]].T, linewidth=1.1, zorder=1, **style)
    for nodes, marker, width, colour in (
        (range(len(core)), "o", 15, "#9ecae1"),
        (range(len(core), len(columns)), "o", 13, "#fdd0a2"),
        ([node[check] for check in checks if own[check] % 2], "s", 8, "black"),
        ([node[check] for check in checks if not own[check] % 2], "s", 8, "white"),
    ):
        axes.plot(
            *places[list(nodes)].T, marker, markersize=size * width, color="black", markerfacecolor=colour
        )
    axes.set(xlim=(-0.58, 0.58), ylim=(-0.58, 0.58), aspect="equal")
    return places[: len(columns)]


def draw_core(axes: Any, model: Model, core: list[int], rivals: list[int]) -> Array:
    """Draw these faults of a model, as `draw_faults` does."""
    return draw_faults(axes, *(model.detectors.take(np.array(some, int)).lists() for some in (core, rivals)))
