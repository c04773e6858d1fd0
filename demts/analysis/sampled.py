"""What plain and guided shots measured at one p, over all of a stream's passes and pooled runs."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

from demts.estimate import Estimate, Method, binomial
from demts.sampling.histogram import Histogram
from demts.stream.records import CATEGORIES
from demts.stream.run import Run
from demts.stream.sample_records import Guided


@dataclass(frozen=True)
class PlainShots:
    """The whole rate from plain Monte Carlo, and its counts."""

    estimate: Estimate
    shots: int
    errors: int
    discards: int


@dataclass(frozen=True)
class GuidedShots:
    """The rate of failures that hold a listed support, and the plain shots that bound the other failures."""

    estimate: Estimate
    shots: int
    errors: int
    listed_orbits: int
    unlisted_shots: int
    unlisted_errors: int
    unlisted_high: float


def plain_at(run: Run, p: float) -> PlainShots | None:
    """Add up the plain passes at p. Give None if there are none."""
    if not (passes := run.counted_shots(p)):
        return None
    shots = sum(each.shots for each in passes)
    errors = sum(each.errors for each in passes)
    discards = sum(each.discards for each in passes)
    approximate = run.header.model.approximate and not passes[0].of_circuit
    return PlainShots(
        Estimate.counted(errors, shots - discards).as_chance(Method.PLAIN, approximate),
        shots,
        errors,
        discards,
    )


def _guided_passes(run: Run, p: float) -> list[Guided]:
    """The last pass has the fullest list. One that `--max-shots` cut short only adds to those before it."""
    passes = [guided for guided in run.guided if guided.p == p]
    samplings = run.header.samplings
    whole = [guided.run for guided in passes if guided.shots < samplings[guided.run].max_shots]
    return [guided for guided in passes if guided.run >= max(whole, default=0)]


def guided_at(run: Run, p: float) -> GuidedShots | None:
    """Average the guided passes at p. Each has a list of its own, and a mean of lower bounds is one too."""
    if not (passes := _guided_passes(run, p)):
        return None
    shots = sum(g.shots for g in passes)
    pooled = Estimate.pool((g.estimate, g.shots / shots) for g in passes)
    unlisted_shots = sum(g.rest_shots for g in passes)
    unlisted_errors = sum(g.rest_errors for g in passes)
    return GuidedShots(
        estimate=replace(pooled, method=Method.GUIDED, approximate=run.header.model.approximate),
        shots=shots,
        errors=sum(g.errors for g in passes),
        listed_orbits=max(g.listed for g in passes),
        unlisted_shots=unlisted_shots,
        unlisted_errors=unlisted_errors,
        unlisted_high=binomial(unlisted_errors, unlisted_shots - sum(g.rest_discards for g in passes))[1],
    )


def discards_at(run: Run, p: float) -> Estimate | None:
    """Give the share of shots that are discarded at p, or None if no pass measured it.

    It is from the plain shots of every kind of pass, and is exactly zero if no shot can be discarded.
    """
    plain = run.counted_shots(p)
    counts = [(s.shots, s.discards) for s in plain]
    if not any(s.of_circuit for s in plain):
        counts += [(g.rest_shots, g.rest_discards) for g in run.guided if g.p == p]
        counts += [(t.discard_shots or 0, t.discards) for t in run.totals if t.p == p]
    if counts and not run.may_discard:
        return Estimate(0.0, 0.0)
    shots = sum(shots for shots, _ in counts)
    return Estimate.counted(sum(discards for _, discards in counts), shots) if shots else None


def histogram_at(run: Run, p: float) -> Histogram:
    """Count the ordinary shots of every kind of pass at p, by their iterations."""
    return Histogram.of(each for each in run.iterations if each.p == p)


def core_counts_at(run: Run, p: float) -> Counter[str]:
    """Count the cores of plain shots at p, by their name in `CATEGORIES`."""
    plain = (batch for batch in run.cores if batch.p == p and batch.share is None)
    return Counter(CATEGORIES[k] for batch in plain for k in batch.category.tolist())
