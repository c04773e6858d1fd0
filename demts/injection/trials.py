"""Estimating each support's failure rate, with repeated decodes where the first one fails or runs long.

Each decode takes a random member of the orbit and fresh randomness. Call it *hard* if it fails or runs long.
If the first is easy, the estimate is 0. Otherwise there are R decodes in all, where R is fixed by the
support's probability, and with f failures among k hard decodes the estimate is f / k. That is unbiased, as
its mean is P(hard) × P(fails | hard).

Its square, less (f / k)(f − 1)/(R − 1), is an unbiased estimate of its variance. With R = 1 the square alone
is used, which errs on the safe side.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demts import columns
from demts.hashing import below, derive
from demts.injection.blocks import Block
from demts.lanes.jobs import NO_CAP, Decoded, Jobs, outcomes
from demts.model.orbits import least_images, move
from demts.registry.kind import Can
from demts.running.batches import Tick
from demts.running.engine import Engine
from demts.sparse import Array, Ragged
from demts.stream.records import Failures, Injection, NearMisses


class HardSupports(NamedTuple):
    """Supports whose first decode was hard, or hit the iteration cap that first decodes have."""

    block: Block
    first: Decoded  # This is the result of each support's first decode.
    decodes: Array  # This is R, the number of decodes that each support gets in all.


class _Judged(NamedTuple):
    injected: Ragged  # This is the member of each orbit that was decoded.
    failed: Array
    hard: Array


@dataclass(frozen=True)
class Trials:
    """Two passes of decodes: `decode_once` finds the hard supports, and `settle` estimates their rates."""

    engine: Engine
    options: Injection

    def _draw(self, keys: Array, attempt: Array | int) -> tuple[Array, Array]:
        """Give each decode's randomness, and the group element that picks its member of the orbit."""
        randomness = derive(self.options.seed, keys, attempt)
        return randomness, below(
            derive(randomness), 1 if self.options.every_member else self.engine.model.group.order
        )

    def _decode(self, block: Block, rows: Array, attempt: Array | int, cap: int, tick: Tick) -> Decoded:
        randomness, elements = self._draw(block.keys[rows], attempt)
        checks = move(self.engine.model.group.detectors, elements, block.syndromes.take(rows))
        return self.engine.decode(Jobs.of(checks, randomness, cap), tick)

    def _judge(self, block: Block, rows: Array, attempt: Array | int, decoded: Decoded) -> _Judged:
        model = self.engine.model
        injected = move(model.group.faults, self._draw(block.keys[rows], attempt)[1], block.faults.take(rows))
        actual = model.flips(injected)
        failed = decoded.judged(model, actual).failed(actual)
        is_long = decoded.capped | (decoded.iterations > self.engine.decoder.easy_iterations)
        return _Judged(injected, failed, hard=failed | is_long)

    def _is_certain(self, block: Block) -> Array:
        """Tell for which supports another decode could only give the same result."""
        decoder = self.engine.decoder
        fixed = (block.orbit_size == 1) & (not decoder.kind.randomised)
        return fixed | ((block.syndromes.lengths() == 0) & decoder.can(Can.SKIP_EMPTY))

    def decode_once(self, block: Block, tick: Tick) -> HardSupports:
        """Decode each support once, capped at the near-miss threshold, and give those that may be hard."""
        firsts, number = block.classes()
        decoded = self._decode(block, firsts, 0, self.engine.decoder.easy_iterations, tick)
        decoded = columns.take(decoded, number)
        rows = np.flatnonzero(self._judge(block, np.arange(len(number)), 0, decoded).hard)
        block, probability = block.take(rows), self.engine.model.probability
        # The number of decodes is in proportion to what the support would add to the floor, relative to the
        # likeliest support of its weight.
        relative = np.append(probability / probability.max(), 1)
        likelihood = relative[block.faults.sorted().padded()].prod(axis=1)
        decodes = np.ceil(self.options.repeats * likelihood - 1e-6).clip(min=1).astype(np.int64)
        decodes[self._is_certain(block) | (block.inclusion < 1) | self.options.every_member] = 1
        return HardSupports(block, columns.take(decoded, rows), decodes)

    def settle(self, supports: HardSupports, tick: Tick) -> Iterator[Failures | NearMisses]:
        """Make the remaining decodes with no cap, and yield the failures and near misses of each weight.

        A first decode that hit its cap is made again, with the same randomness.
        """
        block, first, decodes = supports
        start = np.cumsum(decodes) - decodes
        row = np.repeat(np.arange(len(decodes)), decodes)
        attempt = np.arange(len(row)) - start[row]
        decoded = columns.take(first, row)
        todo = np.flatnonzero((attempt > 0) | decoded.capped)
        _, unique, shared = np.unique(
            (block.classes()[1][row] * self.options.repeats + attempt)[todo], True, True
        )
        again = self._decode(block, row[todo[unique]], attempt[todo[unique]], NO_CAP, tick)
        decoded = columns.put(decoded, todo, columns.take(again, shared))
        injected, failed, hard = self._judge(block, row, attempt, decoded)
        f, k = np.bincount(row, failed), np.maximum(1, np.bincount(row, hard))
        rate = f / k
        variance = np.maximum(0, rate**2 - rate * (f - 1) / np.maximum(1, decodes - 1))
        variance[self._is_certain(block)] = 0
        effort = (np.bincount(row, decoded.iterations * hard) / k).astype(np.int64)
        first_failure = np.minimum.reduceat(np.where(failed, np.arange(len(row)), len(row)), start)
        weights = block.faults.lengths()
        for weight in np.unique(weights).tolist():
            candidates = hard[start] & (weights == weight)
            rows = np.flatnonzero(candidates & (f > 0))
            example = first_failure[rows]
            yield Failures(
                faults=injected.take(example).sorted().items.reshape(-1, weight),
                orbit_size=block.orbit_size[rows],
                outcome=outcomes(decoded.status[example]),
                iterations=decoded.iterations[example],
                decodes=decodes[rows],
                rate=rate[rows],
                variance=variance[rows],
                inclusion=block.inclusion[rows],
                syndrome_key=block.keys[rows],
                key=self._draw(block.keys[rows], attempt[example])[0],
            )
            rows = np.flatnonzero(candidates & (f == 0))
            faults = block.faults.take(rows).sorted()
            if not self.options.every_member:
                faults = least_images(self.engine.model.group.faults, faults).sets
            yield NearMisses(
                faults=faults.items.reshape(-1, weight),
                orbit_size=block.orbit_size[rows],
                iterations=effort[rows],
            )
