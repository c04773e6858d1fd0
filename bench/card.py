"""The iterations a second of a card beside those of two cores, on plain shots at p = 0.001."""

from __future__ import annotations

import sys
import time

import demts
from demts.running.engine import open_engine
from demts.sampling.budget import Budget
from demts.sampling.noise import Noise
from demts.sampling.plain import count_failures, model_shots

# Each row has a code, a decoder, and the shots for two cores. The card gets `MORE` times as many.
RUNS = [
    ("bb144", "relay", 300_000),
    ("bb144", "escape", 100_000),
    ("bb144", "escape-correlated", 30_000),
    ("bb288", "relay", 50_000),
]
MORE = 30


def speed(model: demts.Model, decoder: demts.Decoder, shots: int, context: demts.Context) -> float:
    """Give the iterations a second, with the drawing and counting of the shots, but not the set-up."""
    with open_engine(model, decoder, 0, context) as engine:
        source = model_shots(engine, Noise.of(model, 0.001, 0))
        for count in 100, shots:
            start = time.perf_counter()
            counted = engine.run(count_failures(Budget(engine), source, count, count, context, "shots"))
        spent = time.perf_counter() - start
    return sum(iterations * times for iterations, times in counted.ordinary.shots.items()) / spent


def main() -> None:
    """The arguments may name one device, to time it alone."""
    for code, name, shots in RUNS:
        decoder = demts.Decoder(name, {"arithmetic": "int16"})
        model = demts.from_code(code, both_bases=decoder.kind.inner is not None)
        for device in sys.argv[1:] or ("cpu", "cuda"):
            context = demts.Context(2, device=device)
            rate = speed(model, decoder, shots * (MORE if device == "cuda" else 1), context)
            print(f"{code}, {name}, {device}: {rate:.3g} iterations a second", flush=True)


if __name__ == "__main__":
    main()
