"""The search for a model's lightest logical errors, one weight after another and within a budget."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from demts.context import Context
from demts.distance import walk
from demts.distance.guesses import guess_logicals
from demts.distance.summed import Summed, unnoticed
from demts.distance.walk import Graph, Walk
from demts.events import Progress
from demts.hashing import derive
from demts.model.group import Action
from demts.model.model import Model
from demts.model.orbits import representatives
from demts.rowset import distinct
from demts.sparse import Array, Ragged, int32, row_order

_TASK_STEPS = 2e7  # A task should take about this many steps,
_MOST_SHARDS = 4096  # but a search has at most this many.
_GROWTH = 16  # A weight takes about this many times the steps of the last.
_LIFTS_FOR_A_TASK = 16
_MOST_FOUND = 1 << 23  # One task has room for this many errors, whatever the budget.
# BP+OSD gets about so many tries × faults, within these limits on the tries.
_GUESSING_CELLS, _FEWEST_GUESSES, _MOST_GUESSES = 2e7, 64, 20_000
# Its errors are lifted with at most so many further faults, and for at most so many steps.
_MOST_SPARE, _LIFTING_STEPS = 2, 10**9


class Search:
    """The state of the search. Each result depends on the budget alone, and not on the threads."""

    def __init__(self, model: Model, budget: int, context: Context) -> None:
        self.model, self.budget, self.context = model, budget, context
        self.summed = summed = Summed.of(model)
        self.real = Graph.of(*unnoticed(model), summed.column)
        self.coarse = Graph.of(summed.detectors, summed.size, summed.flips)
        self.members = Ragged.from_pairs(summed.column, np.arange(model.num_faults), len(summed.flips) + 1)
        self.outlines: list[Array] = []  # These are the summed model's logical errors, of each weight so far.
        self.steps = self.coarse_steps = self.real_steps = 0

    @property
    def is_spent(self) -> bool:
        """Whether the budget has run out, so that the last weight is incomplete."""
        return self.steps > self.budget

    def _run(self, graph: Graph, weight: int, tasks: list[Callable[[Graph, Walk], None]], unit: str) -> Array:
        """Run tasks in order until the budget is spent, and give the errors that they found."""
        left = min(self.budget - self.steps, _MOST_FOUND * walk.FINDING)
        before, found = self.steps, [np.zeros((0, weight), np.int32)]

        def run(task: Callable[[Graph, Walk], None]) -> tuple[Array, int]:
            task(graph, scratch := Walk.of(graph, weight, left))
            return scratch.results

        for done, (errors, steps) in enumerate(self.context.map(run, tasks, self.context.threads), 1):
            found.append(errors)
            # A task that was cut short ends the search.
            self.steps += steps if steps <= left else self.budget
            affordable = done * (self.budget - before) / max(1, self.steps - before)
            self.context.listen(Progress(f"{unit} of weight {weight}", done, min(len(tasks), affordable)))
            if self.is_spent:
                break
        return np.concatenate(found)

    def _outlines(self, weight: int) -> Array:
        before, expected, action = self.steps, _GROWTH * self.coarse_steps, self.summed.action
        self.coarse = self.coarse.reaching(expected)
        least = action.least
        orbits = Ragged.from_pairs(
            np.unique(least, return_inverse=True)[1], np.arange(len(least)), len(set(least))
        )
        shards = int(np.clip(expected / _TASK_STEPS, 1, _MOST_SHARDS))
        tasks = [partial(_searching, orbits, shard, shards) for shard in range(shards)]
        found = self._run(self.coarse, weight, [*tasks], "parts of the search for errors")
        self.coarse_steps = self.steps - before
        return _orbits(self.coarse, action, found)

    def _lifted(self, weight: int, outlines: Iterable[Array]) -> Array:
        before, self.real = self.steps, self.real.reaching(_GROWTH * self.real_steps)
        pieces = (
            rows[at : at + _LIFTS_FOR_A_TASK]
            for rows in outlines
            for at in range(0, len(rows), _LIFTS_FOR_A_TASK)
        )
        tasks = [partial(_lifting, self.members, int32(piece)) for piece in pieces]
        found = self._run(self.real, weight, [*tasks], "parts of the count of errors")
        self.real_steps = self.steps - before
        return _orbits(self.real, self.model.group.faults, found)

    def next_weight(self) -> Array:
        """Give one error of each orbit, for the next weight from 1 on. Out of budget, some may lack."""
        self.outlines.append(self._outlines(len(self.outlines) + 1))
        return self._lifted(len(self.outlines), [] if self.is_spent else self.outlines[::-1])

    def guessed(self, least: int, sure: Array) -> Array:
        """Give one error of each orbit, of the least weight that BP+OSD on the summed model leads to.

        None is below `least`. If none is lighter than the error `sure`, that is given.
        """
        summed = self.summed
        tries = int(np.clip(_GUESSING_CELLS / len(summed.flips), _FEWEST_GUESSES, _MOST_GUESSES))
        rough = guess_logicals(summed.detectors, summed.size, summed.flips, tries, derive(0))
        outlines = [_orbits(self.coarse, summed.action, rows) for rows in rough.by_length()]
        self.budget, self.real_steps = self.steps + _LIFTING_STEPS, 0
        for weight in range(least, len(sure)):
            near = [rows for rows in outlines[::-1] if 0 <= weight - rows.shape[1] <= _MOST_SPARE]
            if not self.is_spent and len(found := self._lifted(weight, near)):
                return found
        return _orbits(self.real, self.model.group.faults, sure[None])


def _searching(orbits: Ragged, shard: int, shards: int, graph: Graph, scratch: Walk) -> None:
    walk.search(graph, scratch, orbits, shard, shards)


def _lifting(members: Ragged, outlines: Array, graph: Graph, scratch: Walk) -> None:
    walk.lift(graph, scratch, members, outlines)


def _orbits(graph: Graph, action: Action, errors: Array) -> Array:
    """Give the representative of each orbit of the minimal ones among these errors, in order."""
    is_minimal = np.empty(len(errors), bool)
    walk.mark_minimal(graph.keys, int32(errors), np.empty(errors.shape[1], np.int64), is_minimal)
    rows = distinct(representatives(action, errors[is_minimal]).rows)
    return rows[row_order(rows)]
