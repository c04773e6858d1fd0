"""The progress lines of `monte-carlo --split`."""

from __future__ import annotations

from dataclasses import dataclass, field

from demts.context import Context
from demts.events import LONG_RUN, SHRINK_SPLITTING, LongRun, Progress, Work
from demts.sampling.budget import Budget
from demts.sampling.splitting.history import LevelHistory
from demts.sampling.splitting.pilot import first_guess
from demts.sampling.splitting.planner import Planner

# A first guess is kept at least this many times the decodes so far, as the rounds have yet to begin.
_OVERTAKEN = 1.5
# A forecast is kept at least this many times the cost so far, so that a run never looks done too soon.
_NEARLY_DONE = 1.02


@dataclass
class SplittingProgress:
    """The reporter of a run's decodes so far, with a forecast of their total. It changes no result."""

    budget: Budget
    context: Context
    precision: float
    max_shots: int
    # These are the levels on which a pilot run has drawn plain shots, in that order.
    climb: list[LevelHistory] = field(default_factory=list)
    # These were the monitor's decodes and cost when the present rounds began.
    began: tuple[int, float] = 0, 0.0
    has_warned: bool = False

    def opening(self, unit: str, total: int | None = None) -> None:
        """Report the decodes that come before there is a schedule, under the name `unit`.

        An outside decoder can take hours over those, so its line has a first guess at the total for the run.
        """
        budget = self.budget
        if budget.engine.decoder.kind.on_lanes or self.began[0]:
            return budget.monitor.count(self.context, unit, total)
        singles = budget.engine.model.num_faults

        def show(decodes: float, cost: float) -> None:
            guess = singles + first_guess(budget, self.precision, next(iter(self.climb), None))
            most = min(max(guess, _OVERTAKEN * decodes), singles + self.max_shots)
            self.context.report(Progress("decodes", decodes, most, "a first guess, until the pilot run ends"))

        budget.monitor.show = show

    def begin_rounds(self, planner: Planner, budget: Budget) -> None:
        """Start counting from here, for the rounds at one p. `budget` is that of the rounds."""
        self.began = budget.monitor.decodes, budget.monitor.cost
        self.update(planner, budget)

    def update(self, planner: Planner, budget: Budget) -> None:
        """Revise the forecast and the precision so far, and warn of a long run. `budget` is the rounds'."""
        estimate = planner.estimate
        left = planner.effort_left()
        if budget.decodes:
            left = min(left, budget.cost / budget.decodes * (budget.limit - budget.decodes))
            self._warn_if_long(left)
        expected = budget.cost + left
        so_far = f"±{estimate.stderr / estimate.mean:.1%} so far" if estimate.mean else "no estimate yet"
        unit = f"decodes at p = {planner.schedule[-1].level.p:g}"
        unit += "" if planner.event.seeks_failures else f", for the tail beyond {planner.event.overrun:,}"

        def show(decodes: float, cost: float) -> None:
            done, spent = decodes - self.began[0], cost - self.began[1]
            if spent > 0:
                total = done * max(_NEARLY_DONE, expected / spent)
                self.context.report(Progress(unit, done, total, so_far, Work.RATE))

        budget.monitor.show = show

    def _warn_if_long(self, cost: float) -> None:
        seconds = cost / self.context.threads
        if seconds > LONG_RUN and not self.has_warned and self.context.scheduler is None:
            self.has_warned = True
            hours = float(f"{seconds / 3600:.2g}")
            self.context.report(LongRun(SHRINK_SPLITTING, hours))
