"""The decoders by name, and their parameters. Imports nothing heavy, as `--help` reads it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from demts.errors import DemtsError, require


class Parameter(NamedTuple):
    default: int | float | str
    meaning: str
    least: float = 0
    most: float = 1_000_000
    choices: tuple[str, ...] = ()


class Kind(NamedTuple):
    summary: str
    parameters: dict[str, Parameter]
    randomised: bool = False
    vector: bool = True  # runs in our lanes, on threads; the others run in worker processes
    shows: bool = True  # gives its correction, and not only a prediction
    block: int = 1 << 16  # decodes between checkpoints: some seconds' worth
    edge_seconds: float = (
        2.2e-10  # a rough time for an edge, in one iteration or in an outside decoder's decode
    )


_SCALE = Parameter(1.0, "factor on check-to-fault messages", 1e-6, 1)
_CLIP = Parameter(1e20, "largest magnitude of a message", 1e-6, 1e20)
_STOP_WEIGHT = Parameter(0, "stop at an answer this light; exact if the distance is over twice it")
_BP = {
    "max_iter": Parameter(100, "iterations of BP", 1),
    "bp_method": Parameter("minimum_sum", "BP's update rule", choices=("minimum_sum", "product_sum")),
    "ms_scaling_factor": Parameter(0.625, "factor on min-sum messages", 1e-6, 1),
}

KINDS = {
    "relay": Kind(
        "Relay-BP: min-sum with memory, in legs with random memory strengths",
        {
            "gamma0": Parameter(0.125, "memory strength of the first leg", -1, 1),
            "pre_iter": Parameter(80, "iterations of the first leg", 1),
            "num_sets": Parameter(300, "further legs"),
            "set_max_iter": Parameter(60, "iterations of each further leg", 1),
            "gamma_min": Parameter(-0.24, "least random memory strength", -1, 1),
            "gamma_max": Parameter(0.66, "greatest random memory strength", -1, 1),
            "stop_nconv": Parameter(1, "solutions to find; the likeliest wins", 1),
            "scale": _SCALE,
            "clip": _CLIP,
        },
        randomised=True,
    ),
    "minsum": Kind(
        "flooding min-sum", {"max_iter": Parameter(100, "iterations", 1), "scale": _SCALE, "clip": _CLIP}
    ),
    "elms": Kind(
        "ensemble layered min-sum: random layer orders, the lightest answer wins",
        {
            "ensemble": Parameter(20, "constituent decoders", 1, 256),
            "max_iter": Parameter(100, "iterations of each", 1, 1024),
            "alpha": Parameter(0.95, "weight of the new fault-to-check message against the last", 1e-6, 1),
            "stop_weight": _STOP_WEIGHT,
            "scale": _SCALE,
            "clip": Parameter(1e4, _CLIP.meaning, 1e-6, 1e6),
        },
        randomised=True,
        block=1 << 15,
        edge_seconds=8.5e-10,
    ),
    "impulse": Kind(
        "ImpulseBP, a reconstruction. Our choices: min-sum; if it fails, each branch forces one of the "
        "faults of least |posterior|; a branch that fails keeps its estimate and decodes the residual "
        "syndrome with its next fault forced; the answer of least Hamming weight wins",
        {
            "branches": Parameter(20, "fresh decoders after BP fails", 0, 1_000),
            "residuals": Parameter(6, "re-initialisations of each branch", 0, 100),
            "max_iter": Parameter(100, "iterations of each run", 1),
            "stop_weight": _STOP_WEIGHT,
            "scale": _SCALE,
            "clip": Parameter(25.0, _CLIP.meaning, 1e-6, 1e4),
        },
    ),
    "bposd": Kind(
        "BP+OSD from ldpc (extra: ldpc)",
        {
            **_BP,
            "osd_method": Parameter("osd_cs", "the search", choices=("osd_0", "osd_e", "osd_cs")),
            "osd_order": Parameter(7, "its depth", 0, 100),
        },
        vector=False,
        block=1 << 11,
        edge_seconds=2e-7,
    ),
    "bplsd": Kind(
        "BP+LSD from ldpc (extra: ldpc)",
        {
            **_BP,
            "lsd_method": Parameter("lsd_cs", "the search", choices=("lsd_0", "lsd_e", "lsd_cs")),
            "lsd_order": Parameter(0, "its depth", 0, 100),
        },
        vector=False,
        block=1 << 11,
        edge_seconds=2e-7,
    ),
    "pymatching": Kind("minimum-weight matching from PyMatching (extra: pymatching)", {}, vector=False),
}
# Nothing is known of a user's decoder, so its error bars allow for randomness.
CUSTOM = Kind(
    "a function that returns a sinter.Decoder, or a dict of them as sinter's own flag takes",
    {"name": Parameter("", "which one, if there are several")},
    randomised=True,
    vector=False,
    shows=False,
    block=1 << 12,
    edge_seconds=3e-8,
)


@dataclass(frozen=True)
class Decoder:
    """A decoder's name and settings. Missing settings take their defaults; naming one imports nothing."""

    name: str = "relay"
    settings: dict[str, Any] = field(default_factory=dict)
    instance: Any = field(default=None, compare=False, repr=False)  # a sinter.Decoder; never in a stream

    @staticmethod
    def from_sinter(instance: Any) -> Decoder:
        return Decoder(f"{type(instance).__module__}:{type(instance).__name__}", instance=instance)

    def __post_init__(self) -> None:
        require(
            self.name in KINDS or re.fullmatch(r"\w[\w.]*:\w+", self.name),
            f"unknown decoder {self.name!r}: choose from {', '.join(KINDS)}, or give MODULE:FUNCTION",
        )
        object.__setattr__(self, "settings", _complete(self.name, self.kind.parameters, self.settings))
        require(
            self.settings.get("gamma_min", 0) <= self.settings.get("gamma_max", 0),
            "gamma_min must not exceed gamma_max",
        )

    @property
    def kind(self) -> Kind:
        return KINDS.get(self.name, CUSTOM)

    @property
    def easy_iterations(self) -> int:
        """A decode that takes more than this has struggled, and counts as nearly failing."""
        s = self.settings
        if self.name == "relay":
            return int(s["pre_iter"] + (s["stop_nconv"] - 1) * s["set_max_iter"])
        if self.name == "elms":
            return int(s["max_iter"] + (0 if s["stop_weight"] else 3 * s["ensemble"]))
        return int(s.get("max_iter", 0) // (4 if self.name == "minsum" else 1))

    @property
    def patience(self) -> int:
        """Iterations after which splitting treats a decode as a likely failure, and cuts it off; or 0."""
        return 12 * self.easy_iterations if self.name == "relay" else 0

    def __str__(self) -> str:
        changed = [f"{k}={v}" for k, v in self.settings.items() if v != self.kind.parameters[k].default]
        return f"{self.name}({', '.join(changed)})" if changed else self.name


def _complete(name: str, parameters: dict[str, Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    values = {key: parameter.default for key, parameter in parameters.items()}
    for key, value in given.items():
        require(
            key in parameters, f"{name} has no parameter {key!r}: it has {', '.join(parameters) or 'none'}"
        )
        parameter = parameters[key]
        kind = type(parameter.default)
        try:
            values[key] = parsed = kind(str(value))
        except ValueError:
            raise DemtsError(f"{key} must be a {'whole ' * (kind is int)}number, not {value!r}") from None
        if isinstance(parsed, str):
            choices = parameter.choices
            require(
                not choices or parsed in choices, f"{key} must be one of {', '.join(choices)}, not {value!r}"
            )
        else:
            require(
                parameter.least <= parsed <= parameter.most,
                f"{key} must lie between {parameter.least:g} and {parameter.most:g}, not {value}",
            )
    return values
