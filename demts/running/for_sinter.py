"""The built-in decoders, for use in sinter with `--custom_decoders_module_function demts:sinter_decoders`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import stim

from demts.context import Context
from demts.decoders.spec import Here
from demts.errors import missing_extra
from demts.hashing import derive
from demts.lanes.jobs import Jobs
from demts.model.dem import from_columns, merge, signature
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.registry.table import DECODERS
from demts.rowset import hash_rows
from demts.sparse import Array, Ragged

try:
    import sinter
except ImportError:
    raise missing_extra("offering decoders to sinter", "sinter") from None

# Probabilities are capped at this. An error that is a coin toss then costs the decoder almost nothing.
_COIN = 0.4999


class SinterDecoder(sinter.Decoder):
    """A demts decoder as a `sinter.Decoder`.

    sinter scores only the predictions, so a decode that does not converge may still count as right there.

    Attributes:
        decoder: The decoder, with its settings.
        seed: The seed of the decoder's randomness. Each decode's randomness comes from this and its syndrome.
    """

    def __init__(self, decoder: Decoder, seed: int = 0) -> None:
        self.decoder, self.seed = decoder, seed

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> _Compiled:
        """Build the decoder for a detector error model, and give it as a `sinter.CompiledDecoder`."""
        return _Compiled(dem, self.decoder, self.seed)


class _Compiled(sinter.CompiledDecoder):
    """A decoder that is built for one detector error model.

    An error that is likelier than not is taken to occur, and its absence is the fault. `usual_events` and
    `usual_flips` are the detectors and observables that all such errors flip together.
    """

    def __init__(self, dem: stim.DetectorErrorModel, decoder: Decoder, seed: int) -> None:
        self.discards = decoder.discards
        self.seed, self.width, self.compiled = seed, -(-dem.num_observables // 8), None
        errors = [
            (signature(e.targets_copy()), e.args_copy()[0]) for e in dem.flattened() if e.type == "error"
        ]
        self.usual_events, self.usual_flips = (
            Ragged.from_lists([[k for flipped, p in errors if p > 0.5 for k in flipped[side]]]).bits(
                -(-count // 8)
            )
            for side, count in enumerate((dem.num_detectors, dem.num_observables))
        )
        if columns := merge((flipped, min(p, 1 - p, _COIN)) for flipped, p in errors):
            columns = {flipped: min(p, _COIN) for flipped, p in columns.items()}
            model = from_columns("sinter", columns, dem.num_detectors, dem.num_observables, 0.5)
            model = replace(model, decomposed=str(dem)) if "window" in decoder.wrapping else model
            self.compiled = Here(model, decoder, seed, Context(1))

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Array) -> Array:
        """Predict the observables from the detection events. Both have a bit-packed row for each shot."""
        shots = bit_packed_detection_event_data ^ self.usual_events
        if self.compiled is None:
            return self.usual_flips.repeat(len(shots), axis=0)
        jobs = Jobs.of(Ragged.from_bits(shots), derive(self.seed, hash_rows(shots)))
        decoded = self.compiled.decode(jobs)
        predictions = decoded.flips.view(np.uint8)[:, : self.width] ^ self.usual_flips
        # In sinter, an extra byte marks a discard.
        return np.column_stack([predictions, decoded.discarded]) if self.discards else predictions


def sinter_decoders() -> dict[str, SinterDecoder]:
    """Offer the built-in decoders to sinter, as its `custom_decoders`.

    Returns:
        A `SinterDecoder` with the default settings for each built-in decoder that does not wrap another
        library, under a name such as "demts-relay".
    """
    return {
        f"demts-{name}": SinterDecoder(Decoder(name))
        for name, kind in DECODERS.items()
        if Can.OURS in kind.can
    }
