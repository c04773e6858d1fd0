"""`floor`: the rates of one run or of several, as text, rows or a plot."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

from demts.cli import flags, values
from demts.errors import usage

if TYPE_CHECKING:
    from demts.analysis.rates import Curve
    from demts.cli.edge import Edge

SUMMARY = "Print the failure rate, and the error floor at each physical error rate."


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    flags.add_runs(parser)
    flags.add_format(parser)
    add("--plot", type=values.picture, metavar="FILE", help="also draw the curves, as .png, .svg or .pdf")
    flags.add_curves(parser)
    add("--compare", action="store_true", help="only the ratios of decoders, circuits and distances")
    add("--all", action="store_true", help="in text: each run's own tables, and those of inject")


def _plot(edge: Edge, options: Namespace, curves: list[Curve]) -> None:
    from demts.analysis.points import Points, is_sweep
    from demts.report.rate_picture import rate_figure
    from demts.report.sweep_picture import sweep_figure

    if options.x or options.group or is_sweep([curve.run for curve in curves]):
        edge.save(options.plot, sweep_figure(Points.of(curves), options.x, options.group))
    else:
        edge.save(options.plot, rate_figure(curves))


def _print_text(edge: Edge, options: Namespace, curves: list[Curve]) -> None:
    from demts.analysis.points import Points, is_sweep
    from demts.report.rate_sections import has_better_than_floor, rate_sections
    from demts.report.sections import describe
    from demts.report.sweep_sections import ratio_sections, sweep_sections
    from demts.report.verdict import verdicts

    if is_sweep([curve.run for curve in curves]) and not options.all:
        return edge.print_sections(sweep_sections(curves))
    sections = [*verdicts(curves), *ratio_sections(Points.of(curves))]
    for run, _, curve in curves:
        has_better = all(rates.whole for rates in curve) if options.p else has_better_than_floor(run, curve)
        sections.append(describe(run, is_cautioned=True))
        sections += rate_sections(run, curve, edge.context, injected=options.all or not has_better)
    edge.print_sections(sections)


def _print_rows(edge: Edge, options: Namespace, curves: list[Curve]) -> None:
    from demts.report.cautions import cautions
    from demts.report.fields import floor_row, run_keys

    for run, label, curve in curves:
        if run.header.injection and not run.failures:
            edge.context.warn(f"the floor of {label} is zero: that means no failure among these supports")
        for caution in cautions(run, curve):
            edge.context.warn(f"{label}: {caution}" if len(curves) > 1 else caution)
    keys = run_keys(curves) if len(curves) > 1 else [{}]
    tables = {
        label: [floor_row(run, rates) | own for rates in curve]
        for (run, label, curve), own in zip(curves, keys)
    }
    edge.print_rows(tables, options.format)


def run(edge: Edge, options: Namespace) -> None:
    """Print the rates, and draw them if asked. Rows for scripts leave out a rough rate by default."""
    from demts.analysis.rates import curves_of
    from demts.cli.comparing import print_ratios

    usage(options.plot or not (options.x or options.group), "--x and --group go with --plot")
    runs = edge.runs(options.files, options.format)
    wants_rows = options.format != "text" and not options.compare
    curves = curves_of(runs, options.p, rough=not wants_rows)
    if options.plot:
        _plot(edge, options, curves_of(runs, options.p, rough=True) if wants_rows else curves)
    if wants_rows:
        _print_rows(edge, options, curves)
    elif options.compare:
        print_ratios(edge, curves, options.format)
    else:
        _print_text(edge, options, curves)
