"""What all pictures share: colours, axes, panels, and turning a figure into bytes."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from demts.estimate import Estimate
from demts.report.formats import printable
from demts.sparse import Array

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # These are Okabe and Ito's.
GREY = "#444444"
GRID = "#dddddd"
NO_FAILURE = "no failure: 95% limit"
BOUND = {"linestyle": "", "marker": "v", "markerfacecolor": "white", "markersize": 7}  # This marks a limit.
DEEPEST_BAND = 30  # A band ends this many times below its point, as one down to zero would flatten the plot.
# The multiples of a power of ten that get a label, on a logarithmic axis that spans up to so many decades.
_LABELLED_MULTIPLES = {1.0: (1, 2, 3, 5), 1.8: (1, 2, 5), 3.0: (1, 3)}
_LEAST_LOG_SPAN = 0.6  # A shorter axis might hold only one of those multiples, so it gets even steps.
_EVEN_STEPS = 3


def render(figure: Figure, form: str) -> bytes:
    """Give the bytes of a "png", "svg" or "pdf" file. The same figure always gives the same bytes."""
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
    """Escape a user's text, so that matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def label_log_x(axes: Any) -> None:
    """Label a logarithmic x axis, whose limits are set, with few enough numbers that none overlap."""
    low, high = axes.get_xlim()
    decades = math.log10(high / low)
    axes.xaxis.set_minor_formatter(NullFormatter())
    multiples = next((each for span, each in _LABELLED_MULTIPLES.items() if decades <= span), None)
    if multiples is None:
        return
    is_short = decades < _LEAST_LOG_SPAN
    axes.xaxis.set_major_locator(MaxNLocator(_EVEN_STEPS) if is_short else LogLocator(subs=multiples))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def draw_estimates(axes: Any, x: Array, estimates: Sequence[Estimate], band: float = 0, **style: Any) -> None:
    """Draw estimates with their intervals, which a band of this opacity joins, or as limits if unseen."""
    mean, low, high = np.array([(each.mean, each.low, each.high) for each in estimates]).T
    seen, bounded, colour = mean > 0, (mean == 0) & (high > 0), style["color"]
    ends = np.maximum(low, mean / DEEPEST_BAND)[seen], high[seen]
    axes.plot(x[seen], mean[seen], markersize=4, **style)
    axes.vlines(x[seen], *ends, color=colour, linewidth=1)
    if band:
        axes.fill_between(x[seen], *ends, color=colour, alpha=band, linewidth=0)
    axes.plot(x[bounded], high[bounded], color=colour, **BOUND)


def add_legend(figure: Figure, entries: Sequence[tuple[str, dict[str, Any]]], **place: Any) -> None:
    """Add a legend of these names, each with the style of its line. That is grey unless it has a colour."""
    lines = [Line2D([], [], **({"color": GREY} | style)) for _, style in entries]
    figure.legend(lines, [name for name, _ in entries], frameon=False, fontsize=9, **place)


def panels(count: int) -> tuple[Figure, Any]:
    """Make room for so many titled drawings, three to a line. Give the figure, and the axes of each."""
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
