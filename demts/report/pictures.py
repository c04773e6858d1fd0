"""The floor plot, and drawings of topologies."""

from __future__ import annotations

import io
from itertools import cycle, permutations
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from demts.report.formats import printable
from demts.rows import Row
from demts.sampling.intervals import per_round
from demts.search.topology import multigraph
from demts.sparse import Array

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
_NO_FAILURE, _LIMIT = "no failure: 95% limit", {"linestyle": "", "marker": "v", "markerfacecolor": "white"}


def render(figure: Figure, form: str) -> bytes:
    """The same figure always gives the same bytes."""
    buffer = io.BytesIO()
    metadata = {
        "svg": {"Date": None, "Creator": None},
        "pdf": {"CreationDate": None},
        "png": {"Software": None},
    }[form]
    with rc_context({"svg.hashsalt": "demts"}):
        figure.savefig(buffer, format=form, dpi=130, metadata=metadata, facecolor="white")
    return buffer.getvalue()


def literal(text: str) -> str:
    return printable(text).replace("$", r"\$")


def floor_figure(curves: dict[str, list[Row]], title: str) -> Figure:
    """Log-log curves, per round if every run knows its rounds."""
    figure = Figure((8.2, 4.8), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="physical error rate p", title=literal(title)
    )
    by_round = all(row["rounds"] for rows in curves.values() for row in rows)
    axes.set_ylabel(f"logical error rate per {'round' if by_round else 'shot'}")
    if len(rates := {row["p"] for rows in curves.values() for row in rows}) == 1:
        axes.set_xlim(min(rates) / 2, 2 * min(rates))  # one point gives matplotlib no range
    legend: dict[str, Any] = {}
    styles: dict[str, dict[str, Any]] = {}
    for (label, rows), colour in zip(curves.items(), cycle(COLOURS)):
        drawn = _draw_run(axes, sorted(rows, key=lambda row: row["p"]), colour, by_round)
        styles |= drawn
        legend[literal(label) + ("" if drawn else " (no failure)")] = Line2D(
            [], [], color=colour, linewidth=6
        )
    legend |= {name: Line2D([], [], color="#444444", **style) for name, style in styles.items()}
    if not styles:
        axes.set(xlim=(1e-4, 1e-2), ylim=(1e-12, 1))
        axes.text(0.5, 0.5, "no failure among these supports", ha="center", transform=axes.transAxes)
    # The paper's bound plunges at high p and would flatten the rest, so only its peak must be in view.
    if kept := [(max if line.get_linestyle() == ":" else min)(line.get_ydata()) for line in axes.lines]:
        axes.set_ylim(max(axes.get_ylim()[0], min(kept) / 30), 10 * axes.dataLim.ymax)
    axes.grid(True, which="major", color="#dddddd")
    figure.legend(legend.values(), legend.keys(), loc="outside right center", frameon=False, fontsize=9)
    return figure


def _draw_run(axes: Any, rows: list[Row], colour: str, by_round: bool) -> dict[str, dict[str, Any]]:
    def scaled(some: list[Row], values: Any) -> Array:
        return np.array(
            [per_round(v, row["rounds"]) if by_round else min(1, v) for row, v in zip(some, values)]
        )

    def field(some: list[Row], name: str) -> Array:
        return np.array([row[name] for row in some], float)

    drawn: dict[str, dict[str, Any]] = {}
    style: dict[str, Any]
    if some := [row for row in rows if row.get("total") and row["total_sound"]]:
        centre, low, high = (scaled(some, field(some, "total" + end)) for end in ("", "_low", "_high"))
        drawn["total (whole rate), 95%"] = style = {"linewidth": 2.2, "marker": "s", "markersize": 4}
        p, low = field(some, "p"), np.maximum(low, centre / 30)
        axes.plot(p, centre, color=colour, **style)
        axes.fill_between(p, low, high, color=colour, alpha=0.3, linewidth=0)
        axes.vlines(p, low, high, color=colour, linewidth=1)
    if some := [row for row in rows if row.get("total") and not row["total_sound"]]:
        drawn["total, not sound"] = style = {"linestyle": "", "marker": "x"}
        axes.plot(field(some, "p"), scaled(some, field(some, "total")), color=colour, **style)
    if some := [row for row in rows if row.get("total") == 0 and row["total_sound"]]:
        drawn[_NO_FAILURE] = _LIMIT
        axes.plot(field(some, "p"), scaled(some, field(some, "total_high")), color=colour, **_LIMIT)
    for name, label, style in (
        ("estimate", "estimate (a part) ± 2 s.e.", {"linestyle": "--", "marker": "."}),
        ("lower_bound", "paper's formula", {"linestyle": ":"}),
    ):
        if some := [row for row in rows if row[name]]:
            p, centre, spread = field(some, "p"), field(some, name), 2 * field(some, f"{name}_stderr")
            axes.plot(p, scaled(some, centre), color=colour, **style)
            low = np.maximum(centre - spread, centre / 30)
            axes.fill_between(
                p, scaled(some, low), scaled(some, centre + spread), color=colour, alpha=0.18, linewidth=0
            )
            drawn[label] = style
    for name, label, style in (
        ("monte_carlo", "Monte Carlo, 95%", {"linestyle": "", "marker": "o", "markersize": 5}),
        (
            "guided",
            "guided, 95% (listed part)",
            {"linestyle": "", "marker": "D", "markersize": 8, "fillstyle": "none"},
        ),
    ):
        if some := [row for row in rows if row.get(name)]:
            centre, low, high = (scaled(some, field(some, name + end)) for end in ("", "_low", "_high"))
            axes.errorbar(
                field(some, "p"),
                centre,
                np.abs([centre - low, high - centre]),
                color=colour,
                capsize=3,
                **style,
            )
            drawn[label] = style
        if some := [row for row in rows if row.get(name) == 0]:
            drawn[_NO_FAILURE] = style = _LIMIT
            axes.plot(field(some, "p"), scaled(some, field(some, f"{name}_high")), color=colour, **style)
    return drawn


def _ring_order(count: int, edges: dict[tuple[int, int], int]) -> list[int]:
    """Places on a ring that keep joined faults close together."""

    def length(places: tuple[int, ...]) -> int:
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
    """Circles are faults, white squares satisfied checks, and black squares unsatisfied ones."""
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


def panels(count: int) -> tuple[Figure, Any]:
    """Room for so many titled drawings, three to a line."""
    columns = max(1, min(3, count))
    lines = max(1, -(-count // columns))
    figure = Figure((3 * columns, 3.4 * lines))
    room_for_titles = {
        "left": 0,
        "right": 1,
        "bottom": 0,
        "top": 1 - 0.16 / lines,
        "wspace": 0,
        "hspace": 0.2,
    }
    each = figure.subplots(lines, columns, squeeze=False, gridspec_kw=room_for_titles).ravel()
    for axes in each:
        axes.set_axis_off()
    return figure, each


def topology_figure(rows: list[Row]) -> Figure:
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
    """The most harmful topologies or, before any injection, the commonest."""
    rows = sorted(topologies, key=lambda row: -row["failing_sets" if "failing_sets" in row else "sets"])
    return [row for row in rows[:count] if row.get("failing_sets", True)]
