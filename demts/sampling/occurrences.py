"""Noise as occurrences of faults, which can be thinned and added to.

Fault i occurs a Poisson number of times with mean λ_i = −½ ln(1 − 2π_i), its *intensity*. It then occurs an
odd number of times with chance π_i, which is the model exactly. Syndromes and observables are sums over
GF(2), so a list of occurrences can be decoded as it is. Each shot depends on its key alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from demts.hashing import fraction, mix, uniform
from demts.jit import kernel
from demts.sparse import Array, Ragged


def intensities(probability: Array) -> Array:
    """Give the intensity λ = −½ ln(1 − 2π) of each probability π."""
    return -0.5 * np.log1p(-2 * probability)


class Source(NamedTuple):
    """A sampler of shots. It draws a shot's number of occurrences, and then the fault of each."""

    at_most: Array  # Entry k is the chance that a shot has at most k occurrences.
    cumulative: Array  # This is the running sum of the faults' shares of the intensity.
    shortcut: Array  # For each of many equal slices of [0, 1), this is where a search of `cumulative` starts.

    @staticmethod
    def of(intensity: Array) -> Source:
        """Build the sampler from the intensity of each fault."""
        running = np.cumsum(intensity)
        total = float(running[-1])
        cumulative = running / total if total else np.ones(len(running))
        slices = 2 << len(running).bit_length()
        return Source(
            pdtr(np.arange(int(total + 10 * math.sqrt(total)) + 40), total),
            cumulative,
            np.searchsorted(cumulative, np.arange(slices) / slices, side="right").astype(np.int32),
        )

    def draw(self, keys: Array, onto: Ragged | None = None) -> Ragged:
        """Draw the occurrences of a shot for each key, and add them to the same row of `onto`, if given."""
        onto = Ragged.empty(len(keys)) if onto is None else onto
        start = onto.start.copy()
        start[1:] += np.cumsum(np.searchsorted(self.at_most, uniform(keys), side="right"))
        out = Ragged(start, np.empty(start[-1], np.int32))
        _fill(self, keys, onto, out)
        return out


@kernel
def _fill(source: Source, keys: Array, onto: Ragged, out: Ragged) -> None:
    for shot in range(len(keys)):
        held = onto.start[shot + 1] - onto.start[shot]
        for k in range(held):
            out.items[out.start[shot] + k] = onto.items[onto.start[shot] + k]
        for k in range(held, out.start[shot + 1] - out.start[shot]):
            draw = fraction(mix(keys[shot], k))
            fault = source.shortcut[int(draw * len(source.shortcut))]
            while source.cumulative[fault] <= draw:
                fault += 1
            out.items[out.start[shot] + k] = fault


def thinned(shots: Ragged, rows: Array, keep: Array, keys: Array) -> Ragged:
    """Copy these rows of the shots, with a key each. An occurrence of fault i stays with chance keep[i]."""
    out = Ragged(np.zeros(len(rows) + 1, np.int64), np.empty(shots.lengths()[rows].sum() + 1, np.int32))
    _thin(shots, rows, keep, keys, out)
    return Ragged(out.start, out.items[: out.start[-1]])


@kernel
def _thin(shots: Ragged, rows: Array, keep: Array, keys: Array, out: Ragged) -> None:
    size = 0
    for copy in range(len(rows)):
        first = shots.start[rows[copy]]
        for k in range(shots.start[rows[copy] + 1] - first):
            fault = out.items[size] = shots.items[first + k]
            size += fraction(mix(keys[copy], k)) < keep[fault]
        out.start[copy + 1] = size
