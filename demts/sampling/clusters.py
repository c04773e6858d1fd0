"""Random connected sets of faults, to plant in shots. An iterative decoder seldom fails without one.

A cluster starts from a fault drawn in proportion to its probability π. It grows by one of the other faults on
its odd checks, in proportion to π times the number of those checks that the fault is on. A planted shot E is
then H(E) times likelier than it is in plain noise, where H(E) sums, over every way to grow a cluster of that
size inside E, its chance over Π π.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demts.hashing import derive, fraction, mix, uniform
from demts.jit import helper, kernel
from demts.model.model import Model
from demts.sampling.guide import SupportList, with_planted
from demts.sparse import Array, Ragged

# Clusters have these sizes. A larger one is too unlikely to carry a rate that splitting cannot reach.
SIZES = np.arange(2, 9)
# H sums over the subsets of each connected piece, so a shot with a larger piece counts as having no cluster.
_LARGEST_PIECE = 12
# A stratum's mass is estimated from this many clusters. It only shares out the effort, so need not be close.
_MASS_DRAWS = 64
_ODD, _COUNTED = 1, 2  # These bits mark a check as odd, and as already added to a sum.


class _Growth(NamedTuple):
    """The tables from which clusters are grown."""

    detectors: Ragged
    checks: Ragged
    chance: Array  # This is π, scaled to add up to 1 so that no product underflows.
    load: Array  # For each check, this is the sum of `chance` over its faults.


class _Scratch(NamedTuple):
    """The working arrays of the kernels."""

    marks: Array  # Each check has its bits `_ODD` and `_COUNTED` here.
    holder: Array  # For each check, this is the last of a shot's faults that was on it, or -1.
    leader: Array  # For each of a shot's faults, this is the last one of its piece.
    piece: Array  # These are the faults of one connected piece.
    members: Array  # These are the faults of the cluster or the subset at hand.
    reach: Array  # For each subset of a piece, as a bit mask, this is its term of H.

    @staticmethod
    def of(growth: _Growth, longest: int = 0) -> _Scratch:
        """Allocate the arrays for shots of up to `longest` faults."""
        return _Scratch(
            marks=np.zeros(len(growth.load), np.uint8),
            holder=np.full(len(growth.load), -1),
            leader=np.zeros(longest, np.int64),
            piece=np.zeros(_LARGEST_PIECE, np.int32),
            members=np.zeros(_LARGEST_PIECE, np.int32),
            reach=np.zeros(1 << _LARGEST_PIECE),
        )


class Clusters:
    """A stratum of clusters for each of `SIZES`, with the `masses` and `present` that a `Guide` has."""

    def __init__(self, model: Model, probability: Array) -> None:
        chance = probability / probability.sum()
        load = np.bincount(model.checks.owners(), chance[model.checks.items], model.num_detectors)
        self.growth = _Growth(model.detectors, model.checks, chance, load.astype(float))
        sizes = np.repeat(SIZES, _MASS_DRAWS)
        ratios = self._ratios(self.grow(sizes, derive(np.arange(len(sizes)))), SIZES[-1])
        own = ratios[np.arange(len(sizes)), sizes].reshape(len(SIZES), _MASS_DRAWS)
        self.units = np.divide(1, own, out=np.zeros_like(own), where=own > 0).mean(axis=1)
        self.masses = self.units * probability.sum() ** SIZES

    def grow(self, sizes: Array, keys: Array) -> Ragged:
        """Grow a cluster for each key, of the size beside it. One that meets a dead end is left empty."""
        cumulative = np.cumsum(self.growth.chance)
        firsts = np.searchsorted(cumulative, uniform(derive(keys, 3)) * cumulative[-1], side="right")
        out = Ragged(np.zeros(len(keys) + 1, np.int64), np.empty(sizes.sum(), np.int32))
        _grow(self.growth, _Scratch.of(self.growth), firsts, sizes, derive(keys, 4), out)
        return Ragged(out.start, out.items[: out.start[-1]])

    def present(self, errors: Ragged) -> Array:
        """Give H(E) times each stratum's mass, which is about the number of such clusters in the error E.

        The result has the shape [shot, stratum].
        """
        return self._ratios(errors, SIZES[-1])[:, SIZES] * self.units

    def may_hold(self, errors: Ragged) -> Array:
        """Tell which errors have faults, and no connected piece that is too large."""
        return self._ratios(errors, 1)[:, 1] > 0

    def _ratios(self, errors: Ragged, largest: int) -> Array:
        """Give H for each size up to `largest`, with `chance` in place of π. The shape is [shot, size]."""
        ratios = np.zeros((errors.size, largest + 1))
        _add_ratios(self.growth, _Scratch.of(self.growth, errors.lengths().max(initial=0)), errors, ratios)
        return ratios


@helper
def _mark_odd(growth: _Growth, scratch: _Scratch, size: int) -> float:
    """Mark the odd checks of the first `size` members, and give the sum of other faults' chances on them."""
    detectors, marks = growth.detectors, scratch.marks
    for i in range(size):
        for e in range(detectors.start[scratch.members[i]], detectors.start[scratch.members[i] + 1]):
            marks[detectors.items[e]] ^= _ODD
    exposed = 0.0
    for i in range(size):
        for e in range(detectors.start[scratch.members[i]], detectors.start[scratch.members[i] + 1]):
            check = detectors.items[e]
            if marks[check] == _ODD:
                marks[check] |= _COUNTED
                exposed += growth.load[check]
            if marks[check]:
                exposed -= growth.chance[scratch.members[i]]
    return exposed


