"""`demts-report`: the rates, their causes and the trapping sets on one page."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

import demts
from demts.cli import flags, values
from demts.files import replacing

if TYPE_CHECKING:
    from demts.cli.edge import Edge

SUMMARY = "Write one self-contained HTML page."


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    flags.add_runs(parser)
    flags.add_curves(parser)
    parser.add_argument("--out", type=values.output, metavar="FILE", help="(stdout)")


def run(edge: Edge, options: Namespace) -> None:
    """Write the page to `--out`, or on stdout."""
    streams = [edge.records(name) for name in options.files or ["-"]]
    page = demts.html_report(*streams, p=options.p, x=options.x, group=options.group, context=edge.context)
    if options.out is None:
        return edge.print([page])
    with replacing(options.out) as sink:
        sink.write(page.encode())
