"""A sweep's curves. The colour tells one key, and the line or the panel tells the others."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from demts.analysis.points import MEASURED_KEYS, Point, Points, Values, in_order, label, shown
from demts.errors import require
from demts.estimate import SIGMAS
from demts.report.pictures import (
    BOUND,
    COLOURS,
    DEEPEST_BAND,
    GRID,
    NO_FAILURE,
    add_legend,
    draw_estimates,
    label_log_x,
    literal,
)
from demts.sparse import Array

_LINES = (
    {"linestyle": "-", "marker": "o"},
    {"linestyle": "--", "marker": "s"},
    {"linestyle": ":", "marker": "D"},
)
_APPROXIMATE = {"linestyle": "", "marker": "x", "markersize": 11}
_PANELS_ACROSS = 3
_LEGEND_LINES = 22  # that fit beside one row of panels
_OWN_TICKS = 8  # up to so many values of x each get a tick
_LABEL_WIDTH = 0.2  # A label such as 0.0015 takes this share of the narrowest panel.
_LOG_SPAN = 30  # x goes on a logarithmic axis if its values span this factor


def _settings(points: Points) -> list[str]:
    """Give the settings that vary, with that of most values first."""
    return sorted(points.settings, key=lambda key: -len(points.column(key)))


def _of_some_only(points: Points, x: str | None, group: str | None) -> set[str]:
    """Give the settings that only some decoders have, and that are no axis. They go in a curve's name."""
    if x in MEASURED_KEYS:  # A curve then runs along a setting.
        return set()
    settings = [set(point.decoder.settings) for point in points.points]
    asked = {key.removeprefix("set_") for key in (x, group) if key}
    return set.union(*settings) - set.intersection(*settings) - asked


def _name(keys: list[str], values: Values) -> str:
    """Name a curve, a colour or a panel. If it has none of the keys, say so."""
    return literal(label(keys, values) or ", ".join(f"no {key}" for key in keys))


def _default_x(points: Points) -> str:
    varying = points.varying()
    preferred = "p", points.distance, "name", *_settings(points), *varying
    return next((key for key in preferred if key in varying), "p")


def _default_group(points: Points, keys: list[str]) -> list[str]:
    return [key for key in (points.distance, "p", "name", *keys) if key in keys][:1]


def _colours(count: int) -> list[Any]:
    return (
        list(COLOURS) if count <= len(COLOURS) else list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))
    )


def _mark_measured(axes: Any, x: str, along: str | None, curve: list[Point], colour: Any) -> None:
    """Draw each point's interval in x, and write its value of the setting that the curve runs along."""
    for point in curve:
        (mean, stderr), height = point.measured(x) or (0, 0), point.rate.mean or point.rate.high
        ends = max(mean / DEEPEST_BAND, mean - SIGMAS * stderr), mean + SIGMAS * stderr
        axes.hlines(height, *ends, color=colour, linewidth=1)
        if along:
            name = literal(label([along], point.values([along])))
            axes.annotate(name, (mean, height), (4, 4), textcoords="offset points", fontsize=7, color=colour)


def _are_apart(places: Array) -> bool:
    """Tell whether a label at each of these ascending places would be clear of its neighbours."""
    return bool(np.all(np.diff(places) >= _LABEL_WIDTH * np.ptp(places)))


def _mark_x(axes: Any, points: Points, x: str, places: dict[Any, float]) -> None:
    values = list(places.values())
    is_numeric = points.is_numeric(x)
    if is_numeric and min(values) > 0 and (x == "p" or max(values) > _LOG_SPAN * min(values)):
        axes.set_xscale("log")
        label_log_x(axes)
        has_own_ticks = _are_apart(np.log(values))
    else:
        has_own_ticks = not is_numeric or len(values) <= _OWN_TICKS
    if has_own_ticks and x not in MEASURED_KEYS:
        names = [literal(shown(value)) for value in places]
        axes.set_xticks(values, names, rotation=0 if is_numeric else 90 if names[_OWN_TICKS:] else 20)
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(True, color=GRID)


