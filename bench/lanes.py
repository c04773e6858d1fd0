"""The share of lanes that hold a decode: in plain shots, shrinking cores, splitting and windows."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import demts
from demts.lanes.loop import Feed, LaneWorker
from demts.lanes.slots import Finished
from demts.running.engine import open_engine
from demts.running.queues import LaneQueue
from demts.sampling.budget import Budget
from demts.sampling.noise import Noise
from demts.sampling.plain import count_failures, model_shots

RUNS: dict[str, dict[str, Any]] = {
    "plain shots at p = 0.003": {"p": [0.003], "shrink": 0},
    "the same, with 100 cores": {"p": [0.003]},
    "splitting to ±15%": {"split": True, "precision": 0.15},
}


@contextmanager
def counting_lanes(threads: int) -> Iterator[Callable[[], float]]:
    """While any thread has a turn, every lane of every thread counts, so a sleeping thread's are idle."""
    iterations, room = [0], [0]
    spells: list[tuple[float, float]] = []  # in which a thread had a turn
    advance, turn = LaneWorker.advance, LaneQueue._turn

    def counted(worker: LaneWorker, feed: Feed | None, sweeps: int) -> Finished:
        before, finished = worker.sweeps, advance(worker, feed, sweeps)
        iterations.append(int(finished.decoded.iterations.sum()))
        room.append(len(worker.steps) * (worker.sweeps - before))
        return finished

    def timed(*arguments: Any) -> None:
        start = time.perf_counter()
        turn(*arguments)
        spells.append((start, time.perf_counter()))

    def share() -> float:
        any_awake = reached = 0.0
        for start, end in sorted(spells):
            any_awake += max(0, end - max(start, reached))
            reached = max(reached, end)
        awake = sum(end - start for start, end in spells) / (threads * any_awake)
        return awake * sum(iterations) / sum(room)

    with patch.object(LaneWorker, "advance", counted), patch.object(LaneQueue, "_turn", timed):
        yield share


def measure(name: str, model: demts.Model, decoder: demts.Decoder, options: dict[str, Any]) -> None:
    stream, context = list(demts.dem_build(model)), demts.Context()
    list(demts.monte_carlo(stream, decoder, max_shots=99))
    start = time.perf_counter()
    with counting_lanes(context.threads) as share:
        list(demts.monte_carlo(stream, decoder, context=context, **options))
    print(f"{name}: {time.perf_counter() - start:.0f} s, {share():.0%} of lanes in use", flush=True)


def correlated(name: str, model: demts.Model, **options: Any) -> None:
    name += f" with both bases, splitting to ±{options['precision']:.0%}, escape-correlated"
    measure(name, model, demts.Decoder("escape-correlated"), {"split": True, **options})


def windows(size: int, shots: int = 300_000) -> None:
    """Time plain shots of the gross code, so many at 12 rounds and a tenth as many at 120, after set-up."""
    decoder = demts.Decoder("relay", {"arithmetic": "int16", "window": size, "commit": 2})
    for rounds in 12, 120:
        model, context = demts.from_code(rounds=rounds, symmetry=False), demts.Context()
        with open_engine(model, decoder, 0, context) as engine:
            source = model_shots(engine, Noise.of(model, model.p, 0))
            for count in 100, shots * 12 // rounds:
                start = time.perf_counter()
                with counting_lanes(context.threads) as share:
                    engine.run(count_failures(Budget(engine), source, count, count, context, "shots"))
        each = 1e6 * (time.perf_counter() - start) / count
        print(f"{decoder}, {rounds} rounds: {each:.0f} µs a shot, {share():.0%} of lanes in use", flush=True)


def main() -> None:
    """Given a circuit of 12 rounds, make only the long run of `escape-correlated` on that, at p = 0.003."""
    if sys.argv[1:]:
        model = demts.from_file(sys.argv[1], rounds=12, at=0.003)
        return correlated(model.name, model, precision=0.25, shrink=0)
    for name, options in RUNS.items():
        for arithmetic in "float32", "int16":
            decoder = demts.Decoder("relay", {"arithmetic": arithmetic})
            measure(f"bb108, {name}, {arithmetic}", demts.from_code("bb108"), decoder, options)
    correlated("bb72", demts.from_code("bb72", p=0.002, both_bases=True), precision=0.2)
    for size in 4, 6:
        windows(size)


if __name__ == "__main__":
    main()
