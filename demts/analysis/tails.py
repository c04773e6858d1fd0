"""The tail of the iteration count, and what a cap on the iterations would cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count as count_from
from typing import NamedTuple

from demts.analysis.causes import nearest
from demts.analysis.sampled import histogram_at
from demts.errors import require
from demts.estimate import Estimate, Method
from demts.registry.kind import Can
from demts.sampling.histogram import Histogram
from demts.stream.run import Run
from demts.stream.sample_records import Tail


class AtCount(NamedTuple):
    """The rates for one iteration count, T. Shots that post-selection discards are left out of all."""

    iterations: int
    exceeds: Estimate  # This is the chance that a decode takes more than T iterations.
    rate_if_capped: Estimate  # This is the failure rate if such a decode counts as a failure.
    rate_if_discarded: Estimate  # This is the failure rate among the other shots.


class TailCurve(NamedTuple):
    """A run's tail at one p."""

    run: Run
    p: float
    counts: list[AtCount]
    ordinary: Histogram


def _by_plain_shots(histogram: Histogram, count: int) -> AtCount:
    shots, over, within = histogram.shots.total(), histogram.exceeding(count), histogram.failing_within(count)
    counted = Estimate.counted
    return AtCount(count, counted(over, shots), counted(over + within, shots), counted(within, shots - over))


def among_the_rest(within: Estimate, exceeds: Estimate) -> Estimate:
    """Divide the chance to fail and be kept by the chance to be kept, which is 1 − `exceeds`."""

    def divided(chance: float, over: float) -> float:
        return chance / (1 - over) if chance < 1 - over else 1.0

    if exceeds.mean == 1:
        return replace(within, mean=0.0, stderr=0.0, ends=(0.0, 1.0))
    mean = divided(within.mean, exceeds.mean)
    return replace(
        within,
        mean=mean,
        stderr=math.hypot(within.stderr, mean * exceeds.stderr) / (1 - exceeds.mean),
        ends=(divided(within.low, exceeds.low), divided(within.high, exceeds.high)),
    )


def _by_splitting(tails: list[Tail]) -> AtCount:
    """Pool the passes at one count. As with the rate, each counts by what it spent."""
    effort = math.fsum(tail.effort for tail in tails)
    shares = [tail.effort / effort if effort else 1 / len(tails) for tail in tails]
    exceeds, either, within = (
        Estimate.pool(zip((getattr(tail, name) for tail in tails), shares)).as_chance(Method.SPLITTING)
        for name in ("exceeds", "either", "fails_within")
    )
    return AtCount(tails[0].iterations, exceeds, either, among_the_rest(within, exceeds))


def _vagueness(estimate: Estimate) -> tuple[bool, float]:
    """Rank estimates by the widths of their intervals, and after them those that saw nothing."""
    return not estimate.mean, estimate.width


def _at_count(run: Run, p: float, histogram: Histogram, count: int) -> AtCount:
    """Take the narrower of the two methods. One serves for the first two rates, so that they agree.

    Quick failures may be too rare for either method to meet. So their intervals are compared by absolute
    width: to prefer whichever method met one would bias that rate upward.
    """
    known = [_by_plain_shots(histogram, count)]
    if tails := [tail for tail in run.tails if (tail.p, tail.iterations) == (p, count)]:
        known.append(_by_splitting(tails))
    best = min(known, key=lambda each: _vagueness(each.exceeds))
    discarded = min((each.rate_if_discarded for each in known), key=lambda rate: rate.high - rate.low)
    return best._replace(rate_if_discarded=discarded)


def _round_counts(histogram: Histogram) -> Iterator[int]:
    """Yield 1, 3, 10, 30 and so on, up to the first that no shot exceeded."""
    for step in count_from():
        yield (count := (3 if step % 2 else 1) * 10 ** (step // 2))
        if not histogram.exceeding(count):
            return


def tail_of(run: Run, p: float | None = None) -> TailCurve:
    """Give the tail at p, or by default at the measured p that is nearest to the model's."""
    decoder, samplings = run.header.decoder, run.header.samplings
    require(decoder and samplings, "the stream has no sampled shots: run monte-carlo --split --tail T,T,...")
    assert decoder is not None
    measured = sorted({each.p for each in run.iterations} | {tail.p for tail in run.tails})
    require(
        measured,
        f"the stream has no counts of iterations: {decoder.name} reported none"
        + (", or an earlier release sampled it" if decoder.can(Can.COUNT_ITERATIONS) else ""),
    )
    p = nearest(run, measured) if p is None else p
    require(p in measured, f"the stream has iterations at p = {', '.join(map('{:g}'.format, measured))} only")
    histogram = histogram_at(run, p)
    asked = sorted({count for sampling in samplings if p in sampling.p for count in sampling.tail})
    counts = [_at_count(run, p, histogram, count) for count in asked or _round_counts(histogram)]
    return TailCurve(run, p, counts, histogram)
