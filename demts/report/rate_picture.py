"""The rates of a few runs against p. The colour tells the run, and the style tells the method."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from demts.analysis.rates import Curve, Rates
from demts.estimate import Estimate, Method, per_round
from demts.report.pictures import (
    COLOURS,
    DEEPEST_BAND,
    GRID,
    NO_FAILURE,
    add_legend,
    label_log_x,
    literal,
)
from demts.report.sections import memory_text
from demts.sparse import Array

_WHOLE = "whole rate by splitting, 95%"
_UNSOUND = "splitting, not sound"
_FLOOR = "error floor (a part) ± 2 s.e."
_IDEAL = "ideal decoder's floor"
_ALONE = "paper's formula"
_PLAIN = "Monte Carlo, 95%"
_GUIDED = "guided, 95% (listed part)"
_NAMES = {
    Method.SPLITTING: _WHOLE,
    Method.FLOOR: _FLOOR,
    Method.ALONE: _ALONE,
    Method.PLAIN: _PLAIN,
    Method.GUIDED: _GUIDED,
}
# These are in the order of the legend.
_STYLES: dict[str, dict[str, Any]] = {
    _WHOLE: {"linewidth": 2.2, "marker": "s", "markersize": 4},
    _UNSOUND: {"linestyle": "", "marker": "x"},
    _FLOOR: {"linestyle": "--", "marker": "."},
    _IDEAL: {"linestyle": "-.", "linewidth": 1},
    _ALONE: {"linestyle": ":"},
    _PLAIN: {"linestyle": "", "marker": "o", "markersize": 5},
    _GUIDED: {"linestyle": "", "marker": "D", "markersize": 8, "fillstyle": "none"},
    NO_FAILURE: {"linestyle": "", "marker": "v", "markerfacecolor": "white"},
}


class _Mark(NamedTuple):
    """One point of a series, with the ends of its error bar."""

    series: str
    rate: float
    low: float
    high: float


def _sampled_mark(estimate: Estimate) -> _Mark:
    if not estimate.mean:
        return _Mark(NO_FAILURE, estimate.high, estimate.high, estimate.high)
    return _Mark(_NAMES[estimate.method], estimate.mean, estimate.low, estimate.high)


def _marks(rates: Rates) -> Iterator[_Mark]:
    if splitting := rates.splitting:
        if splitting.is_sound:
            yield _sampled_mark(splitting.estimate)
        elif splitting.estimate.mean:
            yield _sampled_mark(splitting.estimate)._replace(series=_UNSOUND)
    for part in (rates.floor.estimate, rates.floor.alone) if rates.floor else ():
        if part.mean:
            spread = 2 * part.stderr
            yield _Mark(_NAMES[part.method], part.mean, part.mean - spread, part.mean + spread)
    if rates.ideal and rates.ideal.mean:
        yield _Mark(_IDEAL, *[rates.ideal.mean] * 3)
    for sample in rates.plain, rates.guided:
        if sample:
            yield _sampled_mark(sample.estimate)


def _draw_series(axes: Any, series: str, points: Array, colour: str) -> None:
    """Each row of `points` is a p, a rate, and the two ends of its error bar."""
    p, rate, low, high = points.T
    style = _STYLES[series] | {"color": colour}
    if series in (_PLAIN, _GUIDED):
        axes.errorbar(p, rate, np.abs([rate - low, high - rate]), capsize=3, **style)
        return
    axes.plot(p, rate, **style)
    low = np.maximum(low, rate / DEEPEST_BAND)
    if series in (_WHOLE, _FLOOR, _ALONE):
        axes.fill_between(p, low, high, color=colour, alpha=0.3 if series == _WHOLE else 0.18, linewidth=0)
    if series == _WHOLE:
        axes.vlines(p, low, high, color=colour, linewidth=1)


def _draw_run(axes: Any, curve: Curve, colour: str, by_round: bool) -> set[str]:
    """Give the names of the series that were drawn."""
    rounds = curve.run.header.model.rounds
    points: dict[str, list[list[float | None]]] = {}
    for rates in sorted(curve.rates, key=lambda rates: rates.p):
        for series, *values in _marks(rates):
            scaled = (per_round(value, rounds) if by_round else min(1, value) for value in values)
            points.setdefault(series, []).append([rates.p, *scaled])
    for series in _STYLES:
        if series in points:
            _draw_series(axes, series, np.array(points[series], float), colour)
    return set(points)


def rate_figure(curves: Sequence[Curve]) -> Figure:
    """Draw every rate of these runs on log-log axes, per round if every run knows its rounds."""
    models = [curve.run.header.model for curve in curves]
    title = literal(
        ", ".join(dict.fromkeys([*(model.name for model in models), *filter(None, map(memory_text, models))]))
    )
    by_round = all(model.rounds for model in models)
    figure = Figure((8.2, 4.8), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="physical error rate p", title=title)
    axes.set_ylabel(f"logical error rate per {'round' if by_round else 'shot'}")
    if len(values := {rates.p for curve in curves for rates in curve.rates}) == 1:
        axes.set_xlim(min(values) / 2, 2 * min(values))  # One point gives matplotlib no range.
    legend = []
    drawn = set[str]()
    for curve, colour in zip(curves, cycle(COLOURS)):
        series = _draw_run(axes, curve, colour, by_round)
        drawn |= series
        name = literal(curve.label) + ("" if series else " (no failure)")
        legend.append((name, {"color": colour, "linewidth": 6}))
    legend += [(name, style) for name, style in _STYLES.items() if name in drawn]
    if not drawn:
        axes.set(xlim=(1e-4, 1e-2), ylim=(1e-12, 1))
        axes.text(0.5, 0.5, "no failure among these supports", ha="center", transform=axes.transAxes)
    # The paper's formula plunges at high p and would flatten the rest, so only its peak must be in view.
    if kept := [(max if line.get_linestyle() == ":" else min)(line.get_ydata()) for line in axes.lines]:
        axes.set_ylim(max(axes.get_ylim()[0], min(kept) / DEEPEST_BAND), 10 * axes.dataLim.ymax)
    label_log_x(axes)
    axes.grid(True, which="major", color=GRID)
    add_legend(figure, legend, loc="outside right center")
    return figure
