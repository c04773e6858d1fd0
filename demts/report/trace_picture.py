"""The picture of one decode: the set that traps it, its unsatisfied checks, and that set's posteriors."""

from __future__ import annotations

from string import ascii_lowercase, ascii_uppercase
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from demts.lanes.arithmetic import log_odds
from demts.model.model import Model
from demts.replaying.trace import DETAILED, Step, Trap
from demts.report.pictures import COLOURS, GREY, literal
from demts.report.tanner_picture import draw_core
from demts.sparse import Array

# This caption explains `trace_figure`.
TRACE_KEY = (
    "The true faults are blue, with capital letters, and their rivals are orange. A red cell says that the "
    "decoder holds that fault to have occurred, so a right answer would be red in the capitals' rows alone. "
    "Stripes are an oscillation, and vertical lines are the starts of legs."
)
_SHADE = "#eeeeee"


def _graph(axes: Any, model: Model, trap: Trap, letters: list[str]) -> None:
    axes.set_axis_off()
    if letters:
        for letter, place in zip(letters, draw_core(axes, model, trap.faults, trap.rivals)):
            axes.text(*place, letter, ha="center", va="center_baseline", fontsize=8)
        # The graph is stretched to fill a square, which parts the rivals that have the same checks.
        axes.set(aspect="auto", box_aspect=1, autoscale_on=True, xmargin=0.08, ymargin=0.08)
        axes.autoscale_view()
    axes.set_title("True faults (blue), the checks that they\nflip (black), and rivals (orange)", fontsize=9)


def _count_axis(axes: Any, most: int) -> None:
    """Give the axis a scale on which both a trap's few checks and a restart's hundreds can be read."""
    axes.set_yscale("symlog", linthresh=1, linscale=0.3)
    axes.set_ylim(-0.15, 1.5 * max(2, most))
    ticks = (0, 1, 2, 3, 5, 10, 20) if most < 20 else (0, 1, 10, 100, 1000, 10_000)
    axes.set_yticks([tick for tick in ticks if tick <= 1.5 * most])
    axes.yaxis.set_major_formatter(ScalarFormatter())
    axes.yaxis.set_minor_formatter(NullFormatter())


def _whole_decode(axes: Any, unsatisfied: Array) -> None:
    axes.plot(np.arange(1, len(unsatisfied) + 1), unsatisfied, color=GREY, linewidth=0.3, rasterized=True)
    axes.axvspan(0, DETAILED, color=COLOURS[0], alpha=0.3, linewidth=0)
    axes.set(xlim=(0, len(unsatisfied)), ylabel="unsatisfied")
    axes.set_title(f"The whole decode; its first {DETAILED} iterations are enlarged below", fontsize=9)
    _count_axis(axes, unsatisfied.max())
    axes.set_yticks(axes.get_yticks()[1::2])  # This low panel has room for only half of the ticks.


def _unsatisfied(axes: Any, unsatisfied: Array, edges: Array) -> None:
    axes.plot(
        np.arange(1, len(unsatisfied) + 1), unsatisfied, ".-", color="black", linewidth=0.8, markersize=3
    )
    for leg, (start, end) in enumerate(zip(edges, edges[1:])):
        axes.axvspan(start, end, color=_SHADE if leg % 2 else "white", zorder=0)
        if end - start > len(unsatisfied) / 12:  # A narrower leg has no room for its name.
            where = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "bottom"}
            axes.text((start + end) / 2, 1.01, f"leg {leg}", fontsize=9, **where)
    axes.set(ylabel="unsatisfied checks")
    axes.tick_params(labelbottom=False)
    _count_axis(axes, unsatisfied.max())


def _posteriors(axes: Any, model: Model, trap: Trap, letters: list[str], edges: Array) -> Any:
    faults, shown = trap.faults + trap.rivals, trap.posteriors.T
    limit = float(log_odds(model.probability[faults]).max(initial=1))  # A full colour is as sure as a prior.
    image = axes.imshow(
        shown,
        cmap=colormaps["RdGy"].with_extremes(bad="#fff7d6"),
        norm=Normalize(-1.3 * limit, 1.3 * limit),
        aspect="auto",
        interpolation="none",
        extent=(0.5, shown.shape[1] + 0.5, len(faults) - 0.5, -0.5),
    )
    axes.set_yticks(
        range(len(faults)), [f"{letter}  {fault}" for letter, fault in zip(letters, faults)], fontsize=8
    )
    for k, label in enumerate(axes.get_yticklabels()):
        label.set_color(COLOURS[k >= len(trap.faults)])
    for row in range(1, len(faults)):
        axes.axhline(row - 0.5, color="white", linewidth=5 if row == len(trap.faults) else 1)
    for edge in edges[1:-1]:
        axes.axvline(edge, color=COLOURS[0], linewidth=1.2)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="iteration", ylabel="fault")
    return image


def trace_figure(title: str, model: Model, steps: list[Step], trap: Trap) -> Figure:
    """Draw a decode's first iterations in detail, beside the graph of its trap, and below the whole of it."""
    is_long = len(steps) > DETAILED
    figure = Figure((11, 6.2 if is_long else 5), layout="constrained")
    figure.suptitle(literal(title))
    names = ["whole"] * is_long + ["checks", "posteriors"]
    ratios = {"width_ratios": (1, 2.3), "height_ratios": [0.5] * is_long + [1, 1.7]}
    axes = figure.subplot_mosaic([["graph", name] for name in names], **ratios)
    letters = [*ascii_uppercase[: len(trap.faults)], *ascii_lowercase[: len(trap.rivals)]]
    _graph(axes["graph"], model, trap, letters)
    unsatisfied, legs = np.array([(step.unsatisfied, step.leg) for step in steps]).T
    if is_long:
        _whole_decode(axes["whole"], unsatisfied)
    edges = 0.5 + np.flatnonzero(np.diff(legs[:DETAILED], prepend=-1, append=-1))
    axes["checks"].sharex(axes["posteriors"])
    _unsatisfied(axes["checks"], unsatisfied[:DETAILED], edges)
    if letters:
        image = _posteriors(axes["posteriors"], model, trap, letters, edges)
        figure.colorbar(image, label="posterior log-likelihood ratio;\nred: held to have occurred", pad=0.01)
    return figure
