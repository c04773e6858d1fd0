"""Rounds of sampling, until the estimate has its precision.

A round is one descent, or one batch of importance sampling. Its *effort* is its planned cost.

Several rounds run at once, so that the decodes of one fill the lanes while another waits for its longest. The
planner learns from them in the order in which they began, whichever ends first. So timing changes no plan.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from demts.hashing import derive
from demts.registry.kind import Can
from demts.sampling.budget import Budget, Loan
from demts.sampling.importance import planted_failures
from demts.sampling.splitting.descent import descend
from demts.sampling.splitting.history import lineage_cost
from demts.sampling.splitting.planner import Planner
from demts.sparse import Array

_SPLIT, _PLANTED = range(2)  # These index the two parts of an estimate: splitting, and importance sampling.
# On lanes, a round has at most this share of its part's effort, so that several overlap. But it has at least
# this cost, which is far more than Python spends on a round, and that of a lineage, or most would die out.
_ROUND_SHARE, _LEAST_ROUND = 1 / 5, 1.0
# While other rounds are running, less than this share of a part's effort is not worth a round.
_SLIVER = 0.05
# At most this many rounds run at once. Together with the next line, that bounds the memory.
_MOST_RUNNING = 8
# A round has at most this many occurrences and tries on any one level, or this many planted shots.
_MOST_OCCURRENCES, _MOST_TRIES, _MOST_PLANTED = 2e6, 1e7, 1e6
# A sample's other columns take as much memory as this many occurrences.
_ROW = 16
# Near a limit, rounds plan for only this share of the decodes left, as a descent's are not known beforehand.
_ROOM = 0.6
# If the decodes left are this many times what new rounds should take, those need not wait for the others.
_AMPLE = 200
# Less than this share of a limit, or fewer than this many decodes, is too little for another descent.
_LAST_SHARE, _FEWEST = 0.05, 4


class _Round(NamedTuple):
    part: int
    effort: float
    loan: Loan[Any]
    learn: Callable[[Any], None]


@dataclass
class Rounds:
    """The loop that starts the planner's rounds at one p, and hands their outcomes back to it."""

    planner: Planner
    budget: Budget
    key: int
    running: deque[_Round] = field(default_factory=deque)
    begun: int = 0

    async def run(self, after_round: Callable[[], None]) -> str:
        """Run rounds, calling `after_round` after each, and give the reason for stopping from `ENDINGS`."""
        planner, budget = self.planner, self.budget
        too_few = 1 if self._is_plain else max(_FEWEST, _LAST_SHARE * budget.left)
        first = planner.first_efforts()
        ending = None if budget.left else "capped"
        while True:
            if ending is None:
                self._begin_rounds(np.maximum(first, planner.goals()) if planner.has_both_parts else first)
            if not self.running:
                return "precise" if planner.is_precise else ending or "capped"
            oldest = self.running.popleft()
            outcome = await budget.collect(oldest.loan)
            if outcome is not None:
                oldest.learn(outcome)
                after_round()
            if outcome is None or budget.limit - budget.decodes < too_few:
                ending = "capped"
            elif planner.is_fruitless(budget.engine.model.postselects):
                ending = "no_failure"
            elif ending == "no_failure":  # A round that was still running has found something after all.
                ending = None

    @property
    def _is_plain(self) -> bool:
        """Whether a round makes exactly the decodes that it plans."""
        planner = self.planner
        return len(planner.schedule) == 1 and not planner.allocation and not planner.event.guesses_well

    def _decodes_per_effort(self) -> Array:
        planner = self.planner
        split = planner.tries(1) @ [level.decodes_per_try for level in planner.schedule]
        return np.array([split, 1 / planner.allocation.shot_cost if planner.allocation else 0])

    def _largest_rounds(self, goals: Array) -> Array:
        """Give the most effort that one round of each part may have."""
        planner = self.planner
        tries = planner.tries(1)
        held = tries * [level.survival * (level.level.faults_per_shot + _ROW) for level in planner.schedule]
        split = min(_MOST_OCCURRENCES / held.max(), _MOST_TRIES / tries.max())
        largest = np.array([split, _MOST_PLANTED * planner.allocation.shot_cost if planner.allocation else 1])
        if not self.budget.engine.decoder.can(Can.SHARE_LANES):
            return largest
        least = np.maximum(_LEAST_ROUND, [lineage_cost(planner.schedule), 0])
        return np.minimum(largest, np.maximum(least, _ROUND_SHARE * goals))

    def _begin_rounds(self, goals: Array) -> None:
        """Begin enough rounds to bring each part's effort to its goal, or as many as there is room for."""
        begun = self.planner.estimate.effort
        for each in self.running:
            begun[each.part] += each.effort
        gaps = goals - begun
        gaps[gaps <= (_SLIVER if self.running else 1e-9) * goals] = 0
        if not gaps.any():
            return
        counts = np.ceil(gaps / self._largest_rounds(goals)).astype(int)
        sizes = gaps / np.maximum(1, counts)
        # The part that is further from its goal goes first, or the other could take every free place.
        turns = sorted(
            ((begun[part] + turn * sizes[part]) / goals[part], part)
            for part, count in enumerate(counts)
            for turn in range(min(count, _MOST_RUNNING))
        )
        parts = [part for _, part in turns[: _MOST_RUNNING - len(self.running)]]
        efforts = sizes[parts]
        decodes = efforts * self._decodes_per_effort()[parts]
        left = self.budget.left
        if _AMPLE * decodes.sum() < left:
            limits = decodes / decodes.sum() * left / _MOST_RUNNING
        elif self.running:
            return
        else:
            efforts *= min(1, (1 if self._is_plain else _ROOM) * left / decodes.sum())
            limits = decodes / decodes.sum() * left
        for part, effort, limit in zip(parts, efforts.tolist(), limits.tolist()):
            self._begin(part, effort, max(1, int(limit)))

    def _begin(self, part: int, effort: float, limit: int) -> None:
        planner = self.planner
        self.begun += 1
        key = derive(self.key, self.begun)
        work: Any
        if part == _SPLIT:
            descent = planner.descent(effort)
            work = partial(descend, descent, key=key)
            learn: Any = partial(planner.learn_from_descent, descent, effort)
        else:
            assert planner.allocation is not None
            planting = planner.planting(effort, key)
            size = self.budget.batch_size(planner.allocation.faults_per_shot)
            work = partial(planted_failures, planting, batch_size=size)
            learn = partial(planner.learn_from_planting, planting, effort)
        self.running.append(_Round(part, effort, self.budget.lend(limit, work, rank=self.begun), learn))
