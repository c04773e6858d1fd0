"""Drawings of the topologies of trapping sets."""

from __future__ import annotations

import itertools

from matplotlib.figure import Figure

from demts.report.pictures import panels
from demts.report.tanner_picture import draw_faults
from demts.rows import Row
from demts.search.topology import multigraph


def _checks_of(label: str) -> list[list[int]]:
    """Give the checks of each fault in some set of this topology."""
    degrees, edges = multigraph(label)
    shared = [pair for pair, count in edges.items() for _ in range(count)]
    faults = [[k for k, pair in enumerate(shared) if i in pair] for i in range(len(degrees))]
    odd = itertools.count(len(shared))
    return [own + [next(odd) for _ in range(degree - len(own))] for own, degree in zip(faults, degrees)]


def topology_figure(rows: list[Row]) -> Figure:
    """Draw a panel for each of these rows of `lets-table --by topology`."""
    figure, each = panels(len(rows))
    for axes, row in zip(each, rows):
        draw_faults(axes, _checks_of(row["topology"]), [])
        count = (
            f"{row['failing_sets']:,} of {row['sets']:,} sets fail"
            if "failing_sets" in row
            else f"{row['sets']:,} sets"
        )
        axes.set_title(
            f"({row['a']},{row['b']})  "
            f"{row['topology']}\n{count}{' (sampled)' if row.get('sampled') else ''}",
            fontsize=10,
        )
    if not rows:
        each[0].text(0.5, 0.5, "no topology to draw", ha="center")
    return figure


def worst(topologies: list[Row], count: int) -> list[Row]:
    """Choose the `count` topologies with the most failing sets or, before any injection, the most sets."""
    rows = sorted(topologies, key=lambda row: -row["failing_sets" if "failing_sets" in row else "sets"])
    return [row for row in rows[:count] if row.get("failing_sets", True)]
