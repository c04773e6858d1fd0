"""Why Monte Carlo fails: each failure shrunk to a core, and what kind of subgraph that is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from demts.context import Context
from demts.decoders.engine import Engine
from demts.hashing import derive
from demts.injection.supports import find_subsets
from demts.model.model import Model
from demts.model.orbits import representatives
from demts.rowset import RowIndex
from demts.sampling.noise import decode_errors
from demts.search.shapes import shapes
from demts.sparse import Array, Ragged
from demts.stream.records import CATEGORIES, Sets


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


def shrink(engine: Engine, errors: Ragged, keys: Array, context: Context) -> Ragged:
    """A subset of each failing error that was itself seen to fail.

    A randomised decoder gets the shot's own randomness and, if it then only just succeeds, one fresh try.
    """
    states = [_Shrinking(faults, max(1, len(faults) // 4)) for faults in errors.lists()]
    attempt = 0
    while active := [i for i, state in enumerate(states) if not state.done]:
        context.progress("cores", len(states) - len(active), len(states))
        trials, attempt = Ragged.from_lists([states[i].trial() for i in active]), attempt + 1
        failed, decoded = decode_errors(engine, trials, keys[active])
        if engine.decoder.kind.randomised:
            again = np.flatnonzero(~failed & (decoded.iterations > engine.decoder.easy_iterations))
            failed[again] = decode_errors(engine, trials.take(again), derive(keys[active][again], attempt))[0]
        for i, still_fails in zip(active, failed.tolist()):
            states[i].learn(still_fails)
    return Ragged.from_lists([state.faults for state in states])


def categories(model: Model, cores: Ragged, catalogue: list[Sets], context: Context) -> Array:
    """'catalogue' for a core inside some set of the catalogue; otherwise its own shape."""
    category, sizes = shapes(model, cores), cores.lengths()
    for size in np.unique(sizes[(sizes > 0) & (sizes <= max((sets.size for sets in catalogue), default=0))]):
        rows = np.flatnonzero(sizes == size)
        listed = RowIndex(representatives(model.group.faults, cores.take(rows).padded())[0])

        def hits(sets: Sets, listed: RowIndex = listed) -> list[Array]:
            return [np.unique(found[found >= 0]) for _, found in find_subsets(model, sets.faults, listed)]

        for found in context.map(hits, catalogue):
            for indices in found:
                category[rows[np.isin(listed.first, indices)]] = CATEGORIES.index("catalogue")
    return category
