"""What a decoder declares about itself. Imports nothing heavy, as `--help` reads it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

Settings = Mapping[str, Any]


class Parameter(NamedTuple):
    default: int | float | str
    meaning: str
    least: float = 0
    most: float = 1_000_000
    choices: tuple[str, ...] = ()


class Kind(NamedTuple):
    summary: str
    parameters: dict[str, Parameter]
    # A decode of more iterations than this counts as a near miss.
    struggle: Callable[[Settings], int] = lambda settings: 0
    # The iteration cap of the many decodes that splitting makes, or 0 for none.
    cap: Callable[[Settings], int] = lambda settings: 0
    # Whether its best guess at that cap is mostly right. If not, hitting the cap counts as a likely failure.
    guesses_well: bool = False
    # What is wrong with settings that do not go together.
    complaint: Callable[[Settings], str | None] = lambda settings: None
    caveat: str = ""  # printed with its results
    randomised: bool = False
    on_lanes: bool = True  # and so on threads; the others run in worker processes
    shows: bool = True  # gives its correction, and not only a prediction
    reads: str = "faults"  # of a model: its "faults", their `^` "hints" too, or its whole "text"
    joint: str = "hinders"  # what the other basis's detectors do: "helps" if they may, "hinders", or ""
    block: int = 1 << 16  # decodes between checkpoints: some seconds' worth
    edge_seconds: float = 2.2e-10  # a rough time for an edge, in an iteration or else in a whole decode
    check_seconds: float = 1e-7  # and for each odd check of a syndrome


SCALE = Parameter(1.0, "factor on check-to-fault messages", 1e-6, 1)
CLIP = Parameter(1e20, "largest magnitude of a message", 1e-6, 1e20)
STOP_WEIGHT = Parameter(0, "stop at an answer this light; exact if the distance is over twice it")
GAMMA0 = Parameter(0.125, "memory strength of the first leg", -1, 1)
GAMMA_RANGE = {
    "gamma_min": Parameter(-0.24, "least random memory strength", -1, 1),
    "gamma_max": Parameter(0.66, "greatest random memory strength", -1, 1),
}
ARITHMETIC = {
    "arithmetic": Parameter("float32", "the lanes' numbers", choices=("float32", "int16")),
    "step": Parameter(0.0625, "the log-likelihood of one int16 unit", 1e-12),
}
LDPC_BP = {
    "max_iter": Parameter(100, "iterations of BP", 1),
    "bp_method": Parameter("minimum_sum", "BP's update rule", choices=("minimum_sum", "product_sum")),
    "ms_scaling_factor": Parameter(0.625, "factor on min-sum messages", 1e-6, 1),
}


def gamma_complaint(settings: Settings) -> str | None:
    return "gamma_min must not exceed gamma_max" if settings["gamma_min"] > settings["gamma_max"] else None


_CAPPED_LEGS = 4  # of each turn. With fewer, most of splitting's samples would only lack an answer


def correlated(plain: Kind, summary: str) -> Kind:
    """Of a decoder that runs the plain one on each half of a model."""
    hinting = {
        "hint_iter": Parameter(80, "iterations of the leg of Relay that gives the first hints", 1),
        "faith": Parameter(0.7, "share of a Y error's chance that goes if the other half lacks it", 0, 0.99),
        "exchanges": Parameter(3, "most times that each half is decoded", 1, 100),
        "quick": Parameter(600, "iterations within which an answer needs no further exchange"),
    }
    return plain._replace(
        summary=summary,
        parameters=plain.parameters | hinting,
        joint="",  # with one basis it says so itself
        cap=lambda settings: plain.cap(settings) or _CAPPED_LEGS * settings["leg_iter"],
        guesses_well=True,
    )
