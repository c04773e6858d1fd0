"""Other people's decoders: any sinter.Decoder, and ldpc's and PyMatching's by name."""

from __future__ import annotations

import importlib
import platform
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim

from demts.context import Context
from demts.decoders.batch import NOT_CONVERGED, Crew, Decoded, Jobs
from demts.decoders.identity import identify, same_throughout
from demts.decoders.settings import CUSTOM, Decoder
from demts.errors import DemtsError, missing_extra, one_line, require
from demts.model.circuit import parse_circuit
from demts.model.dem import dem_text, parse_dem
from demts.model.model import Model
from demts.sparse import Array


class Outside(NamedTuple):
    predict: Callable[[Array], Any]  # bit-packed detection events to bit-packed observables
    correct: Callable[[Array], Array] | None = None  # one syndrome's bits to the bits of the answer's faults


class External:
    """These report neither convergence nor iterations: a failure is a wrong observable."""

    def __init__(self, model: Model, decoder: Decoder, seed: int) -> None:
        self.model, self.name = model, decoder.name
        build = {"bposd": _ldpc, "bplsd": _ldpc, "pymatching": _matching}.get(decoder.name, _sinter)
        self.instance = None
        with self._blame("could not be set up"):
            if build is _sinter:
                self.instance = _load(decoder)
                decoder = replace(decoder, instance=self.instance)
            with same_throughout(self.instance):
                self.outside = build(model, decoder)

    @contextmanager
    def _blame(self, what: str) -> Iterator[None]:
        try:
            yield
        except DemtsError:
            raise
        except (Exception, SystemExit) as error:
            raise DemtsError(
                f"decoder {self.name} {what}: {type(error).__name__}: {one_line(error)}"
            ) from None

    def decode(self, jobs: Jobs, screen: bool, crew: Crew) -> Decoded:
        out, packed = Decoded.blank(jobs, self.model), jobs.syndromes.bits(-(-self.model.num_detectors // 8))
        with self._blame("failed"), same_throughout(self.instance):
            answer = self.outside.predict(packed)
            if jobs.show and self.outside.correct:
                out.chosen[:] = list(map(self.outside.correct, _unpacked(packed, self.model.num_detectors)))
        observables = self.model.num_observables
        shape = (len(jobs.keys), -(-observables // 8))
        if isinstance(answer, np.ndarray) and answer.shape == (shape[0], shape[1] + 1):
            # sinter's extra byte discards the shot: the decoder gives no answer.
            out.status[answer[:, -1] != 0], answer = NOT_CONVERGED, answer[:, :-1]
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


def _optional(module: str, decoder: Decoder) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise missing_extra(f"decoder {decoder.name}", module) from None


def check_ldpc(model: Model, decoder: Decoder, context: Context) -> None:
    """Refuse what ldpc 2.4 accepts and gets wrong. Streams with such settings still open."""
    kind = decoder.name.removeprefix("bp")
    method, order = decoder.settings[f"{kind}_method"], decoder.settings[f"{kind}_order"]
    if method == "lsd_cs":
        # It writes `order` bytes into a list that may hold one. glibc happens to leave room for 24.
        most = 24 if platform.libc_ver()[0] == "glibc" else 1
        require(
            order <= most, f"ldpc corrupts its memory with lsd_cs of order {order}: set lsd_order to 0 or 1"
        )
        if order > 1:
            context.warn(
                "ldpc writes past an array with lsd_cs above order 1, so treat these results as suspect"
            )
    elif method.endswith("_e"):
        # It lists all 2^order candidates, and from 31 on their count overflows to none.
        most = min(24 if kind == "lsd" else 30, int(np.log2(context.memory / (32 + model.num_faults))))
        require(
            order <= most,
            f"{method} cannot list its 2^{order} candidates: set {kind}_order to at most {most}",
        )


def _ldpc(model: Model, decoder: Decoder) -> Outside:
    ldpc, (checks, observables) = _optional("ldpc", decoder), model.matrices()
    settings = dict(decoder.settings)
    if decoder.name == "bposd":
        # ldpc reads past its arrays if the search is deeper than the number of free columns.
        free = model.num_faults - importlib.import_module("ldpc.mod2").rank(checks)
        settings["osd_order"] = 0 if settings["osd_method"] == "osd_0" else min(settings["osd_order"], free)
    elif settings["lsd_method"] == "lsd_0":
        settings["lsd_order"] = 0
    kind = ldpc.BpOsdDecoder if decoder.name == "bposd" else ldpc.BpLsdDecoder
    compiled = kind(checks, error_channel=model.probability.tolist(), **settings)

    def predict(packed: Array) -> Array:
        syndromes = _unpacked(packed, model.num_detectors)
        flips = np.array([observables @ compiled.decode(syndrome) % 2 for syndrome in syndromes], np.uint8)
        return np.packbits(flips, axis=1, bitorder="little")

    return Outside(predict, lambda syndrome: compiled.decode(syndrome).copy())


def _decomposed(model: Model) -> stim.DetectorErrorModel:
    """The model as sinter would give it: split into graphlike parts where that can be done."""
    if model.circuit is not None:
        with suppress(ValueError):
            circuit = parse_circuit(model.circuit)
            return circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    dem = parse_dem(model.decomposed or dem_text(model))
    shape = dem.num_detectors, dem.num_observables
    require(
        shape == (model.num_detectors, model.num_observables), "the model's text does not match its faults"
    )
    return dem


def _matching(model: Model, decoder: Decoder) -> Outside:
    pymatching, dem = _optional("pymatching", decoder), _decomposed(model)
    version = tuple(map(int, re.findall(r"\d+", pymatching.__version__)[:3]))
    require(
        version >= (2, 2, 2), f"decoder pymatching needs version 2.2.2 or later, not {pymatching.__version__}"
    )
    errors = (error for error in dem.flattened() if error.type == "error")
    widest = max(sum(t.is_relative_detector_id() for t in part) for e in errors for part in e.target_groups())
    require(
        widest <= 2,
        f"decoder pymatching needs errors in parts of at most 2 detectors, and one here has {widest}",
    )
    matching = pymatching.Matching.from_detector_error_model(dem)
    columns = {flipped: fault for fault, flipped in enumerate(model.signatures())}

    def correct(syndrome: Array) -> Array:
        """An edge that is no fault of the model is left out, and the answer then fails its check."""
        answer = np.zeros(model.num_faults, np.uint8)
        for ends in matching.decode_to_edges_array(syndrome).tolist():
            checks = tuple(sorted(end for end in ends if end >= 0))
            edge = (
                matching.get_edge_data(*checks)
                if len(checks) == 2
                else matching.get_boundary_edge_data(*checks)
            )
            if (flipped := (checks, tuple(sorted(edge["fault_ids"])))) in columns:
                answer[columns[flipped]] ^= 1
        return answer

    return Outside(
        partial(matching.decode_batch, bit_packed_shots=True, bit_packed_predictions=True), correct
    )


def identity_of(decoder: Decoder) -> str | None:
    """Of a user's decoder. One that does not load here has none: that is reported where it must run."""
    if decoder.kind is CUSTOM:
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


def _sinter(model: Model, decoder: Decoder) -> Outside:
    instance, dem = decoder.instance, _decomposed(model)
    require(
        hasattr(instance, "compile_decoder_for_dem") or hasattr(instance, "decode_via_files"),
        f"decoder {decoder.name} gave a {type(instance).__name__}, which is no sinter.Decoder",
    )
    if hasattr(instance, "compile_decoder_for_dem"):
        with suppress(NotImplementedError):
            compiled = instance.compile_decoder_for_dem(dem=dem)
            return Outside(
                lambda packed: compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
            )

    def through_files(packed: Array) -> Array:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            dem.to_file(folder / "model.dem")
            packed.tofile(folder / "detectors.b8")
            instance.decode_via_files(
                num_shots=len(packed),
                num_dets=model.num_detectors,
                num_obs=model.num_observables,
                dem_path=folder / "model.dem",
                dets_b8_in_path=folder / "detectors.b8",
                obs_predictions_b8_out_path=folder / "predictions.b8",
                tmp_dir=folder,
            )
            return np.fromfile(folder / "predictions.b8", np.uint8).reshape(len(packed), -1)

    return Outside(through_files)
