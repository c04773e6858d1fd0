"""What a file's name says, if it is like `d=5,p=0.001,r=5.stim`."""

from __future__ import annotations

import math
import re
from contextlib import suppress

Value = int | float | str

# A name may give the number of rounds under either key. The first has priority.
ROUNDS_KEYS = ("r", "rounds")
# These are stim's formats for shots. A file of shots is usually named after its format.
SHOT_FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")
RECORDED_FORMATS = (*SHOT_FORMATS, "npy")  # Recorded shots may also be an array, with a row for each.
# An integer of this size or more stays text, because it does not fit msgpack's signed 64 bits.
_LARGEST_INTEGER = 2**63


def stem(name: str) -> str:
    """Give a file's name without its extension and any `.gz`. The digits of `p=0.001` are no extension."""
    return re.sub(r"(\.[A-Za-z]\w*)?(\.gz)?$", "", name, count=1)


def _value(text: str) -> Value:
    with suppress(ValueError):
        return int(text) if abs(int(text)) < _LARGEST_INTEGER else text
    with suppress(ValueError):
        return float(text) if math.isfinite(float(text)) else text
    return text


def at_commas(text: str) -> list[str]:
    """Split text at its commas. One inside brackets, as in `nkd=[[72,12,6]]`, belongs to its part."""
    parts = [""]
    for part in text.split(","):
        is_open = sum(map(parts[-1].count, "([{")) > sum(map(parts[-1].count, ")]}"))
        parts[-1:] = [f"{parts[-1]},{part}"] if is_open else [parts[-1], part]
    return parts[1:]


def metadata(name: str) -> dict[str, Value]:
    """Give the keys and values in a file's name, as sinter's `--metadata_func auto` reads them.

    A name that sinter refuses gives an empty dict, unless that is only for a comma inside brackets.
    """
    terms = [part.split("=") for part in at_commas(stem(name.rpartition("/")[2]))]
    if any(len(term) != 2 for term in terms):
        return {}
    return {key: _value(text) for key, text in terms}


def named_rounds(name: str) -> int | None:
    """Give the number of rounds in a file's name, or None if it has no positive integer for them."""
    values = map(metadata(name).get, ROUNDS_KEYS)
    return next((value for value in values if isinstance(value, int) and value > 0), None)


def named_p(name: str) -> float | None:
    """Give the p in a file's name, or None if it has none between 0 and 0.5."""
    value = metadata(name).get("p")
    return value if isinstance(value, float) and 0 < value < 0.5 else None


def shot_format_of(name: str, formats: tuple[str, ...] = SHOT_FORMATS) -> str | None:
    """Give the format of shots that a file's name ends in, if it ends in one of these."""
    ending = name.lower().removesuffix(".gz").rpartition(".")[2]
    return ending if ending in formats else None
