"""Decoding with an account of its cost.

Effort is planned in *work*: the core-seconds that a typical machine would need, reckoned from syndromes and
iterations. A clock would make the plan, and so the result, depend on the machine.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from demts.hashing import Keys
from demts.lanes.jobs import Decoded, Jobs
from demts.model.syndromes import syndromes
from demts.running.engine import Engine
from demts.sampling.noise import largest_batch
from demts.sparse import Array, Ragged

_PER_DECODE, _PER_ODD_CHECK, _PER_ITERATION = 6e-7, 1e-7, 5e-8
_BATCH_WORK = 20.0  # long beside a batch's last decodes, which leave lanes idle; short for a checkpoint


class OutOfShots(Exception):
    """The next batch would pass the cap on decodes."""


class Meter:
    def __init__(self, engine: Engine, key: int) -> None:
        self.engine, self.keys = engine, Keys(key)
        self.decodes, self.work, self.cap = 0, 0.0, math.inf
        self.report: Callable[[float], None] = lambda work: None
        self.iteration = _PER_ITERATION + engine.decoder.kind.edge_seconds * len(engine.model.detectors.items)

    @property
    def left(self) -> float:
        return self.cap - self.decodes

    def batches(self, count: int, faults_per_shot: float) -> Iterator[slice]:
        """Cut a run of like decodes, by what the earlier pieces of it cost."""
        largest, done, before = largest_batch(self.engine, faults_per_shot), 0, self.work
        while done < count:
            each = (self.work - before) / done if done else 100 * self.iteration
            size = int(min(largest, max(256, _BATCH_WORK / each)))
            size = -(-(count - done) // -(-(count - done) // size))  # equal pieces, and no sliver at the end
            yield slice(done, done + size)
            done += size

    def trial(self, errors: Ragged, keys: Array) -> tuple[Array, Decoded]:
        """Which decodes *land*: they fail, or are cut off UNFINISHED at the decoder's patience."""
        return self.decode(errors, keys, self.engine.decoder.patience)

    def decode(
        self, errors: Ragged, keys: Array, limit: int = 0, show: bool = False
    ) -> tuple[Array, Decoded]:
        if len(keys) > self.left:
            raise OutOfShots
        self.decodes += len(keys)
        return self._decode(errors, keys, limit, show)

    def in_full(self, errors: Ragged, keys: Array) -> tuple[Array, Decoded]:
        """Take to their end decodes that were cut off. They have been counted already."""
        return self._decode(errors, keys, 0, False)

    def price(self, decodes: Array, iterations: Array) -> Array:
        """The work of so many decodes, with so many iterations in all."""
        return decodes * _PER_DECODE + self.iteration * (
            iterations if self.engine.decoder.kind.on_lanes else decodes
        )

    def _decode(self, errors: Ragged, keys: Array, limit: int, show: bool) -> tuple[Array, Decoded]:
        model = self.engine.model
        jobs = Jobs(syndromes(model, errors), keys, limit, show)
        expected = len(keys) * self.work / max(1, self.decodes)
        decoded = self.engine.decode(jobs, tick=lambda part: self.report(self.work + part * expected))
        iterations = int(decoded.iterations.sum()) if self.engine.decoder.kind.on_lanes else len(keys)
        self.work += len(keys) * _PER_DECODE + len(jobs.syndromes.items) * _PER_ODD_CHECK
        self.work += iterations * self.iteration
        self.report(self.work)
        return decoded.failed(model.flips(errors)), decoded
