"""A user's decoder: a class on a check matrix and priors, or any sinter.Decoder."""

from __future__ import annotations

import importlib
import inspect
import pickle
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from demts.decoders.correcting import Correcting
from demts.decoders.outside import Outside, as_in_sinter
from demts.decoders.spec import DecoderSpec
from demts.errors import DemtsError, blaming, one_line, require
from demts.registry.decoder import Decoder
from demts.registry.wrapping import WRAPPING
from demts.sparse import Array


def inspected(decoder: Decoder) -> Decoder:
    """Import a user's decoder, and record its shape, its keywords' defaults, and the wrappers' settings."""
    found: dict[str, Any] = {}
    if decoder.is_users:
        with suppress(Exception, SystemExit):
            defaults = {each.name: each.default for each in _keywords(decoder)}
            numbers = {name: value for name, value in defaults.items() if isinstance(value, int | float)}
            found = {
                "takes_matrix": _takes_matrix(decoder),
                "keywords": numbers,
                "wrapping": _wrapping(decoder),
            }
    return replace(decoder, **found) if found else decoder


def _wrapping(decoder: Decoder) -> tuple[str, ...]:
    """Give the names of the wrappers' settings that the decoder does not take for itself."""
    return tuple(key for key in WRAPPING if not _accepts(_keywords(decoder), key))


def takes_keyword(decoder: Decoder, key: str) -> bool:
    """Tell whether `--set` can give a user's decoder this key. One that does not load here may take any."""
    with suppress(Exception, SystemExit):
        return key in decoder.kind.parameters | WRAPPING or _accepts(_keywords(decoder), key)
    return True


def require_importable(decoder: Decoder) -> None:
    """Refuse a user's decoder that cannot be loaded in this process."""
    if decoder.is_users:
        with blaming(f"decoder {decoder.name} could not be set up"):
            load(decoder)


def require_sendable(decoder: Decoder, dumps: Callable[[Any], Any] = pickle.dumps) -> None:
    """Refuse a decoder's instance if `dumps` cannot pack it for another process."""
    try:
        dumps(decoder.instance)
    except Exception as error:
        raise DemtsError(
            f"decoder {decoder.name} cannot be pickled for worker processes ({one_line(error)}): "
            "name it as MODULE:NAME, so that each worker makes its own, or use one thread"
        ) from None


def _named(decoder: Decoder) -> Any:
    """Give the object that the decoder holds, or else import the one that it names."""
    if decoder.instance is not None:
        return decoder.instance
    module, name = decoder.name.split(":")
    return getattr(importlib.import_module(module), name)


def _parameters(function: Any) -> list[inspect.Parameter]:
    """List a function's or a class's parameters. Compiled code may not tell of them, and so may take any."""
    with suppress(TypeError, ValueError):
        return list(inspect.signature(function).parameters.values())
    return [inspect.Parameter("settings", inspect.Parameter.VAR_KEYWORD)]


def _takes_matrix(decoder: Decoder) -> bool:
    if decoder.instance is not None:
        return decoder.takes_matrix
    named = _named(decoder)
    parameters = _parameters(named)
    if hasattr(named, "decode") and named.__module__.partition(".")[0] == "ldpc":
        raise DemtsError(
            f"{decoder.name} is not run directly: --decoder bposd and bplsd are BP+OSD and BP+LSD, "
            "with its settings by --set, and docs/decoders.md shows how to wrap its others"
        )
    if all(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in parameters):
        is_sinters = hasattr(named, "compile_decoder_for_dem") or hasattr(named, "decode_via_files")
        return hasattr(named, "decode") and not is_sinters
    return [each.name for each in parameters[:2]] == ["check_matrix", "priors"]


def _keywords(decoder: Decoder) -> list[inspect.Parameter]:
    """List the parameters that settings can go to."""
    parameters = _parameters(_named(decoder))
    if _takes_matrix(decoder):
        return [each for k, each in enumerate(parameters) if k >= 2 or each.kind is each.VAR_KEYWORD]
    return [] if decoder.instance is not None else parameters


def _accepts(parameters: list[inspect.Parameter], key: str) -> bool:
    return any(each.name == key or each.kind is each.VAR_KEYWORD for each in parameters)


def _is_needed(parameter: inspect.Parameter, given: dict[str, Any]) -> bool:
    is_single = parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    return is_single and parameter.default is parameter.empty and parameter.name not in given


