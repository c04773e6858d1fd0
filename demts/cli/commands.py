"""Each command: flags in, one stage, results out. Stages are imported only when they run."""

from __future__ import annotations

import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, TYPE_CHECKING

import demts
from demts.cli.arguments import judging, usage
from demts.cli.cat import demts_cat
from demts.cli.edge import Edge
from demts.cli.progress import Progress, warnings_to
from demts.context import Context
from demts.files import replacing
from demts.registry.decoder import Decoder
from demts.stream.records import Record, Shard, Shots, split
from demts.stream.run import Run, gather

if TYPE_CHECKING:
    from demts.rows import Row


def _dem_build(edge: Edge, a: Namespace) -> None:
    usage(a.file is None or a.code is None, "give a FILE or --code, not both")
    usage(
        a.file is not None or not (a.observables or a.stabilizers or a.priors or a.transpose),
        "--observables, --stabilizers, --priors and --transpose go with a matrix FILE",
    )
    usage(not (a.observables and a.stabilizers), "give --observables or --stabilizers, not both")
    usage(
        a.file is None or not a.both_bases,
        "--both-bases goes with --code: a FILE keeps all of its detectors, unless --basis is given",
    )
    usage(not a.file == a.believed == "-", "FILE and --believed cannot both be stdin")
    edge.require_pipe()
    shared = {"rounds": a.rounds, "basis": a.basis, "symmetry": a.symmetry == "auto", **judging(a)}
    if a.file is None:
        code = "bb144" if a.code is None else a.code
        model = demts.from_code(code, p=a.at or a.p, both_bases=a.both_bases, **shared)
    else:
        model = demts.from_file(
            (edge.stdin or a.file) if a.file == "-" else a.file,
            observables=a.observables,
            stabilizers=a.stabilizers,
            priors=a.priors,
            transpose=a.transpose,
            p=a.p,
            at=a.at,
            **shared,
        )
    if a.believed is not None:
        from demts.model.from_file import read_belief

        source = (edge.stdin or a.believed) if a.believed == "-" else a.believed
        basis = None if a.both_bases else a.basis
        model = demts.believing(model, read_belief(source, basis, a.symmetry == "auto"))
    for note in model.notes:
        edge.context.warn(note)
    edge.emit(demts.dem_build(model))


def _lets_cycles(edge: Edge, a: Namespace) -> None:
    edge.emit(demts.lets_cycles(edge.records(), a.a_max, a.b_max, force=a.force, context=edge.context))


def _lets_expand(edge: Edge, a: Namespace) -> None:
    edge.emit(
        demts.lets_expand(
            edge.records(), leaves=a.leaves, shard=Shard(*a.shard), force=a.force, context=edge.context
        )
    )


def _lets_canon(edge: Edge, a: Namespace) -> None:
    edge.emit(demts.lets_canon(edge.records(), context=edge.context))


def _decoder(name: str, a: Namespace) -> Decoder:
    if ":" in name and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # where a user's own module is likely to be
    return Decoder(name, dict(a.set))


def _inject(edge: Edge, a: Namespace) -> None:
    options = {name: getattr(a, name) for name in ("w_max", "seed", "every_member", "budget", "repeats")}
    context = replace(edge.context, scheduler=a.scheduler, checkpoint=a.checkpoint)
    edge.emit(
        demts.inject(
            edge.records(), _decoder(a.decoder, a), shard=Shard(*a.shard), context=context, **options
        )
    )


def _exporting(records: Iterator[Record], path: Path, context: Context) -> Iterator[Record]:
    """Write the last pass's shots, and no earlier ones: those may be in another file that sinter adds to
    this.
    """
    from demts.report.sinter_csv import sinter_csv

    header, rest = split(records)
    timed, own = list[tuple[Shots, float]](), len(header.samplings) - 1
    if header.samplings[own].seed == 0:
        context.warn(
            "sinter counts shots twice if it merges files of the same seed: give each run its own --seed"
        )
    yield header
    began = time.monotonic()
    for record in rest:
        if isinstance(record, Shots) and record.run == own:
            timed.append((record, (time.monotonic() - began) * context.threads))
        yield record
        began = time.monotonic()
    with replacing(path) as sink:
        sink.write(sinter_csv(header, timed).encode())


