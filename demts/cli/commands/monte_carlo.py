"""`monte-carlo`: plain shots, guided shots, or splitting."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING

import demts
from demts.cli import flags, values
from demts.errors import usage
from demts.registry.decoder import Decoder

if TYPE_CHECKING:
    from demts.cli.edge import Edge
    from demts.stream.records import Record

SUMMARY = "Sample shots: plainly, around the failures, or by splitting for the whole rate."
ADVICE = "--max-shots or --max-errors stops sooner, and --split needs fewer shots at a low rate"


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    flags.add_stream(parser)
    flags.add_decoder(parser, None)
    add(
        "--p",
        type=values.probabilities,
        metavar="P,P,...",
        help="physical error rates (the model's); priors stay at the model's",
    )
    add("--split", action="store_true", help="measure the whole failure rate, however low")
    add(
        "--precision",
        type=values.precision,
        metavar="X",
        help="with --split: go on until the relative standard error is X (0.1)",
    )
    add(
        "--tail",
        type=values.iteration_counts,
        default=(),
        metavar="T,T,...",
        help="also measure how often a decode takes more iterations than each of these",
    )
    add(
        "--max-shots",
        type=values.whole(1),
        metavar="N",
        help="at each p (1e6); with --split, a cap on all decodes (none)",
    )
    add(
        "--max-errors",
        type=values.whole(1),
        metavar="N",
        help="stop at this many (100); guided, aim for this many (400)",
    )
    add("--guided", action="store_true", help="sample around the stream's failures, near misses and cores")
    flags.add_shrink(
        parser, "failures to shrink to their cores at each p (100); with --split, the least number (20)"
    )
    add("--csv", type=values.output, metavar="FILE", help="also write this pass's rates as a sinter CSV")


def _with_new_settings(earlier: Decoder | None, settings: dict[str, str]) -> Decoder:
    """Give the decoder that `--set` means without `--decoder`. A stream never chooses what is imported."""
    name = earlier.name if earlier else "relay"
    usage(":" not in name, f"the stream's decoder is {name}: name it with --decoder to let it be imported")
    return flags.decoder_named(name, settings)


def _sampled(edge: Edge, options: Namespace) -> Iterator[Record]:
    from demts.cli.sinter_export import exporting
    from demts.stream.records import split

    settings = flags.settings_of(options, edge.context.warn)
    named = options.decoder and flags.decoder_named(options.decoder, settings)
    records = edge.records(*options.files)
    if settings and not named:
        header, rest = split(records)
        named, records = _with_new_settings(header.decoder, settings), chain([header], rest)
    # A name alone keeps the settings with which the stream has that decoder.
    decoder = named if settings else options.decoder
    given = flags.given(options, "p max_shots max_errors seed guided shrink split precision tail")
    records = demts.monte_carlo(records, decoder, context=edge.context, **given)
    yield from exporting(records, options.csv, edge.context) if options.csv else records


def run(edge: Edge, options: Namespace) -> None:
    """Pass the stream on, with the sampled rates added."""
    edge.emit(_sampled(edge, options))
