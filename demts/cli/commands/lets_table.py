"""`lets-table`: tables of the trapping sets, of a rate's causes or observables, or of the decodes."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING, Any

from demts.cli import flags, values
from demts.errors import usage

if TYPE_CHECKING:
    from demts.cli.edge import Edge

SUMMARY = "Print the sets and their failures, the shares of the rate by core or gate, or the iterations."
_OF_SETS = "class", "topology", "concentration"
_OF_CORES = "core", "shape", "window"
_OF_NOISE = "origin", "round", "step", "gate"
_USUALLY_DRAWN = 6  # These fill two lines of a picture.
_MOST_DRAWN = 60  # More would make a picture too tall to look at.


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    flags.add_runs(parser)
    flags.add_format(parser)
    add(
        "--by",
        choices=(*_OF_SETS, "logical", "observable", *_OF_CORES, *_OF_NOISE, "iterations", "confidence"),
        default="class",
        help="the sets (class); the logical errors; from observable on, the sampled failures; the tail; "
        "or the rate against the discards",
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
        help="also draw the worst topologies or cores, the tail or the discards, as .png, .svg or .pdf",
    )


def _figure(by: str, found: dict[str, Any], count: int) -> Any:
    from demts.report.abort_picture import abort_figure
    from demts.report.cause_pictures import core_figure
    from demts.report.tail_picture import tail_figure
    from demts.report.topology_picture import topology_figure, worst

    if by in ("iterations", "confidence"):
        return tail_figure(found) if by == "iterations" else abort_figure(found)
    if by in _OF_SETS:
        return topology_figure([row for each in found.values() for row in worst(each.topologies, count)])
    return core_figure([(each.model, row) for each in found.values() for row in each.rows("core")[:count]])


def run(edge: Edge, options: Namespace) -> None:
    """Print the table that `--by` names, and draw its worst rows if asked."""
    from demts.analysis.causes import NO_CIRCUIT
    from demts.analysis.rates import labels_of
    from demts.report.catalogue_sections import ranks_across
    from demts.report.sections import describe
    from demts.report.tables import table_of

    by, top = options.by, options.top
    refusal = f"--p goes with the tables of sampled failures, such as --by core, and not with --by {by}"
    usage(by not in (*_OF_SETS, "logical") or options.p is None, refusal)
    usage(
        by not in ("observable", "logical") or not (options.draw or top),
        f"--by {by} takes no --draw or --top",
    )
    usage(by not in ("iterations", "confidence") or not top, f"--by {by} takes no --top")
    runs = edge.runs(options.files, options.format)
    tables = {label: table_of(run, by, options.p, edge.context) for label, run in zip(labels_of(runs), runs)}
    found = {label: table.figures for label, table in tables.items()}
    if options.draw:
        edge.save(options.draw, _figure(by, found, min(top or _USUALLY_DRAWN, _MOST_DRAWN)))
    if options.format == "text":
        own = [s for run, table in zip(runs, tables.values()) for s in (describe(run), *table.sections(top))]
        return edge.print_sections(own + (ranks_across(found) if by in _OF_SETS else []))
    if by in _OF_NOISE and any(run.header.model.circuit is None for run in runs):
        edge.context.warn(NO_CIRCUIT)
    top = top if by in ("topology", "core", "gate") else None
    edge.print_rows({label: table.rows()[:top] for label, table in tables.items()}, options.format)