def _monte_carlo(edge: Edge, a: Namespace) -> None:
    usage(not (a.split and a.guided), "--split uses the guided list by itself: drop --guided")
    usage(not (a.split and a.max_errors), "--split stops at --precision, and takes no --max-errors")
    usage(not (a.split and a.csv), "--csv holds plain shots, and --split draws none: use floor --format csv")
    usage(a.split or not a.precision, "--precision goes with --split; plain sampling takes --max-errors")
    named = a.decoder and _decoder(a.decoder, a)
    context = replace(edge.context, scheduler=a.scheduler, checkpoint=a.checkpoint)

    def stage() -> Iterator[Record]:
        header, rest = split(edge.records())
        decoder = named if a.set else a.decoder
        if a.set and not named:
            name = header.decoder.name if header.decoder else "relay"
            usage(
                ":" not in name,
                f"the stream's decoder is {name}: name it with --decoder to let it be imported",
            )
            decoder = _decoder(name, a)
        names = "p", "max_shots", "max_errors", "seed", "guided", "cores", "split", "precision"
        options = {name: getattr(a, name) for name in names}
        records = demts.monte_carlo(chain([header], rest), decoder, context=context, **options)
        yield from _exporting(records, a.csv, context) if a.csv else records

    edge.emit(stage())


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


def _floor(edge: Edge, a: Namespace) -> None:
    from demts.report.floor import floor_rows
    from demts.report.formats import as_text
    from demts.report.rate_sections import floor_sections
    from demts.report.sections import describe
    from demts.report.verdict import cautions, verdicts

    runs, labels = _gather_runs(edge)
    curves = [floor_rows(run, a.p, rungs=True) for run in runs] if a.plot or a.format == "text" else []
    if a.plot:
        from demts.report.pictures import floor_figure

        title = ", ".join(dict.fromkeys(run.header.model.name for run in runs))
        edge.save(a.plot, floor_figure(dict(zip(labels, curves)), title))
    if a.format == "text":
        sections = verdicts(runs, labels, curves)
        for run, rows in zip(runs, curves):
            sections += [describe(run), *floor_sections(run, rows, edge.context)]
        return edge.print([as_text(sections)])
    tables = [floor_rows(run, a.p) for run in runs]
    for label, run, rows in zip(labels, runs, tables):
        if run.header.injection and not run.failures:
            edge.context.warn(f"the floor of {label} is zero: that means no failure among these supports")
        for caution in cautions(run, rows):
            edge.context.warn(caution)
    _print_data(edge, labels, tables)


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


def _lets_table(edge: Edge, a: Namespace) -> None:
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


def _demts_report(edge: Edge, a: Namespace) -> None:
    page = demts.html_report(*edge.runs(), p=a.p, context=edge.context)
    if a.out is None:
        return edge.print([page])
    with replacing(a.out) as sink:
        sink.write(page.encode())


_COMMANDS: dict[str, Callable[[Edge, Namespace], None]] = {
    "dem-build": _dem_build,
    "lets-cycles": _lets_cycles,
    "lets-expand": _lets_expand,
    "lets-canon": _lets_canon,
    "inject": _inject,
    "monte-carlo": _monte_carlo,
    "floor": _floor,
    "lets-table": _lets_table,
    "demts-cat": demts_cat,
    "demts-report": _demts_report,
}


def run(command: str, arguments: Namespace, stdin: IO[bytes] | None, stdout: IO[bytes]) -> None:
    context = Context(arguments.threads) if arguments.threads else Context()
    if not arguments.quiet:
        progress = Progress(command, splitting=getattr(arguments, "split", False))
        context = replace(context, progress=progress, warn=progress.warn)
    with warnings_to(context.warn):
        _COMMANDS[command](Edge(arguments, context, stdin, stdout), arguments)
