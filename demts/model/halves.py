"""The two bases of a CSS model, found from its faults alone.

A fault that flips detectors of both bases is the sum of its X part and its Z part, and each part is a fault
too. So two detectors are of one basis if some fault flips both, and no way to write that fault as a sum
separates them. A *class* is a set of detectors that are taken to be of one basis, and classes are joined
until two are left. `bases.py` reads the same split off a circuit, and can also say which basis is which.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from demts.hashing import derive
from demts.model.model import Model
from demts.model.sums import Sums, first_detectors, sums_of
from demts.sparse import Array, Ragged

# An edge of a matching graph can be the sum of two faults at a boundary, which is no sign of a second basis.
# So some fault across the bases must flip more detectors than an edge does.
_EDGE_DEGREE = 2
# A few stray detectors are no second basis either, so each basis must have this share of the detectors.
_LEAST_SHARE = 0.1


class Half(NamedTuple):
    """One basis of a joint model, which is a model with the detectors of both.

    Attributes:
        model: The noise as this basis's detectors see it.
        place: For each detector of the joint model, its number in this half, or -1.
        alone: For each fault of this half, the fault of the joint model that does the same and nothing else.
        part: For each fault of the joint model, the fault that is its part in this half, or -1.
    """

    model: Model
    place: Array
    alone: Array
    part: Array

    def seen(self, syndromes: Ragged) -> Ragged:
        """Give this half's part of each syndrome of the joint model, with this half's detector numbers."""
        places = self.place[syndromes.items]
        lengths = np.bincount(syndromes.owners()[places >= 0], minlength=syndromes.size)
        return Ragged.from_lengths(lengths, places[places >= 0])

    def paired(self, other: Half, values: Array) -> Any:
        """Arrange `values`, one for each joint fault, as a sparse matrix [this half's fault, other's fault].

        An entry is the value of the joint fault that has those two parts.
        """
        mixed = (self.part >= 0) & (other.part >= 0)
        shape = self.model.num_faults, other.model.num_faults
        return csr_matrix((values[mixed], (self.part[mixed], other.part[mixed])), shape)


def _components(size: int, first: Array, second: Array) -> Array:
    edges = coo_matrix((np.ones(len(first)), (first, second)), (size, size))
    return connected_components(edges, directed=False)[1].astype(np.int64)


def _joined(classes: Array, first: Array, second: Array) -> Array:
    """Give each detector's class, once class `first[k]` is joined with class `second[k]` for each k."""
    return _components(classes.max() + 1, first, second)[classes]


def _separating_sums(model: Model, sums: Sums, classes: Array) -> Sums:
    """Give the sums in which no class has detectors in both the left and the right fault."""
    sides = (model.detectors.take(faults) for faults in (sums.left, sums.right))
    left, right = (side.owners() << 32 | classes[side.items] for side in sides)
    return sums.take(~np.isin(np.arange(len(sums.whole)), np.intersect1d(left, right) >> 32))


def _join_inseparable(model: Model, sums: Sums, classes: Array) -> Array:
    """Join classes that meet in a fault and that none of its sums separates, until there are no more."""
    faults, detectors = model.detectors.owners(), model.detectors.items
    while True:
        sums = _separating_sums(model, sums, classes)
        right = model.detectors.take(sums.right)
        # Two detectors of a fault get the same label exactly if each of its sums has them on the same side.
        labels = derive(0, faults)
        edges = np.searchsorted(faults << 32 | detectors, sums.whole[right.owners()] << 32 | right.items)
        np.bitwise_xor.at(labels, edges, derive(1, right.owners()))
        _, leaders, group = np.unique(labels, return_index=True, return_inverse=True)
        fewer = _joined(classes, classes[detectors], classes[detectors[leaders[group]]])
        if fewer.max() == classes.max():
            return classes
        classes = fewer


