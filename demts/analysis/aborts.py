"""What discarding doubtful shots buys: the failure rate of the rest, against the share that is discarded.

The failures that a threshold leaves are a share of the run's cases, and the shots that it discards are
counted among the ordinary ones. A cut on the iterations is measured by the same samples.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from demts.analysis.cases import CaseList, CaseSample
from demts.analysis.causes import nearest
from demts.analysis.rates import rates_of
from demts.analysis.sampled import histogram_at
from demts.analysis.tails import among_the_rest
from demts.errors import require
from demts.estimate import Estimate, Method
from demts.sampling.causes.shares import shares
from demts.sampling.confidences import THRESHOLDS, rounded
from demts.sparse import Array
from demts.stream.run import Run


class Cut(NamedTuple):
    """One rule for discarding shots, and what it leaves."""

    threshold: float  # A shot is discarded if its confidence is below this, or its iterations are above it.
    shots: int  # It discards this many of the ordinary shots.
    discard_rate: Estimate  # This includes the shots that the run itself discarded.
    rate_if_discarded: Estimate


class AbortCurve(NamedTuple):
    """A run's cuts at one p. Each list goes from the fewest discards to the most."""

    run: Run
    p: float
    shots: int  # These are the ordinary shots.
    by_confidence: list[Cut]
    by_iterations: list[Cut]

    def rival(self, cut: Cut) -> Cut | None:
        """Give the cut on iterations that comes closest to a cut's discards, without making more."""
        fewer = [each for each in self.by_iterations if 0 < each.shots <= cut.shots]
        return fewer[-1] if fewer else None


class _Samples(NamedTuple):
    """A rate, the failures that stand for it, and the share of shots that its run discarded."""

    rate: Estimate
    failures: CaseSample | None
    discards: Estimate

    def column(self, name: str) -> Array:
        """Give one column of the failures."""
        parts = self.failures.parts if self.failures else []
        return np.concatenate([[], *(getattr(part, name) for part in parts)])

    def cuts(self, thresholds: Array, failures: Array, ordinary: Counter[float], shots: int) -> list[Cut]:
        """Give the cuts that discard the values below each threshold, from those of both kinds of shot."""
        left = [self.rate] * len(thresholds)
        if self.failures:
            parts = (failures[:, None] >= thresholds).astype(float)
            left = list(map(self.rate.part, *shares(self.failures.share, self.failures.lineage, parts)))
        counts = [sum(count for value, count in ordinary.items() if value < each) for each in thresholds]
        discarded = [Estimate.counted(count, shots) for count in counts]
        return [
            Cut(threshold, count, _either(self.discards, share), among_the_rest(rate, share))
            for threshold, count, share, rate in zip(thresholds.tolist(), counts, discarded, left)
        ]


def _either(first: Estimate, then: Estimate) -> Estimate:
    """Give the share that is discarded in all, if `then` is a share of what `first` has kept."""
    mean, low, high = (a + (1 - a) * b for a, b in zip(*((e.mean, *e.interval) for e in (first, then))))
    return Estimate(mean, float(np.hypot(first.stderr, (1 - first.mean) * then.stderr)), ends=(low, high))


def _samples_at(run: Run, p: float) -> _Samples:
    (rates,) = rates_of(run, [p])
    rate = rates.whole or rates.bound
    require(rate, f"the stream has no whole rate at p = {p:g} that can be trusted: floor says why")
    assert rate is not None
    source = "split" if rate.method is Method.SPLITTING else "plain"
    failures = CaseList(run).matching(p, source)[0] if rate.mean else None
    has_all = not failures or all(part.confidence is not None for part in failures.parts)
    require(has_all, "a filter has dropped the confidences of the stream's cases")
    return _Samples(rate, failures, rates.discards or Estimate(0.0, 0.0))


def aborts_of(run: Run, p: float | None = None) -> AbortCurve:
    """Give the cuts at p, or by default at the measured p that is nearest to the model's."""
    measured, decoder = sorted({each.p for each in run.confidences}), run.header.decoder
    require(measured, "the stream has no confidences: run monte-carlo --split --set min_confidence=0")
    p = nearest(run, measured) if p is None else p
    require(
        p in measured, f"the stream has confidences at p = {', '.join(map('{:g}'.format, measured))} only"
    )
    assert decoder is not None
    samples, records = _samples_at(run, p), [each for each in run.confidences if each.p == p]
    ordinary = sum((Counter(dict(zip(each.confidence, each.counts))) for each in records), Counter[float]())
    shots, failures = sum(each.shots for each in records), samples.column("confidence")
    # Each cut is given by the least threshold that makes it.
    above = np.searchsorted(THRESHOLDS, np.union1d(failures, list(ordinary)), side="right")
    thresholds = np.append(decoder.wrappers["min_confidence"], THRESHOLDS[above[above < len(THRESHOLDS)]])
    first, *others = samples.cuts(thresholds, failures, ordinary, shots)
    first = first._replace(discard_rate=samples.discards, rate_if_discarded=samples.rate)
    by_confidence = [first, *(cut for cut in others if cut.shots < shots)]

    counted, slow = histogram_at(run, p).shots, samples.column("iterations")
    caps = np.unique(rounded(np.array([*counted, *slow])))[::-1] if counted else np.zeros(0)
    negated = Counter({-float(iterations): count for iterations, count in counted.items()})
    cuts = samples.cuts(-caps, -slow, negated, counted.total()) if counted else []
    by_iterations = [cut._replace(threshold=int(-cut.threshold)) for cut in cuts]
    return AbortCurve(run, p, shots, by_confidence, by_iterations)
