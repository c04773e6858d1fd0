"""95% intervals, and rates per round."""

from __future__ import annotations

import math

from scipy.special import betaincinv, gammaincinv

_TAIL = 0.025


def per_round(rate: float | None, rounds: int | None) -> float | None:
    """1 − (1 − rate)^(1/rounds), exact down to the smallest rates."""
    if rate is None or rounds is None:
        return None
    return 1.0 if rate >= 1 else 0.0 - math.expm1(math.log1p(-rate) / rounds)


def binomial(errors: int, shots: int) -> tuple[float, float]:
    """Clopper and Pearson's interval."""
    low = betaincinv(errors, shots - errors + 1, _TAIL) if errors else 0.0
    high = betaincinv(errors + 1, shots - errors, 1 - _TAIL) if errors < shots else 1.0
    return float(low), float(high)


def least_stderr(mean: float, draws: int) -> float:
    """Equal weights show no spread, yet up to 3.7 draws in so many could give nothing and not be seen."""
    return mean * min(0.5, 1.9 / max(1, draws))


def weighted(mean: float, stderr: float, heaviest: float) -> tuple[float, float]:
    """Fay and Feuer's gamma interval for a sum of rare, weighted events.

    Its upper end allows for one unseen event of the largest possible weight.
    """

    def quantile(centre: float, spread: float, level: float) -> float:
        shape = (centre / spread) ** 2 if spread > 1e-9 * centre else 0
        return float(gammaincinv(shape, level) * centre / shape) if shape else centre

    return quantile(mean, stderr, _TAIL), quantile(mean + heaviest, math.hypot(stderr, heaviest), 1 - _TAIL)