def _panels(count: int) -> tuple[Figure, list[Any]]:
    across = min(count, _PANELS_ACROSS if count != 4 else 2)
    down = math.ceil(count / across)
    figure = Figure(
        (8.2, 5.2) if count == 1 else (2.2 + 3.4 * across, 0.6 + 3.4 * down), layout="constrained"
    )
    first = figure.add_subplot(down, across, 1, yscale="log")
    return figure, [
        first,
        *(figure.add_subplot(down, across, k, sharex=first, sharey=first) for k in range(2, count + 1)),
    ]


def sweep_figure(points: Points, x: str | None = None, group: str | None = None) -> Figure:
    """Draw the points against the key `x`, with a colour for each value of the key `group`."""
    require(points.points, "there is no whole rate to draw against a key: run monte-carlo --split")
    if "decoder" not in (x, group):
        points = points.by_settings(_of_some_only(points, x, group))
    for flag, key in ("--x", x), ("--group", group):
        if key in MEASURED_KEYS:
            points = points.with_measured(key, flag)
        elif key is not None:
            points.require_key(key, flag)
    x = x or _default_x(points)
    require(x != group, f"--group {group} is also the horizontal axis: choose another with --x")
    # Against a measured key, a curve joins the runs that differ in one setting.
    along = next((key for key in _settings(points) if key != group and x in MEASURED_KEYS), None)
    keys = [key for key in points.varying(x, group or x) if key not in (x, along)]
    colour_keys = [group] if group else _default_group(points, keys)
    line_keys = [key for key in keys if key not in colour_keys]
    groups = list(points.groups(colour_keys))
    colours = dict(zip(groups, _colours(len(groups))))
    kinds = list(points.groups(line_keys))
    has_panels = len(kinds) > len(_LINES)
    figure, panels = _panels(len(kinds) if has_panels else 1)
    values = sorted(points.column(x), key=lambda value: in_order((value,)))
    places = {v: float(v or 0) if points.is_numeric(x) else float(k) for k, v in enumerate(values)}

    def line_of(kind: Values) -> dict[str, Any]:
        line = _LINES[0 if has_panels else kinds.index(kind)]
        return line if points.is_numeric(x) else line | {"linestyle": ""}

    curves = points.groups([*colour_keys, *line_keys])
    for curve in points.groups([*line_keys, *colour_keys]).values():
        curve = sorted(curve, key=lambda point: places[point.keys.get(x)])
        kind, colour = curve[0].values(line_keys), colours[curve[0].values(colour_keys)]
        axes = panels[kinds.index(kind) if has_panels else 0]
        spots, rates = np.array([places[point.keys.get(x)] for point in curve]), [p.rate for p in curve]
        band = 0.22 * (points.is_numeric(x) and x not in MEASURED_KEYS)
        draw_estimates(axes, spots, rates, band, color=colour, **line_of(kind))
        rough = [k for k, rate in enumerate(rates) if rate.mean and rate.approximate]
        axes.plot(spots[rough], [rates[k].mean for k in rough], color=colour, **_APPROXIMATE)
        if x in MEASURED_KEYS:
            _mark_measured(axes, x, along, curve, colour)
    for axes, kind in zip(panels, kinds):
        _mark_x(axes, points, x, places)
        axes.set_xlabel("physical error rate p" if x == "p" else literal(x))
        axes.set_title(_name(line_keys, kind) if has_panels else "", fontsize=10)
    figure.supylabel(f"logical error rate per {points.unit}, with 95% intervals", fontsize=10)
    figure.suptitle(literal(points.common), fontsize=11)
    legend = [
        (_name(colour_keys, g), {"color": c, "linewidth": 6}) for g, c in colours.items() if colour_keys
    ]
    legend += [(_name(line_keys, kind), line_of(kind)) for kind in kinds if line_keys and not has_panels]
    if len(curves) < len(legend) and not has_panels:  # It is then shorter to name each curve.
        cut = len(colour_keys)
        legend = [
            (_name([*colour_keys, *line_keys], own), {"color": colours[own[:cut]], **line_of(own[cut:])})
            for own in curves
        ]
    if not all(point.rate.mean for point in points.points):
        legend.append((NO_FAILURE, BOUND))
    if any(point.rate.approximate for point in points.points):
        legend.append(("approximate model", _APPROXIMATE))
    if legend:
        across = math.ceil(len(legend) / _LEGEND_LINES)
        add_legend(figure, legend, loc="outside right center", ncols=across, handlelength=3)
    return figure
