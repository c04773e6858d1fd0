"""`inject`: the low-weight errors on the trapping sets, given to a decoder."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

import demts
from demts import limits
from demts.cli import flags, values

if TYPE_CHECKING:
    from demts.cli.edge import Edge

SUMMARY = "Decode every distinct low-weight support of the sets, and add the failures."
ADVICE = "--budget N decodes a sample, --w-max lowers the weight, and --shard splits the work"
MEMORY_ADVICE = "lower --w-max, or split the work with --shard"


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    flags.add_stream(parser)
    flags.add_decoder(parser, "relay")
    add("--w-max", type=values.whole(1, limits.WEIGHT), default=4, help="most faults in a support (4)")
    add(
        "--every-member", action="store_true", help="decode each member of each orbit once, as the paper does"
    )
    add(
        "--budget",
        type=values.whole(1),
        metavar="N",
        help="decode a sample of about N orbits, weighted toward the likely",
    )
    add(
        "--repeats",
        type=values.whole(1, limits.DECODES),
        default=12,
        metavar="N",
        help="decodes of the likeliest hard supports; others get fewer, in proportion (12)",
    )
    flags.add_shard(parser)


def run(edge: Edge, options: Namespace) -> None:
    """Pass the stream on, with the failing supports added."""
    decoder = flags.decoder_named(options.decoder, flags.settings_of(options, edge.context.warn))
    given = flags.given(options, "w_max seed every_member budget repeats")
    records, shard = edge.records(*options.files), demts.Shard(*options.shard)
    edge.emit(demts.inject(records, decoder, shard=shard, context=edge.context, **given))
