"""The event that samples are kept in, which stands in for failure, and the way from it to true failures.

A failing decode can take a hundred times as long as a usual one. So samples are decoded under an iteration
cap, and only those that are left at the end are decoded without it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from demts.hashing import derive
from demts.lanes.jobs import NO_CAP, Decoded
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.sampling.budget import Budget, in_batches
from demts.sampling.exclusion import Exclusion, errors_of
from demts.sampling.samples import Samples
from demts.sparse import Array, Ragged

# `inverse_chances` waits for this many hits. Each further one lowers its variance, but costs a hard decode.
_HITS = 2
_LARGEST_BLOCK = 1 << 20  # It makes at most this many tries at once for a row, which bounds the memory.
# A request has at most this many decodes without the cap, as a checkpoint saves only whole requests.
_LONG_DECODES = 1024
# Each use of randomness has a number, from which it derives keys of its own.
_FRESH_KEYS, _REWEIGHTING = range(2)


class Event(NamedTuple):
    """A shot is a *hit* if its decode fails or hits the cap.

    For a decoder that guesses well that would be far too many. Its hits are only the shots whose best guess
    at the cap is wrong or missing.

    A confidence is costly, and a decoder may be sure of a wrong answer too seldom to be followed. So it is
    put off. If it could discard a failure, that hit counts as capped, and so is decoded again at the end.

    For the tail of the iteration count, a decode that overruns is sought beside a failure, or in its place.
    Splitting then treats it just as it does a failure.
    """

    cap: int = NO_CAP
    guesses_well: bool = False
    exclusion: Exclusion | None = None  # This turns a shot's occurrences into its error.
    overrun: int = NO_CAP  # A decode of more iterations than this is sought. It must be at least the cap.
    seeks_failures: bool = True
    defers_confidence: bool = False

    @staticmethod
    def of(decoder: Decoder, exclusion: Exclusion | None = None) -> Event:
        """Give the event that suits this decoder's declaration and settings."""
        return Event(
            decoder.cap or NO_CAP,
            decoder.can(Can.GUESS_WELL),
            exclusion,
            defers_confidence="min_confidence" in decoder.wrapping,
        )

    @property
    def uncapped(self) -> Event:
        """The event whose hits are just the shots that this one seeks."""
        return self._replace(cap=NO_CAP, guesses_well=False, defers_confidence=False)

    def _is_sought(self, failed: Array, decoded: Decoded) -> Array:
        return (failed & self.seeks_failures) | ((decoded.iterations > self.overrun) & ~decoded.discarded)

    async def test(self, budget: Budget, shots: Ragged, keys: Array) -> tuple[Array, Decoded]:
        """Decode the shots under the cap. Give a mask of the hits, and the decoder's results for all."""
        errors = errors_of(self.exclusion, shots, keys)
        failed, decoded = await budget.decode(errors, keys, self.cap, confidences=not self.defers_confidence)
        if self.defers_confidence and budget.engine.decoder.discards:
            decoded = decoded._replace(capped=decoded.capped | self._is_sought(failed, decoded))
        return self._is_sought(failed, decoded) | (decoded.capped & (not self.guesses_well)), decoded

    async def hits(self, budget: Budget, shots: Ragged, keys: Array) -> tuple[Array, Samples]:
        """Decode the shots under the cap. Give the rows of the hits, and those as samples of weight 1."""
        is_hit, decoded = await self.test(budget, shots, keys)
        rows = np.flatnonzero(is_hit)
        return rows, Samples.of(budget.engine.model, shots, keys, decoded, rows, self.exclusion)

    async def inverse_chances(
        self, budget: Budget, count: int, draw: Callable[[Array, Array], Ragged], faults: float, key: Array
    ) -> Array:
        """Give each of `count` rows an unbiased estimate of one over the chance that its draw is a hit.

        `draw(rows, keys)` gives a shot for each of those rows, with about `faults` faults.

        The estimate is the number of tries until the r-th hit, over r. Tries go in blocks, in which the order
        is immaterial, so the j-th of h hits among m tries counts as coming at its mean place, j(m+1)/(h+1).
        """

        async def count_hits(waiting: Array, made: int, block: int) -> Array:
            async def batch(tries: Array) -> Array:
                rows = waiting[tries // block]
                keys = derive(key, rows, made + tries % block)
                is_hit, _ = await self.test(budget, draw(rows, derive(keys, 0)), derive(keys, 1))
                return np.bincount(rows[is_hit], minlength=count)

            counts = await in_batches(len(waiting) * block, budget.batch_size(faults), batch)
            return np.sum(counts, axis=0)[waiting]

        tries = np.zeros(count)
        wanted = np.full(count, _HITS)
        made = 0
        while len(waiting := np.flatnonzero(wanted)):
            block = int(np.clip(made, _HITS, _LARGEST_BLOCK))
            hits, needed = await count_hits(waiting, made, block), wanted[waiting]
            tries[waiting] += np.where(hits >= needed, needed * (block + 1) / (hits + 1), block)
            wanted[waiting] = np.maximum(0, needed - hits)
            made += block
        return tries / _HITS

    async def failures(self, budget: Budget, hits: Samples, key: Array) -> Samples:
        """Turn weighted hits into weighted failures, by decoding without the cap those that reached it.

        A decode keeps its key, so a hit that fails without the cap keeps its weight.
        """
        if not self.guesses_well or not hits.size:
            return (await self._failing_rows(budget, hits))[1]
        # A decoder can also guess right and then fail. Such a failure is no hit, but its shot may be one with
        # another key. So each shot gets a fresh key, and its weight is divided by its chance to be a hit.
        keys = derive(key, _FRESH_KEYS, np.arange(hits.size))
        is_hit, decoded = await self.test(budget, hits.faults, keys)
        guessed = hits._replace(keys=keys, capped=decoded.capped)
        both = Samples.join([hits, guessed.take(decoded.capped & ~is_hit)])
        rows, failures = await self._failing_rows(budget, both)
        unhit = np.flatnonzero(rows >= hits.size)
        shots = failures.faults.take(unhit)
        factors = np.ones(failures.size)
        factors[unhit] = await self.inverse_chances(
            budget,
            shots.size,
            lambda rows, _: shots.take(rows),
            hits.faults_per_shot,
            derive(key, _REWEIGHTING),
        )
        return failures.times(factors)

    async def _failing_rows(self, budget: Budget, samples: Samples) -> tuple[Array, Samples]:
        """Decode the capped samples to their end, and give the rows and the samples that fail.

        The samples that did not reach the cap are known to fail already.
        """
        model, capped = budget.engine.model, np.flatnonzero(samples.capped)

        async def batch(places: Array) -> tuple[Array, Samples]:
            rows = capped[places]
            shots, keys = samples.faults.take(rows), samples.keys[rows]
            failed, decoded = await budget.decode_again(errors_of(self.exclusion, shots, keys), keys)
            sought = np.flatnonzero(self._is_sought(failed, decoded))
            finished = Samples.of(model, shots, keys, decoded, sought, self.exclusion)
            return rows[sought], finished.descended_from(samples, rows[sought])

        known = np.flatnonzero(~samples.capped)
        rows, parts = zip((known, samples.take(known)), *await in_batches(len(capped), _LONG_DECODES, batch))
        return np.concatenate(rows), Samples.join(parts)
