"""Every rate that a stream holds, at each p. This is the one place that decides which of them leads."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from demts.analysis.floor import Floor, floor_at, ideal_at
from demts.analysis.sampled import (
    GuidedShots,
    PlainShots,
    core_counts_at,
    discards_at,
    guided_at,
    histogram_at,
    plain_at,
)
from demts.analysis.soundness import Splitting, judged, lower_bounds
from demts.errors import DemtsError, require
from demts.estimate import Estimate
from demts.model.bases import basis_of
from demts.model.circuit import probabilities_at
from demts.sampling.doubts import lightest_logical
from demts.sampling.totals import pooled_total
from demts.stream.records import BLAMES
from demts.stream.run import Run

# By default a floor is given at these multiples of the model's p, which span about a decade.
_FLOOR_MULTIPLES = (0.1, 0.2, 0.5, 1, 2)


class Blame(NamedTuple):
    """What the sampled failures show of the decoder and the code."""

    # It has each name in `BLAMES`, or is empty if the decoder gives no correction.
    shares: dict[str, Estimate]
    lightest_logical: int | None


@dataclass(frozen=True)
class Rates:
    """All that a run measured at one p. Rates are per kept shot, and None stands for what it did not do."""

    p: float
    splitting: Splitting | None
    plain: PlainShots | None
    guided: GuidedShots | None
    floor: Floor | None
    blame: Blame | None
    discards: Estimate | None
    core_counts: Counter[str]
    iterations: Estimate | None
    ideal: Estimate | None  # This is the floor of a decoder that always finds the likeliest error.

    @property
    def _whole_rates(self) -> list[Estimate]:
        splitting = [self.splitting.estimate] if self.splitting and self.splitting.may_lead else []
        return splitting + ([self.plain.estimate] if self.plain else [])

    @property
    def whole(self) -> Estimate | None:
        """The narrowest estimate of the whole rate that saw a failure. The circuit's own comes first."""
        seen = (estimate for estimate in self._whole_rates if estimate.mean)
        return min(seen, key=lambda estimate: (estimate.approximate, estimate.width), default=None)

    @property
    def bound(self) -> Estimate | None:
        """The estimate with the lowest upper end, among those that hold for the circuit itself."""
        exact = (estimate for estimate in self._whole_rates if not estimate.approximate)
        return min(exact, key=lambda estimate: estimate.high, default=None)

    @property
    def part(self) -> Estimate | None:
        """The fullest estimate of a part of the rate that saw a failure."""
        parts = (each.estimate for each in (self.guided, self.floor) if each)
        return next((estimate for estimate in parts if estimate.mean), None)

    @property
    def discard_rate(self) -> float | None:
        """The share of shots that are discarded, if it was measured."""
        return self.discards.mean if self.discards else None


class Curve(NamedTuple):
    """A run, the label that tells it from others, and its rates at some values of p."""

    run: Run
    label: str
    rates: list[Rates]


def _plain_blame(run: Run, p: float) -> dict[str, Estimate]:
    """Pool the blame of the plain passes at p, each by its failures."""
    passes = [shots for shots in run.counted_shots(p) if shots.blame]
    errors = sum(shots.errors for shots in passes)
    return {
        name: Estimate.pool((Estimate(s.blame[k], s.blame_stderr[k]), s.errors / errors) for s in passes)
        for k, name in enumerate(BLAMES if errors else ())
    }


def _rates_at(run: Run, p: float) -> Rates:
    floor = floor_at(run, p)
    guided = guided_at(run, p)
    plain = plain_at(run, p)
    splitting = blame = None
    if total := pooled_total(run, p):
        bounds = list(lower_bounds(run, total, floor, guided, plain))
        splitting = judged(total, bounds, run.header.model.approximate)
        shares = dict(zip(BLAMES, map(Estimate, total.blame, total.blame_stderr)))
        blame = Blame(shares, lightest_logical(run.logicals))
    if not (blame and blame.shares) and (shares := _plain_blame(run, p)):
        blame = Blame(shares, lightest_logical(run.logicals))
    histogram = histogram_at(run, p)
    iterations = histogram.mean() if histogram.shots else None
    discards, cores = discards_at(run, p), core_counts_at(run, p)
    return Rates(p, splitting, plain, guided, floor, blame, discards, cores, iterations, ideal_at(run, p))


def rates_of(run: Run, p: Iterable[float] | None = None, rough: bool = False) -> list[Rates]:
    """Give the run's rates at each p: by default, those that were sampled and some around the model's.

    With `rough`, that default also takes in a p which splitting measured without being asked.
    """
    header, model = run.header, run.header.model
    require(
        header.decoder or header.lightest,
        "the stream has no decoder's results: run inject or monte-carlo before floor",
    )
    asked = {value for sampling in header.samplings for value in sampling.p}
    unasked = {total.p for total in run.totals if rough and pooled_total(run, total.p)}
    multiples = _FLOOR_MULTIPLES if header.injection or header.lightest else ()
    around = {model.p if k == 1 else float(f"{k * model.p:.12g}") for k in multiples}
    curve = []
    for value in sorted(around | asked | unasked) if p is None else p:
        # Scaling a large circuit takes seconds, and a p that was sampled is known to be in range.
        try:
            if value not in asked | unasked:
                probabilities_at(model, value)
        except DemtsError:
            if p is None and value > model.p:  # The default stops where the noise cannot grow.
                continue
            raise
        rates = _rates_at(run, value)
        if p is not None or rates.splitting or value in around | asked:
            curve.append(rates)
    return curve


def by_nearness(run: Run, curve: Iterable[Rates]) -> list[Rates]:
    """Sort by the distance of p from the model's, on a logarithmic scale."""
    return sorted(curve, key=lambda rates: abs(math.log(rates.p / run.header.model.p)))


def leading(run: Run, curve: list[Rates]) -> Rates:
    """Choose the p that answers "how often does it fail?". Among equals it is the nearest to the model's."""

    def rank(rates: Rates) -> int:
        splitting = rates.splitting
        if rates.whole and rates.p == run.header.model.p:
            return 0
        if splitting and splitting.may_lead and splitting.estimate.mean:
            return 1
        if rates.whole:
            return 2
        if rates.part or rates.bound:
            return 3
        if splitting:
            return 5 if splitting.is_rough else 4
        return 6

    return min(by_nearness(run, curve), key=rank)


def labels_of(runs: list[Run]) -> list[str]:
    """Give the shortest names that tell the runs apart."""
    names = [str(run.header.decoder or "no decoder") for run in runs]
    if len({run.header.model.name for run in runs}) > 1:
        names = [f"{run.header.model.name} {name}" for run, name in zip(runs, names)]
    bases = [basis_of(run.header.model) for run in runs] if len(set(names)) < len(names) else []
    if len(set(bases)) > 1:
        names = [f"{name}, basis={basis}" if basis else name for name, basis in zip(names, bases)]
    return [f"{name} #{k + 1}" if names.count(name) > 1 else name for k, name in enumerate(names)]


def curves_of(runs: list[Run], p: Iterable[float] | None = None, rough: bool = False) -> list[Curve]:
    """Label the runs, and give each one's rates as `rates_of` does."""
    return [Curve(run, label, rates_of(run, p, rough)) for run, label in zip(runs, labels_of(runs))]
