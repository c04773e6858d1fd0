"""Drawings of cores, and charts of the blame and the error budget."""

from __future__ import annotations

from collections import Counter
from itertools import cycle
from typing import Any

import igraph
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from demts.analysis.rates import Blame
from demts.model.model import Model
from demts.report.cause_sections import BLAME_WORDS
from demts.report.pictures import COLOURS, literal, panels
from demts.rows import Row
from demts.sparse import Array

# This caption explains the symbols in `core_figure`.
CORE_KEY = (
    "Blue circles are the core's faults, and orange ones their rivals: those that the decoder wrongly chose, "
    "or wavered over. Black squares are the checks that the core flips."
)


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


def draw_core(axes: Any, model: Model, core: list[int], rivals: list[int]) -> Array:
    """Draw the Tanner graph of a core and its rivals, and give the position of each of those faults.

    The checks that only one rival is on are left out.
    """
    columns = model.detectors.take(np.array(core + rivals, int)).lists()
    own, every = (
        Counter(check for column in some for check in column) for some in (columns[: len(core)], columns)
    )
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


def core_figure(cores: list[tuple[Model, Row]]) -> Figure:
    """Draw a panel for each row of `lets-table --by core`, which comes with its model."""
    figure, each = panels(len(cores))
    for axes, (model, row) in zip(each, cores):
        if row["faults"]:
            draw_core(axes, model, row["faults"], row["rivals"] or [])
        name = row["topology"] if len(row["topology"]) <= 26 else f"{row['topology'][:23]}..."
        share = f"{row['total_share']:.0%} ± {row['total_share_stderr']:.0%} of the rate"
        axes.set_title(f"({row['weight']},{row['b']})  {name}\n{share}", fontsize=10)
    return figure


def blame_figure(blames: dict[str, Blame]) -> Figure:
    """Draw a bar for each named blame, divided into its three shares."""
    figure = Figure((7, 1.1 + 0.45 * len(blames)), layout="constrained")
    axes, left = figure.add_subplot(xlim=(0, 1)), np.zeros(len(blames))
    for (name, words), colour in zip(BLAME_WORDS.items(), ("#d55e00", "#e69f00", "#0072b2")):
        shares = np.array([blame.shares[name].mean for blame in blames.values()])
        axes.barh(list(map(literal, blames)), shares, left=left, color=colour, label=words)
        left = left + shares
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def budget_figure(tables: dict[str, list[Row]], by: str, most: int = 14) -> Figure:
    """Draw each run's shares of the rate by origin, step or round, with one standard error."""
    names = list(dict.fromkeys(row[by] for rows in tables.values() for row in rows))
    names = (
        sorted(names, key=lambda name: name if isinstance(name, int) else np.inf)
        if by == "round"
        else names[:most]
    )
    across, width = by == "round", 0.8 / len(tables)
    figure = Figure(
        (7, 2.8 if across else 1 + len(names) * (0.16 + 0.12 * len(tables))), layout="constrained"
    )
    axes = figure.add_subplot(title=f"Share of the rate by {by}")
    for k, ((label, rows), colour) in enumerate(zip(tables.items(), cycle(COLOURS))):
        rows = [row for row in rows if row[by] in names]
        at = [names.index(row[by]) + width * (k + 0.5) - 0.4 for row in rows]
        share, stderr = ([row[field] for row in rows] for field in ("total_share", "total_share_stderr"))
        error = {"yerr" if across else "xerr": stderr}
        (axes.bar if across else axes.barh)(at, share, width, color=colour, label=literal(label), **error)
    named, shared = (axes.xaxis, axes.yaxis) if across else (axes.yaxis, axes.xaxis)
    every = 1 + len(names) // 25
    named.set_ticks(range(0, len(names), every), [literal(str(name)) for name in names[::every]])
    named.set_inverted(not across)
    shared.set_major_formatter(PercentFormatter(1))
    if len(tables) > 1:
        figure.legend(loc="outside lower center", ncols=min(3, len(tables)), frameon=False)
    return figure
