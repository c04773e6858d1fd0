"""`demts-cat`: streams as rows of text, and back."""

from __future__ import annotations

import json
from argparse import Namespace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import demts
from demts.cli import flags, values
from demts.errors import DemtsError, require, usage
from demts.files import replacing
from demts.model.names import SHOT_FORMATS

if TYPE_CHECKING:
    from demts.cli.edge import Edge
    from demts.rows import Row
    from demts.stream.records import Header, Record

SUMMARY = "Turn a stream into text, or text into a stream."
# ptb64 is left out, as it holds shots only in groups of 64.
_SHOT_FORMATS = tuple(form for form in SHOT_FORMATS if form != "ptb64")


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    flags.add_stream(parser)
    add(
        "--kind",
        choices=("fault", "set", "failure", "near_miss", "case", "core", "logical"),
        help="rows to print (all that --from needs)",
    )
    add(
        "--format",
        choices=("jsonl", "csv", "dem", "stim", "sinter", *_SHOT_FORMATS),
        default="jsonl",
        help="rows (jsonl), the model, the whole rates, or the cases' detection events",
    )
    add("--obs-out", type=values.output, metavar="FILE", help="write the cases' observable flips here too")
    flags.add_cases(parser, "all", "all")
    add("--explain", action="store_true", help="add the origin, round and gates of each row's faults")
    add("--to", type=Path, metavar="DIR", help="write the catalogue as a_<a>_b_<b>.csv files")
    add(
        "--from",
        dest="origin",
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
    if options.origin != "jsonl":
        return edge.emit(
            demts.read_catalogue(edge.records(*options.files), options.origin, context=edge.context)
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
    from demts.stream.records import Part, require_catalogue
    from demts.stream.sample_records import Logicals
    from demts.stream.shards import require_whole

    if kind == "set" and header.search is None:
        require_catalogue(header)
    require(
        kind not in ("failure", "near_miss") or header.injection,
        "the stream has no failures: run inject first",
    )
    if (
        kind == "logical"
        and not header.lightest
        and not any(isinstance(record, Logicals) for record in records)
    ):
        has_split = any(sampling.precision for sampling in header.samplings)
        require(has_split, "the stream has no logical errors: run lets-logicals, or monte-carlo --split")
        edge.context.warn(
            "no logical error was met: the decoder gave no wrong answer, or shows no correction"
        )
    try:
        require_whole({record for record in records if isinstance(record, Part)})
    except DemtsError as error:
        edge.context.warn(f"these rows are partial: {error}")


def _cases(edge: Edge, options: Namespace, header: Header, records: list[Record]) -> list[Row]:
    """List the cases. Shards that are missing have been warned of already."""
    from demts.stream.records import Part

    whole = [header, *(record for record in records if not isinstance(record, Part))]
    return demts.cases(whole, p=options.p, source=options.source, context=edge.context)


def _write_shots(edge: Edge, options: Namespace, header: Header, records: list[Record]) -> None:
    from demts.sparse import Ragged
    from demts.stream.shot_files import Layout, encoded

    if options.format in ("b8", "r8"):
        edge.require_pipe()
    _check_kind(edge, "case", header, records)
    rows = _cases(edge, options, header, records)

    def shots(holds: Literal["detectors", "observables"]) -> bytes:
        return encoded(
            Ragged.from_lists([row[holds] for row in rows]), Layout(header.model, holds, options.format)
        )

    if options.obs_out:
        with replacing(options.obs_out) as sink:
            sink.write(shots("observables"))
    edge.stdout.write(shots("detectors"))


def _print_rows(edge: Edge, options: Namespace, header: Header, records: list[Record]) -> None:
    from demts.report.formats import as_csv
    from demts.report.listing import explained, rows_of

    kind = options.kind or (_latest_kind(header) if options.format == "csv" else None)
    _check_kind(edge, kind, header, records)
    rows = iter(_cases(edge, options, header, records)) if kind == "case" else rows_of(header, records, kind)
    if options.explain:
        rows = explained(header.model, list(rows))
    if options.format == "jsonl":
        edge.print(json.dumps(row) + "\n" for row in rows)
    elif (first := next(rows, None)) is not None:
        edge.print(as_csv(chain([first], rows), list(first)))


def run(edge: Edge, options: Namespace) -> None:
    """Print what the flags choose of the stream or, with `--from`, make a stream."""
    from demts.stream.records import split

    is_rows, is_shots = options.format in ("jsonl", "csv"), options.format in _SHOT_FORMATS
    usage(not options.model or options.origin == "jsonl", "--model goes with --from jsonl")
    usage(is_shots or not options.obs_out, f"--obs-out goes with --format {', '.join(_SHOT_FORMATS)}")
    usage(
        is_shots or options.kind == "case" or not (options.p or options.source),
        "--p and --source go with --kind case",
    )
    if options.origin is not None:
        return _import(edge, options)
    if is_shots:
        is_of_cases = options.kind in (None, "case") and not (options.to or options.explain)
        usage(
            is_of_cases,
            f"--format {options.format} writes cases, and takes no other --kind, --to or --explain",
        )
    else:
        usage(
            is_rows or not (options.kind or options.to), f"--format {options.format} takes no --kind or --to"
        )
    usage(
        not options.explain or options.kind not in (None, "fault"),
        "--explain goes with --kind failure, near_miss, case, core, logical or set",
    )
    if options.to:
        return demts.write_catalogue(edge.records(*options.files), options.to)
    header, rest = split(edge.records(*options.files))
    records = list(rest)  # All of it is read first, so that nothing is printed from a broken stream.
    if is_rows:
        _print_rows(edge, options, header, records)
    elif is_shots:
        _write_shots(edge, options, header, records)
    elif options.format == "sinter":
        _print_sinter(edge, [header, *records])
    else:
        _print_model(edge, options.format, header)
