"""Convert a decoder's priors and settings to the lanes' numbers: float32, or int16 in units of `step`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from demts.errors import require
from demts.hashing import derive
from demts.model.model import Model
from demts.sparse import Array

_INT16_MAX = 2**15 - 1
UNCLIPPED = 1e20  # This is the default of the setting `clip`, and means that the user chose no limit.
# A log-likelihood of 1 is this many units of cost, which is far finer than any prior is known.
COST_UNITS = 1024


class Numbers(NamedTuple):
    """The priors and constants of min-sum, in the lanes' own number type."""

    prior: Array  # log((1 − π) / π) of each fault
    salt: Array  # Each fault has fixed random bits, from which its memory strengths are drawn.
    scale: Any  # This is the factor on check-to-fault messages, in the form that `simd.scaled` takes.
    clip: Any  # This is the largest magnitude of a check-to-fault message, before scaling.
    certain: Any  # This is the prior of a fault that is forced to have occurred.


def log_odds(probability: Array) -> Array:
    """Give log((1 − π) / π) for each probability π."""
    return np.log1p(-probability) - np.log(probability)


def whole_costs(probability: Array) -> Array:
    """Give each probability's log-odds as an int64 cost of at least 1.

    Costs are whole numbers so that their sum does not depend on its order.
    """
    return np.maximum(1, np.rint(COST_UNITS * log_odds(probability))).astype(np.int64)


def fault_costs(model: Model) -> Array:
    """Give the cost of each of the model's faults, as `whole_costs` does."""
    return whole_costs(model.probability)


def lane_priors(probability: Array, settings: Mapping[str, Any]) -> Array:
    """Give each probability's log-odds in the arithmetic that the settings choose.

    An int16 prior is never rounded to 0, which would make its fault cost nothing.
    """
    if settings.get("arithmetic", "float32") == "float32":
        return log_odds(probability).astype(np.float32)
    return np.maximum(1, np.rint(log_odds(probability) / settings["step"])).astype(np.int16)


def _fraction(value: float) -> int:
    """Give the value as the numerator of a fraction of 2¹⁵, limited to the range of int16."""
    return max(-_INT16_MAX, min(_INT16_MAX, round(value * 2**15)))


def lane_scale(scale: float, dtype: Any) -> Any:
    """Give a factor on the messages, in the form that `simd.scaled` takes."""
    return np.float32(scale) if dtype == np.float32 else np.int16(_fraction(1 - scale))


def _steps(model: Model, step: float, clip: float, scale: float) -> tuple[Array, int]:
    """Give the priors and the clip in whole steps, or refuse a step or clip that cannot hold the model.

    No prior is rounded to 0, which would make its fault cost nothing.
    """
    prior, seen = log_odds(model.probability), model.degrees > 0
    least, most = prior.max() / _INT16_MAX, float(np.median(prior))
    require(
        least <= step <= 2 * most,
        f"step={step:g} cannot hold this model's priors in int16, "
        f"as they reach {prior.max():.3g} and half are "
        f"below {most:.3g}: "
        + (f"use a step from {1.01 * least:.3g} to {most:.3g}" if least < most else "use arithmetic=float32"),
    )
    whole = np.maximum(1, np.rint(prior / step))
    if clip >= UNCLIPPED:
        # Take the largest clip at which a fault's messages add up without saturating. If that is below twice
        # the largest prior, raise it, so that a message can still outweigh a prior.
        return whole, int(min(_INT16_MAX, max(_INT16_MAX // (model.degrees.max() + 1), 2 * whole.max())))
    enough = step * math.ceil(np.median(whole[seen] / model.degrees[seen]) / scale) if seen.any() else step
    require(
        enough <= step * round(clip / step) <= step * _INT16_MAX,
        f"clip={clip:g} does not suit int16 at step={step:g}, where messages must fit, "
        f"and outweigh most priors: "
        f"use a clip from {enough:.6g} to {step * _INT16_MAX:.6g}",
    )
    return whole, round(clip / step)


def numbers_of(model: Model, settings: Mapping[str, Any]) -> Numbers:
    """Give the model's `Numbers` under the settings `scale`, `clip`, `arithmetic` and `step`."""
    bits, scale, clip = derive(0, np.arange(model.num_faults)), settings["scale"], settings["clip"]
    if settings.get("arithmetic", "float32") == "float32":
        return Numbers(
            prior=log_odds(model.probability).astype(np.float32),
            salt=bits.astype(np.uint32).view(np.float32),
            scale=lane_scale(scale, np.float32),
            clip=np.float32(clip),
            certain=np.float32(-1e6),
        )
    prior, clip = _steps(model, settings["step"], clip, scale)
    return Numbers(
        prior=prior.astype(np.int16),
        salt=bits.astype(np.int16),
        scale=lane_scale(scale, np.int16),
        clip=np.int16(clip),
        certain=np.int16(-_INT16_MAX),
    )


class MemoryRange(NamedTuple):
    """The range of a leg's memory strengths, in the form that `set_memory` takes."""

    centre: Any
    spread: Any


def memory_range(low: float, high: float, dtype: Any) -> MemoryRange:
    """Give the range of memory strengths that are uniform from low to high."""
    if dtype == np.float32:
        return MemoryRange(np.float32((low + high) / 2), np.float32((high - low) / 2**32))
    centre = _fraction((low + high) / 2)
    return MemoryRange(np.int16(centre), np.int16(min(_fraction((high - low) / 2), _INT16_MAX - abs(centre))))
