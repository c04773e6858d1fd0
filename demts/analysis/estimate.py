"""A failure rate with its error bar, and the method that it came from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum

from demts.sampling.intervals import per_round


class Method(Enum):
    """How a rate was found. The first two give the whole rate, and the others only a part of it."""

    SPLITTING = "splitting"
    PLAIN = "plain Monte Carlo"
    GUIDED = "guided sampling"  # It counts the failures that hold a listed support.
    FLOOR = "injection"  # It counts the shots in which a failing support occurs, whatever else does.
    ALONE = "the paper's formula"  # It counts the shots in which a failing support occurs alone.


@dataclass(frozen=True)
class Estimate:
    """A rate, its standard error and its 95% interval. If no failure was seen, only `high` is above zero."""

    method: Method
    mean: float
    stderr: float
    low: float
    high: float
    approximate: bool = False  # It is of a model that only approximates its circuit.

    @property
    def width(self) -> float:
        """The upper end of the interval, over the lower end."""
        return self.high / (self.low or 1e-300)

    def per_round(self, rounds: int) -> Estimate:
        """Convert a rate per shot of so many rounds to a rate per round."""

        def converted(value: float) -> float:
            return per_round(min(1.0, value), rounds) or 0.0

        above = converted(self.mean + self.stderr)
        below = converted(max(0.0, self.mean - self.stderr))
        return replace(
            self,
            mean=converted(self.mean),
            stderr=(above - below) / 2,
            low=converted(self.low),
            high=converted(self.high),
        )
