"""`lets-canon`: the topologies of the trapping sets, stored in the stream."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

import demts
from demts.cli import flags

if TYPE_CHECKING:
    from demts.cli.edge import Edge

SUMMARY = "Label each set with its topology."


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    flags.add_stream(parser)


def run(edge: Edge, options: Namespace) -> None:
    """Pass the stream on, with a label for each set."""
    edge.emit(demts.lets_canon(edge.records(*options.files), context=edge.context))
