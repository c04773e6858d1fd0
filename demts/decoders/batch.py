"""What goes into a decoder and what comes out."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple, Protocol

import numpy as np

from demts.model.model import Model
from demts.sparse import Array, Ragged

CONVERGED, NOT_CONVERGED, UNFINISHED = 0, 1, 2


class Jobs(NamedTuple):
    syndromes: Ragged
    keys: Array  # int64: all of each decode's randomness
    limit: int = 0  # iterations after which a decoder that has a `patience` gives up, UNFINISHED
    show: bool = False  # whether to fill in `Decoded.chosen`

    def take(self, rows: Array) -> Jobs:
        return self._replace(syndromes=self.syndromes.take(rows), keys=self.keys[rows])


class Decoded(NamedTuple):
    status: Array  # UNFINISHED only past a limit, or when screening, which stops before the costly phase
    iterations: Array  # 0 from decoders that do not report them
    flips: Array  # the predicted observables, as rows of 64-bit words
    # [job, fault]: 1 for the faults of the answer or, with no answer, the iterations in which each was held
    # to have occurred. It has no columns unless the jobs ask for it.
    chosen: Array

    @staticmethod
    def blank(jobs: Jobs, model: Model) -> Decoded:
        count = len(jobs.keys)
        return Decoded(
            status=np.zeros(count, np.uint8),
            iterations=np.zeros(count, np.int64),
            flips=np.zeros((count, model.observable_words.shape[1]), np.int64),
            chosen=np.zeros((count, model.num_faults if jobs.show else 0), np.uint16),
        )

    @staticmethod
    def join(parts: Iterable[Decoded]) -> Decoded:
        return Decoded(*map(np.concatenate, zip(*parts)))

    def take(self, rows: Array) -> Decoded:
        return Decoded(*(column[rows] for column in self))

    def failed(self, actual: Array) -> Array:
        """Which decodes did not converge, or got an observable wrong."""
        return (self.status != CONVERGED) | (self.flips != actual).any(axis=1)


class Crew(NamedTuple):
    """The threads that share a batch."""

    threads: int = 1
    tick: Callable[[float], None] = lambda fraction: None

    def share(self, index: int, count: int) -> Crew:
        """The same threads, at work on one of several equal parts of the batch."""
        return Crew(self.threads, lambda fraction: self.tick((index + fraction) / count))

    def drain(self, work: Callable[[Array], None], start: Array) -> None:
        """Run `work(cursors)` on every thread. Queue i hands out tickets from start[i] to start[i + 1]."""
        cursors = start[:-1].copy()
        pool = ThreadPoolExecutor(self.threads)
        try:
            running = [pool.submit(work, cursors) for _ in range(self.threads)]
            while wait(running, timeout=1).not_done:
                self.tick((np.minimum(cursors, start[1:]) - start[:-1]).sum() / max(1, start[-1]))
            for future in running:
                future.result()
        finally:
            cursors[:] = start[1:]  # after an interrupt, the threads finish what is in their lanes and stop
            pool.shutdown(wait=False)


class Compiled(Protocol):
    """A decoder set up for one model."""

    def decode(self, jobs: Jobs, screen: bool, crew: Crew) -> Decoded: ...
