"""Do recorded shots belong to a model? It says how often each detector and observable should fire.

Most formats do not tell their width, so files that are swapped, lack their observables or come from a smaller
circuit can be read without an error. They give themselves away by bits that never fire.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from demts.errors import DemtsError, require
from demts.model.model import Model
from demts.sparse import Array, Ragged

# Real hardware may be this many times quieter at one place than its overall noise would suggest.
_LOCAL_DRIFT = 4.0
_OVERALL_DRIFT = 10.0  # Its overall noise may be this many times the model's.
_NEARLY_RANDOM = 1 / 3  # Detectors that fire this often tell next to nothing.
_FLUKE = 1e-3  # Shots are refused only if even such hardware would give them less often than this.


def _firing(intensity: Array | float) -> Array:
    """Give the chance that faults with these summed probabilities flip a bit an odd number of times."""
    return -np.expm1(-2 * intensity) / 2


def _silences(flipped: Ragged, probability: Array, counts: Array) -> Iterator[tuple[int, int, float]]:
    """Yield the first and last bit of each stretch that never fired, and its faults' summed probability."""
    edges = np.flatnonzero(np.diff(counts == 0, prepend=False, append=False))
    place = np.searchsorted(edges, flipped.items, side="right")  # It is odd within a stretch.
    pairs = np.unique((flipped.owners() << 32 | place // 2)[place % 2 == 1])
    sums = np.bincount(pairs & 0xFFFFFFFF, probability[pairs >> 32], len(edges) // 2)
    yield from zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), sums.tolist())


def require_own(model: Model, shots: int, events: Array, flips: Array, files: tuple[object, object]) -> None:
    """Refuse shots that plainly are not the model's.

    `events` counts the shots in which each detector fired, and `flips` those in which each observable did.
    `files` names where each came from.
    """
    probability = model.probability
    if not events[list(model.postselected_detectors)].any():  # The shots may have been post-selected already.
        probability = probability * ~model.discards(model.detectors)
    intensity = np.bincount(model.detectors.items, probability[model.detectors.owners()], len(events))
    seen, most = events.mean() / shots, max(_NEARLY_RANDOM, _firing(_OVERALL_DRIFT * intensity).mean())
    require(
        seen < most + math.sqrt(-math.log(_FLUKE) / 2 / shots),  # This is Hoeffding's bound.
        f"{files[0]}: {seen:.0%} of its bits are set, and the model's detectors fire in "
        f"{_firing(intensity).mean():.2%} of shots: these are not its detection events",
    )
    expected = shots * _firing(intensity[events > 0]).sum()
    quieter = (min(1, events.sum() / expected) if expected else 1) / _LOCAL_DRIFT
    for file, name, flipped, counts, causes in (
        (files[0], "D", model.detectors, events, "the files are swapped, or of a smaller circuit"),
        (files[1], "L", model.observables, flips, "it lacks observables, which stim writes only if asked to"),
    ):
        for first, last, summed in _silences(flipped, probability, counts):
            if shots * np.log1p(-_firing(quieter * summed)) < math.log(_FLUKE / len(counts)):
                bits = f"{name}{first}" if first == last else f"any of {name}{first} to {name}{last}"
                raise DemtsError(
                    f"{file}: none of its {shots:,} shots has {bits}, where the model expects about "
                    f"{shots * _firing(summed):,.0f} or more: probably {causes}"
                )
