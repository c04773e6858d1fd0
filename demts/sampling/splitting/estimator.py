"""The estimator of `--split`: what its parts count, and the sums from which the rate follows.

It takes any plan from the planner. All that could make a rate wrong on average is here, or below it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from demts.estimate import Estimate, least_stderr
from demts.hashing import derive
from demts.sampling.importance import Planting, heaviest
from demts.sampling.reservoir import MOST, ranked
from demts.sampling.samples import NONE, Samples, resample
from demts.sampling.splitting.descent import Descent, Outcome, Step
from demts.sampling.tally import Tally
from demts.sparse import Array
from demts.stream.sample_records import Total

# It takes at least this many failing lineages to tell what a typical one weighs.
FEW_LINEAGES = 4
_SUREST = 1e6  # No rate is given as worth more samples than the square of this.

Picker = Callable[[Samples], Array]  # This gives a mask of some of the samples.


def every(samples: Samples) -> Array:
    """Pick all of the samples."""
    return np.ones(samples.size, bool)


@dataclass
class RunningEstimate:
    """The exact part, and the running sums of the two sampled ones. Each failure belongs to just one part."""

    masses: Array  # This is the mass of each stratum, or 0 if it is not listed.
    picks: Picker = every  # The estimate is of those samples, among all that the event seeks.
    exact: Samples = NONE  # These errors fail for sure. Each weighs its chance, and no other part counts it.
    exact_explained: float = 0  # This much of their weight holds a failing support of the catalogue.
    split: Tally = field(default_factory=Tally)  # Splitting counts the failures that hold no listed set.
    planted: Tally = field(default_factory=Tally)  # Importance sampling counts those that hold one.
    # The next three serve only to tell what an unseen failure could weigh. `hits` has all of splitting's hits
    # on the lowest level, listed or not, and `failed` has those of them that were seen to fail.
    hits: Tally = field(default_factory=Tally)
    failed: Tally = field(default_factory=Tally)
    density: Array | float = 0  # These are the planted shots so far, for each unit of each stratum's mass.

    @property
    def mean(self) -> float:
        """The estimate of the failure rate."""
        return float(self.exact.weight.sum()) + self.split.mean + self.planted.mean

    @property
    def stderr(self) -> float:
        """The standard error of the mean.

        It allows for one unseen planted failure, as a few heavy ones can hold most of the variance.
        """
        return math.hypot(self.split.stderr, self.planted.stderr, self.unseen[1]) if self.mean else 0.0

    @property
    def sample_size(self) -> float:
        """Kish's effective number of lineages. Beside an exact part, it counts an unseen one too."""
        norm = math.hypot(self.split.norm, self.planted.norm, self.unseen.max() if self.exact.size else 0)
        return max(1.0, min(self.mean / norm, _SUREST) ** 2) if self.mean else 0.0

    @property
    def explained(self) -> tuple[float, float]:
        """The share of the rate that holds a failing support of the catalogue, and its standard error."""
        share = min(1.0, (self.exact_explained + self.split.explained + self.planted.explained) / self.mean)
        residual = np.array([-share, 1.0])
        return share, math.hypot(self.split.stderr_of(residual), self.planted.stderr_of(residual)) / self.mean

    @property
    def unseen(self) -> Array:
        """What one more lineage could add to splitting's part, and to importance sampling's.

        For a part with no failure, that is its only error bar. In splitting, a lineage is taken to weigh as
        much as those of the hits do, until failures show that it weighs less.
        """
        split = self.hits.mean / self.hits.lineages if self.hits.lineages else 1 / max(1, self.split.draws)
        for tally in self.split, self.failed:
            if tally.lineages >= FEW_LINEAGES:
                split = min(split, tally.typical)
        return np.array([split, heaviest(self.masses, self.density)])

    @property
    def heaviest(self) -> Array:
        """For each of those parts, the weight of the one further lineage that the interval allows for."""
        return np.maximum(self.unseen, [self.split.heaviest, self.planted.heaviest])

    @property
    def so_far(self) -> Estimate:
        """The estimate, with its error bar."""
        return Estimate(self.mean, self.stderr, float(self.heaviest.max()))

    def total(self, p: float, run: int, top: float, decodes: int, ending: str, has_catalogue: bool) -> Total:
        """Give the stream's record of the estimate. The arguments are its other fields."""
        explained = explained_stderr = None
        heaviest = self.so_far.heaviest
        if has_catalogue and self.mean:
            explained, spread = self.explained
            unseen = least_stderr(explained, heaviest / self.mean)
            explained_stderr = max(spread, float(unseen))
        figures = self.mean, self.stderr, heaviest, self.sample_size, explained, explained_stderr
        spent = self.split.draws, self.planted.draws, decodes, float(self.effort.sum())
        return Total(p, run, *figures, top, *spent, ending)

    @property
    def effort(self) -> Array:
        """The planned cost of each part so far."""
        return np.array([self.split.effort, self.planted.effort])

    @property
    def failures(self) -> Samples:
        """The failures that all parts have kept, with their weights in the rate, and ranked by priority."""
        parts = [tally.kept.times(1 / tally.effort) for tally in (self.split, self.planted) if tally.effort]
        if self.exact.size:
            # One heavy sample would count as one lucky draw, so a sure failure stands as many light copies.
            light, rows = resample(self.exact, MOST, derive(0))
            keys = derive(light.keys[rows], np.arange(len(rows)))
            parts.append(light.take(rows)._replace(keys=keys, lineage=keys))
        return ranked(Samples.join(parts), MOST)