@helper
def _unmark(growth: _Growth, scratch: _Scratch, size: int) -> None:
    for i in range(size):
        for e in range(
            growth.detectors.start[scratch.members[i]], growth.detectors.start[scratch.members[i] + 1]
        ):
            scratch.marks[growth.detectors.items[e]] = 0


@helper
def _pick(growth: _Growth, scratch: _Scratch, size: int, draw: float) -> int:
    """Give the fault at `draw` along the chances that `_mark_odd` added up, or -1 if there is none."""
    for i in range(size):
        for e in range(
            growth.detectors.start[scratch.members[i]], growth.detectors.start[scratch.members[i] + 1]
        ):
            check = growth.detectors.items[e]
            if not scratch.marks[check]:
                continue
            scratch.marks[check] = 0
            for at in range(growth.checks.start[check], growth.checks.start[check + 1]):
                fault = growth.checks.items[at]
                is_new = True
                for k in range(size):
                    is_new &= scratch.members[k] != fault
                draw -= growth.chance[fault] * is_new
                if is_new and draw < 0:
                    return fault
    return -1


@kernel
def _grow(growth: _Growth, scratch: _Scratch, firsts: Array, sizes: Array, keys: Array, out: Ragged) -> None:
    for shot in range(len(keys)):
        size = np.int64(0)
        fault = firsts[shot]
        while fault >= 0:
            out.items[out.start[shot] + size] = scratch.members[size] = fault
            size += 1
            if size == sizes[shot]:
                break
            draw = fraction(mix(keys[shot], size)) * _mark_odd(growth, scratch, size)
            fault = _pick(growth, scratch, size, draw)
            _unmark(growth, scratch, size)
        out.start[shot + 1] = out.start[shot] + (size if size == sizes[shot] else 0)


@helper
def _find_leaders(growth: _Growth, scratch: _Scratch, errors: Ragged, shot: int) -> None:
    """Find the shot's connected pieces by union-find, in which the later fault always leads."""
    detectors, leader, first = growth.detectors, scratch.leader, errors.start[shot]
    count = errors.start[shot + 1] - first
    for i in range(count):
        leader[i] = i
        for e in range(
            detectors.start[errors.items[first + i]], detectors.start[errors.items[first + i] + 1]
        ):
            other = scratch.holder[detectors.items[e]]
            scratch.holder[detectors.items[e]] = i
            while 0 <= other < i:
                further = leader[other]
                leader[other] = i
                other = further
    for i in range(count - 1, -1, -1):
        leader[i] = leader[leader[i]]
        for e in range(
            detectors.start[errors.items[first + i]], detectors.start[errors.items[first + i] + 1]
        ):
            scratch.holder[detectors.items[e]] = -1


