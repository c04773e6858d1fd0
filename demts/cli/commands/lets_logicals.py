"""`lets-logicals`: a model's distance, and its lightest logical errors."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

import demts
from demts import limits
from demts.cli import flags, values

if TYPE_CHECKING:
    from demts.cli.edge import Edge

SUMMARY = "Prove the model's distance, and add its lightest logical errors to the stream."
ADVICE = "a smaller --budget or --w-max shortens it"


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    flags.add_stream(parser)
    meaning = "list all logical errors of up to this weight (those of the least weight)"
    add("--w-max", type=values.whole(1, limits.LOGICAL_WEIGHT), metavar="W", help=meaning)
    meaning = f"the most steps of the search, which then gives two bounds ({limits.USUAL_STEPS:.0e})"
    add("--budget", type=values.whole(1), default=limits.USUAL_STEPS, metavar="N", help=meaning)


def run(edge: Edge, options: Namespace) -> None:
    """Pass the stream on, with the logical errors in its header."""
    records = edge.records(*options.files)
    edge.emit(demts.lets_logicals(records, options.w_max, budget=options.budget, context=edge.context))
