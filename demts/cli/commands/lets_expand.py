"""`lets-expand`: the second step of the search for trapping sets."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

import demts
from demts.cli import flags
from demts.cli.commands import lets_cycles

if TYPE_CHECKING:
    from demts.cli.edge import Edge

SUMMARY = "Grow the cycles into each leafless elementary trapping set (LETS), once per orbit."
ADVICE = f"{lets_cycles.ADVICE}, and --shard splits it"
MEMORY_ADVICE = "--shard splits the search, and a smaller range in lets-cycles shrinks it"


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    flags.add_stream(parser)
    parser.add_argument("--leaves", action="store_true", help="all connected elementary sets, trees too")
    flags.add_force(parser)
    flags.add_shard(parser)


def run(edge: Edge, options: Namespace) -> None:
    """Pass the stream on, with the trapping sets in place of their seed cycles."""
    records, shard = edge.records(*options.files), demts.Shard(*options.shard)
    edge.emit(
        demts.lets_expand(
            records, leaves=options.leaves, shard=shard, force=options.force, context=edge.context
        )
    )
