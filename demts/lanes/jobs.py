"""The contract between decoders and their callers: a table of jobs goes in, and one of results comes out.

A result depends only on its own job's syndrome, key and cap. So jobs may be grouped, ordered and spread over
any hardware in any way.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from demts.model.model import Model
from demts.sparse import Array, Ragged

# Whether the best guess has the job's syndrome. Checkpoints hold these numbers, so they never change.
CONVERGED, NOT_CONVERGED = 0, 1
DISCARDED, UNDECODED = 3, 4  # by post-selection: after the decode, or before it by a detector
NO_CAP = 2**62


class Jobs(NamedTuple):
    syndromes: Ragged  # the odd checks of each
    keys: Array  # int64: all of each decode's randomness
    # int64: once it has made so many iterations, a decode ends at its next break, such as the end of a leg.
    # A decoder with no such break ignores the cap.
    caps: Array
    wants_correction: Array  # bool

    @staticmethod
    def of(syndromes: Ragged, keys: Array, cap: int = NO_CAP, corrections: bool = False) -> Jobs:
        """Jobs that all have the same cap."""
        return Jobs(syndromes, keys, np.full(len(keys), cap), np.full(len(keys), corrections))


class Decoded(NamedTuple):
    status: Array
    capped: Array  # whether the cap was hit. If not, the result is that of a job with no cap
    iterations: Array  # 0 from decoders that do not report them
    flips: Array  # the best guess at the observables, as rows of 64-bit words
    # The faults of the answer, ascending, for the jobs that want them. A decode that did not converge gives
    # every fault that it ever held to have occurred.
    correction: Ragged
    held: Ragged  # beside each of those: 1 in an answer, or else the iterations in which it was held

    @staticmethod
    def blank(count: int, model: Model) -> Decoded:
        """The results of so many empty syndromes."""
        return Decoded(
            status=np.zeros(count, np.uint8),
            capped=np.zeros(count, bool),
            iterations=np.zeros(count, np.int64),
            flips=np.zeros((count, model.observable_words.shape[1]), np.int64),
            correction=Ragged.empty(count),
            held=Ragged.empty(count),
        )

    def with_corrections(self, faults: Ragged, held: Array | int = 1) -> Decoded:
        counts = np.broadcast_to(held, faults.items.shape).astype(np.int32)
        order = np.lexsort((faults.items, faults.owners()))
        return self._replace(
            correction=Ragged(faults.start, faults.items[order]), held=Ragged(faults.start, counts[order])
        )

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
    """The threads that share a batch. A decoder that runs elsewhere ignores them."""

    def share(self, index: int, count: int) -> Workers:
        """The same threads, at work on one of several equal parts of the batch."""

    def drain(self, work: Callable[[Array], None], start: Array) -> None:
        """Run `work(cursors)` on every thread. Queue i hands out tickets from start[i] to start[i + 1]."""


class Compiled(Protocol):
    """A decoder set up for one model."""

    def decode(self, jobs: Jobs, workers: Workers) -> Decoded:
        """A result for each job, in their order."""
