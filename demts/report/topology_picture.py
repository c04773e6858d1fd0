"""Drawings of the topologies of trapping sets."""

from __future__ import annotations

from itertools import permutations
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from demts.report.pictures import panels
from demts.rows import Row
from demts.search.topology import multigraph


def _ring_order(count: int, edges: dict[tuple[int, int], int]) -> list[int]:
    """Give each fault a position on a ring, such that joined faults lie close together.

    This tries every order, so more than eight faults simply keep their own.
    """

    def length(places: tuple[int, ...]) -> int:
        """Add up the distances around the ring that the shared checks span."""
        return sum(
            n * min((places[i] - places[k]) % count, (places[k] - places[i]) % count)
            for (i, k), n in edges.items()
        )

    return (
        list(min(((0, *rest) for rest in permutations(range(1, count))), key=length))
        if count <= 8
        else list(range(count))
    )


def _draw_topology(axes: Any, label: str) -> None:
    """Draw faults as circles, satisfied checks as white squares, and unsatisfied checks as black squares."""
    degrees, edges = multigraph(label)
    ring = _ring_order(len(degrees), edges)
    faults = [1j * np.exp(2j * np.pi * (place + 0.5 * (len(ring) % 2 == 0)) / len(ring)) for place in ring]
    squares: list[tuple[complex, list[complex]]] = []
    for (i, k), count in edges.items():
        along = faults[k] - faults[i]
        # Diameters of an even ring all cross at its centre, so their checks sit off it.
        middle = faults[i] + along * (0.33 if abs(along) > 1.999 and len(ring) > 2 else 0.5)
        squares += [
            (middle + 0.27j * (n - (count - 1) / 2) * along / abs(along), [faults[i], faults[k]])
            for n in range(count)
        ]
    for i, degree in enumerate(degrees):
        odd = degree - sum(count for pair, count in edges.items() if i in pair)
        turn = min(0.75, 2.6 / max(odd, 1))
        squares += [
            (faults[i] * (1 + 0.48 * np.exp(1j * turn * (n - (odd - 1) / 2))), [faults[i]])
            for n in range(odd)
        ]
    for square, ends in squares:
        for end in ends:
            axes.plot(
                [square.real, end.real], [square.imag, end.imag], color="#555555", linewidth=1.1, zorder=1
            )
        axes.plot(
            square.real,
            square.imag,
            "s",
            markersize=8,
            color="black",
            markerfacecolor="white" if len(ends) == 2 else "black",
        )
    axes.plot(np.real(faults), np.imag(faults), "o", markersize=15, color="black", markerfacecolor="#9ecae1")
    axes.set(xlim=(-1.65, 1.65), ylim=(-1.5, 1.65), aspect="equal")


def topology_figure(rows: list[Row]) -> Figure:
    """Draw a panel for each of these rows of `lets-table --by topology`."""
    figure, each = panels(len(rows))
    for axes, row in zip(each, rows):
        _draw_topology(axes, row["topology"])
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
