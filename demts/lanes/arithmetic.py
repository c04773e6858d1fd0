"""A decoder's numbers as float32, or as int16 in units of `step`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from demts.errors import require
from demts.hashing import derive
from demts.model.model import Model
from demts.sparse import Array

_TOP = 2**15 - 1
_UNCLIPPED = 1e20
_COST_UNITS = 1024  # in one of log-likelihood: far finer than any prior is known


class Numbers(NamedTuple):
    """In the lanes' own type."""

    prior: Array  # log((1 − π) / π) of each fault
    salt: Array  # random bits of each fault
    scale: Any  # see `simd.scaled`
    clip: Any
    certain: Any  # the prior of a fault that is held to have occurred


def log_odds(probability: Array) -> Array:
    return np.log1p(-probability) - np.log(probability)


def whole_costs(probability: Array) -> Array:
    """Whole numbers, so that a sum does not depend on its order."""
    return np.maximum(1, np.rint(_COST_UNITS * log_odds(probability))).astype(np.int64)


def fault_costs(model: Model) -> Array:
    return whole_costs(model.probability)


def lane_priors(probability: Array, settings: Mapping[str, Any]) -> Array:
    """No whole prior is 0, which would make its fault free."""
    if settings.get("arithmetic", "float32") == "float32":
        return log_odds(probability).astype(np.float32)
    return np.maximum(1, np.rint(log_odds(probability) / settings["step"])).astype(np.int16)


def _fraction(value: float) -> int:
    return max(-_TOP, min(_TOP, round(value * 2**15)))


def _steps(model: Model, step: float, clip: float, scale: float) -> tuple[Array, int]:
    """The priors and the clip in whole steps. No prior is 0, which would make its fault free."""
    prior, seen = log_odds(model.probability), model.degrees > 0
    least, most = prior.max() / _TOP, float(np.median(prior))
    require(
        least <= step <= 2 * most,
        f"step={step:g} cannot hold this model's priors in int16, "
        f"as they reach {prior.max():.3g} and half are "
        f"below {most:.3g}: "
        + (f"use a step from {1.01 * least:.3g} to {most:.3g}" if least < most else "use arithmetic=float32"),
    )
    whole = np.maximum(1, np.rint(prior / step))
    if (
        clip >= _UNCLIPPED
    ):  # as much as a fault's messages can add up to, if that leaves them able to outweigh a prior
        return whole, int(min(_TOP, max(_TOP // (model.degrees.max() + 1), 2 * whole.max())))
    enough = step * math.ceil(np.median(whole[seen] / model.degrees[seen]) / scale) if seen.any() else step
    require(
        enough <= step * round(clip / step) <= step * _TOP,
        f"clip={clip:g} does not suit int16 at step={step:g}, where messages must fit, "
        f"and outweigh most priors: "
        f"use a clip from {enough:.6g} to {step * _TOP:.6g}",
    )
    return whole, round(clip / step)


def numbers_of(model: Model, settings: Mapping[str, Any]) -> Numbers:
    bits, scale, clip = derive(0, np.arange(model.num_faults)), settings["scale"], settings["clip"]
    if settings.get("arithmetic", "float32") == "float32":
        return Numbers(
            prior=log_odds(model.probability).astype(np.float32),
            salt=bits.astype(np.uint32).view(np.float32),
            scale=np.float32(scale),
            clip=np.float32(clip),
            certain=np.float32(-1e6),
        )
    prior, clip = _steps(model, settings["step"], clip, scale)
    return Numbers(
        prior=prior.astype(np.int16),
        salt=bits.astype(np.int16),
        scale=np.int16(_fraction(1 - scale)),
        clip=np.int16(clip),
        certain=np.int16(-_TOP),
    )


def memory_range(low: float, high: float, dtype: Any) -> tuple[Any, Any]:
    """The centre and spread of `sweep`'s memory strengths, for strengths uniform between these two."""
    if dtype == np.float32:
        return np.float32((low + high) / 2), np.float32((high - low) / 2**32)
    centre = _fraction((low + high) / 2)
    return np.int16(centre), np.int16(min(_fraction((high - low) / 2), _TOP - abs(centre)))
