"""The rate against the discards, with a colour for each run."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from demts.analysis.aborts import AbortCurve
from demts.report.abort_sections import far_apart
from demts.report.pictures import BOUND, COLOURS, GRID, add_legend, draw_estimates, label_log_x, literal

_STYLES: dict[str, dict[str, Any]] = {
    "by_confidence": {"marker": "o", "linewidth": 1.5},
    "by_iterations": {"marker": "s", "linewidth": 1, "linestyle": "--", "markerfacecolor": "white"},
}


def abort_figure(curves: dict[str, AbortCurve]) -> Figure:
    """Draw each labelled run's two curves, as far as its ordinary shots tell their discards."""
    figure = Figure((7.5, 4.8), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="share of shots discarded")
    axes.set_ylabel("failures per kept shot, with 95% intervals")
    legend: list[tuple[str, dict[str, Any]]] = []
    for (label, curve), colour in zip(curves.items(), cycle(COLOURS)):
        whole = curve.by_confidence[0].rate_if_discarded
        axes.axhline(whole.mean or whole.high, color=colour, linewidth=1, linestyle=":")
        for name, style in _STYLES.items():
            if cuts := far_apart([cut for cut in getattr(curve, name) if cut.discard_rate.mean]):
                x, low, high = np.array([(c.discard_rate.mean, *c.discard_rate.interval) for c in cuts]).T
                rates = [cut.rate_if_discarded for cut in cuts]
                draw_estimates(axes, x, rates, color=colour, **style)
                axes.hlines(
                    [rate.mean or rate.high for rate in rates], low, high, color=colour, linewidth=0.5
                )
        legend.append((f"{literal(label)}, p = {curve.p:g}", {"color": colour, "linewidth": 6}))
    if not axes.collections:
        axes.set_xlim(1 / max(curve.shots for curve in curves.values()), 2)
    axes.grid(True, color=GRID)
    label_log_x(axes)
    legend += [(name.replace("_", " "), style) for name, style in _STYLES.items()]
    legend += [("the whole run's rate", {"linestyle": ":"}), ("none seen: 95% limit", BOUND)]
    add_legend(figure, legend, loc="outside lower center", ncols=2)
    return figure
