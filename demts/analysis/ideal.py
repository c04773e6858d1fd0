"""The error floor of a decoder that always finds the likeliest error, from the listed logical errors.

A logical error falls in many ways into two parts with one syndrome, and the decoder takes the likelier. So
the least parts that lose or tie are collected, with their rivals. Among all of those that share a syndrome,
the likeliest wins, and a tie is a fair draw. Each part counts once, however many logical errors hold it.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from demts import columns
from demts.distance.summed import unnoticed
from demts.estimate import Estimate
from demts.hashing import derive
from demts.jit import kernel
from demts.lanes.arithmetic import log_odds
from demts.lanes.simd import trailing_zeros
from demts.model.channels import Channels
from demts.model.circuit import probabilities_at
from demts.model.model import Model
from demts.model.orbits import members
from demts.model.syndromes import syndromes
from demts.sparse import Array, Ragged, int32
from demts.stream.records import Lightest

_COST_UNITS, _TIE = 2**30, 100  # Costs are whole numbers of these parts of 1, and tie if they are this close.
_MOST_PARTS = 1 << 21  # With more parts than this, only a random share of the syndromes is taken.
_MOST_SUBSETS = 4e9  # With more subsets than this to look at, no floor is given.


# A set of faults has three keys, each the XOR of its faults': of its syndrome, its observables, and itself.
_SYNDROME, _OBSERVABLES, _NAME = range(3)


class _Parts(NamedTuple):
    """Parts of logical errors. The two `rival` fields are of the rest of the error."""

    faults: Ragged
    cost: Array
    rival_cost: Array
    keys: Array  # [part, 3]
    rival_keys: Array


@kernel
def _least_losers(errors: Array, cost: Array, keys: Array, one_in: int, found: Array) -> int:
    """List (row, mask) for each subset that loses or ties, and needs all its faults for that. Count them."""
    count, weight = 0, errors.shape[1]
    for row in range(len(errors)):
        excess = mask = key = 0  # The excess is the subset's cost, less that of the rest.
        for k in range(weight):
            excess -= cost[errors[row, k]]
        for step in range(1, 1 << weight):
            k = trailing_zeros(step)
            mask, key = mask ^ 1 << k, key ^ keys[errors[row, k]]
            excess += cost[errors[row, k]] * (4 * (mask >> k & 1) - 2)
            is_least = excess >= -_TIE and key & one_in - 1 == 0
            for j in range(weight if is_least else 0):
                is_least &= not mask >> j & 1 or excess - 2 * cost[errors[row, j]] < -_TIE or mask == 1 << j
            if is_least:
                if count < len(found):
                    found[count, 0], found[count, 1] = row, mask
                count += 1
    return count


def _parts(errors: Array, cost: Array, keys: Array, one_in: int) -> _Parts:
    listing = partial(_least_losers, errors, cost, keys[:, _SYNDROME].copy(), one_in)
    found = np.empty((listing(np.empty((0, 2), np.int64)), 2), np.int64)
    listing(found)
    whole, is_in = errors[found[:, 0]], found[:, 1:] >> np.arange(errors.shape[1]) & 1 > 0
    sides = [Ragged.from_lengths(side.sum(axis=1), whole[side]) for side in (is_in, ~is_in)]
    own, rival = ((cost[whole] * side).sum(axis=1) for side in (is_in, ~is_in))
    return _Parts(sides[0], own, rival, *(side.xor_of(keys) for side in sides))


def _failing_shares(parts: _Parts) -> Array:
    """Give each part's chance to fail, or 0 if it repeats an earlier one."""
    keys, cost = np.vstack([parts.keys, parts.rival_keys]), np.append(parts.cost, parts.rival_cost)
    shares, firsts = np.zeros(len(cost)), np.unique(keys[:, _NAME], return_index=True)[1]
    keys, cost = keys[firsts], cost[firsts]
    group = np.unique(keys[:, _SYNDROME], return_inverse=True)[1]
    alike = np.unique(keys[:, _SYNDROME] ^ keys[:, _OBSERVABLES], return_inverse=True)[1]
    least = np.full(len(cost), np.iinfo(np.int64).max)
    np.minimum.at(least, group, cost)
    wins = cost <= least[group] + _TIE
    shares[firsts] = 1 - np.bincount(alike, wins)[alike] / np.bincount(group, wins)[group]
    return shares[: len(parts.cost)]


def ideal_floor(
    model: Model, lightest: Lightest, p: float, channels: Channels, chances: Array
) -> Estimate | None:
    """Give the floor at p, or None if the logical errors are too heavy to take apart.

    `chances` has the factor of each outcome of the channels, as in the real floor.
    """
    weights, sizes = lightest.faults.lengths().tolist(), lightest.orbit_size.tolist()
    if sum(size * 2**weight for weight, size in zip(weights, sizes)) > _MOST_SUBSETS:
        return None
    expected = sum(size * math.comb(weight, weight // 2) for weight, size in zip(weights, sizes))
    one_in, (detectors, size, words) = 1 << (expected // _MOST_PARTS).bit_length(), unnoticed(model)
    cost = np.rint(_COST_UNITS * log_odds(probabilities_at(model, p))).astype(np.int64)
    flips = Ragged.from_bits(words.view(np.uint8)).xor_of(derive(2, np.arange(64 * words.shape[1])))
    every = (int32(members(model.group.faults, rows)[0]) for rows in lightest.faults.by_length())
    keys = detectors.xor_of(derive(np.arange(size))), flips, derive(1, np.arange(model.num_faults))
    parts = columns.join(_parts(errors, cost, np.column_stack(keys), one_in) for errors in every)
    terms = _failing_shares(parts) * ~model.discards(syndromes(model, parts.faults))
    for weight in np.unique(parts.faults.lengths()):
        rows = np.flatnonzero((parts.faults.lengths() == weight) & (terms > 0))
        terms[rows] *= channels.products(parts.faults.take(rows).items.reshape(-1, weight), chances)
    by_syndrome = one_in * np.bincount(np.unique(parts.keys[:, _SYNDROME], return_inverse=True)[1], terms)
    return Estimate(math.fsum(by_syndrome), math.sqrt(1 - 1 / one_in) * math.hypot(*by_syndrome))
