"""Decoding with an account of its cost.

Effort is planned in *work*: the core-seconds that a typical machine would need, reckoned from syndromes and
iterations. A clock would make the plan, and so the result, depend on the machine.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from demts.hashing import Keys
from demts.lanes.jobs import UNDECODED, UNFINISHED, Decoded, Jobs
from demts.model.syndromes import syndromes
from demts.running.engine import Engine
from demts.sampling.noise import largest_batch
from demts.sparse import Array, Ragged

_PER_DECODE, _PER_ITERATION = 6e-7, 5e-8  # whatever the model's size
_PER_UNDECODED_CHECK = 2e-8  # of a syndrome that is only drawn, and then discarded
USUAL_ITERATIONS = 30  # of a decode, until some have been measured
_FEWEST_IN_BATCH = 256  # for a slow decoder, whose workers each need a share
_BATCH_WORK = 20.0  # long beside a batch's last decodes, which leave lanes idle; short for a checkpoint


class OutOfShots(Exception):
    """The next batch would pass the cap on decodes."""


def _even_size(count: int, largest: int) -> int:
    """The size of the fewest equal pieces, so that no sliver is left at the end."""
    return math.ceil(count / math.ceil(count / largest))


class Meter:
    def __init__(self, engine: Engine, key: int) -> None:
        self.engine = engine
        self.keys = Keys(key)
        self.decodes = 0
        self.pending = 0.0  # of those, the ones that are still with the decoder
        self.discards = 0
        self.work = 0.0
        self.cap = math.inf
        self.report: Callable[[float], None] = lambda work: None
        self.iteration = _PER_ITERATION + engine.decoder.kind.edge_seconds * engine.edges

    @property
    def left(self) -> float:
        return self.cap - self.decodes

    @property
    def finished(self) -> float:
        return self.decodes - self.pending

    @property
    def may_discard(self) -> bool:
        """That a decoder discards shots shows only once it has."""
        return self.engine.model.postselects or self.discards > 0

    @contextmanager
    def allowing(self, share: float) -> Iterator[None]:
        """Run a block on a share of the decodes that are left, and cut it short if it wants more."""
        cap = self.cap
        self.cap = self.decodes + math.ceil(share * self.left)
        with suppress(OutOfShots):
            yield
        self.cap = cap

    def usual_price(self, faults: float, iterations: Any = USUAL_ITERATIONS) -> Any:
        """The work of decoding a shot with so many faults."""
        odd_checks = faults * self.engine.model.degrees.mean()
        return (
            self.price(np.ones_like(iterations), iterations)
            + odd_checks * self.engine.decoder.kind.check_seconds
        )

    def batches(self, count: int, faults_per_shot: float) -> Iterator[slice]:
        """Cut a run of like decodes, by what the earlier pieces of it cost."""
        largest = largest_batch(self.engine, faults_per_shot)
        before = self.work
        done = 0
        while done < count:
            each = (self.work - before) / done if done else self.usual_price(faults_per_shot)
            size = _even_size(count - done, int(min(largest, max(_FEWEST_IN_BATCH, _BATCH_WORK / each))))
            yield slice(done, done + size)
            done += size

    def trial(self, errors: Ragged, keys: Array) -> tuple[Array, Decoded]:
        """Which decodes *land*: they fail, or are cut off UNFINISHED. A hasty failure is only a guess."""
        landed, decoded = self.decode(errors, keys, self.engine.decoder.cut_off)
        if self.engine.decoder.haste:
            decoded.status[landed] = UNFINISHED
        return landed, decoded

    def decode(
        self, errors: Ragged, keys: Array, limit: int = 0, show: bool = False
    ) -> tuple[Array, Decoded]:
        if len(keys) > self.left:
            raise OutOfShots
        return self.counted(errors, keys, limit, show)

    def counted(
        self, errors: Ragged, keys: Array, limit: int = 0, show: bool = False
    ) -> tuple[Array, Decoded]:
        """Whatever the cap."""
        self.decodes += len(keys)
        self.pending = len(keys)
        return self._decode(errors, keys, limit, show)

    def in_full(self, errors: Ragged, keys: Array) -> tuple[Array, Decoded]:
        """Take to their end decodes that were cut off. They have been counted already."""
        return self._decode(errors, keys, 0, False)

    def price(self, decodes: Any, iterations: Any) -> Any:
        """The work of so many decodes, with so many iterations in all."""
        return decodes * _PER_DECODE + self.iteration * (
            iterations if self.engine.decoder.kind.on_lanes else decodes
        )

    def _decode(self, errors: Ragged, keys: Array, limit: int, show: bool) -> tuple[Array, Decoded]:
        model = self.engine.model
        jobs = Jobs(syndromes(model, errors), keys, limit, show)
        expected = len(keys) * self.work / max(1, self.decodes)
        pending = self.pending

        def tick(part: float) -> None:
            self.pending = pending * (1 - part)
            self.report(self.work + part * expected)

        failed, decoded = self.engine.judge(jobs, model.flips(errors), tick)
        self.pending = 0
        self.discards += int(decoded.discarded.sum())
        skipped = jobs.syndromes.lengths()[decoded.status == UNDECODED]
        self.work += self.price(len(keys) - len(skipped), int(decoded.iterations.sum()))
        self.work += (len(jobs.syndromes.items) - int(skipped.sum())) * self.engine.decoder.kind.check_seconds
        self.work += len(skipped) * _PER_DECODE + int(skipped.sum()) * _PER_UNDECODED_CHECK
        self.report(self.work)
        return failed, decoded
