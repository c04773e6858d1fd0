"""`demts-cat`: streams as rows of text, and back."""

from __future__ import annotations

import json
from argparse import Namespace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import demts
from demts.cli import flags
from demts.cli.usage import Parser, usage
from demts.errors import DemtsError, require

if TYPE_CHECKING:
    from demts.cli.edge import Edge
    from demts.stream.records import Header, Record

SUMMARY = "Turn a stream into text, or text into a stream."


def add_flags(parser: Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    flags.add_stream(parser)
    add(
        "--kind",
        choices=("fault", "set", "failure", "near_miss", "core", "logical"),
        help="rows to print (all that --from needs)",
    )
    add(
        "--format",
        choices=("jsonl", "csv", "dem", "stim", "sinter"),
        default="jsonl",
        help="rows (jsonl), the model, or the whole rates",
    )
    add("--explain", action="store_true", help="add the origin, round and gates of each row's faults")
    add("--to", type=Path, metavar="DIR", help="write the catalogue as a_<a>_b_<b>.csv files")
    add(
        "--from",
        dest="source",
        metavar="jsonl|DIR",
        help="make a stream from JSON lines, or add DIR's catalogue to a model",
    )
    add(
        "--model",
        metavar="STREAM",
        help="with --from jsonl: the original stream, if the header line was filtered out",
    )


def _import(edge: Edge, options: Namespace) -> None:
    from demts.report.jsonl import from_jsonl
    from demts.stream.records import split

    has_output_flags = options.to or options.kind or options.explain or options.format != "jsonl"
    usage(not has_output_flags, "--from makes a stream, and takes no output flags")
    if options.source != "jsonl":
        return edge.emit(
            demts.read_catalogue(edge.records(*options.files), options.source, context=edge.context)
        )
    usage(len(options.files) < 2, "--from jsonl reads one file")
    header = split(list(edge.records(options.model)))[0] if options.model else None
    with edge.opened(*options.files) as source:
        edge.emit(from_jsonl(source, header))


def _print_sinter(edge: Edge, records: list[Record]) -> None:
    from demts.analysis.rates import rates_of
    from demts.report.cautions import cautions
    from demts.stream.run import gather

    edge.print([demts.sinter_csv(records)])
    run = gather(records)
    for caution in cautions(run, rates_of(run)) if run.totals else ():
        edge.context.warn(caution)


def _print_model(edge: Edge, form: str, header: Header) -> None:
    from demts.model.dem import dem_text

    require(form == "dem" or header.model.circuit, "the model came without a circuit: use --format dem")
    edge.print([dem_text(header.model) if form == "dem" else f"{header.model.circuit}\n"])


def _latest_kind(header: Header) -> str:
    """Choose the rows for a CSV, which can hold only one kind."""
    if header.injection:
        return "failure"
    return "set" if header.search else "fault"


def _check_kind(edge: Edge, kind: str | None, header: Header, records: list[Record]) -> None:
    """Refuse a kind of row that no stage has added, and warn if the rows are not all."""
    from demts.stream.records import Logicals, Part, require_catalogue
    from demts.stream.shards import require_whole

    if kind == "set" and header.search is None:
        require_catalogue(header)
    require(
        kind not in ("failure", "near_miss") or header.injection,
        "the stream has no failures: run inject first",
    )
    if kind == "logical" and not any(isinstance(record, Logicals) for record in records):
        has_split = any(sampling.precision for sampling in header.samplings)
        require(has_split, "the stream has no logical errors: run monte-carlo --split")
        edge.context.warn(
            "no logical error was met: the decoder gave no wrong answer, or shows no correction"
        )
    try:
        require_whole({record for record in records if isinstance(record, Part)})
    except DemtsError as error:
        edge.context.warn(f"these rows are partial: {error}")


def _print_rows(edge: Edge, options: Namespace, header: Header, records: list[Record]) -> None:
    from demts.report.formats import as_csv
    from demts.report.listing import explained, rows_of

    kind = options.kind or (_latest_kind(header) if options.format == "csv" else None)
    _check_kind(edge, kind, header, records)
    rows = rows_of(header, records, kind)
    if options.explain:
        rows = explained(header.model, list(rows))
    if options.format == "jsonl":
        edge.print(json.dumps(row) + "\n" for row in rows)
    elif (first := next(rows, None)) is not None:
        edge.print(as_csv(chain([first], rows), list(first)))


def run(edge: Edge, options: Namespace) -> None:
    """Print what the flags choose of the stream or, with `--from`, make a stream."""
    from demts.stream.records import split

    usage(not options.model or options.source == "jsonl", "--model goes with --from jsonl")
    if options.source is not None:
        return _import(edge, options)
    is_rows = options.format in ("jsonl", "csv")
    usage(is_rows or not (options.kind or options.to), f"--format {options.format} takes no --kind or --to")
    usage(
        not options.explain or options.kind not in (None, "fault"),
        "--explain goes with --kind failure, near_miss, core, logical or set",
    )
    if options.to:
        return demts.write_catalogue(edge.records(*options.files), options.to)
    header, rest = split(edge.records(*options.files))
    records = list(rest)  # All of it is read first, so that nothing is printed from a broken stream.
    if is_rows:
        _print_rows(edge, options, header, records)
    elif options.format == "sinter":
        _print_sinter(edge, [header, *records])
    else:
        _print_model(edge, options.format, header)
