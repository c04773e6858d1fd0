"""The one kind of estimate: a figure with its error bar, how several are pooled, and its 95% interval."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property

import numpy as np
from scipy.special import betaincinv, gammaincinv

from demts.sparse import Array

_TAIL = 0.025  # A 95% interval leaves this much out on each side.
_FLUKE = 1e-3  # A check that every run makes leaves this much out, so that it seldom fails by chance.
SIGMAS = 1.96  # For a normal error, that interval has this many standard errors on each side.
# n samples miss a kind that makes up 3 in n one time in twenty, and one of 3.7 in n one time in forty. Two
# standard errors should reach the first for a share, and the second for a rate, whose interval has two sides.
_UNSEEN_IN_SHARE, UNSEEN_IN_RATE = 1.5, 1.9


def per_round(rate: float | None, rounds: int | None) -> float | None:
    """Give the chance of a flip in each round that leads to this rate, as sinter does: two flips cancel.

    That is (1 − (1 − 2 rate)^(1/rounds)) / 2, kept exact down to the smallest rates.
    """
    if rate is None or rounds is None:
        return None
    nearer = max(0.0, min(rate, 1 - rate))
    flips = 0.5 if nearer == 0.5 else 0.0 - math.expm1(math.log1p(-2 * nearer) / rounds) / 2
    return flips if rate <= 0.5 else 1 - flips


def binomial(errors: int, shots: int, tail: float = _TAIL) -> tuple[float, float]:
    """Give Clopper and Pearson's interval for the rate behind `errors` in `shots`. By default it has 95%."""
    low = betaincinv(errors, shots - errors + 1, tail) if errors else 0.0
    high = betaincinv(errors + 1, shots - errors, 1 - tail) if errors < shots else 1.0
    return float(low), float(high)


def plausible(errors: int, shots: int) -> tuple[float, float]:
    """Give the rates that these plain shots do not rule out, as a check that every run must pass."""
    return binomial(errors, shots, _FLUKE)


def least_stderr(share: Array | float, sample: Array | float, unseen: float = _UNSEEN_IN_SHARE) -> Array:
    """Give a lower limit for the standard error of a share, if one sample is `sample` of the whole.

    A share near 0 or 1 has no spread, yet the next sample could be of the other kind. So it is with a mean of
    equal weights, as a share of 1: the next draw could give nothing.
    """
    return np.minimum(0.5, unseen * sample) * np.abs(1 - 2 * share)


def _gamma_quantile(centre: float, spread: float, level: float) -> float:
    shape = (centre / spread) ** 2 if spread > 1e-9 * centre else 0
    return float(gammaincinv(shape, level) * centre / shape) if shape else centre


class Method(Enum):
    """How a rate was found. The first two give the whole rate, and the others only a part of it."""

    SPLITTING = "splitting"
    PLAIN = "plain Monte Carlo"
    GUIDED = "guided sampling"  # It counts the failures that hold a listed support.
    FLOOR = "injection"  # It counts the shots in which a failing support occurs, whatever else does.
    ALONE = "the paper's formula"  # It counts the shots in which a failing support occurs alone.


@dataclass(frozen=True)
class Estimate:
    """A rate, a share or a mean. If nothing was seen, only `heaviest` and `high` are above zero.

    Streams hold the first three fields.

    Attributes:
        mean: The figure.
        stderr: Its standard error.
        heaviest: The most that one unseen sample could add.
        ends: The 95% interval, where it does not follow from those three.
        method: How it was found, if it is a rate.
        approximate: Whether it is of a model that only approximates its circuit.
    """

    mean: float
    stderr: float
    heaviest: float = 0.0
    ends: tuple[float, float] | None = field(default=None, compare=False)
    method: Method = field(default=Method.PLAIN, compare=False)
    approximate: bool = field(default=False, compare=False)

    @staticmethod
    def counted(events: int, trials: int) -> Estimate:
        """Give the rate behind this many events in so many plain shots."""
        mean, one = events / max(1, trials), 1 / max(1, trials)
        return Estimate(mean, math.sqrt(mean * (1 - mean) / max(1, trials)), one, binomial(events, trials))

    @staticmethod
    def pool(parts: Iterable[tuple[Estimate, float]]) -> Estimate:
        """Add up independent estimates, each times its share. No share may follow from what was found."""
        scaled = [part.scale(share) for part, share in parts]
        stderr, heaviest = math.hypot(*(p.stderr for p in scaled)), max(p.heaviest for p in scaled)
        return Estimate(math.fsum(p.mean for p in scaled), stderr, heaviest)

    def scale(self, factor: float) -> Estimate:
        """Multiply by a number that is known exactly."""
        return Estimate(factor * self.mean, factor * self.stderr, factor * self.heaviest)

    def part(self, share: float, share_stderr: float) -> Estimate:
        """Give a sampled share of a rate. A small one rests on few samples, so it allows for one more."""
        mean, stderr = self.mean * share, math.hypot(self.stderr * share, self.mean * share_stderr)
        one_sample = stderr**2 / max(mean, stderr) if stderr else 0.0
        part = Estimate(float(mean), stderr, max(self.heaviest, float(one_sample)))
        return part.as_chance(self.method, self.approximate)

    @property
    def cautious_stderr(self) -> float:
        """The standard error if the one unseen sample had been seen."""
        return math.hypot(self.stderr, self.heaviest)

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The 95% interval. For a sum of rare, weighted events it is Fay and Feuer's gamma interval."""
        return self.ends or (
            _gamma_quantile(self.mean, self.stderr, _TAIL),
            _gamma_quantile(self.mean + self.heaviest, self.cautious_stderr, 1 - _TAIL),
        )

    @property
    def low(self) -> float:
        """The lower end of the interval."""
        return self.interval[0]

    @property
    def high(self) -> float:
        """The upper end of the interval."""
        return self.interval[1]

    @property
    def width(self) -> float:
        """The upper end of the interval, over the lower end."""
        return self.high / (self.low or 1e-300)

    def as_chance(self, method: Method, approximate: bool = False) -> Estimate:
        """Give it as the chance that this method found, of which no figure is above 1."""
        ends = min(1.0, self.low), min(1.0, self.high)
        return replace(self, mean=min(1.0, self.mean), ends=ends, method=method, approximate=approximate)

    def per_round(self, rounds: int) -> Estimate:
        """Convert a rate per shot of so many rounds to a rate per round."""
        figures = self.mean, self.mean + self.stderr, max(0.0, self.mean - self.stderr), *self.interval
        mean, above, below, low, high = (per_round(min(1.0, each), rounds) or 0.0 for each in figures)
        return replace(self, mean=mean, stderr=(above - below) / 2, ends=(low, high))
