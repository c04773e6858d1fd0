"""The tail of the iteration count, with a colour for each run."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from demts.analysis.tails import TailCurve
from demts.estimate import Estimate
from demts.report.pictures import COLOURS, DEEPEST_BAND, GREY, GRID, label_log_x, literal

# Each panel draws one field of `AtCount`, under this title.
_TITLES = {
    "exceeds": "a decode takes more than T",
    "rate_if_capped": "failure, if that is a failure",
    "rate_if_discarded": "failure, if that is discarded",
}
_BOUND = {"linestyle": "", "marker": "v", "markerfacecolor": "white", "markersize": 7}
_ORDINARY = {"linewidth": 3, "alpha": 0.3}
_FEWEST_SHOTS = 25  # The line of the ordinary shots ends where fewer remain, as it is then rougher than ±20%.


def _draw(axes: Any, counts: list[int], estimates: list[Estimate], colour: str) -> None:
    x = np.array(counts)
    mean, low, high = np.array([(each.mean, each.low, each.high) for each in estimates]).T
    seen, bounded = mean > 0, (mean == 0) & (high > 0)
    axes.plot(x[seen], mean[seen], color=colour, marker="o", markersize=4, linewidth=1)
    axes.vlines(x[seen], np.maximum(low, mean / DEEPEST_BAND)[seen], high[seen], color=colour, linewidth=1)
    axes.plot(x[bounded], high[bounded], color=colour, **_BOUND)


def _draw_ordinary(axes: Any, tail: TailCurve, colour: str) -> None:
    if tail.ordinary.shots:
        iterations, shots = np.array(sorted(tail.ordinary.shots.items())).T
        longer = shots.sum() - np.cumsum(shots)
        drawn = (iterations > 0) & (longer >= _FEWEST_SHOTS)
        axes.step(iterations[drawn], longer[drawn] / shots.sum(), where="post", color=colour, **_ORDINARY)


def tail_figure(tails: dict[str, TailCurve]) -> Figure:
    """Draw the three rates of each labelled run against the iteration count."""
    figure = Figure((10, 4.4), layout="constrained")
    panels = figure.subplots(1, len(_TITLES), sharex=True, sharey=True)
    legend: list[tuple[str, dict[str, Any]]] = []
    for (label, tail), colour in zip(tails.items(), cycle(COLOURS)):
        _draw_ordinary(panels[0], tail, colour)
        for axes, name in zip(panels, _TITLES):
            estimates = [getattr(each, name) for each in tail.counts]
            _draw(axes, [each.iterations for each in tail.counts], estimates, colour)
        legend.append((f"{label}, p = {tail.p:g}", {"color": colour, "marker": "o"}))
    for axes, title in zip(panels, _TITLES.values()):
        axes.set(xscale="log", yscale="log", xlabel="iterations, T")
        axes.set_title(title, fontsize=10)
        axes.grid(True, color=GRID)
        label_log_x(axes)
    unit = "kept shot" if any(tail.run.may_discard for tail in tails.values()) else "shot"
    panels[0].set_ylabel(f"chance per {unit}, with 95% intervals")
    legend += [("ordinary shots", _ORDINARY), ("none seen: 95% limit", _BOUND)]
    figure.legend(
        [Line2D([], [], **({"color": GREY} | style)) for _, style in legend],
        [literal(name) for name, _ in legend],
        loc="outside lower center",
        ncols=min(4, len(legend)),
        frameon=False,
        fontsize=9,
    )
    return figure