def _arguments(decoder: Decoder) -> dict[str, Any]:
    """Give the settings that go to the user's class or function, and refuse any that it does not take."""
    keywords, wrapping = _keywords(decoder), _wrapping(decoder)
    arguments = {key: value for key, value in decoder.changed.items() if key not in wrapping}
    if not _takes_matrix(decoder):
        arguments.pop("name", None)  # This chooses from what the function returns.
    for key in arguments:
        known = ", ".join(each.name for each in keywords) or "none"
        require(_accepts(keywords, key), f"{decoder.name} has no parameter {key!r}: it has {known}")
    return arguments


def load(decoder: Decoder) -> Any:
    """Import a user's decoder. Give the class that takes a matrix, or else the sinter.Decoder."""
    named, arguments = _named(decoder), _arguments(decoder)
    if decoder.instance is not None or _takes_matrix(decoder):
        return named
    needed = ", ".join(each.name for each in _keywords(decoder) if _is_needed(each, arguments))
    require(
        not needed,
        f"{decoder.name} needs {needed}: give each by --set or, if it takes a matrix, "
        "name its first two parameters check_matrix and priors",
    )
    made, wanted = named(**arguments), decoder.settings["name"]
    if not isinstance(made, Mapping):
        return made
    require(
        wanted in made if wanted else len(made) == 1,
        f"{decoder.name} offers {', '.join(map(str, made)) or 'no decoder'}: choose one with --set name=NAME",
    )
    return made[wanted] if wanted else next(iter(made.values()))


class Users(Outside):
    """An adapter for a `sinter.Decoder`. It decodes in memory if the decoder can, and else through files."""

    def load(self, spec: DecoderSpec) -> Any:
        """Give the `sinter.Decoder` that the spec names or holds."""
        return load(spec.decoder)

    def set_up(self, spec: DecoderSpec) -> None:
        """Load the decoder, and compile it for the model's DEM if it supports that."""
        self.instance = self.load(spec)
        self.dem = as_in_sinter(self.model)
        self.compiled = None
        decodes = hasattr(self.instance, "compile_decoder_for_dem") or hasattr(
            self.instance, "decode_via_files"
        )
        require(
            decodes or not hasattr(self.instance, "compiled_sampler_for_task"),
            f"decoder {self.name} gave a sinter.Sampler, which draws its own shots, and splitting and inject "
            "must choose the shots that are decoded: give the sinter.Decoder that it decodes with",
        )
        require(
            decodes,
            f"decoder {self.name} gave a {type(self.instance).__name__}, which is no sinter.Decoder",
        )
        if hasattr(self.instance, "compile_decoder_for_dem"):
            with suppress(NotImplementedError):
                self.compiled = self.instance.compile_decoder_for_dem(dem=self.dem)

    def predict(self, packed: Array) -> Any:
        """Give the decoder's bit-packed predictions for bit-packed detection events, a row for each shot."""
        if self.compiled is None:
            return self._through_files(packed)
        return self.compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)

    def _through_files(self, packed: Array) -> Array:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            self.dem.to_file(folder / "model.dem")
            packed.tofile(folder / "detectors.b8")
            self.instance.decode_via_files(
                num_shots=len(packed),
                num_dets=self.model.num_detectors,
                num_obs=self.model.num_observables,
                dem_path=folder / "model.dem",
                dets_b8_in_path=folder / "detectors.b8",
                obs_predictions_b8_out_path=folder / "predictions.b8",
                tmp_dir=folder,
            )
            return np.fromfile(folder / "predictions.b8", np.uint8).reshape(len(packed), -1)


class OnMatrix(Correcting):
    """An adapter for a user's `NAME(check_matrix, priors, **settings)`."""

    def set_up(self, spec: DecoderSpec) -> None:
        """Make the decoder from copies of the matrix and the priors, which it is free to change."""
        checks, priors = self.model.matrices()[0].copy(), self.model.probability.copy()
        self.theirs = _named(spec.decoder)(checks, priors, **_arguments(spec.decoder))
        require(
            callable(getattr(self.theirs, "decode", None)),
            f"decoder {self.name} gave a {type(self.theirs).__name__}, which has no method decode(syndrome)",
        )
        self.takes_seed = any(each.name == "seed" for each in _parameters(self.theirs.decode))
        self.least_confidence = spec.decoder.wrappers.get("min_confidence")


def build(spec: DecoderSpec) -> Outside:
    """Give the adapter that suits the shape of the user's decoder."""
    with blaming(f"decoder {spec.decoder.name} could not be set up"):
        takes_matrix = _takes_matrix(spec.decoder)
    return OnMatrix(spec) if takes_matrix else Users(spec)
