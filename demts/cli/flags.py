"""The flags that several commands share."""

from __future__ import annotations

import os
import sys
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from demts import limits
from demts.cli import values
from demts.context import DEVICES
from demts.errors import UsageError
from demts.model.noises import NOISES
from demts.registry.decoder import Decoder
from demts.registry.others import USERS
from demts.registry.table import DECODERS
from demts.registry.wrapping import WRAPPING
from demts.version import VERSION

_HELP_WIDTH = 96
JUDGING = "postselect_detectors postselect_observables keep_observables"  # These are flags of `add_model`.


class Parser(ArgumentParser):
    """A parser whose errors take one line, with no usage text."""

    def error(self, message: str) -> NoReturn:
        """Raise argparse's message as a `UsageError`."""
        raise UsageError(f"{message} (see --help)")


def given(options: Namespace, names: str) -> dict[str, Any]:
    """Give the flags with these names as the keyword arguments of the same names."""
    return {name: getattr(options, name) for name in names.split()}


def add_common(parser: Parser) -> None:
    """Add the flags that every command takes."""
    add = parser.add_argument
    add("--threads", type=values.whole(1, limits.THREADS), metavar="N", help="(the CPU cores available)")
    add("--quiet", action="store_true", help="no progress and no warnings")
    add("--version", action="version", version=f"demts {VERSION}")


def add_stream(parser: Parser) -> None:
    """Let the command read its stream from files, in place of stdin."""
    parser.add_argument("files", nargs="*", metavar="FILE", help="a stream, or its shards (stdin)")


def add_runs(parser: Parser) -> None:
    """Let the command compare several streams."""
    parser.add_argument("files", nargs="*", metavar="FILE", help="streams to compare, a run each (stdin)")


def add_format(parser: Parser) -> None:
    """Add the choice between text for people and rows for scripts."""
    meaning = "text for people, whose words docs/glossary.md explains, or rows for scripts (text)"
    parser.add_argument("--format", choices=("text", "json", "csv", "msgpack"), default="text", help=meaning)


def add_curves(parser: Parser) -> None:
    """Add the flags that choose which rates are shown, and how they are drawn."""
    add = parser.add_argument
    meaning = "physical error rates (0.1 to 2 times the model's, and those sampled)"
    add("--p", type=values.probabilities, metavar="P,P,...", help=meaning)
    add("--x", metavar="KEY", help="draw the whole rates against this key, such as d or mean_iterations (p)")
    add("--group", metavar="KEY", help="a curve for each value of this key (d)")


def add_force(parser: Parser) -> None:
    """Add the flag that overrides a search's refusal of a large job."""
    meaning = "run a search that a sample says will take hours, or too much memory"
    parser.add_argument("--force", action="store_true", help=meaning)


def add_shard(parser: Parser) -> None:
    """Add the flag that picks one share of the work."""
    meaning = "do share I of N, counting from 0; merge with cat"
    parser.add_argument("--shard", type=values.shard, default=(0, 1), metavar="I/N", help=meaning)


def add_seed(parser: Parser) -> None:
    """Add the seed of all randomness."""
    parser.add_argument("--seed", type=values.whole(0, 2**63 - 1), default=0, help="of all randomness (0)")


def add_shrink(parser: Parser, meaning: str) -> None:
    """Add the number of failures to shrink to their cores."""
    parser.add_argument("--shrink", type=values.whole(0), metavar="N", help=meaning)


def add_settings(parser: Parser, meaning: str) -> None:
    """Add `--set`, and end the help with every decoder's parameters."""
    parser.add_argument(
        "--set",
        type=values.setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"{meaning}; may be repeated",
    )
    lines = ["decoders, and their parameters for --set:"]
    for name, kind in {**DECODERS, "MODULE:NAME": USERS}.items():
        lines += textwrap.wrap(
            f"{name}: {kind.summary}", _HELP_WIDTH, initial_indent="  ", subsequent_indent="    "
        )
        for key, parameter in kind.parameters.items():
            choices = f" ({', '.join(parameter.choices)})" if parameter.choices else ""
            lines.append(f"      {f'{key}={parameter.default}':<24} {parameter.meaning}{choices}")
    lines += ["  any that gives corrections, unless it has a keyword of that name:"]
    lines += [f"      {f'{key}=N':<24} {parameter.meaning}" for key, parameter in WRAPPING.items()]
    parser.epilog = "\n".join(lines)