@helper
def _add_piece(growth: _Growth, scratch: _Scratch, count: int, ratios: Array, shot: int) -> None:
    """Add a piece's terms of H to `ratios`. Each subset hands its term on to those that it can grow into."""
    reach = scratch.reach
    for i in range(count):
        reach[1 << i] = 1.0
    for subset in range(1, 1 << count):
        term = reach[subset]
        if term == 0:
            continue
        reach[subset] = 0.0
        size = np.int64(0)
        for i in range(count):
            scratch.members[size] = scratch.piece[i]
            size += subset >> i & 1
        ratios[shot, size] += term
        if size + 1 == ratios.shape[1]:
            continue
        exposed = _mark_odd(growth, scratch, size)
        for i in range(count):
            fault = scratch.piece[i]
            shared = 0
            for e in range(growth.detectors.start[fault], growth.detectors.start[fault + 1]):
                shared += scratch.marks[growth.detectors.items[e]] & _ODD
            if shared and not subset >> i & 1:
                reach[subset | 1 << i] += term * shared / max(exposed, growth.chance[fault])
        _unmark(growth, scratch, size)


@kernel
def _add_ratios(growth: _Growth, scratch: _Scratch, errors: Ragged, ratios: Array) -> None:
    for shot in range(len(ratios)):
        _find_leaders(growth, scratch, errors, shot)
        first = errors.start[shot]
        for last in range(errors.start[shot + 1] - first):
            if scratch.leader[last] != last:
                continue
            count = np.int64(0)
            for i in range(last + 1):
                if scratch.leader[i] == last:
                    scratch.piece[min(int(count), _LARGEST_PIECE - 1)] = errors.items[first + i]
                    count += 1
            if count > _LARGEST_PIECE:
                for size in range(ratios.shape[1]):
                    ratios[shot, size] = 0.0
                break
            _add_piece(growth, scratch, count, ratios, shot)


@dataclass(frozen=True)
class SupportsAndClusters:
    """A `Guide` with the strata of a list of supports, if there is one, and then those of the clusters."""

    supports: SupportList | None
    clusters: Clusters

    @property
    def masses(self) -> Array:
        """The mass of each stratum."""
        return np.append(self.supports.masses if self.supports else [], self.clusters.masses)

    def present(self, errors: Ragged) -> Array:
        """Count each stratum's sets inside each error, as an array of shape [shot, stratum]."""
        listed = self.supports.present(errors) if self.supports else np.zeros((errors.size, 0))
        return np.hstack([listed, self.clusters.present(errors)])

    def plant(self, scores: Array, background: Ragged, keys: Array) -> Ragged:
        """Add a support or a cluster to each shot, from a stratum drawn in proportion to score × mass.

        A shot is left empty, and so adds nothing, if its cluster met a dead end or it has a connected piece
        that is too large for its clusters to be counted.
        """
        cumulative = np.cumsum(scores * self.masses)
        stratum = np.searchsorted(cumulative, uniform(derive(keys, 0)) * cumulative[-1], side="right")
        stratum -= len(scores) - len(SIZES)
        rows, others = np.flatnonzero(stratum >= 0), np.flatnonzero(stratum < 0)
        grown = self.clusters.grow(SIZES[stratum[rows]], keys[rows])
        shots = with_planted(grown, background.take(rows))
        whole = (grown.lengths() > 0) & self.clusters.may_hold(shots)
        shots = Ragged.from_lengths(shots.lengths() * whole, shots.items[whole[shots.owners()]])
        if self.supports is None or not len(others):
            return shots
        supported = self.supports.plant(scores[: -len(SIZES)], background.take(others), keys[others])
        return Ragged.join([shots, supported]).take(np.argsort(np.concatenate([rows, others])))
