"""A decoder's beliefs about the noise, where they are not the truth."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from demts.model.model import Model
from demts.model.symmetry import random_kernel
from demts.sparse import Array

_TOLERANCE = 1e-9  # relative: stim's sums differ in the last bits between equivalent faults


def counterparts(model: Model, other: Model) -> Array:
    """For each fault of the model, the other's that flips the same, or -1."""
    numbers = {flipped: fault for fault, flipped in enumerate(other.signatures())}
    return np.array([numbers.get(flipped, -1) for flipped in model.signatures()])


def believing(model: Model, believed: Model) -> Model:
    """The model's noise, for decoders that are built from the other model."""
    model.check_belief(believed)
    priors = np.append(believed.probability, 0)[counterparts(model, believed)]
    note = f"decoders are built from {believed.name}"
    if lacking := int((priors == 0).sum()):
        note += f", which lacks {lacking:,} of the {model.num_faults:,} faults"
    # Gates that the decoder tells apart are no longer alike.
    kept = [np.allclose(priors[g[: model.num_faults]], priors, _TOLERANCE, 0) for g in model.symmetry]
    return replace(
        model,
        believed=replace(believed, believed=None, notes=()),
        symmetry=model.symmetry[np.array(kept, bool)],
        notes=(*model.notes, note),
    )


def explains_all(believed: Model, model: Model) -> bool:
    """Whether each syndrome of the model is also one of some believed faults.

    No sum of detectors that those faults leave even may be made odd. It is tried on 128 random sums.
    """
    sums = random_kernel(believed.detectors.lists(), believed.num_detectors)
    starts = model.detectors.start[:-1][model.degrees > 0]
    return not len(starts) or not np.bitwise_xor.reduceat(sums[model.detectors.items], starts).any()
