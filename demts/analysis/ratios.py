"""One run against another: is B better than A, and how much does each step in distance give?"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

from demts.analysis.differences import discards_more, in_judging, in_names, in_runs, is_same_noise
from demts.analysis.points import Keys, Point, Points, in_order
from demts.estimate import SIGMAS, Estimate, per_round
from demts.model.names import Value

_LAMBDA_STEP = 2  # This step in distance corrects one more fault, and Λ is quoted for it.
# Two estimates of one ratio lie this many standard errors apart by chance once in 16,000 pairs.
_DISCORD = 4.0


class Answer(Enum):
    """Whether B is better than A, by the 95% interval of their ratio."""

    YES = "yes"
    NO = "no"
    NOT_YET = "not yet known"
    UNLIKE = "not comparable"  # More was changed between the runs than the one key.


class Ratio(NamedTuple):
    """One rate over another, with a 95% interval. If either saw no failure, at most one end is known."""

    mean: float | None
    stderr: float | None
    low: float
    high: float | None


def ratio(upper: Estimate, lower: Estimate) -> Ratio:
    """Divide two independent rates. The interval's ends come from theirs, by Zou and Donner's MOVER."""
    if not (upper.low and lower.low):
        return Ratio(None, None, upper.low / lower.high, upper.high / lower.low if lower.low else None)
    mean = upper.mean / lower.mean
    stderr = mean * math.hypot(upper.stderr / upper.mean, lower.stderr / lower.mean)
    down = math.hypot(math.log(upper.mean / upper.low), math.log(lower.high / lower.mean))
    up = math.hypot(math.log(upper.high / upper.mean), math.log(lower.mean / lower.low))
    return Ratio(mean, stderr, mean * math.exp(-down), mean * math.exp(up))


def _combine_log_ratios(direct: Ratio, other: Estimate) -> Ratio:
    """Average the ratio of two rates with an estimate of its logarithm, by inverse variance.

    The average is at least as precise as the ratio of the rates, so its interval reaches no further.
    """
    assert direct.mean and direct.stderr is not None and direct.high
    variance = (direct.stderr / direct.mean) ** 2
    weight = variance / (variance + other.stderr**2)  # This is the weight of the other estimate.
    mean = math.exp(weight * other.mean + (1 - weight) * math.log(direct.mean))
    down, up = (
        min(reach, math.hypot(weight * SIGMAS * other.cautious_stderr, (1 - weight) * reach))
        for reach in (math.log(direct.mean / direct.low), math.log(direct.high / direct.mean))
    )
    return Ratio(mean, mean * math.sqrt(weight) * other.stderr, mean * math.exp(-down), mean * math.exp(up))


def _kept(point: Point) -> Estimate:
    discards = point.rates.discards
    return Estimate(1 - discards.mean, discards.stderr) if discards else Estimate(1.0, 0.0)


def _per_round(per_shot: Ratio, rate: float, rounds: int) -> Ratio:
    """Turn the ratio of two rates per shot, whose geometric mean is `rate`, into that of rates per round."""

    def converted(value: float) -> float:
        upper, lower = (per_round(min(1.0, rate * value**half), rounds) for half in (0.5, -0.5))
        assert upper and lower
        return upper / lower

    mean, stderr, low, high = per_shot
    assert mean and stderr is not None and high
    return Ratio(converted(mean), converted(mean + stderr) - converted(mean), converted(low), converted(high))


@dataclass(frozen=True)
class Pair:
    """Two points that the tables tell apart by one key alone."""

    key: str
    a: Point
    b: Point
    where: Keys  # These are the other keys that vary among the runs, apart from p.
    is_per_round: bool
    # After a replay, these are the share of A's failures on which B fails too, and of B's on which A does.
    overlaps: tuple[Estimate, Estimate] | None

    @staticmethod
    def of(points: Points, key: str, a: Point, b: Point) -> Pair:
        """Pair two of these points."""
        where = {other: a.keys.get(other) for other in points.varying() if other not in (key, "p")}
        of_a, of_b = points.overlaps.get((a.number, b.number)), points.overlaps.get((b.number, a.number))
        return Pair(key, a, b, where, points.unit == "round", (of_a, of_b) if of_a and of_b else None)

    @property
    def values(self) -> tuple[Value | None, Value | None]:
        """A's and B's values of the key."""
        return self.a.keys.get(self.key), self.b.keys.get(self.key)

    @cached_property
    def confounders(self) -> list[str]:
        """What else differs in what was run, although the keys do not show it."""
        return list(in_runs(self.key, self.a, self.b))

    @property
    def also_differs(self) -> list[str]:
        """All that differs apart from the key, with any key of the files' names that changes with it."""
        judging = in_judging(self.a.header.decoder, self.b.header.decoder)
        has_trade = discards_more(self.a, self.b) or discards_more(self.b, self.a)
        discards = ["the share of shots discarded"] if has_trade else []
        return [*self.confounders, *judging, *discards, *in_names(self.key, self.a, self.b)]

    @property
    def approximate(self) -> bool:
        """Whether either rate is of a model that only approximates its circuit."""
        return self.a.rate.approximate or self.b.rate.approximate

    @cached_property
    def _by_overlaps(self) -> Estimate | None:
        """The logarithm of B's rate over A's by the overlaps alone.

        Either rate per shot, times its overlap, is the chance that both decoders fail.
        """
        if self.overlaps is None or not all(share.mean for share in self.overlaps):
            return None
        (of_a, of_b), (kept_a, kept_b) = self.overlaps, map(_kept, (self.a, self.b))
        of_kept = math.hypot(kept_a.stderr / kept_a.mean, kept_b.stderr / kept_b.mean)
        return Estimate(
            math.log(of_a.mean / of_b.mean * kept_a.mean / kept_b.mean),
            math.hypot(of_a.stderr / of_a.mean, of_b.stderr / of_b.mean, of_kept),
            math.hypot(of_a.heaviest / of_a.mean, of_b.heaviest / of_b.mean),
        )

    @property
    def is_paired(self) -> bool:
        """Whether a replay has a part in the ratio. It has none if the two share no failure."""
        return bool(self._by_overlaps and ratio(self.b.per_shot, self.a.per_shot).stderr)

    @property
    def is_discordant(self) -> bool:
        """Whether the overlaps contradict the two rates, as they may if a run missed a kind of failure."""
        mean, stderr, _, _ = ratio(self.b.per_shot, self.a.per_shot)
        if not (self._by_overlaps and mean and stderr):
            return False
        log_ratio, log_stderr = self._by_overlaps.mean, self._by_overlaps.stderr
        return abs(log_ratio - math.log(mean)) > _DISCORD * math.hypot(log_stderr, stderr / mean)

    @cached_property
    def b_over_a(self) -> Ratio:
        """The ratio that compares two decoders or circuits."""
        if not (self.is_paired and self._by_overlaps):
            return ratio(self.b.rate, self.a.rate)
        a, b, rounds = self.a.per_shot, self.b.per_shot, self.a.header.model.rounds
        both = _combine_log_ratios(ratio(b, a), self._by_overlaps)
        typical = math.sqrt(a.mean) * math.sqrt(b.mean)
        return _per_round(both, typical, rounds) if self.is_per_round and rounds else both

    @property
    def a_over_b(self) -> Ratio:
        """The suppression, if B has the greater distance."""
        return ratio(self.a.rate, self.b.rate)

    @property
    def b_is_better(self) -> Answer:
        """Yes or no, if the interval of the ratio excludes 1.

        Two runs that only their number tells apart are meant to be set against each other as they are. A run
        that fails less and discards more is not the better one.
        """
        if self.confounders and self.key != "run":
            return Answer.UNLIKE
        _, _, low, high = self.b_over_a
        if high is not None and high < 1:
            return Answer.UNLIKE if discards_more(self.b, self.a) else Answer.YES
        if low > 1:
            return Answer.UNLIKE if discards_more(self.a, self.b) else Answer.NO
        return Answer.NOT_YET

    @property
    def power_for_lambda(self) -> float:
        """The power of the suppression that gives Λ. The key must be the distance."""
        smaller, larger = self.values
        assert isinstance(smaller, int | float) and isinstance(larger, int | float)
        return _LAMBDA_STEP / (larger - smaller)

    def suppression_per_step(self) -> tuple[float, float] | None:
        """Give Λ and its standard error, or None if either run saw no failure."""
        mean, stderr, _, _ = self.a_over_b
        if mean is None or stderr is None:
            return None
        value = mean**self.power_for_lambda
        return value, value * self.power_for_lambda * stderr / mean


