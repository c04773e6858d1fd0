"""Each command's flags. Imports nothing heavy, so that `--help` and a bad flag answer at once."""

from __future__ import annotations

import argparse
import re
import textwrap
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any, NoReturn

from demts import limits
from demts.errors import DemtsError
from demts.model.codes import CODES
from demts.registry.table import USERS, declared, kinds
from demts.version import VERSION

SUMMARIES = {
    "demts-sweep": "Measure the whole rate of many circuits, decoders and p, and print a sinter CSV.",
    "dem-build": "Start a stream with a detector error model: a built-in code's, or a file's.",
    "lets-cycles": "Add the cycles that trapping sets grow from.",
    "lets-expand": "Grow the cycles into each leafless elementary trapping set (LETS), once per orbit.",
    "lets-canon": "Label each set with its topology.",
    "inject": "Decode every distinct low-weight support of the sets, and add the failures.",
    "monte-carlo": "Sample shots: plainly, around the failures, or by splitting for the whole rate.",
    "floor": "Print the failure rate, and the error floor at each physical error rate.",
    "lets-table": "Print the sets and their failures, or the shares of the rate by core, origin or gate.",
    "demts-cat": "Turn a stream into text, or text into a stream.",
    "demts-report": "Write one self-contained HTML page.",
}


class UsageError(DemtsError):
    pass


class Reported(Exception):
    """The command has failed, and has said why."""


def usage(condition: object, message: str) -> None:
    if not condition:
        raise UsageError(message)


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see --help)")


def _whole(least: int, most: int = 2**62) -> Callable[[str], int]:
    def parse(text: str) -> int:
        value = (
            Decimal(text)
            if re.fullmatch(r"[\d_]{1,30}(\.\d+)?([eE]\d{1,2})?", text) and text[0] != "_"
            else None
        )
        if value is None or value != int(value) or not least <= value <= most:
            span = f"of at least {least}" if most >= 2**62 else f"from {least} to the limit of {most:,}"
            raise argparse.ArgumentTypeError(f"expected a whole number {span}, not {text!r}")
        return int(value)

    return parse


def _probability(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a probability between 0 and 1, not {text!r}")


def _precision(text: str) -> float:
    with suppress(ValueError):
        if 1e-6 <= float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a relative error below 1, such as 0.1, not {text!r}")


def _probabilities(text: str) -> list[float]:
    return [_probability(part) for part in text.split(",")]


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not int(match[1]) < int(match[2]) <= limits.SHARDS:
        raise argparse.ArgumentTypeError(f"expected I/N with 0 ≤ I < N ≤ {limits.SHARDS:,}, not {text!r}")
    return int(match[1]), int(match[2])


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text!r}")
    return key.strip(), value.strip()


def _output(text: str) -> Path:
    """Checked now, not after the long run."""
    if not Path(text).parent.is_dir() or Path(text).is_dir():
        raise argparse.ArgumentTypeError(
            f"cannot write {text!r}: it is a folder, or its folder does not exist"
        )
    return Path(text)


