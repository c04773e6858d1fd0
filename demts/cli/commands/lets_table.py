"""`lets-table`: tables of the trapping sets, of a rate's causes or observables, or of the iterations."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

from demts.cli import flags, values
from demts.cli.usage import Parser, usage

if TYPE_CHECKING:
    from demts.cli.edge import Edge
    from demts.stream.run import Run

SUMMARY = "Print the sets and their failures, the shares of the rate by core or gate, or the iterations."
_OF_SETS = "class", "topology", "concentration"
_OF_CORES = "core", "shape"
_OF_NOISE = "origin", "round", "step", "gate"
_USUALLY_DRAWN = 6  # These fill two lines of a picture.
_MOST_DRAWN = 60  # More would make a picture too tall to look at.


def add_flags(parser: Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    flags.add_runs(parser)
    flags.add_format(parser)
    add(
        "--by",
        choices=(*_OF_SETS, "observable", *_OF_CORES, *_OF_NOISE, "iterations"),
        default="class",
        help="the catalogue's sets (class); from observable on, the sampled failures; or the tail",
    )
    add("--p", type=values.probability, help="the sampled rate to share out (the nearest to the model's)")
    add(
        "--top",
        type=values.whole(1),
        metavar="N",
        help="topologies, cores or gates to list (all; in text, 20 cores or gates) and to draw (6)",
    )
    add(
        "--draw",
        type=values.picture,
        metavar="FILE",
        help="also draw the worst topologies or cores, or the tail, as .png, .svg or .pdf",
    )


def _to_draw(options: Namespace) -> int:
    return min(options.top or _USUALLY_DRAWN, _MOST_DRAWN)


def _sets(edge: Edge, options: Namespace, runs: dict[str, Run]) -> None:
    from demts.analysis.catalogue import rows_by, tabulate
    from demts.report.catalogue_sections import catalogue_sections, ranks_across
    from demts.report.sections import describe

    tables = {label: tabulate(run, edge.context) for label, run in runs.items()}
    top = options.top if options.by == "topology" else None
    rows = {label: rows_by(table, options.by)[:top] for label, table in tables.items()}
    if options.draw:
        from demts.report.topology_picture import topology_figure, worst

        drawn = [row for table in tables.values() for row in worst(table.topologies, _to_draw(options))]
        edge.save(options.draw, topology_figure(drawn))
    if options.format != "text":
        return edge.print_rows(rows, options.format)
    sections = []
    for label, run in runs.items():
        sections += [describe(run), *catalogue_sections(tables[label], options.by, options.top)]
    edge.print_sections(sections + ranks_across(list(tables.values()), list(tables)))


def _observables(edge: Edge, options: Namespace, runs: dict[str, Run]) -> None:
    from demts.report.fields import observable_rows
    from demts.report.rate_sections import observable_section
    from demts.report.sections import describe

    rows = {label: observable_rows(run, options.p) for label, run in runs.items()}
    if options.format != "text":
        return edge.print_rows(rows, options.format)
    sections = []
    for label, run in runs.items():
        sections += [describe(run), observable_section(run, rows[label])]
    edge.print_sections(sections)


def _iterations(edge: Edge, options: Namespace, runs: dict[str, Run]) -> None:
    from demts.analysis.tails import tail_of
    from demts.report.fields import tail_rows
    from demts.report.rate_sections import tail_section
    from demts.report.sections import describe

    tails = {label: tail_of(run, options.p) for label, run in runs.items()}
    if options.draw:
        from demts.report.tail_picture import tail_figure

        edge.save(options.draw, tail_figure(tails))
    if options.format != "text":
        return edge.print_rows({label: tail_rows(tail) for label, tail in tails.items()}, options.format)
    edge.print_sections(part for tail in tails.values() for part in (describe(tail.run), tail_section(tail)))


def _causes(edge: Edge, options: Namespace, runs: dict[str, Run]) -> None:
    from demts.analysis.causes import NO_CIRCUIT, Causes
    from demts.report.cause_sections import cause_sections
    from demts.report.sections import describe

    causes = {label: Causes.of(run, options.p) for label, run in runs.items()}
    if options.draw:
        from demts.report.cause_pictures import core_figure

        drawn = [
            (each.model, row) for each in causes.values() for row in each.rows("core")[: _to_draw(options)]
        ]
        edge.save(options.draw, core_figure(drawn))
    if options.format == "text":
        sections = []
        for each in causes.values():
            sections += [describe(each.run), *cause_sections(each, options.by, options.top)]
        return edge.print_sections(sections)
    if options.by in _OF_NOISE and any(each.model.circuit is None for each in causes.values()):
        edge.context.warn(NO_CIRCUIT)
    top = options.top if options.by in ("core", "gate") else None
    edge.print_rows({label: each.rows(options.by)[:top] for label, each in causes.items()}, options.format)


def run(edge: Edge, options: Namespace) -> None:
    """Print the table that `--by` names, and draw its worst rows if asked."""
    from demts.analysis.rates import labels_of

    if options.by in _OF_SETS:
        refusal = (
            f"--p goes with the tables of sampled failures, such as --by core, and not with --by {options.by}"
        )
        usage(options.p is None, refusal)
        print_table = _sets
    elif options.by == "observable":
        usage(not (options.draw or options.top), "--by observable takes no --draw or --top")
        print_table = _observables
    elif options.by == "iterations":
        usage(not options.top, "--by iterations takes no --top")
        print_table = _iterations
    else:
        print_table = _causes
    runs = edge.runs(options.files, options.format)
    print_table(edge, options, dict(zip(labels_of(runs), runs)))