def add_decoder(parser: Parser, default: str | None) -> None:
    """Add the flags of a stage that decodes. With no default, its decoder is the stream's."""
    add = parser.add_argument
    unless_given = default or "the stream's, else relay"
    add("--decoder", default=default, metavar="NAME", help=f"one of those below ({unless_given})")
    add_settings(parser, "a decoder parameter")
    add_seed(parser)
    add(
        "--checkpoint", type=Path, metavar="DIR", help="save decodes here; the same command resumes from them"
    )
    add_hardware(parser)


def add_hardware(parser: Parser, work: str = "decode") -> None:
    """Add the flags that send the work to a card, or to Dask."""
    meaning = "where our decoders run, which changes no result; cuda is an NVIDIA card (cpu)"
    parser.add_argument("--device", choices=DEVICES, help=meaning)
    meaning = f"{work} on this Dask scheduler, or on a `local` cluster"
    parser.add_argument("--scheduler", metavar="ADDRESS", help=meaning)


def add_cases(parser: Parser, usual_p: str, usual_source: str) -> None:
    """Add the flags that choose among a stream's cases, whose defaults these words describe."""
    add = parser.add_argument
    add("--p", type=values.probability, help=f"the cases at this physical error rate ({usual_p})")
    add("--source", choices=("split", "plain", "inject"), help=f"the cases from this stage ({usual_source})")


def settings_of(options: Namespace, warn: Callable[[str], None]) -> dict[str, str]:
    """Give the settings of `--set`, and warn of any key that was given several values."""
    settings = dict(options.set)
    for key in dict.fromkeys(key for key, value in options.set if value != settings[key]):
        warn(f"--set {key} is repeated, and only its last value counts: demts-sweep runs each of several")
    return settings


def decoder_named(name: str, settings: dict[str, str], others: dict[str, Any] | None = None) -> Decoder:
    """Give the decoder of `--decoder` and `--set`, with any `others` for the settings that are not set.

    A user's module may lie in the working directory.
    """
    own: dict[str, Any] = dict(settings)
    if ":" in name:
        own |= {key: values.literal(text) for key, text in settings.items() if key not in USERS.parameters}
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
    return Decoder(name, (others or {}) | own)


def add_circuit(parser: Parser) -> None:
    """Add the flags that give a CSS code by its matrices, and those of the noise of any code's circuit."""
    add = parser.add_argument
    add("--hx", metavar="FILE", help="any CSS code's X checks, as a matrix; FILE:NAME is one of several")
    add("--hz", metavar="FILE", help="its Z checks")
    add("--noise", type=str.lower, choices=NOISES, help="the noise model of a code's circuit (paper)")
    meaning = "Z errors are ETA times as likely as X and Y errors together (0.5)"
    add("--bias", type=float, metavar="ETA", help=meaning)


def add_model(parser: Parser, has_many_bases: bool = False) -> None:
    """Add the flags that say how a circuit becomes a model."""
    add = parser.add_argument
    add("--believed", metavar="FILE", help="build decoders from this circuit or DEM; the noise stays")
    add(
        "--basis",
        type=str.lower,
        choices=("x", "z", "z,x", "x,z")[: 4 if has_many_bases else 2],
        metavar="x|z" + "|z,x" * has_many_bases,
        help="the memory's basis (z), or the detectors of FILE to keep",
    )
    add("--both-bases", action="store_true", help="give a code the other basis's detectors too")
    add(
        "--postselect-detectors",
        metavar="WHICH",
        help="discard a shot if one fires: all, coord4, tag:NAME, or a list such as 0,3,7-9",
    )
    add("--postselect-observables", metavar="LIST", help="discard a shot if one of these is mispredicted")
    add("--keep-observables", metavar="LIST", help="only these can fail (all)")