def _picture(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise argparse.ArgumentTypeError(
            f"a picture's name ends in .png, .svg or .pdf, and {text!r} does not"
        )
    return _output(text)


def _decoder_help() -> str:
    lines = ["decoders, and their parameters for --set:"]
    for name, kind in {**kinds(), "MODULE:FUNCTION": declared(USERS)}.items():
        lines += textwrap.wrap(f"{name}: {kind.summary}", 96, initial_indent="  ", subsequent_indent="    ")
        for key, parameter in kind.parameters.items():
            choices = f" ({', '.join(parameter.choices)})" if parameter.choices else ""
            lines.append(f"      {f'{key}={parameter.default}':<24} {parameter.meaning}{choices}")
    return "\n".join(lines)


def _set_flag(parser: Parser, what: str) -> None:
    parser.add_argument(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"{what}; may be repeated",
    )


def _decoder_flags(parser: Parser, default: str | None) -> None:
    parser.epilog = _decoder_help()
    add = parser.add_argument
    add(
        "--decoder",
        default=default,
        metavar="NAME",
        help="one of those below " + ("(relay)" if default else "(the stream's, else relay)"),
    )
    _set_flag(parser, "a decoder parameter")
    add("--seed", type=_whole(0, 2**63 - 1), default=0, help="of all randomness (0)")
    add(
        "--checkpoint", type=Path, metavar="DIR", help="save decodes here; the same command resumes from them"
    )
    add("--scheduler", metavar="ADDRESS", help="decode on this Dask scheduler, or on a `local` cluster")


def _model_flags(parser: Parser) -> None:
    add = parser.add_argument
    add("--believed", metavar="FILE", help="build decoders from this circuit or DEM; the noise stays")
    add(
        "--basis",
        type=str.lower,
        choices=("x", "z"),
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


def _sweep_flags(parser: Parser) -> None:
    parser.epilog = _decoder_help()
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="circuits or DEMs, with names like d=5,p=0.001,r=5.stim")
    add("--code", action="append", default=[], help="a code, as for dem-build; may be repeated")
    add("--decoder", action="append", metavar="NAME", help="one of those below; may be repeated (relay)")
    _set_flag(parser, "a parameter of each decoder that has it")
    add(
        "--p",
        "--at",
        type=_probabilities,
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
    add("--precision", type=_precision, default=0.1, metavar="X", help="relative standard error (0.1)")
    add("--max-shots", type=_whole(1), metavar="N", help="a cap on a task's decodes in each pass (none)")
    add(
        "--cores",
        type=_whole(0),
        default=20,
        metavar="N",
        help="failures to shrink for lets-table's causes (20)",
    )
    add(
        "--rounds",
        type=_whole(1, limits.REPEATS),
        help="rounds to build, or that each FILE has (by its name)",
    )
    _model_flags(parser)
    add("--seed", type=_whole(0, 2**63 - 1), default=0, help="of all randomness (0)")
    add(
        "--scheduler", metavar="ADDRESS", help="run the tasks on this Dask scheduler, or on a `local` cluster"
    )


def judging(arguments: argparse.Namespace) -> dict[str, Any]:
    names = "postselect_detectors", "postselect_observables", "keep_observables"
    return {name: getattr(arguments, name) for name in names}


def parser_for(command: str) -> Parser:
    parser = Parser(
        command,
        description=SUMMARIES[command],
        allow_abbrev=False,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    formats = ("text", "json", "csv", "msgpack")
    if command == "demts-sweep":
        _sweep_flags(parser)
    if command == "dem-build":
        add(
            "file",
            nargs="?",
            metavar="FILE",
            help=(
                "a stim circuit or DEM, or a sparse or dense matrix; FILE:NAME is one array of several, "
                "- is stdin"
            ),
        )
        add("--code", help=f"{', '.join(CODES)} (bb144), or l,m,A,B as in 12,6,x^3+y+y^2,y^3+x+x^2")
        add("--rounds", type=_whole(1, limits.REPEATS), help="rounds to build, or the rounds that FILE has")
        add(
            "--p",
            type=_probability,
            help="the physical error rate (0.001), or the one that FILE's noise stands for",
        )
        add("--at", type=_probability, metavar="P", help="scale the noise, and the priors with it, to P")
        _model_flags(parser)
        add("--symmetry", choices=("auto", "none"), default="auto", help="find the model's symmetry (auto)")
        add("--observables", metavar="FILE", help="a matrix's observables, as another matrix (every bit)")
        add(
            "--stabilizers", metavar="FILE", help="a CSS code's other check matrix, in place of --observables"
        )
        add(
            "--transpose",
            action="store_true",
            help="FILE's rows are the faults, as in an alist written rows first",
        )
        add(
            "--priors", metavar="FILE", help="a matrix's probabilities, one a column, as text or .npy (all p)"
        )
    if command == "lets-cycles":
        add("--a-max", type=_whole(2, limits.SET_SIZE), default=4, help="most faults in a set (4)")
        add("--b-max", type=_whole(0, limits.ODD_CHECKS), default=5, help="most odd checks in a set (5)")
    if command == "lets-expand":
        add("--leaves", action="store_true", help="all connected elementary sets, trees too")
    if command in ("lets-cycles", "lets-expand"):
        add(
            "--force",
            action="store_true",
            help="run a search that a sample says will take hours, or too much memory",
        )
    if command == "inject":
        _decoder_flags(parser, "relay")
        add("--w-max", type=_whole(1, limits.WEIGHT), default=4, help="most faults in a support (4)")
        add(
            "--every-member",
            action="store_true",
            help="decode each member of each orbit once, as the paper does",
        )
        add(
            "--budget",
            type=_whole(1),
            metavar="N",
            help="decode a sample of about N orbits, weighted toward the likely",
        )
        add(
            "--repeats",
            type=_whole(1, limits.DECODES),
            default=12,
            metavar="N",
            help="decodes of the likeliest hard supports; others get fewer, in proportion (12)",
        )
    if command in ("lets-expand", "inject"):
        add(
            "--shard",
            type=_shard,
            default=(0, 1),
            metavar="I/N",
            help="do share I of N, counting from 0; merge with cat",
        )
    if command == "monte-carlo":
        _decoder_flags(parser, None)
        add(
            "--p",
            type=_probabilities,
            metavar="P,P,...",
            help="physical error rates (the model's); priors stay at the model's",
        )
        add("--split", action="store_true", help="measure the whole failure rate, however low")
        add(
            "--precision",
            type=_precision,
            metavar="X",
            help="with --split: go on until the relative standard error is X (0.1)",
        )
        add(
            "--max-shots",
            type=_whole(1),
            metavar="N",
            help="at each p (1e6); with --split, a cap on all decodes (none)",
        )
        add(
            "--max-errors",
            type=_whole(1),
            metavar="N",
            help="stop at this many (100); guided, aim for this many (400)",
        )
        add(
            "--guided", action="store_true", help="sample around the stream's failures, near misses and cores"
        )
        add(
            "--cores",
            type=_whole(0),
            metavar="N",
            help="failures to shrink and classify at each p (100); with --split, the least number (20)",
        )
        add("--csv", type=_output, metavar="FILE", help="also write this pass's rates as a sinter CSV")
    if command in ("floor", "lets-table", "demts-report"):
        add("files", nargs="*", metavar="FILE", help="streams to compare, a run each (stdin)")
    if command in ("floor", "demts-report"):
        add(
            "--p",
            type=_probabilities,
            metavar="P,P,...",
            help="physical error rates (0.1 to 2 times the model's, and those sampled)",
        )
    if command in ("floor", "lets-table"):
        add("--format", choices=formats, default="text", help="(text)")
    if command == "floor":
        add("--plot", type=_picture, metavar="FILE", help="also draw the curves, as .png, .svg or .pdf")
        add("--compare", action="store_true", help="only the ratios of decoders, circuits and distances")
        add("--all", action="store_true", help="in text: each run's own tables, and the paper's")
    if command in ("floor", "demts-report"):
        add("--x", metavar="KEY", help="draw the whole rates against this key of the files' names (p)")
        add("--group", metavar="KEY", help="a curve for each value of this key (d)")
    if command == "lets-table":
        add(
            "--by",
            choices=(
                "class",
                "topology",
                "concentration",
                "observable",
                "core",
                "shape",
                "origin",
                "round",
                "step",
                "gate",
            ),
            default="class",
            help="the catalogue's sets (class); from observable on, the sampled failures",
        )
        add("--p", type=_probability, help="the sampled rate to share out (the nearest to the model's)")
        add(
            "--top",
            type=_whole(1),
            metavar="N",
            help="topologies, cores or gates to list (all; in text, 20 cores or gates) and to draw (6)",
        )
        add(
            "--draw",
            type=_picture,
            metavar="FILE",
            help="also draw the worst topologies or cores, as .png, .svg or .pdf",
        )
    if command == "demts-cat":
        add("files", nargs="*", metavar="FILE", help="a stream, or its shards (stdin)")
        add(
            "--kind",
            choices=("fault", "set", "failure", "near_miss", "core", "logical"),
            help="rows to print (all that --from needs)",
        )
        add(
            "--format",
            choices=("jsonl", "csv", "dem", "stim", "sinter"),
            default="jsonl",
            help="rows (jsonl), the model, or the whole rates",
        )
        add("--explain", action="store_true", help="add the origin, round and gates of each row's faults")
        add("--to", type=Path, metavar="DIR", help="write the catalogue as a_<a>_b_<b>.csv files")
        add(
            "--from",
            dest="source",
            metavar="jsonl|DIR",
            help="make a stream from JSON lines, or add DIR's catalogue to a model",
        )
        add(
            "--model",
            metavar="STREAM",
            help="with --from jsonl: the original stream, if the header line was filtered out",
        )
    if command == "demts-report":
        add("--out", type=_output, metavar="FILE", help="(stdout)")
    add("--threads", type=_whole(1, limits.THREADS), metavar="N", help="(the cores available)")
    add("--quiet", action="store_true", help="no progress and no warnings")
    add("--version", action="version", version=f"demts {VERSION}")
    return parser
