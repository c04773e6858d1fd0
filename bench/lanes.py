"""The share of lanes that hold a decode, in plain sampling, in shrinking cores and in splitting."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import demts
from demts.lanes.loop import Feed, LaneWorker
from demts.lanes.slots import Finished

RUNS: dict[str, dict[str, Any]] = {
    "plain shots at p = 0.003": {"p": [0.003], "shrink": 0},
    "the same, with 100 cores": {"p": [0.003]},
    "splitting to ±15%": {"split": True, "precision": 0.15},
}


@contextmanager
def counting_lanes(threads: int) -> Iterator[Callable[[], float]]:
    """While any thread has a decode, every lane of every thread counts, so a sleeping thread's are idle."""
    iterations, room = [0], [0]
    spells: list[tuple[float, float]] = []  # in which a thread had a decode
    began: dict[int, float] = {}  # for each thread, since when its lanes have held a decode
    busy: dict[int, set[LaneWorker]] = {}
    advance = LaneWorker.advance

    def counted(worker: LaneWorker, feed: Feed | None, sweeps: int) -> Finished:
        thread = threading.get_ident()
        start, before = began.pop(thread, time.perf_counter()), int(worker.lanes.sweeps[0])
        finished = advance(worker, feed, sweeps)
        spells.append((start, time.perf_counter()))
        busy[thread] = {each for each in (worker, *busy.get(thread, ())) if each.busy}
        if busy[thread]:
            began[thread] = spells[-1][1]
        iterations.append(int(finished.decoded.iterations.sum()))
        room.append(len(worker.steps) * (int(worker.lanes.sweeps[0]) - before))
        return finished

    def share() -> float:
        any_awake = reached = 0.0
        for start, end in sorted(spells):
            any_awake += max(0, end - max(start, reached))
            reached = max(reached, end)
        awake = sum(end - start for start, end in spells) / (threads * any_awake)
        return awake * sum(iterations) / sum(room)

    with patch.object(LaneWorker, "advance", counted):
        yield share


def measure(name: str, model: demts.Model, decoder: demts.Decoder, options: dict[str, Any]) -> None:
    stream, context = list(demts.dem_build(model)), demts.Context()
    list(demts.monte_carlo(stream, decoder, max_shots=99))
    start = time.perf_counter()
    with counting_lanes(context.threads) as share:
        list(demts.monte_carlo(stream, decoder, context=context, **options))
    print(f"{name}: {time.perf_counter() - start:.0f} s, {share():.0%} of lanes in use", flush=True)


def correlated() -> None:
    model, options = demts.from_code("bb72", p=0.002, both_bases=True), {"split": True, "precision": 0.2}
    measure(
        "bb72 with both bases, splitting to ±20%, escape-correlated",
        model,
        demts.Decoder("escape-correlated"),
        options,
    )


def main() -> None:
    for name, options in RUNS.items():
        for arithmetic in "float32", "int16":
            decoder = demts.Decoder("relay", {"arithmetic": arithmetic})
            measure(f"bb108, {name}, {arithmetic}", demts.from_code("bb108"), decoder, options)
    correlated()


if __name__ == "__main__":
    main()
