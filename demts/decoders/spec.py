"""From a decoder's name to one that is set up for a model."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from demts.context import Context
from demts.lanes.jobs import Compiled
from demts.model.model import Model
from demts.registry.decoder import Decoder


@dataclass(frozen=True)
class DecoderSpec:
    """All that a worker needs to build the decoder."""

    model: Model
    decoder: Decoder
    seed: int
    prepared: Any = None  # by the decoder's `prepare`
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @staticmethod
    def of(model: Model, decoder: Decoder, seed: int, context: Context) -> DecoderSpec:
        prepare = getattr(import_module(decoder.module), "prepare", None)
        prepared = prepare(model, decoder.settings, context) if prepare else None
        return DecoderSpec(replace(model), decoder, seed, prepared)  # the copy leaves cached tables behind

    @property
    def edges(self) -> int:
        """That an iteration passes over: the model's, unless what was prepared says that it is fewer."""
        return getattr(self.prepared, "edges", len(self.model.detectors.items))

    def build(self) -> Compiled:
        return import_module(self.decoder.module).build(self)
