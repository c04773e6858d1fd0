"""A user's decoder: any sinter.Decoder, by MODULE:FUNCTION or as an instance."""

from __future__ import annotations

import importlib
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from demts.decoders.identity import identify, same_throughout
from demts.decoders.outside import Outside, as_in_sinter
from demts.decoders.spec import DecoderSpec
from demts.errors import require
from demts.registry.decoder import Decoder
from demts.sparse import Array


def identity_of(decoder: Decoder) -> str | None:
    """Give the digest that identifies a user's decoder, or None for a built-in one.

    A decoder that does not load here also gives None. That error is reported where the decoder must run.
    """
    if decoder.is_users:
        with suppress(Exception, SystemExit):
            return identify(_load(decoder))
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
        require(
            hasattr(self.instance, "compile_decoder_for_dem") or hasattr(self.instance, "decode_via_files"),
            f"decoder {self.name} gave a {type(self.instance).__name__}, which is no sinter.Decoder",
        )
        if hasattr(self.instance, "compile_decoder_for_dem"):
            with suppress(NotImplementedError), same_throughout(self.instance):
                self.compiled = self.instance.compile_decoder_for_dem(dem=self.dem)

    def predict(self, packed: Array) -> Any:
        """Give the decoder's bit-packed predictions for bit-packed detection events, a row for each shot."""
        with same_throughout(self.instance):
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
