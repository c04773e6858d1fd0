"""BP+OSD's speed on one core, beside ldpc's and stabilizer-qec's, and what `decode_batch` adds to the lanes.

`bposd.py [CIRCUIT]` takes the Z detectors of a circuit for the gross code, or else the built-in one.
stabilizer-qec takes part if it is installed.
"""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import ldpc
import numpy as np

import demts
from demts.decoders.spec import Here
from demts.hashing import derive
from demts.lanes.jobs import Jobs
from demts.model.dem import dem_text
from demts.model.model import Model
from demts.sparse import Array, Ragged

SHOTS, TURNS = 10_000, 5
FEW = 1000  # The other decoders get only so many of them.
SETTINGS = {"80 iterations, order 10": {"max_iter": 80, "osd_order": 10}, "the defaults": {}}
ON_LANES = (
    demts.Decoder("relay"),
    demts.Decoder("relay", {"arithmetic": "int16"}),
    demts.Decoder("escape"),
    demts.Decoder("bposd", {"osd_method": "off", "max_iter": 80}),
)


def gross(p: float) -> tuple[Model, Array]:
    """Give the model at this p, and the syndromes of some plain shots."""
    model = demts.from_file(sys.argv[1], basis="z", at=p) if sys.argv[1:] else demts.from_code("bb144", p=p)
    rng, checks = np.random.default_rng(0), model.matrices()[0].tocsr()
    errors = (rng.random(model.num_faults) < model.probability for _ in range(SHOTS))
    return model, np.array([checks @ error.astype(np.uint8) % 2 for error in errors])


def timed(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ours(model: Model, decoder: demts.Decoder, syndromes: Array) -> float:
    built = decoder.for_model(model, demts.Context(1))
    built.decode_batch(syndromes[:100])
    return timed(partial(built.decode_batch, syndromes))


def race(model: Model, syndromes: Array, settings: dict[str, int]) -> None:
    decoder = demts.Decoder("bposd", settings)
    named = {
        key: decoder.settings[key]
        for key in ("max_iter", "bp_method", "ms_scaling_factor", "osd_method", "osd_order")
    }
    theirs = ldpc.BpOsdDecoder(model.matrices()[0], error_channel=list(model.probability), **named)
    seconds = {"demts": ours(model, decoder, syndromes[:FEW])}
    seconds["ldpc"] = timed(lambda: list(map(theirs.decode, syndromes[:FEW])))
    with suppress(ImportError):
        package = import_module("stabilizer_qec")
        rival = package.BpOsd(package.DetectorErrorModel(dem_text(model)), **named)
        seconds["stabilizer-qec"] = timed(partial(rival.decode_batch, syndromes[:FEW].astype(bool)))
    for name, each in seconds.items():
        print(f"  {name}: {1e3 * each / FEW:.3g} ms a shot, {each / seconds['demts']:.0f} times ours")
    for arithmetic in "float32", "int16":
        each = ours(model, demts.Decoder("bposd", settings | {"arithmetic": arithmetic}), syndromes)
        print(f"  demts in {arithmetic}, on all {SHOTS:,} shots: {1e3 * each / SHOTS:.3g} ms a shot")


def beside_the_lanes(model: Model, syndromes: Array, decoder: demts.Decoder) -> None:
    """Time the bare lanes, with no queue, no arrays to convert and no corrections to list."""
    lanes, (shots, checks) = Here(model, decoder, 0, demts.Context(1)), syndromes.nonzero()
    jobs = Jobs.of(Ragged.from_pairs(shots, checks, SHOTS), derive(0, np.arange(SHOTS)))
    built = decoder.for_model(model, demts.Context(1))
    turns = [
        (timed(partial(lanes.decode, jobs)), timed(partial(built.decode_batch, syndromes)))
        for _ in range(TURNS)
    ]
    bare, batch = np.min(turns, axis=0)
    print(
        f"  {decoder}: {1e6 * bare / SHOTS:.1f} µs a shot; decode_batch takes {batch / bare:.2f} times that"
    )


def main() -> None:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    for p in 0.001, 0.003:
        model, syndromes = gross(p)
        print(f"The lanes at p = {p}")
        for decoder in ON_LANES:
            beside_the_lanes(model, syndromes, decoder)
    for label, settings in SETTINGS.items():
        print(f"BP+OSD at p = {p}, with {label}, on {FEW:,} shots")
        race(model, syndromes, settings)


if __name__ == "__main__":
    main()
