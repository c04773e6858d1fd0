"""Drawings of cores, and charts of the blame and the error budget."""

from __future__ import annotations

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from demts.analysis.rates import Blame
from demts.model.model import Model
from demts.report.cause_sections import BLAME_WORDS
from demts.report.pictures import COLOURS, literal, panels
from demts.report.tanner_picture import draw_core
from demts.rows import Row

# This caption explains the symbols in `core_figure`.
CORE_KEY = (
    "Blue circles are the core's faults, and orange ones their rivals: those that the decoder wrongly chose, "
    "or wavered over. Black squares are the checks that the core flips."
)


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