def _links(model: Model, classes: Array) -> tuple[Array, Array]:
    """Give the pairs of classes in a spanning forest, with those likeliest to be of one basis first.

    Two classes are linked if some fault flips detectors of just those two. Faults within a basis flip fewer
    detectors than those across the bases, and are likelier. Among equal links, small classes go first,
    because their evidence adds up once they are joined.
    """
    cells = np.unique(model.detectors.owners() << 32 | classes[model.detectors.items])
    cells = cells[np.bincount(cells >> 32)[cells >> 32] == 2].reshape(-1, 2)
    faults = cells[:, 0] >> 32
    pairs, link, counts = np.unique(cells & 0xFFFFFFFF, axis=0, return_inverse=True, return_counts=True)
    degree = np.bincount(link.ravel(), model.degrees[faults]) / counts
    chance = np.bincount(link.ravel(), model.probability[faults]) / counts
    sizes = np.bincount(classes)
    order = np.lexsort((sizes[pairs].sum(axis=1), -chance.astype(np.float32), degree))
    ranks = coo_matrix((1.0 + np.argsort(order), pairs.T.astype(np.int32)), (len(sizes), len(sizes)))
    forest = minimum_spanning_tree(ranks.tocsr()).tocoo()
    best = np.argsort(forest.data)
    return forest.row[best], forest.col[best]


def _sides(model: Model, sums: Sums) -> Array:
    """Give each detector's basis, as 0 or 1. In each connected piece, 0 is the one with more observables.

    Near a boundary most faults are sums, so more than two classes may be left. They are joined by their best
    links, half of those at a time.
    """
    classes = np.arange(model.num_detectors)
    while True:
        classes = _join_inseparable(model, sums, classes)
        first, second = _links(model, classes)
        tree = _components(classes.max() + 1, first, second)[first]
        worst = len(tree) - 1 - np.unique(tree[::-1], return_index=True)[1]
        spare = np.delete(np.arange(len(tree)), worst)
        if not len(spare):
            break
        best = spare[: math.ceil(len(spare) / 2)]
        classes = _joined(classes, first[best], second[best])
    within = np.setdiff1d(np.flatnonzero(model.degrees), _separating_sums(model, sums, classes).whole)
    homes = classes[first_detectors(model, within)]
    flips = np.bincount(homes, model.observables.lengths()[within], classes.max() + 1)
    return np.isin(classes, np.where(flips[first] >= flips[second], second, first)).astype(np.int64)


def _half(model: Model, detectors: Array, alone: Array, mixed: Array, parts: Array) -> Half:
    """Build the half with these detectors. Each other argument lists faults of the joint model.

    The faults `alone` lie wholly in this half. Fault `mixed[k]` flips both halves, and its part in this one
    is `parts[k]`.
    """
    place = np.full(model.num_detectors, -1)
    place[detectors] = np.arange(len(detectors))
    part = np.full(model.num_faults, -1)
    part[alone] = np.arange(len(alone))
    part[mixed] = part[parts]
    # A fault of the half occurs when an odd number of the joint faults with that part occur. Its probability
    # q therefore has 1 − 2q = Π (1 − 2π) over those faults.
    evenness = np.bincount(part[part >= 0], np.log1p(-2 * model.probability[part >= 0]))
    rows = model.detectors.take(alone)
    own = Model(
        name=model.name,
        num_detectors=len(detectors),
        num_observables=model.num_observables,
        detectors=Ragged.from_lengths(rows.lengths(), place[rows.items]),
        observables=model.observables.take(alone),
        probability=-np.expm1(evenness) / 2,
        p=model.p,
    )
    return Half(own, place, alone, part)


def halves_of(model: Model) -> tuple[Half, Half] | None:
    """Give the two bases of a model, with the one that has more observables first.

    The result is None unless there are two bases, and faults that flip both.
    """
    if model.degrees.max() <= _EDGE_DEGREE:
        return None
    sums = sums_of(model)
    side = _sides(model, sums)
    in_second = np.bincount(model.detectors.owners(), side[model.detectors.items], model.num_faults)
    is_mixed = (in_second > 0) & (in_second < model.degrees)
    sums = _separating_sums(model, sums, side)
    sums = sums.take(np.unique(sums.whole, return_index=True)[1])
    share = side[model.checks.lengths() > 0].mean()
    if (
        len(sums.whole) < is_mixed.sum()
        or model.degrees[is_mixed].max(initial=0) <= _EDGE_DEGREE
        or min(share, 1 - share) < _LEAST_SHARE
    ):
        return None

    def half(number: int) -> Half:
        """Build the half of the detectors on side `number`, which is 0 or 1."""
        is_own = (in_second > 0) == number
        parts = np.where(is_own[sums.left], sums.left, sums.right)
        return _half(
            model, np.flatnonzero(side == number), np.flatnonzero(is_own & ~is_mixed), sums.whole, parts
        )

    return half(0), half(1)