def suppressions(points: Points) -> Iterator[Pair]:
    """Pair each point with the one at the next distance."""
    key = points.distance
    if key is None or not points.is_numeric(key):
        return
    for family in points.groups([other for other in points.varying() if other != key]).values():
        for a, b in pairwise(sorted(family, key=lambda point: in_order(point.values([key])))):
            yield Pair.of(points, key, a, b)


def comparisons(points: Points) -> Iterator[Pair]:
    """Pair the points that differ in one key alone. A has the value that comes first in the runs."""
    varying = points.varying()
    for key in (key for key in varying if key not in ("p", points.distance)):
        order = points.column(key)
        for alike in points.groups([other for other in varying if other != key]).values():
            a, *others = sorted(alike, key=lambda point: order.index(point.keys.get(key)))
            for b in others:
                yield Pair.of(points, key, a, b)
    yield from _under_other_names(points)


def _under_other_names(points: Points) -> Iterator[Pair]:
    """Pair the decoders that met the same noise in files of different names, and not under one name."""
    others = [key for key in points.varying() if key != "decoder"]
    alone = [group[0] for group in points.groups(others).values() if len(group) == 1]
    order = points.column("decoder")
    for a, b in combinations(sorted(alone, key=lambda point: order.index(point.keys["decoder"])), 2):
        if a.keys["decoder"] != b.keys["decoder"] and a.keys["p"] == b.keys["p"] and is_same_noise(a, b):
            yield Pair.of(points, "decoder", a, b)
