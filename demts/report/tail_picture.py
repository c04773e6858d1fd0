"""The tail of the iteration count, with a colour for each run."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from demts.analysis.tails import TailCurve
from demts.report.pictures import (
    BOUND,
    COLOURS,
    GRID,
    add_legend,
    draw_estimates,
    label_log_x,
    literal,
)

# Each panel draws one field of `AtCount`, under this title.
_TITLES = {
    "exceeds": "a decode takes more than T",
    "rate_if_capped": "failure, if that is a failure",
    "rate_if_discarded": "failure, if that is discarded",
}
_ORDINARY = {"linewidth": 3, "alpha": 0.3}
_FEWEST_SHOTS = 25  # The line of the ordinary shots ends where fewer remain, as it is then rougher than ±20%.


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
            counts = np.array([each.iterations for each in tail.counts])
            draw_estimates(axes, counts, estimates, color=colour, marker="o", linewidth=1)
        legend.append((f"{literal(label)}, p = {tail.p:g}", {"color": colour, "marker": "o"}))
    for axes, title in zip(panels, _TITLES.values()):
        axes.set(xscale="log", yscale="log", xlabel="iterations, T")
        axes.set_title(title, fontsize=10)
        axes.grid(True, color=GRID)
        label_log_x(axes)
    unit = "kept shot" if any(tail.run.may_discard for tail in tails.values()) else "shot"
    panels[0].set_ylabel(f"chance per {unit}, with 95% intervals")
    legend += [("ordinary shots", _ORDINARY), ("none seen: 95% limit", BOUND)]
    add_legend(figure, legend, loc="outside lower center", ncols=min(4, len(legend)))
    return figure
