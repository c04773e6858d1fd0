"""The share of lanes that hold a decode, in plain sampling and in splitting."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np

import demts
from demts.decoders.relay import Relay
from demts.lanes.graph import Graph
from demts.lanes.jobs import Decoded
from demts.lanes.sweep import Lanes

RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "plain shots at p = 0.003": ("bb108", {"p": [0.003], "cores": 0}),
    "the same, with cores": ("bb108", {"p": [0.003]}),
    "splitting to ±15%": ("bb108", {"split": True, "precision": 0.15}),
}


@contextmanager
def counting_lanes() -> Iterator[Callable[[], float]]:
    """A batch has room for as many sweeps on each thread as its slowest thread made."""
    made: list[Lanes] = []
    used, room = [0], [0]
    make, decode = Lanes.of, Relay.decode

    def making(graph: Graph) -> Lanes:
        made.append(lanes := make(graph))
        return lanes

    def decoding(*arguments: Any) -> Decoded:
        made.clear()
        decoded = decode(*arguments)
        used.append(int(decoded.iterations.sum()))
        room.append(len(made) * len(made[0].job) * max(int(lanes.sweeps[0]) for lanes in made))
        return decoded

    with patch.object(Lanes, "of", making), patch.object(Relay, "decode", decoding):
        yield lambda: float(np.sum(used) / np.sum(room))


def main() -> None:
    for name, (code, options) in RUNS.items():
        stream = list(demts.dem_build(demts.from_code(code)))
        for arithmetic in "float32", "int16":
            decoder = demts.Decoder("relay", {"arithmetic": arithmetic})
            list(demts.monte_carlo(stream, decoder, max_shots=99))
            start = time.perf_counter()
            with counting_lanes() as share:
                list(demts.monte_carlo(stream, decoder, **options))
            seconds = time.perf_counter() - start
            print(f"{code}, {name}, {arithmetic}: {seconds:.0f} s, {share():.0%} of lanes in use")


if __name__ == "__main__":
    main()
