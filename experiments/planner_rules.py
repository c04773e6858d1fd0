"""`planner_rules.py SEEDS [RULE...]` takes each rule of splitting's planner out in turn, on small models.

For each it prints the cost against that with all rules, and how many intervals miss. Costs are reckoned from
iterations, so they do not depend on the machine. Run it with `PYTHONPATH=tests`.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from itertools import product
from multiprocessing import get_context
from typing import Any
from unittest.mock import AsyncMock, patch

import exact
import numpy as np
import stim
from helpers import sampling_only

import demts
from demts.sampling.budget import Budget
from demts.sampling.splitting.levels import Level
from demts.sparse import Array

MOST_DECODES = 20_000_000  # ends a run that has lost a rule which it needs
AT = "demts.sampling.splitting"


def _scaled(level: Level, beta: float) -> Array:
    """Every intensity by one factor, up to a coin toss."""
    return np.minimum(1, level.intensity * np.median(level.intensity) ** (beta - 1))


async def _unchanged(allocation: Any, *_: Any, **__: Any) -> Any:
    return allocation


RULES: dict[str, tuple[str, Any]] = {
    "tempering": (f"{AT}.levels.Level._tempered", _scaled),
    "glance": (f"{AT}.pilot._QUIET", 0),
    "second-look": (f"{AT}.pilot._SECOND_LOOK", 1),
    "surprise": (f"{AT}.pilot._Pilot.surprise", AsyncMock(return_value=None)),
    "widest-step": (f"{AT}.pilot._WIDEST", 1e9),
    "moves": (f"{AT}.pilot.choose_moves", lambda schedule, event: None),
    "moves-if-few-fail": (f"{AT}.planner._FEW_FAIL", 0),
    "adapted-moves": (f"{AT}.history.LevelHistory.adapt_moves", lambda *_: None),
    "measured-tries": (f"{AT}.planner._GUESSED_SHARE", 1),
    "witnesses": (f"{AT}.planner._WITNESSES", 0),
    "more-strata": (f"{AT}.allocation.Allocation.widened", _unchanged),
    "novel": (f"{AT}.allocation._NOVEL_MARGIN", 6),
    "scores": (f"{AT}.allocation._REFINEMENTS", 0),
}


def _surface(distance: int, p: float) -> demts.Model:
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=distance, after_clifford_depolarization=p
    )
    return demts.from_circuit(circuit, basis="z")


@cache
def cases() -> dict[str, tuple[demts.Model, Any, float, float | None]]:
    """A model, a decoder, a p, and the exact rate if it is known."""
    pair, shy = exact.hidden_flaw((4e-4, 4e-4)), exact.shy_flaw()
    relay = demts.Decoder(
        "relay", {"arithmetic": "int16", "pre_iter": 8, "set_max_iter": 10, "num_sets": 100}
    )
    return {
        "pair": (pair[0], pair[1], 0.01, pair[2]),
        "shy": (shy[0], shy[1], 0.01, shy[2]),
        "toric": (exact.toric(10), "pymatching", 1e-5, exact.toric_fails(10, 1e-5)),
        "surface": (_surface(7, 3e-4), "pymatching", 3e-4, None),
        "random": (exact.small(2), exact.WEAK_RELAY, 1e-4, None),
        "guessing": (exact.small(2), exact.GUESSING_ESCAPE, 1e-4, None),
        "bb72": (demts.from_code("bb72", rounds=1), relay, 2e-4, None),
        "catalogue": (demts.from_code("bb72", rounds=1), relay, 2e-4, None),
        "bb108": (demts.from_code("bb108", rounds=1), relay, 1e-3, None),
    }


@cache
def stream_of(name: str) -> list[Any]:
    model, decoder, _, _ = cases()[name]
    stream = demts.dem_build(model)
    if name == "catalogue":
        stream = demts.inject(demts.lets_expand(demts.lets_cycles(stream)), decoder)
    return list(stream)


@sampling_only()
def measured(job: tuple[str, str, int]) -> list[float]:
    """The cost, the rate, and its interval."""
    rule, name, seed = job
    _, decoder, p, _ = cases()[name]
    budgets: list[Budget] = []

    def noted(*arguments: Any) -> Budget:
        budgets.append(Budget(*arguments))
        return budgets[-1]

    without: AbstractContextManager[Any] = patch(*RULES[rule]) if rule else nullcontext()
    options: Any = {"p": [p], "precision": 0.15, "seed": seed, "shrink": 0, "max_shots": MOST_DECODES}
    with without, patch("demts.sampling.monte_carlo.Budget", noted):
        run = demts.monte_carlo(stream_of(name), decoder, split=True, context=demts.Context(1), **options)
        (row,) = demts.floor(run, [p])
    return [budgets[0].monitor.cost, row["total"], row["total_low"], row["total_high"]]


def main() -> None:
    seeds = int(sys.argv[1])
    print(f"{'without':18}" + "".join(f"{name:>13}" for name in cases()))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for rule in ["", *(sys.argv[2:] or RULES)]:
            jobs = product([rule], cases(), range(seeds))
            cost, rate, low, high = np.reshape(list(pool.map(measured, jobs)), (-1, seeds, 4)).transpose(
                2, 0, 1
            )
            if not rule:
                usual = cost.mean(axis=1)
                truth = np.array(
                    [[case[3] or mean] for case, mean in zip(cases().values(), rate.mean(axis=1))]
                )
            misses = ((truth < low) | (high < truth)).sum(axis=1)
            ratios = cost.mean(axis=1) / (usual if rule else 1)
            cells = "".join(f"{ratio:8.2f} ({missed:2})" for ratio, missed in zip(ratios, misses))
            print(f"{rule or 'none, in seconds':18}{cells}", flush=True)


if __name__ == "__main__":
    main()
