"""A user's decoder: any sinter.Decoder, by MODULE:FUNCTION or as an instance."""

from __future__ import annotations

import importlib
import pickle
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from demts.decoders.identity import digest_of
from demts.decoders.outside import Outside, as_in_sinter
from demts.decoders.spec import DecoderSpec
from demts.errors import DemtsError, blaming, one_line, require
from demts.registry.decoder import Decoder
from demts.sparse import Array

# Decoding may fill a decoder's caches and counters. For the digest of each state that it was left in, this
# has the identity that it had before.
_before: dict[str, str] = {}


def identity_of(decoder: Decoder) -> str | None:
    """Give the digest that identifies a user's decoder, or None for a built-in one.

    A decoder that does not load here also gives None. That error is reported where the decoder must run.
    """
    digest = decoder.identity or _digest(decoder)
    return digest and _before.get(digest, digest)


def identified(decoder: Decoder) -> Decoder:
    """Give a copy that carries its identity, which then stays the same in any process and after any use."""
    return replace(decoder, identity=identity_of(decoder))


@contextmanager
def same_throughout(decoder: Decoder) -> Iterator[None]:
    """Keep a decoder's identity the same, whatever it does to its own state in this block."""
    before = identity_of(decoder)
    try:
        yield
    finally:
        if before and (after := _digest(decoder)):
            _before.setdefault(before, before)
            _before.setdefault(after, before)


def require_importable(decoder: Decoder) -> None:
    """Refuse a user's decoder that cannot be loaded in this process."""
    if decoder.is_users:
        with blaming(f"decoder {decoder.name} could not be set up"):
            _load(decoder)


def require_sendable(decoder: Decoder, dumps: Callable[[Any], Any] = pickle.dumps) -> None:
    """Refuse a decoder's instance if `dumps` cannot pack it for another process."""
    try:
        dumps(decoder.instance)
    except Exception as error:
        raise DemtsError(
            f"decoder {decoder.name} cannot be pickled for worker processes ({one_line(error)}): "
            "name it as MODULE:FUNCTION, so that each worker makes its own, or use one thread"
        ) from None


def _digest(decoder: Decoder) -> str | None:
    if decoder.is_users:
        with suppress(Exception, SystemExit):
            return digest_of(_load(decoder))
    return None


def _load(decoder: Decoder) -> Any:
    if decoder.instance is not None:
        return decoder.instance
    module, function = decoder.name.split(":")
    made, wanted = getattr(importlib.import_module(module), function)(), decoder.settings["name"]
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
        return _load(spec.decoder)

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


build = Users
