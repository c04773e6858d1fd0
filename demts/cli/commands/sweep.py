"""`demts-sweep`: many runs of `dem-build | monte-carlo`, kept in a folder."""

from __future__ import annotations

import math
from argparse import Namespace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import demts
from demts import limits
from demts.cli import flags, values
from demts.cli.console import Reported, say
from demts.errors import usage
from demts.model.names import at_commas
from demts.registry.decoder import Decoder
from demts.registry.wrapping import WRAPPING

if TYPE_CHECKING:
    from demts.cli.edge import Edge

SUMMARY = "Measure the whole rate of many circuits, decoders and p, and print a sinter CSV."
ADVICE = "a larger --precision or --max-shots N shortens it, and the same command resumes it"


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="circuits or DEMs, with names like d=5,p=0.001,r=5.stim")
    add("--code", action="append", default=[], help="a code, as for dem-build; may be repeated")
    flags.add_circuit(parser)
    add("--schedule", action="append", default=[], metavar="FILE", help="of the code; may be repeated")
    add("--decoder", action="append", metavar="NAME", help="one of those below; may be repeated (relay)")
    flags.add_settings(parser, "a parameter of each decoder that has it; KEY=V1,V2 makes a grid")
    add(
        "--p",
        "--at",
        type=values.probabilities,
        metavar="P,P,...",
        help="scale the noise and priors to each (as they are)",
    )
    add(
        "--out",
        type=Path,
        default="runs",
        metavar="DIR",
        help="for the streams, which a rerun goes on from (runs)",
    )
    add("--precision", type=values.precision, default=0.1, metavar="X", help="relative standard error (0.1)")
    add(
        "--max-shots", type=values.whole(1), metavar="N", help="a cap on a task's decodes in each pass (none)"
    )
    flags.add_shrink(parser, "failures to shrink to their cores, for lets-table's causes (20)")
    add(
        "--rounds",
        type=values.whole(1, limits.REPEATS),
        help="rounds to build, or that each FILE has (by its name)",
    )
    flags.add_model(parser, has_many_bases=True)
    flags.add_seed(parser)
    flags.add_hardware(parser, "run the tasks")


def _decoders(options: Namespace) -> list[Decoder]:
    """Give each decoder once for each choice among the values of those settings that it has."""
    from demts.decoders.users import takes_keyword

    def has(decoder: Decoder, key: str) -> bool:
        return takes_keyword(decoder, key) if decoder.is_users else key in decoder.settings | WRAPPING

    grid: dict[str, list[str]] = {}
    for key, text in options.set:
        grid.setdefault(key, []).extend(value.strip() for value in at_commas(text))
    decoders = [flags.decoder_named(name, {}) for name in options.decoder or ["relay"]]
    known = {decoder.name: [key for key in grid if has(decoder, key)] for decoder in decoders}
    for key in grid:
        usage(any(key in keys for keys in known.values()), f"--set {key}: no --decoder has that parameter")
    choices = sum(math.prod(len(grid[key]) for key in keys) for keys in known.values())
    limits.within("the number of decoders in the grid", choices, limits.TASKS)
    return [
        flags.decoder_named(name, dict(settings))
        for name, keys in known.items()
        for settings in product(*([(key, value) for value in grid[key]] for key in keys))
    ]


def run(edge: Edge, options: Namespace) -> None:
    """Print the CSV of the tasks that finished, and fail if any did not."""
    usage("-" not in options.files, "a sweep reads files, and not stdin")
    swept = demts.sweep(
        options.files,
        _decoders(options),
        codes=options.code,
        schedules=options.schedule,
        **flags.given(options, "hx hz noise bias"),
        complain=lambda error: say("demts-sweep", f"error: {error}"),
        context=edge.context,
        isolated=True,
        **flags.given(options, "out p precision seed max_shots shrink rounds basis both_bases believed"),
        **flags.given(options, flags.JUDGING),
    )
    if swept.streams:
        edge.print([swept.csv])
    if swept.errors:
        edge.stdout.flush()
        raise Reported
