"""A rate from splitting, set against what else its stream shows.

Splitting errs low when it misses a kind of failure, and its own error bar cannot show that.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from demts.analysis.floor import Floor
from demts.analysis.sampled import GuidedShots, PlainShots
from demts.estimate import Estimate, Method, binomial, plausible
from demts.sampling.totals import interval, pooled_total
from demts.stream.run import Run
from demts.stream.sample_records import Total


class LowerBound(NamedTuple):
    """A figure that the whole rate should not be below."""

    what: str
    rate: float
    low: float  # This is the lower end of its 95% interval.


@dataclass(frozen=True)
class Splitting:
    """The whole rate from splitting at one p, pooled over a stream's passes."""

    estimate: Estimate
    total: Total
    bounds_above: list[LowerBound]  # These lower bounds lie above its mean.
    is_sound: bool  # No lower bound's interval lies wholly above its own.

    @property
    def is_rough(self) -> bool:
        """Whether it is at a p that was not asked for, and so was measured only roughly."""
        return self.total.ending == "rung"

    @property
    def upper_bound(self) -> float | None:
        """The 95% limit from its plain shots alone, if it had any."""
        total = self.total
        return binomial(total.plain_errors, total.plain_shots)[1] if total.plain_shots else None

    @property
    def may_lead(self) -> bool:
        """Whether it may stand as the run's answer."""
        return self.is_sound and not self.is_rough


def lower_bounds(
    run: Run, total: Total, floor: Floor | None, guided: GuidedShots | None, plain: PlainShots | None
) -> Iterator[LowerBound]:
    """Give a bound from the total's plain shots, each of these figures, and splitting at each lower p."""
    approximate = run.header.model.approximate
    if least := plausible(total.plain_errors, total.plain_shots)[0]:
        yield LowerBound("its own plain shots' lower bound", least, least)
    if floor and floor.alone.mean:
        what = "what inject's failures give alone" if approximate else "inject's proven lower bound"
        yield LowerBound(what, floor.alone.mean, floor.alone.low)
    # These two measure much the same as splitting, so only the ends of their intervals tell against it.
    if guided and guided.estimate.mean:
        yield LowerBound("guided sampling's lower bound", guided.estimate.low, guided.estimate.low)
    if plain and plain.estimate.mean and not approximate:
        yield LowerBound("plain shots' lower bound", plain.estimate.low, plain.estimate.low)
    for lower_p in sorted({other.p for other in run.totals if other.p < total.p}):
        if lower := pooled_total(run, lower_p):
            yield LowerBound(f"the rate at the lower p = {lower_p:g}", lower.mean, interval(lower)[0])


def judged(total: Total, bounds: list[LowerBound], approximate: bool) -> Splitting | None:
    """Set a total against these bounds. Give None for a rough one that is too low, as nobody asked for it."""
    estimate = total.estimate.as_chance(Method.SPLITTING, approximate)
    splitting = Splitting(
        estimate=estimate,
        total=total,
        bounds_above=[bound for bound in bounds if estimate.mean < bound.rate],
        is_sound=all(estimate.high >= bound.low for bound in bounds),
    )
    return None if splitting.is_rough and splitting.bounds_above else splitting
