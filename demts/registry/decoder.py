"""A decoder as a user chooses it, by name and settings. This module imports nothing that is slow to load."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from demts.context import DEFAULT, Context
from demts.errors import DemtsError, require
from demts.registry.kind import Can, Kind, Parameter
from demts.registry.others import USERS, USERS_ON_MATRIX
from demts.registry.table import DECODERS
from demts.registry.wrapping import WRAPPING, check_wrapping, wrapped


@dataclass(frozen=True)
class Decoder:
    """A decoder's name and settings. Making one checks the settings, but does not import the decoder's code.

    Attributes:
        name: A built-in decoder's name, as `--decoder` takes it, or MODULE:NAME for a user's own.
        settings: The values of its parameters, as `--set` takes them. Missing ones take their defaults.
        instance: What `from_class` or `from_sinter` was given, or None. It is never written to a stream.
        identity: The digest of a user's decoder. A run works out this and the next three: leave them unset.
        takes_matrix: Whether a user's decoder is made from a check matrix and priors, and is not sinter's.
        keywords: The defaults of those keywords of a user's decoder that are numbers.
        wrapping: The settings that are for a wrapper, such as `window`, and not for the decoder itself.
        given: The settings that did not take their defaults.
    """

    name: str = "relay"
    settings: dict[str, Any] = field(default_factory=dict)
    instance: Any = field(default=None, compare=False, repr=False)
    identity: str | None = field(default=None, compare=False, repr=False)
    takes_matrix: bool = field(default=False, compare=False, repr=False, metadata={"stored if true": True})
    keywords: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    wrapping: tuple[str, ...] = field(
        default=(), compare=False, repr=False, metadata={"stored if true": True}
    )
    given: frozenset[str] = field(init=False, compare=False, repr=False)

    @staticmethod
    def from_stored(**fields: Any) -> Decoder:
        """Make the decoder of a stream or a checkpoint, in which a later parameter is missing."""
        return Decoder(**fields).as_first_released

    @staticmethod
    def from_class(maker: Callable[..., Any], settings: Mapping[str, Any] | None = None) -> Decoder:
        """Wrap a class or function `maker(check_matrix, priors, **settings)`, and name it after that."""
        name = re.sub(r"\W", "", getattr(maker, "__name__", type(maker).__name__))
        return Decoder(f"{maker.__module__}:{name}", dict(settings or {}), maker, takes_matrix=True)

    @staticmethod
    def from_sinter(instance: Any) -> Decoder:
        """Wrap a `sinter.Decoder` object. The result is named after the object's module and class."""
        return Decoder(f"{type(instance).__module__}:{type(instance).__name__}", instance=instance)

    def for_model(self, model: Any, context: Context = DEFAULT) -> Any:
        """Set a built-in decoder up for a `Model`, to `decode` one syndrome or `decode_batch` many.

        The context gives the threads and the device.
        """
        return import_module("demts.running.for_model").ForModel(self, model, context)

    def __post_init__(self) -> None:
        require(
            self.name in DECODERS or re.fullmatch(r"\w[\w.]*:\w+", self.name),
            f"unknown decoder {self.name!r}: choose from {', '.join(DECODERS)}, or give MODULE:NAME",
        )
        declared, given = self._declared.parameters, self.settings
        object.__setattr__(self, "given", frozenset(given))
        wrapping = tuple(
            key for key in WRAPPING if key in given and (key in self.wrapping or not self.is_users)
        )
        object.__setattr__(self, "wrapping", wrapping)
        declared = declared | {key: WRAPPING[key] for key in wrapping}
        own = _checked({k: v for k, v in given.items() if k not in declared}) if self.is_users else {}
        complete = _complete(self.name, declared, {k: v for k, v in given.items() if k not in own})
        object.__setattr__(self, "settings", complete | own)
        if complaint := self.kind.complaint(self.settings):
            raise DemtsError(complaint)
        check_wrapping(self.name, self.kind, self.wrappers, self.takes_matrix)

    @property
    def is_users(self) -> bool:
        """Whether this is a user's own decoder, and not a built-in one."""
        return self.name not in DECODERS

    @property
    def module(self) -> str:
        """The name of the module whose `build` sets this decoder up."""
        return self.kind.module

    @property
    def _declared(self) -> Kind:
        return DECODERS.get(self.name, USERS_ON_MATRIX if self.takes_matrix else USERS)

    @property
    def kind(self) -> Kind:
        """The decoder's declaration, under its settings. Users' decoders of one shape share one."""
        return wrapped(self._declared.variant(self.settings) or self._declared, self.wrappers)

    @property
    def wrappers(self) -> dict[str, Any]:
        """The settings that `wrapping` names."""
        return {key: self.settings[key] for key in self.wrapping}

    @property
    def discards(self) -> bool:
        """Whether it is set to discard the shots of low confidence."""
        return bool(self.wrappers.get("min_confidence"))

    def unwrapped(self, keys: Collection[str]) -> Decoder:
        """Give the decoder without these of its wrappers' settings."""
        dropped = set(keys) & set(self.wrapping)
        return replace(self, settings={k: v for k, v in self.settings.items() if k not in dropped})

    @property
    def as_first_released(self) -> Decoder:
        """The decoder that the given settings meant in release 0.1, when some defaults were others."""
        unset = {k: each.first_default for k, each in self.kind.parameters.items() if k not in self.given}
        return replace(self, settings=self.settings | unset)

    @property
    def changed(self) -> dict[str, Any]:
        """The settings that differ from their defaults. Each keyword given to a user's decoder counts."""
        declared = self.kind.parameters
        return {k: v for k, v in self.settings.items() if k not in declared or v != declared[k].default}

    @property
    def lasting(self) -> dict[str, Any]:
        """The decoder as digests hold it, which a new parameter that changes nothing does not change."""
        declared = self.kind.parameters.items()
        later = {key for key, each in declared if each.is_later and self.settings[key] == each.first_default}
        plain = {"name": self.name, "settings": {k: v for k, v in self.settings.items() if k not in later}}
        return plain | {"takes_matrix": True} if self.takes_matrix else plain

    @property
    def easy_iterations(self) -> int:
        """The near-miss threshold: a decode that takes more iterations than this is a near miss."""
        return int(self.kind.near_miss_iterations(self.keywords | self.settings))

    @property
    def cap(self) -> int | None:
        """The iteration cap of the many decodes that splitting makes, if it has one."""
        return int(self.kind.cap(self.settings)) or None

    @property
    def inner(self) -> Decoder:
        """The decoder that this one wraps, with those of the settings that are its own."""
        name = str(self.kind.inner)
        return Decoder(name, {key: self.settings[key] for key in DECODERS[name].parameters})

    def can(self, ability: Can) -> bool:
        """Tell whether the decoder declares this."""
        return ability in self.kind.can

    def without(self, keys: Collection[str]) -> str:
        """Give the name with the settings that were changed, but for these."""
        changed = [f"{key}={value}" for key, value in self.changed.items() if key not in keys]
        return f"{self.name}({', '.join(changed)})" if changed else self.name

    def __str__(self) -> str:
        return self.without(())


def _checked(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Give the keywords of a user's decoder, sorted. Refuse any that a stream could not hold."""
    plain = {}
    for key, value in sorted(keywords.items(), key=lambda item: str(item[0])):
        require(isinstance(key, str) and key.isidentifier(), f"{key!r} is no name for a keyword")
        value = value.item() if getattr(value, "shape", None) == () else value  # This is numpy's scalar.
        is_whole = isinstance(value, int) and abs(value) < 2**63
        require(
            is_whole or (isinstance(value, float | str | None) and value == value),
            f"{key} must be a number, a text, True, False or None, not {value!r:.40}",
        )
        plain[key] = value
    return plain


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
            if choices := parameter.choices:
                values[key] = parsed = parameter.spellings.get(parsed.lower(), parsed.lower())
            require(
                not choices or parsed in choices, f"{key} must be one of {', '.join(choices)}, not {value!r}"
            )
        else:
            require(
                parameter.least <= parsed <= parameter.most,
                f"{key} must lie between {parameter.least:g} and {parameter.most:g}, not {value}",
            )
    return values
