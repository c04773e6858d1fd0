"""demts-cat: streams to text and back."""

from __future__ import annotations

import json
from argparse import Namespace
from itertools import chain

import demts
from demts.cli.arguments import usage
from demts.cli.edge import Edge
from demts.errors import DemtsError, require
from demts.stream.records import Logicals, Part, Record, require_catalogue, split
from demts.stream.run import gather
from demts.stream.shards import require_whole


def _import(edge: Edge, a: Namespace) -> None:
    usage(
        not (a.to or a.kind or a.explain or a.format != "jsonl"),
        "--from makes a stream, and takes no output flags",
    )
    if a.source != "jsonl":
        return edge.emit(demts.read_catalogue(edge.records(*a.files), a.source, context=edge.context))
    from demts.report.jsonl import from_jsonl

    usage(len(a.files) < 2, "--from jsonl reads one file")
    header = split(list(edge.records(a.model)))[0] if a.model else None
    with edge.opened(*a.files) as source:
        edge.emit(from_jsonl(source, header))


def _as_sinter(edge: Edge, records: list[Record]) -> None:
    from demts.report.verdict import cautions

    edge.print([demts.sinter_csv(records)])
    if (run := gather(records)).totals:
        for caution in cautions(run, demts.floor(records)):
            edge.context.warn(caution)


def demts_cat(edge: Edge, a: Namespace) -> None:
    from demts.model.dem import dem_text
    from demts.report.formats import as_csv
    from demts.report.listing import explained, rows_of

    usage(not a.model or a.source == "jsonl", "--model goes with --from jsonl")
    if a.source is not None:
        return _import(edge, a)
    usage(
        a.format in ("jsonl", "csv") or not (a.kind or a.to), f"--format {a.format} takes no --kind or --to"
    )
    usage(
        not a.explain or a.kind not in (None, "fault"),
        "--explain goes with --kind failure, near_miss, core, logical or set",
    )
    if a.to:
        return demts.write_catalogue(edge.records(*a.files), a.to)
    header, rest = split(edge.records(*a.files))
    records = list(rest)  # all of it first, so that nothing is printed from a broken stream
    if a.format == "sinter":
        return _as_sinter(edge, [header, *records])
    if a.format in ("dem", "stim"):
        require(
            a.format == "dem" or header.model.circuit, "the model came without a circuit: use --format dem"
        )
        return edge.print([dem_text(header.model) if a.format == "dem" else f"{header.model.circuit}\n"])
    latest = "failure" if header.injection else "set" if header.search else "fault"
    kind = a.kind or (latest if a.format == "csv" else None)
    if kind == "set" and header.search is None:
        require_catalogue(header)
    require(
        kind not in ("failure", "near_miss") or header.injection,
        "the stream has no failures: run inject first",
    )
    if kind == "logical" and not any(isinstance(record, Logicals) for record in records):
        require(
            any(s.precision for s in header.samplings),
            "the stream has no logical errors: run monte-carlo --split",
        )
        edge.context.warn(
            "no logical error was met: the decoder gave no wrong answer, or shows no correction"
        )
    try:
        require_whole({record for record in records if isinstance(record, Part)})
    except DemtsError as error:
        edge.context.warn(f"these rows are partial: {error}")
    rows = rows_of(header, records, kind)
    rows = explained(header.model, list(rows)) if a.explain else rows
    if a.format == "jsonl":
        return edge.print(json.dumps(row) + "\n" for row in rows)
    if (first := next(rows, None)) is not None:
        edge.print(as_csv(chain([first], rows), list(first)))
