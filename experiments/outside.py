"""Other people's decoders, under `--split` and under sinter: `outside.py FOLDER-OF-CIRCUITS`."""

from __future__ import annotations

import math
import sys
from importlib import import_module
from pathlib import Path

import sinter
import stim

import demts

PRECISION = 0.05
ERRORS = round(PRECISION**-2)  # at which sinter stops, for the same precision
# The decoder, as demts names it, and its circuit. A number is the p of stim's surface code at d = 5.
CASES: list[tuple[str, str | float]] = [
    ("pymatching-correlated", 0.003),
    ("outside:tesseract", 0.003),
    ("outside:chromobius", "colour-midout-d5.stim"),
    ("outside:chromobius", "colour-phenom-d5.stim"),
    ("outside:window", "qldpc-bb72.stim"),
]
NOISES = (
    "after_clifford_depolarization",
    "after_reset_flip_probability",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
)


def tesseract() -> sinter.Decoder:
    return import_module("tesseract_decoder").make_tesseract_sinter_decoders_dict()["tesseract-short-beam"]


def chromobius() -> sinter.Decoder:
    return import_module("chromobius").sinter_decoders()["chromobius"]


def window() -> sinter.Decoder:
    decoders = import_module("qldpc").decoders
    return decoders.SlidingWindowDecoder(3, 1, with_BP_LSD=True, max_iter=30, bp_method="ms")


def circuit_of(source: str | float, folder: Path) -> stim.Circuit:
    if isinstance(source, str):
        return stim.Circuit.from_file(folder / source)
    noise = dict.fromkeys(NOISES, source)
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=5, rounds=5, **noise)


def by_sinter(name: str, circuit: stim.Circuit) -> tuple[float, float]:
    own = {name: globals()[name.partition(":")[2]]()} if ":" in name else {}
    (stats,) = sinter.collect(
        num_workers=demts.Context().threads,
        tasks=[sinter.Task(circuit=circuit)],
        decoders=[name],
        custom_decoders=own,
        max_errors=ERRORS,
        max_shots=10**9,
    )
    return stats.errors / stats.shots, math.sqrt(stats.errors) / stats.shots


def main() -> None:
    for name, source in CASES:
        circuit = circuit_of(source, Path(sys.argv[1]))
        stream = demts.dem_build(demts.from_circuit(circuit))
        (row,) = demts.floor(demts.monte_carlo(stream, name, split=True, precision=PRECISION, shrink=0))
        ours, spread = row["total"], row["total_stderr"]
        theirs, stderr = by_sinter(name, circuit)
        apart = (ours - theirs) / math.hypot(spread, stderr)
        print(
            f"{name} on {source}: --split {ours:.3g} ± {spread / ours:.0%}, "
            f"sinter {theirs:.3g} ± {stderr / theirs:.0%}, {apart:+.1f} σ",
            flush=True,
        )


if __name__ == "__main__":
    main()
