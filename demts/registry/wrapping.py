"""The settings that any decoder may take, each of which puts a wrapper around it.

A decoder's settings hold one only if it was given, so they change nothing for a decoder without them.
"""

from __future__ import annotations

from demts.errors import require
from demts.registry.kind import Can, Kind, Parameter, Settings

WINDOWS = {
    "window": Parameter(0, "decode so many rounds at a time", 1),
    "commit": Parameter(1, "keep the correction of so many of them, and slide on", 1),
}
CONFIDENCE = {
    "min_confidence": Parameter(0.0, "work out a confidence, and discard a shot below this", 0, 1e9),
}
WRAPPING = WINDOWS | CONFIDENCE


def check_wrapping(name: str, kind: Kind, wrapping: Settings, takes_matrix: bool) -> None:
    """Refuse wrappers that do not suit a decoder of this kind, or each other."""
    window, commit = wrapping.get("window"), wrapping.get("commit")
    require(window or not commit, "commit goes with window: add --set window=W")
    require((commit or 0) <= (window or 0), f"commit must not exceed window, and {commit} exceeds {window}")
    require(not window or Can.CORRECT in kind.can, f"windows need corrections, and {name} only predicts")
    require(
        "min_confidence" not in wrapping or takes_matrix or Can.TAKE_PRIORS in kind.can,
        f"{name} has no confidence: that needs a decoder that takes priors for each shot, such as relay, "
        "or your own on a check matrix that sets self.confidence",
    )


def wrapped(kind: Kind, wrapping: Settings) -> Kind:
    """Declare a decoder inside its wrappers. One that takes no priors has a confidence of its own, if any."""
    if "window" in wrapping:
        kind = kind._replace(module="demts.decoders.windows", reads="text")
    if "min_confidence" in wrapping and Can.TAKE_PRIORS in kind.can:
        kind = kind._replace(module="demts.decoders.confidence")
    return kind
