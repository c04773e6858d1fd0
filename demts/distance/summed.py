"""A model with its rounds added up, which is far smaller, and bounds the real one's distance.

Each check's detectors are added into one, and faults that then flip the same are one *column*. A logical
error of the real model holds a fault of each column of some logical error of this one. That is true however
the detectors are grouped, so a poor grouping costs only time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from demts.model.circuit import parse_circuit
from demts.model.dem import parse_dem
from demts.model.group import Action
from demts.model.model import Model
from demts.rowset import group_rows
from demts.sparse import Array, Ragged, odd


def unnoticed(model: Model) -> tuple[Ragged, int, Array]:
    """Give what a logical error must not flip, for each fault, the number of those, and what it must flip.

    A post-selected observable counts as a detector, as an error that flips it is discarded.
    """
    own = model.observables
    is_checked = np.isin(own.items, model.postselected_observables)
    cells = np.append(model.detectors.cells(), own.cells()[is_checked] + model.num_detectors)
    size = model.num_detectors + model.num_observables * bool(model.postselected_observables)
    return Ragged.from_cells(cells, model.num_faults), size, model.observable_words & model.fallible_words


def _by_coordinates(model: Model) -> Array:
    """Group the detectors that differ only in their last coordinate."""
    source = parse_circuit(model.circuit) if model.circuit else parse_dem(model.decomposed or "")
    known, numbers = source.get_detector_coordinates(), dict[object, int]()
    names = (tuple(known.get(d, ())[:-1]) or d for d in range(model.num_detectors))
    return np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)


def _by_chains(model: Model) -> Array:
    """Group the detectors along unbranched chains of faults that flip just two, as wrong results do."""
    pairs = model.detectors.take(np.flatnonzero((model.degrees == 2) & (model.observables.lengths() == 0)))
    ends = pairs.items.reshape(-1, 2)
    ends = ends[(np.bincount(pairs.items, minlength=1)[ends] <= 2).all(axis=1)]
    links = Ragged.from_pairs(ends[:, 0], ends[:, 1], model.num_detectors).matrix(model.num_detectors)
    return connected_components(links, directed=False)[1]


class Summed(NamedTuple):
    """The summed model, and how it stands to the real one."""

    detectors: Ragged  # Each column has a row.
    size: int  # This is the number of summed detectors.
    flips: Array
    column: Array  # Each fault has its column here, or the number of columns if it flips nothing when summed.
    action: Action  # This is the part of the real model's symmetry that moves whole columns.

    @staticmethod
    def of(model: Model) -> Summed:
        """Add up the model's rounds, which its coordinates tell, or else its faults."""
        groups = _by_coordinates(model)
        if model.num_detectors and groups.max() + 1 == model.num_detectors:
            groups = _by_chains(model)
        detectors, size, flips = unnoticed(model)
        groups = np.append(groups, groups.max(initial=-1) + 1 + np.arange(size - len(groups)))
        summed = odd(Ragged(detectors.start, groups[detectors.items]))
        seen = np.flatnonzero((summed.lengths() > 0) | flips.any(axis=1))
        firsts, numbers = group_rows(np.hstack([summed.padded(), flips.view(np.int32)])[seen])
        column = np.full(model.num_faults, len(firsts))
        column[seen], examples = numbers, seen[firsts]
        images = column[model.group.faults.image]
        moved = np.column_stack([images[:, examples], np.full(len(images), len(firsts))])
        action = Action.of(moved[(moved[:, column] == images).all(axis=1), :-1])
        return Summed(summed.take(examples), int(groups.max(initial=-1)) + 1, flips[examples], column, action)
