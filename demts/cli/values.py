"""Parsers for the values of flags. Each raises argparse's own error, which names the flag."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from demts import limits


def whole(least: int, most: int = 2**62) -> Callable[[str], int]:
    """Give a parser of whole numbers in this range, which may be written as 1e6 or 1_000."""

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


def probability(text: str) -> float:
    """Parse a number between 0 and 1."""
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a probability between 0 and 1, not {text!r}")


def precision(text: str) -> float:
    """Parse a relative standard error."""
    with suppress(ValueError):
        if 1e-6 <= float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a relative error below 1, such as 0.1, not {text!r}")


def probabilities(text: str) -> list[float]:
    """Parse probabilities that commas separate."""
    return [probability(part) for part in text.split(",")]


def iteration_counts(text: str) -> list[int]:
    """Parse iteration counts that commas separate."""
    return list(map(whole(1, limits.ITERATIONS), text.split(",")))


def shard(text: str) -> tuple[int, int]:
    """Parse I/N."""
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not int(match[1]) < int(match[2]) <= limits.SHARDS:
        raise argparse.ArgumentTypeError(f"expected I/N with 0 ≤ I < N ≤ {limits.SHARDS:,}, not {text!r}")
    return int(match[1]), int(match[2])


def setting(text: str) -> tuple[str, str]:
    """Parse KEY=VALUE."""
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text!r}")
    return key.strip(), value.strip()


def literal(text: str) -> int | float | bool | str | None:
    """Read a keyword of a user's decoder as a number, True, False or None if it is one, and else as text."""
    for number in int, float:
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def output(text: str) -> Path:
    """Parse the path of a file to write. Its folder is checked now, and not after a long run."""
    if not Path(text).parent.is_dir() or Path(text).is_dir():
        raise argparse.ArgumentTypeError(
            f"cannot write {text!r}: it is a folder, or its folder does not exist"
        )
    return Path(text)


def picture(text: str) -> Path:
    """Parse the path of a picture to write."""
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise argparse.ArgumentTypeError(
            f"a picture's name ends in .png, .svg or .pdf, and {text!r} does not"
        )
    return output(text)
