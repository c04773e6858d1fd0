"""What goes into a decoder and what comes out."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from demts.model.model import Model
from demts.sparse import Array, Ragged

CONVERGED, NOT_CONVERGED, UNFINISHED = 0, 1, 2
DISCARDED, UNDECODED = 3, 4  # by post-selection: after the decode, or before it by a detector


class Jobs(NamedTuple):
    syndromes: Ragged
    keys: Array  # int64: all of each decode's randomness
    limit: int = (
        0  # iterations after which one with a `patience` gives up, UNFINISHED, or a hasty one guesses
    )
    show: bool = False  # whether to fill in `Decoded.chosen`
    # So many jobs at the front have no limit. They take their lanes first, and the others flow past them.
    exempt: int = 0

    def take(self, rows: Array) -> Jobs:
        """Rows that are exempt must stay at the front."""
        exempt = int(np.count_nonzero(rows < self.exempt))
        return self._replace(syndromes=self.syndromes.take(rows), keys=self.keys[rows], exempt=exempt)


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

    @property
    def discarded(self) -> Array:
        return self.status >= DISCARDED

    def judged(self, model: Model, actual: Array) -> Decoded:
        """Discarded if a post-selected observable is wrong, and put right on those that cannot fail."""
        if not (model.postselected_observables or model.kept_observables):
            return self
        wrong = self.flips ^ actual
        discarded = (self.status == CONVERGED) & (wrong & model.postselected_words).any(axis=1)
        status = np.where(discarded, np.uint8(DISCARDED), self.status)
        return self._replace(status=status, flips=actual ^ (wrong & model.fallible_words))

    def failed(self, actual: Array) -> Array:
        """Which decodes were kept, and did not converge or got an observable wrong."""
        return ~self.discarded & ((self.status != CONVERGED) | (self.flips != actual).any(axis=1))

    def mistakes(self, model: Model, actual: Array) -> Array:
        """The observables that each got wrong, as words. With no answer, that is all that can fail."""
        return np.where((self.status == CONVERGED)[:, None], self.flips ^ actual, model.fallible_words)


class Workers(Protocol):
    """What a decoder needs of the threads that share a batch."""

    def share(self, index: int, count: int) -> Workers:
        """The same threads, at work on one of several equal parts of the batch."""

    def drain(self, work: Callable[[Array], None], start: Array) -> None:
        """Run `work(cursors)` on every thread. Queue i hands out tickets from start[i] to start[i + 1]."""


class Compiled(Protocol):
    """A decoder set up for one model."""

    def decode(self, jobs: Jobs, screen: bool, workers: Workers) -> Decoded:
        """With `screen`, a decode that would enter a costly phase may come back UNFINISHED."""
