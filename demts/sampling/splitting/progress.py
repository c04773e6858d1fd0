"""The progress lines of `monte-carlo --split`."""

from __future__ import annotations

from dataclasses import dataclass

from demts.context import Context
from demts.events import LONG_RUN, SHRINK_SPLITTING, Progress, Work, long_run
from demts.sampling.budget import Budget
from demts.sampling.splitting.estimator import FEW_LINEAGES
from demts.sampling.splitting.planner import Planner


@dataclass
class SplittingProgress:
    """The reporter of the rounds' decodes, with a forecast of their total. It changes no result."""

    context: Context
    # These were the monitor's decodes and cost when the present rounds began.
    began: tuple[int, float] = 0, 0.0
    has_warned: bool = False

    def begin_rounds(self, planner: Planner, budget: Budget) -> None:
        """Start counting from here, for the rounds at one p. `budget` is that of the rounds."""
        self.began = budget.monitor.decodes, budget.monitor.cost
        self.update(planner, budget)

    def update(self, planner: Planner, budget: Budget) -> None:
        """Revise the forecast and the precision so far, and warn of a long run. `budget` is the rounds'."""
        estimate = planner.estimate
        left = planner.effort_left()
        # Until several failing lineages show what one costs, there is no ground for a forecast.
        has_ground = estimate.split.lineages + estimate.planted.lineages >= FEW_LINEAGES
        if budget.decodes:
            left = min(left, budget.cost / budget.decodes * (budget.limit - budget.decodes))
            self._warn_if_long(left, has_ground)
        expected = budget.cost + left if has_ground else 0
        so_far = f"±{estimate.stderr / estimate.mean:.1%} so far" if estimate.mean else "no estimate yet"
        unit = f"decodes at p = {planner.schedule[-1].level.p:g}"
        unit += "" if planner.count is None else f", for the tail beyond {planner.count:,}"

        def show(decodes: float, cost: float) -> None:
            done, spent = decodes - self.began[0], cost - self.began[1]
            if spent > 0:
                total = done * expected / spent if expected > spent else None
                self.context.listen(Progress(unit, done, total, so_far, Work.RATE))

        budget.monitor.show = show

    def _warn_if_long(self, cost: float, has_ground: bool) -> None:
        seconds = cost / self.context.threads
        if seconds > LONG_RUN and not self.has_warned and self.context.scheduler is None:
            self.has_warned = True
            hours = float(f"{seconds / 3600:.2g}") if has_ground else None
            self.context.warn(long_run(SHRINK_SPLITTING, hours))
