"""Shrinking many sets at once, each to a subset that keeps some property."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import numpy as np

from demts.sparse import Array, Ragged


@dataclass
class _Shrinking:
    """Delta debugging: drop runs of faults, ever shorter, until no single fault can go."""

    faults: list[int]
    step: int
    at: int = 0
    refusals: int = 0  # single faults in a row that could not be dropped

    @property
    def done(self) -> bool:
        return len(self.faults) <= 1 or self.refusals >= len(self.faults)

    def trial(self) -> list[int]:
        return self.faults[: self.at] + self.faults[self.at + self.step :]

    def learn(self, still_fails: bool) -> None:
        if still_fails:
            self.faults, self.refusals = self.trial(), 0
        else:
            self.at, self.refusals = self.at + self.step, self.refusals + (self.step == 1)
        if self.at >= len(self.faults):
            self.at, self.step = 0, max(1, self.step // 2)
        self.step = min(self.step, max(1, len(self.faults) // 2))


async def minimise(
    sets: list[list[int]], holds: Callable[[Array, Ragged], Awaitable[Array]], rounds: float = np.inf
) -> list[list[int]]:
    """`holds(rows, trials)` judges a subset of each of these sets, once in each round."""
    states = [_Shrinking(faults, max(1, len(faults) // 4)) for faults in sets]
    while rounds > 0 and (active := [i for i, state in enumerate(states) if not state.done]):
        rounds -= 1
        trials = Ragged.from_lists([states[i].trial() for i in active])
        for i, still_fails in zip(active, (await holds(np.array(active), trials)).tolist()):
            states[i].learn(still_fails)
    return [state.faults for state in states]
