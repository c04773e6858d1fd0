"""`--compare`, which `floor` and `demts-replay` share."""

from __future__ import annotations

from collections.abc import Callable

from demts.analysis.points import Points
from demts.analysis.rates import Curve
from demts.cli.edge import Edge
from demts.errors import require
from demts.report.cautions import shared_cautions
from demts.report.fields import ratio_rows
from demts.report.sweep_sections import ratio_sections


def print_ratios(
    edge: Edge, curves: list[Curve], form: str, replayed: Callable[[Points], Points] = lambda points: points
) -> None:
    """Print the ratios of these runs. `replayed` may add overlaps to their points."""
    points = Points.of(curves)
    require(
        ratio_rows(points), "--compare needs whole rates at the same p, from runs that differ in just one key"
    )
    for warning in shared_cautions(curves):
        edge.context.warn(warning)
    points = replayed(points)
    if form == "text":
        edge.print_sections(ratio_sections(points))
    else:
        edge.print_rows({"": ratio_rows(points)}, form)
