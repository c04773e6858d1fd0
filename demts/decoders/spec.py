"""The step from a decoder's name and settings to a decoder that is set up for one model."""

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
    prepared: Any = None  # This is what the `prepare` of the decoder's module gave, if it has one.
    # A worker tells by this token whether it has already built the decoder.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @staticmethod
    def of(model: Model, decoder: Decoder, seed: int, context: Context) -> DecoderSpec:
        """Make the spec, and run the decoder's `prepare` if it has one. That may warn or refuse."""
        prepare = getattr(import_module(decoder.module), "prepare", None)
        prepared = prepare(model, decoder.settings, context) if prepare else None
        # The model is copied without its cached tables, so that they are not sent to the workers.
        return DecoderSpec(replace(model), decoder, seed, prepared)

    @property
    def edges(self) -> int:
        """The number of edges that an iteration passes over: the model's, unless `prepared` gives fewer."""
        return getattr(self.prepared, "edges", len(self.model.detectors.items))

    def build(self) -> Compiled:
        """Import the decoder's module, and give the decoder, set up for the model."""
        return import_module(self.decoder.module).build(self)
