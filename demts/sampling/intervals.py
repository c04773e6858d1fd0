"""95% intervals, and rates per round."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import betaincinv, gammaincinv

from demts.sparse import Array

_TAIL = 0.025  # A 95% interval leaves this much out on each side.
SIGMAS = 1.96  # For a normal error, that interval has this many standard errors on each side.
# One time in twenty, n samples miss a kind that makes up 3 in n. Two standard errors should reach that, so
# one is at least this many samples' worth.
_UNSEEN_SAMPLES = 1.5


def per_round(rate: float | None, rounds: int | None) -> float | None:
    """Give the chance of a flip in each round that leads to this rate, as sinter does: two flips cancel.

    That is (1 − (1 − 2 rate)^(1/rounds)) / 2, kept exact down to the smallest rates.
    """
    if rate is None or rounds is None:
        return None
    nearer = max(0.0, min(rate, 1 - rate))
    flips = 0.5 if nearer == 0.5 else 0.0 - math.expm1(math.log1p(-2 * nearer) / rounds) / 2
    return flips if rate <= 0.5 else 1 - flips


def binomial(errors: int, shots: int) -> tuple[float, float]:
    """Give Clopper and Pearson's 95% interval for the rate behind `errors` in `shots`."""
    low = betaincinv(errors, shots - errors + 1, _TAIL) if errors else 0.0
    high = betaincinv(errors + 1, shots - errors, 1 - _TAIL) if errors < shots else 1.0
    return float(low), float(high)


def least_stderr(mean: float, draws: int) -> float:
    """Give a lower limit for the standard error of a mean over this many draws.

    Equal weights have no spread, yet a share of up to 3.7 / draws could give nothing and not be seen. Two
    standard errors should reach that.
    """
    return mean * min(0.5, 1.9 / max(1, draws))


def least_share_stderr(share: Array, sample: Array | float) -> Array:
    """Give a lower limit for the standard error of a share, if one sample is `sample` of the whole.

    A share near 0 or 1 has no spread, yet the next sample could be of the other kind.
    """
    return np.minimum(0.5, _UNSEEN_SAMPLES * sample) * np.abs(1 - 2 * share)


def weighted(mean: float, stderr: float, heaviest: float) -> tuple[float, float]:
    """Give Fay and Feuer's 95% gamma interval for a sum of rare, weighted events.

    Its upper end allows for one unseen event of the largest possible weight, `heaviest`.
    """

    def quantile(centre: float, spread: float, level: float) -> float:
        shape = (centre / spread) ** 2 if spread > 1e-9 * centre else 0
        return float(gammaincinv(shape, level) * centre / shape) if shape else centre

    return quantile(mean, stderr, _TAIL), quantile(mean + heaviest, math.hypot(stderr, heaviest), 1 - _TAIL)
