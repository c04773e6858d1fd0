"""A decoder's beliefs about the noise, where they are not the truth."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from demts.model.gf2 import random_kernel
from demts.model.model import TOLERANCE, Model
from demts.sparse import Array


def counterparts(model: Model, other: Model) -> Array:
    """Give, for each fault of `model`, the fault of `other` with the same signature, or else -1."""
    numbers = {flipped: fault for fault, flipped in enumerate(other.signatures())}
    return np.array([numbers.get(flipped, -1) for flipped in model.signatures()])


def believing(model: Model, believed: Model) -> Model:
    """Give a model whose decoders are built from other priors than its true noise, as `--believed` does.

    Args:
        model: The true noise, from which errors are drawn.
        believed: The model that decoders are built from. It must have as many detectors and observables.

    Returns:
        A copy of `model` that holds `believed`. It keeps only those generators of its symmetry that also
        preserve the believed priors.
    """
    model.check_belief(believed)
    priors = np.append(believed.probability, 0)[counterparts(model, believed)]
    note = f"decoders are built from {believed.name}"
    if lacking := int((priors == 0).sum()):
        note += f", which lacks {lacking:,} of the {model.num_faults:,} faults"
    # Faults to which the decoder gives different priors are no longer equivalent.
    kept = [np.allclose(priors[g[: model.num_faults]], priors, TOLERANCE, 0) for g in model.symmetry]
    return replace(
        model,
        believed=replace(believed, believed=None, notes=()),
        symmetry=model.symmetry[np.array(kept, bool)],
        notes=(*model.notes, note),
    )


def explains_all(believed: Model, model: Model) -> bool:
    """Tell whether every syndrome of `model` is also the syndrome of some faults of `believed`.

    That is so if each sum of detectors that no believed fault flips is flipped by no true fault either. This
    is tested on 128 random such sums.
    """
    sums = random_kernel(believed.detectors.lists(), believed.num_detectors)
    starts = model.detectors.start[:-1][model.degrees > 0]
    return not len(starts) or not np.bitwise_xor.reduceat(sums[model.detectors.items], starts).any()
