"""What a file's name says, if it is like `d=5,p=0.001,r=5.stim`."""

from __future__ import annotations

import math
import re
from contextlib import suppress

Value = int | float | str

ROUNDS_KEYS = ("r", "rounds")
_LARGEST_INTEGER = 2**63  # msgpack holds none beyond it


def stem(name: str) -> str:
    """Without its endings. The digits of `p=0.001` are none."""
    return re.sub(r"(\.[A-Za-z]\w*)?(\.gz)?$", "", name, count=1)


def _value(text: str) -> Value:
    with suppress(ValueError):
        return int(text) if abs(int(text)) < _LARGEST_INTEGER else text
    with suppress(ValueError):
        return float(text) if math.isfinite(float(text)) else text
    return text


def metadata(name: str) -> dict[str, Value]:
    """As sinter's `--metadata_func auto` reads it. A name that sinter refuses has none."""
    terms = [term.split("=") for term in stem(name.rpartition("/")[2]).split(",")]
    if any(len(term) != 2 for term in terms):
        return {}
    return {key: _value(text) for key, text in terms}


def named_rounds(name: str) -> int | None:
    values = map(metadata(name).get, ROUNDS_KEYS)
    return next((value for value in values if isinstance(value, int) and value > 0), None)


def named_p(name: str) -> float | None:
    value = metadata(name).get("p")
    return value if isinstance(value, float) and 0 < value < 0.5 else None
