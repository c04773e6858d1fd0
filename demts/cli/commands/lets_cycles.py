"""`lets-cycles`: the first step of the search for trapping sets."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

import demts
from demts import limits
from demts.cli import flags, values

if TYPE_CHECKING:
    from demts.cli.edge import Edge

SUMMARY = "Add the cycles that trapping sets grow from."
ADVICE = "a lower --a-max or --b-max, dem-build --basis or fewer --rounds shrinks the search"
MEMORY_ADVICE = "lower --a-max or --b-max"


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    flags.add_stream(parser)
    add("--a-max", type=values.whole(2, limits.SET_SIZE), default=4, help="most faults in a set (4)")
    add("--b-max", type=values.whole(0, limits.ODD_CHECKS), default=5, help="most odd checks in a set (5)")
    flags.add_force(parser)


def run(edge: Edge, options: Namespace) -> None:
    """Pass the stream on, with its seed cycles added."""
    records = edge.records(*options.files)
    edge.emit(
        demts.lets_cycles(records, options.a_max, options.b_max, force=options.force, context=edge.context)
    )