def _digests(samples: Samples) -> Array:
    """Give each sample a number that depends only on the faults that occur in it an odd number of times."""
    running = np.bitwise_xor.accumulate(np.append(0, derive(samples.faults.items)))
    return running[samples.faults.start[1:]] ^ running[samples.faults.start[:-1]]


@dataclass
class Estimator:
    """One or more estimates from the same samples.

    The errors that are known to fail count exactly. Of the others, importance sampling counts the listed
    ones, and descents and plain shots count the rest.
    """

    listed: Planting | None  # Its strata with a score are listed, and stay so for the whole run.
    explains: Callable[[Samples], Array]  # This tells which failures hold a failing support of the catalogue.
    exact: Samples = NONE  # These errors are sought at every decode, and each weighs its chance.
    estimates: list[RunningEstimate] = field(default_factory=list)  # The run is planned for the first.
    descents: list[tuple[list[Estimate], float]] = field(default_factory=list)  # Each has chances and effort.

    def begin(self, picks: Picker) -> RunningEstimate:
        """Start an estimate of the samples that `picks` chooses. No round may have run yet."""
        masses = self.listed.guide.masses * (self.listed.scores > 0) if self.listed else np.zeros(1)
        exact = self.exact.take(picks(self.exact))
        explained = float(exact.weight @ self.explains(exact)) if exact.size else 0.0
        self.estimates.append(estimate := RunningEstimate(masses, picks, exact, explained))
        estimate.hits, estimate.failed = self.estimates[0].hits, self.estimates[0].failed
        return estimate

    @property
    def chances(self) -> list[Estimate]:
        """The chance of a hit on each step, by all descents. The last may lack its reweighting."""
        whole = math.fsum(effort for _, effort in self.descents)
        shared = ([(chance, effort / whole) for chance in chances] for chances, effort in self.descents)
        return list(map(Estimate.pool, zip(*shared)))

    @cached_property
    def _exact_digests(self) -> Array:
        return _digests(self.exact)

    def _is_sampled(self, samples: Samples) -> Array:
        return ~np.isin(_digests(samples), self._exact_digests)

    def _is_unlisted(self, samples: Samples) -> Array:
        return self._is_sampled(samples) & (~self.listed.covers(samples) if self.listed else True)

    def descent(self, steps: Sequence[Step], finished_share: float, finishes_listed: bool) -> Descent:
        """Give the plan of a descent. It need not finish the listed hits, which count for nothing in it."""
        return Descent(steps, finished_share, None if finishes_listed else self._is_unlisted)

    def planting(self, scores: Array, shots: int, key: Array) -> Planting:
        """Give the plan of a batch of importance sampling, on noise that is drawn from this key."""
        assert self.listed is not None and np.array_equal(scores > 0, self.listed.scores > 0)
        noise = self.listed.noise._replace(key=int(derive(key)[0]))
        return self.listed._replace(scores=scores, noise=noise, shots=shots)

    def add_descent(self, plan: Descent, effort: float, outcome: Outcome) -> None:
        """Add a descent, which counts by its planned effort."""
        initial, own = plan.steps[0].tries, self.estimates[0]
        self._add_unlisted(outcome.failures, initial, effort)
        own.failed.add(outcome.failures.take(own.picks(outcome.failures)), initial, effort)
        own.hits.add(outcome.hits, initial, effort)
        self.descents.append((outcome.chances, effort))

    def add_plain(self, failures: Samples, shots: int) -> None:
        """Add plain shots at the real noise, as a descent in which a failure weighs what a lineage does."""
        own = self.estimates[0]
        if effort := own.split.effort * shots * float(own.unseen[0]):
            self._add_unlisted(failures.times(1 / shots), shots, effort)

    def _add_unlisted(self, failures: Samples, draws: int, effort: float) -> None:
        unlisted = failures.take(self._is_unlisted(failures))
        explained = self.explains(unlisted)
        for each in self.estimates:
            picked = each.picks(unlisted)
            each.split.add(unlisted.take(picked), draws, effort, explained[picked])

    def add_planting(self, plan: Planting, effort: float, failures: Samples) -> None:
        """Add a batch of importance sampling, which counts by its planned effort."""
        failures = failures.take(self._is_sampled(failures))
        explained = self.explains(failures)
        for each in self.estimates:
            picked = each.picks(failures)
            each.density = each.density + plan.density
            each.planted.add(failures.take(picked), plan.shots, effort, explained[picked])
