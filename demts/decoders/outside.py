"""The base class and helpers for other people's decoders, which take single syndromes or bit-packed shots."""

from __future__ import annotations

import importlib
from contextlib import suppress
from typing import Any

import numpy as np
import stim

from demts.context import Context
from demts.decoders.spec import DecoderSpec
from demts.errors import blaming, missing_extra, require
from demts.lanes.jobs import DISCARDED, Decoded, Jobs, Watch
from demts.model.circuit import parse_circuit
from demts.model.dem import dem_text, parse_dem
from demts.model.model import Model
from demts.sparse import Array, Ragged


class Outside:
    """An adapter for a decoder from another package. It ignores caps.

    A subclass defines `set_up` and `predict`, and `correct` too if it can give corrections.
    """

    def __init__(self, spec: DecoderSpec) -> None:
        self.model, self.name = spec.model, spec.decoder.name
        with blaming(f"decoder {self.name} could not be set up"):
            self.set_up(spec)

    def set_up(self, spec: DecoderSpec) -> None:
        """Build the other package's decoder for `self.model`, with the spec's settings."""
        raise NotImplementedError

    def predict(self, packed: Array) -> Any:
        """Turn bit-packed detection events into bit-packed predictions of the observables.

        Both are uint8 arrays [shot, byte] in little bit order. As in sinter, a prediction may have one more
        byte, which discards the shot if it is not 0.
        """
        raise NotImplementedError

    def correct(self, syndrome: Array) -> Array:
        """Decode one syndrome, given as a 0 or 1 for each detector. Give a 0 or 1 for each fault."""
        raise NotImplementedError

    def optional(self, module: str) -> Any:
        """Import and give an optional package, or raise an error that says how to install it."""
        try:
            return importlib.import_module(module)
        except ImportError:
            raise missing_extra(f"decoder {self.name}", module) from None

    def _corrections(self, packed: Array, wanted: Array) -> Ragged:
        syndromes = _unpacked(packed[wanted], self.model.num_detectors)
        found = Ragged.from_lists([np.flatnonzero(self.correct(syndrome)).tolist() for syndrome in syndromes])
        return Ragged.from_pairs(np.flatnonzero(wanted)[found.owners()], found.items, len(wanted))

    def decode(self, jobs: Jobs, watch: Watch | None = None) -> Decoded:
        """Decode the jobs on this thread, and give their results. Each counts as converged or discarded."""
        out = Decoded.blank(len(jobs.keys), self.model)
        packed = jobs.syndromes.bits(-(-self.model.num_detectors // 8))
        with blaming(f"decoder {self.name} failed"):
            answer = self.predict(packed)
            if jobs.wants_correction.any():
                out = out.with_corrections(self._corrections(packed, jobs.wants_correction))
        observables = self.model.num_observables
        shape = (len(jobs.keys), -(-observables // 8))
        if isinstance(answer, np.ndarray) and answer.shape == (shape[0], shape[1] + 1):
            out.status[answer[:, -1] != 0] = DISCARDED  # In sinter, an extra byte marks a discard.
            answer = answer[:, :-1]
        require(
            isinstance(answer, np.ndarray) and answer.shape == shape and answer.dtype == np.uint8,
            f"decoder {self.name} returned {getattr(answer, 'dtype', type(answer).__name__)} of shape "
            f"{getattr(answer, 'shape', None)}, not bit-packed uint8 predictions of shape {shape}",
        )
        bits = _unpacked(answer, observables)
        out.flips.view(np.uint8)[:, : shape[1]] = np.packbits(bits, axis=1, bitorder="little")
        return out


def _unpacked(packed: Array, count: int) -> Array:
    return np.unpackbits(packed, axis=1, count=count, bitorder="little")


def check_exhaustive(kind: str, order: int, most: int, model: Model, context: Context) -> None:
    """Refuse an order of exhaustive search above `most`, or one whose candidates would not fit in memory.

    `kind` is "osd" or "lsd". ldpc lists all 2^order candidates, and from order 31 on their count overflows,
    so that it lists none.
    """
    most = min(most, int(np.log2(context.memory / (32 + model.num_faults))))
    require(
        order <= most, f"{kind}_e cannot list its 2^{order} candidates: set {kind}_order to at most {most}"
    )


def graphlike(circuit: stim.Circuit) -> stim.DetectorErrorModel | None:
    """Give the circuit's DEM with its errors in graphlike parts, or None if stim cannot decompose them."""
    with suppress(ValueError):
        return circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    return None


def as_in_sinter(model: Model) -> stim.DetectorErrorModel:
    """Give the DEM that sinter would give a decoder.

    That is a DEM as it was read, or else the circuit's DEM, in graphlike parts if stim can decompose it.
    """
    if model.circuit is None:
        dem = parse_dem(model.decomposed or dem_text(model))
    else:
        circuit = parse_circuit(model.circuit)
        dem = graphlike(circuit) or circuit.detector_error_model(approximate_disjoint_errors=True)
    shape = dem.num_detectors, dem.num_observables
    require(
        shape == (model.num_detectors, model.num_observables), "the model's text does not match its faults"
    )
    return dem
