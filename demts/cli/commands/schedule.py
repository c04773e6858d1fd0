"""`demts-schedule`: the order of a code's CNOTs under which a decoder fails least often."""

from __future__ import annotations

import math
from argparse import Namespace
from typing import TYPE_CHECKING

import demts
from demts import limits
from demts.cli import flags, values
from demts.cli.console import say

if TYPE_CHECKING:
    from demts.cli.edge import Edge
    from demts.sweeping.best_schedule import Choice

SUMMARY = "Search for a CSS code's best schedule of CNOTs, by its true failure rate, and print it as CSV."
ADVICE = "a larger --precision or a higher --p shortens it, and --checkpoint DIR saves it"


def add_flags(parser: flags.Parser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    flags.add_circuit(parser)
    add("--code", help="a bicycle code, as for dem-build, in place of the matrices")
    add("--layers", type=values.whole(1, limits.LAYERS), metavar="N", help="the most layers of CNOTs (any)")
    add("--rounds", type=values.whole(1, limits.REPEATS), help="the rounds of each memory")
    add("--p", type=values.probability, help="the physical error rate (0.001)")
    add("--both-bases", action="store_true", help="give the decoder the other basis's detectors too")
    meaning = "the relative standard error of the final rates (0.1)"
    add("--precision", type=values.precision, default=0.1, metavar="X", help=meaning)
    flags.add_decoder(parser, "relay")


def _rate(rate: tuple[float, float], layers: int) -> str:
    figure = f"in {rate[0]:.2e} ± {rate[1] / rate[0]:.0%} of shots" if rate[0] else "too seldom to be seen"
    return f"has {layers} layers, and either memory fails {figure}"


def _lines(choice: Choice) -> list[str]:
    first = "the first schedule, which dem-build takes by itself, "
    first += _rate(choice.first_rate, choice.first_layers)
    if choice.rate == choice.first_rate and choice.layers == choice.first_layers:
        return [first, "no gain: none of the others was shown to be better, so that one is printed"]
    lines = [first, f"the one that is printed {_rate(choice.rate, choice.layers)}"]
    if not choice.is_gain:
        return [*lines, "no gain: it was not shown to be better, but the first has more than --layers"]
    if not choice.rate[0]:
        return lines
    error = math.hypot(*(stderr / mean for mean, stderr in (choice.rate, choice.first_rate)))
    return [
        *lines,
        f"it is {choice.first_rate[0] / choice.rate[0]:.3g} ± {error:.0%} times better, by a fresh seed",
    ]


def run(edge: Edge, options: Namespace) -> None:
    """Print the schedule, and say on stderr how it compares with the first."""
    decoder = flags.decoder_named(options.decoder, flags.settings_of(options, edge.context.warn))
    given = flags.given(options, "code layers rounds p noise bias both_bases precision seed")
    choice = demts.best_schedule(options.hx, options.hz, decoder, context=edge.context, **given)
    edge.print([choice.csv])
    for line in _lines(choice):
        say("demts-schedule", line)
