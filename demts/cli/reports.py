"""The commands that sum up whole streams: floor, lets-table and demts-report."""

from __future__ import annotations

from argparse import Namespace

import demts
from demts.cli.arguments import usage
from demts.cli.edge import Edge
from demts.errors import require
from demts.files import replacing
from demts.rows import Row
from demts.stream.run import Run, gather


def _gather_runs(edge: Edge) -> tuple[list[Run], list[str]]:
    from demts.report.sections import run_labels

    if edge.arguments.format == "msgpack":
        edge.require_pipe()
    runs = list(map(gather, edge.runs()))
    return runs, run_labels(runs)


def _print_data(edge: Edge, labels: list[str], tables: list[list[Row]]) -> None:
    from demts.report.formats import as_data

    rows = [
        row | {"run": label} if len(labels) > 1 else row
        for label, table in zip(labels, tables)
        for row in table
    ]
    edge.stdout.write(as_data(rows, edge.arguments.format))


def _plot(edge: Edge, runs: list[Run], labels: list[str], curves: list[list[Row]]) -> None:
    from demts.report.pictures import floor_figure
    from demts.report.points import Points, is_sweep
    from demts.report.sweep_picture import sweep_figure

    a = edge.arguments
    if a.x or a.group or is_sweep(runs):
        return edge.save(a.plot, sweep_figure(Points.of(runs, curves), a.x, a.group))
    title = ", ".join(dict.fromkeys(run.header.model.name for run in runs))
    edge.save(a.plot, floor_figure(dict(zip(labels, curves)), title))


def _floor_text(edge: Edge, runs: list[Run], labels: list[str], curves: list[list[Row]]) -> None:
    from demts.report.formats import as_text
    from demts.report.points import Points, is_sweep
    from demts.report.rate_sections import floor_sections, has_better_than_floor
    from demts.report.sections import describe
    from demts.report.sweep_sections import ratio_sections, sweep_sections, warnings_of
    from demts.report.verdict import verdicts
    from demts.report.whole import whole

    a = edge.arguments
    points = Points.of(runs, curves)
    if is_sweep(runs) and not a.all:
        return edge.print([as_text(sweep_sections(points, warnings_of(runs, labels, curves)))])
    sections = [*verdicts(runs, labels, curves), *ratio_sections(points)]
    for run, rows in zip(runs, curves):
        has_better = all(map(whole, rows)) if a.p else has_better_than_floor(run, rows)
        sections += [describe(run), *floor_sections(run, rows, edge.context, paper=a.all or not has_better)]
    edge.print([as_text(sections)])


def _compare(edge: Edge, runs: list[Run], labels: list[str], curves: list[list[Row]]) -> None:
    from demts.report.formats import as_data, as_text
    from demts.report.points import Points
    from demts.report.ratios import ratio_rows
    from demts.report.sweep_sections import ratio_sections, warnings_of

    points = Points.of(runs, curves)
    rows = ratio_rows(points)
    require(rows, "--compare needs whole rates at the same p, from runs that differ in just one key")
    for warning in warnings_of(runs, labels, curves):
        edge.context.warn(warning)
    if edge.arguments.format == "text":
        return edge.print([as_text(ratio_sections(points))])
    edge.stdout.write(as_data(rows, edge.arguments.format))


def floor(edge: Edge, a: Namespace) -> None:
    from demts.report.floor import floor_rows
    from demts.report.verdict import cautions

    usage(a.plot or not (a.x or a.group), "--x and --group go with --plot")
    runs, labels = _gather_runs(edge)
    is_data = a.format != "text" and not a.compare
    curves = [floor_rows(run, a.p, rough=True) for run in runs] if a.plot or not is_data else []
    if a.plot:
        _plot(edge, runs, labels, curves)
    if not is_data:
        return (_compare if a.compare else _floor_text)(edge, runs, labels, curves)
    tables = [floor_rows(run, a.p) for run in runs]
    for label, run, rows in zip(labels, runs, tables):
        if run.header.injection and not run.failures:
            edge.context.warn(f"the floor of {label} is zero: that means no failure among these supports")
        for caution in cautions(run, rows):
            edge.context.warn(f"{label}: {caution}" if len(runs) > 1 else caution)
    _print_data(edge, labels, tables)


def _observables_table(edge: Edge, a: Namespace) -> None:
    from demts.report.formats import as_text
    from demts.report.observables import observable_rows, observable_section
    from demts.report.sections import describe

    usage(not (a.draw or a.top), "--by observable takes no --draw or --top")
    runs, labels = _gather_runs(edge)
    tables = [observable_rows(run, a.p) for run in runs]
    if a.format != "text":
        return _print_data(edge, labels, tables)
    edge.print(
        [as_text(s for r, rows in zip(runs, tables) for s in (describe(r), observable_section(r, rows)))]
    )


def _causes_table(edge: Edge, a: Namespace) -> None:
    from demts.report.cause_sections import cause_sections
    from demts.report.causes import NO_CIRCUIT, Causes
    from demts.report.formats import as_text
    from demts.report.sections import describe

    runs, labels = _gather_runs(edge)
    causes = [Causes.of(run, a.p) for run in runs]
    if a.draw:
        from demts.report.cause_pictures import core_figure

        drawn = [(cause.model, row) for cause in causes for row in cause.rows("core")[: min(a.top or 6, 60)]]
        edge.save(a.draw, core_figure(drawn))
    if a.format == "text":
        return edge.print(
            [as_text(s for c in causes for s in (describe(c.run), *cause_sections(c, a.by, a.top)))]
        )
    if a.by not in ("core", "shape") and any(cause.model.circuit is None for cause in causes):
        edge.context.warn(NO_CIRCUIT)
    _print_data(
        edge, labels, [cause.rows(a.by)[: a.top if a.by in ("core", "gate") else None] for cause in causes]
    )


def lets_table(edge: Edge, a: Namespace) -> None:
    if a.by == "observable":
        return _observables_table(edge, a)
    if a.by not in ("class", "topology", "concentration"):
        return _causes_table(edge, a)
    usage(
        a.p is None,
        f"--p goes with the tables of sampled failures, such as --by core, and not with --by {a.by}",
    )
    from demts.report.formats import as_text
    from demts.report.sections import describe, ranks_across, table_sections
    from demts.report.tables import rows_by, tabulate

    runs, labels = _gather_runs(edge)
    tables = [tabulate(run, edge.context) for run in runs]
    rows = [rows_by(table, a.by)[: a.top if a.by == "topology" else None] for table in tables]
    if a.draw:
        from demts.report.pictures import topology_figure, worst

        edge.save(
            a.draw,
            topology_figure(
                [row for table in tables for row in worst(table.topologies, min(a.top or 6, 60))]
            ),
        )
    if a.format != "text":
        return _print_data(edge, labels, rows)
    sections = [
        s for run, table in zip(runs, tables) for s in (describe(run), *table_sections(table, a.by, a.top))
    ]
    edge.print([as_text(sections + ranks_across(tables, labels))])


def demts_report(edge: Edge, a: Namespace) -> None:
    page = demts.html_report(*edge.runs(), p=a.p, x=a.x, group=a.group, context=edge.context)
    if a.out is None:
        return edge.print([page])
    with replacing(a.out) as sink:
        sink.write(page.encode())
