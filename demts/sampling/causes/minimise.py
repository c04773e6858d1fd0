"""Shrinking many sets at once, each to a subset that keeps some property."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import numpy as np

from demts.sparse import Array, Ragged


@dataclass
class _Shrinking:
    """One set under delta debugging, which drops ever shorter runs of faults until no single fault can go."""

    faults: list[int]
    step: int
    at: int = 0
    refusals: int = 0  # This counts the single faults in a row that could not be dropped.

    @property
    def done(self) -> bool:
        """Whether no single fault can be dropped."""
        return len(self.faults) <= 1 or self.refusals >= len(self.faults)

    def trial(self) -> list[int]:
        """Give the faults without the run that is to be tried next."""
        return self.faults[: self.at] + self.faults[self.at + self.step :]

    def learn(self, still_fails: bool) -> None:
        """Drop that run if the trial kept the property, and move on to the next."""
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
    """Shrink each set until no single fault can go, or for at most `rounds` rounds, and give what is left.

    In each round, `holds(rows, trials)` gets the indices of the sets that are still shrinking and a subset of
    each. It tells which of those subsets keep the property.
    """
    states = [_Shrinking(faults, max(1, len(faults) // 4)) for faults in sets]
    while rounds > 0 and (active := [i for i, state in enumerate(states) if not state.done]):
        rounds -= 1
        trials = Ragged.from_lists([states[i].trial() for i in active])
        for i, still_fails in zip(active, (await holds(np.array(active), trials)).tolist()):
            states[i].learn(still_fails)
    return [state.faults for state in states]
