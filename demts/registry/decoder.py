"""A decoder as a user chooses it, by name and settings. This module imports nothing that is slow to load."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from demts.errors import DemtsError, require
from demts.registry.kind import Kind, Parameter
from demts.registry.others import USERS
from demts.registry.table import DECODERS


@dataclass(frozen=True)
class Decoder:
    """A decoder's name and settings. Making one checks the settings, but does not import the decoder's code.

    Attributes:
        name: A built-in decoder's name, as `--decoder` takes it, or MODULE:FUNCTION for a user's own.
        settings: The values of its parameters, as `--set` takes them. Missing ones take their defaults.
        instance: The `sinter.Decoder` that `from_sinter` was given, or None. It is never written to a stream.
        identity: The digest of a user's decoder, once a run has worked it out. Leave it as None.
    """

    name: str = "relay"
    settings: dict[str, Any] = field(default_factory=dict)
    instance: Any = field(default=None, compare=False, repr=False)
    identity: str | None = field(default=None, compare=False, repr=False)

    @staticmethod
    def from_sinter(instance: Any) -> Decoder:
        """Wrap a `sinter.Decoder` object. The result is named after the object's module and class."""
        return Decoder(f"{type(instance).__module__}:{type(instance).__name__}", instance=instance)

    def __post_init__(self) -> None:
        require(
            self.name in DECODERS or re.fullmatch(r"\w[\w.]*:\w+", self.name),
            f"unknown decoder {self.name!r}: choose from {', '.join(DECODERS)}, or give MODULE:FUNCTION",
        )
        object.__setattr__(self, "settings", _complete(self.name, self.kind.parameters, self.settings))
        if complaint := self.kind.complaint(self.settings):
            raise DemtsError(complaint)

    @property
    def is_users(self) -> bool:
        """Whether this is a user's own decoder, and not a built-in one."""
        return self.name not in DECODERS

    @property
    def module(self) -> str:
        """The name of the module whose `build` sets this decoder up."""
        return self.kind.module

    @property
    def kind(self) -> Kind:
        """The decoder's declaration. All users' decoders share one."""
        return DECODERS.get(self.name, USERS)

    @property
    def easy_iterations(self) -> int:
        """The near-miss threshold: a decode that takes more iterations than this is a near miss."""
        return int(self.kind.near_miss_iterations(self.settings))

    @property
    def cap(self) -> int | None:
        """The iteration cap of the many decodes that splitting makes, if it has one."""
        return int(self.kind.cap(self.settings)) or None

    # Scripts may read the cap under the next three names, each of which is 0 where there is none.

    @property
    def cut_off(self) -> int:
        """The iteration cap."""
        return self.cap or 0

    @property
    def patience(self) -> int:
        """The iteration cap, unless the decoder's guess at it is trusted."""
        return 0 if self.kind.guesses_well else self.cut_off

    @property
    def haste(self) -> int:
        """The iteration cap, if the decoder's guess at it is trusted."""
        return self.cut_off if self.kind.guesses_well else 0

    def __str__(self) -> str:
        changed = [f"{k}={v}" for k, v in self.settings.items() if v != self.kind.parameters[k].default]
        return f"{self.name}({', '.join(changed)})" if changed else self.name


def _complete(name: str, parameters: dict[str, Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """Give a value for every parameter: the given one, parsed and checked, or else its default."""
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
            wanted = "a whole number" if kind is int else "a number"
            raise DemtsError(f"{key} must be {wanted}, not {value!r}") from None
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
