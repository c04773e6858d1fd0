"""Occurrences of faults whose channels give at most one outcome each, as an erasure does.

A channel that fires with chance Q occurs a Poisson number of times with mean −ln(1 − Q), which its outcomes
share by their chances. One of its occurrences, chosen evenly, gives its fault. That is the channel exactly. A
fault's intensity is the sum over its channels, so each occurrence first draws which of them it belongs to.

Both draws come from the shot's key. To an estimator they are thus part of the decoder's randomness, and
occurrences can be thinned, added and moved as those of independent faults are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from demts.hashing import derive, fraction, mix, uniform
from demts.jit import kernel
from demts.model.channels import Channels
from demts.sparse import Array, Ragged

# Each use of a shot's key has a number. These are negative, as no other use of that key is.
_CHOOSING, _COUNTING = -1, -2


class Exclusion(NamedTuple):
    """The tables that turn a shot's occurrences into its error."""

    sources: Ragged  # Row i lists the channels that can give fault i.
    of_outcome: Array  # This is the intensity of each item of `sources`.
    intensity: Array  # This is the sum of those for each fault.

    @staticmethod
    def of(channels: Channels, without: Array | None = None) -> Exclusion:
        """Build the tables. `without` marks any channels that are never to fire."""
        fires = channels.by_channel(channels.chance)
        # The first form keeps the digits of a small chance, and the second is finite for a certain one.
        mean = np.where(fires < 0.5, -np.log1p(-np.minimum(fires, 0.5)), -np.log(channels.quiet))
        ratio = np.divide(mean, fires, out=np.zeros_like(mean), where=fires > 0)
        if without is not None:
            ratio[without] = 0
        of_outcome = channels.chance * ratio[channels.sources.items]
        return Exclusion(channels.sources, of_outcome, channels.by_fault(of_outcome))

    def errors(self, shots: Ragged, keys: Array) -> Ragged:
        """Keep one occurrence of each channel in each shot. Equal faults that are left cancel, as ever."""
        out = Ragged(np.zeros_like(shots.start), np.empty_like(shots.items))
        seen = np.full((self.sources.items.max() + 1, 3), -1)
        _choose(self, shots, derive(keys, _CHOOSING), seen, out)
        return Ragged(out.start, out.items[: out.start[-1]])

    def with_counts(self, odd_faults: Ragged, background: Ragged, keys: Array) -> Ragged:
        """Give occurrences in which just `odd_faults` occur an odd number of times.

        Their numbers are drawn afresh, given that they are odd. The other faults occur as in the background.
        Pairs matter here, as they do not for independent faults: they still make a channel fire.
        """
        cells, others = odd_faults.cells(), background.cells()
        _, which, counts = np.unique(others, return_inverse=True, return_counts=True)
        pairs = others[(counts[which] % 2 == 0) & ~np.isin(others, cells)]
        mean = np.maximum(1e-300, self.intensity[odd_faults.items])[:, None]
        most = mean.max(initial=0)
        numbers = np.arange(1, most + 10 * math.sqrt(most) + 12, 2)
        at_most = np.cumsum(np.exp((numbers - 1) * np.log(mean) - gammaln(numbers + 1) - mean), axis=1)
        draws = uniform(derive(keys[odd_faults.owners()], _COUNTING, odd_faults.items))
        times = 1 + 2 * (at_most < draws[:, None] * at_most[:, -1:]).sum(axis=1)
        return Ragged.from_cells(np.concatenate([np.repeat(cells, times), pairs]), odd_faults.size)


@kernel
def _choose(tables: Exclusion, shots: Ragged, keys: Array, seen: Array, out: Ragged) -> None:
    """Fill `out`. A channel's row of `seen` has its last shot, its count there, and its place in `out`."""
    size = 0
    for shot in range(len(keys)):
        for at in range(shots.start[shot], shots.start[shot + 1]):
            fault, key = shots.items[at], mix(keys[shot], at - shots.start[shot])
            outcome, last = tables.sources.start[fault], tables.sources.start[fault + 1] - 1
            draw = fraction(key) * tables.intensity[fault]
            while outcome < last and draw >= tables.of_outcome[outcome]:
                draw -= tables.of_outcome[outcome]
                outcome += 1
            channel = tables.sources.items[outcome]
            if seen[channel, 0] != shot:
                seen[channel, 0], seen[channel, 1], seen[channel, 2] = shot, 0, size
                size += 1
            seen[channel, 1] += 1
            if fraction(mix(key, 0)) * seen[channel, 1] < 1:
                out.items[seen[channel, 2]] = fault
        out.start[shot + 1] = size


def errors_of(exclusion: Exclusion | None, shots: Ragged, keys: Array) -> Ragged:
    """Give the faults that these occurrences make. Those of independent faults are decoded as they are."""
    return shots if exclusion is None else exclusion.errors(shots, keys)
