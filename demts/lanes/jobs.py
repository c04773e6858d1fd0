"""The contract between decoders and their callers: a table of jobs goes in, and one of results comes out.

A result depends only on its own job's syndrome, key and cap. So jobs may be grouped, ordered and spread over
any hardware in any way.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from demts.lanes.watch import Watch
from demts.model.halves import Half
from demts.model.model import Model
from demts.sparse import Array, Ragged
from demts.stream.records import OUTCOMES

# These are the values of `Decoded.status`. Checkpoints hold them, so they must never change. A decode has
# converged if its best guess has the job's syndrome.
CONVERGED, NOT_CONVERGED = 0, 1
# Post-selection discards a shot either after its decode, or by a detector and without decoding it.
DISCARDED, UNDECODED = 3, 4
NO_CAP = 2**62  # No decode reaches this iteration cap, and it fits in int64.


def outcomes(status: Array) -> Array:
    """Give how failing decodes of this status failed, as indices into `OUTCOMES`."""
    wrong, unanswered = map(OUTCOMES.index, ("logical", "not_converged"))
    return np.where(status == CONVERGED, wrong, unanswered).astype(np.uint8)


class Jobs(NamedTuple):
    """A table of syndromes to decode. Each field has a row for each job."""

    syndromes: Ragged  # Each row lists a syndrome's odd checks.
    keys: Array  # All of a decode's randomness comes from its int64 key.
    # These are the int64 iteration caps. Once a decode has made that many iterations, it ends at its next
    # break, such as the end of a leg. A decoder with no such break ignores the cap.
    caps: Array
    wants_correction: Array  # This bool says whether the result should list the correction's faults.

    @staticmethod
    def of(syndromes: Ragged, keys: Array, cap: int = NO_CAP, corrections: bool = False) -> Jobs:
        """Make a job of each syndrome and key, all with the same cap and the same wish for a correction."""
        return Jobs(syndromes, keys, np.full(len(keys), cap), np.full(len(keys), corrections))


class Decoded(NamedTuple):
    """A table of results. Each field has a row for each job."""

    status: Array  # It is CONVERGED, NOT_CONVERGED, DISCARDED or UNDECODED.
    capped: Array  # Whether the cap was hit. If not, the result is that of a job with no cap.
    iterations: Array  # It is 0 if the decoder does not report its iterations.
    flips: Array  # [job, word]: the best guess at the observables, packed into 64-bit words.
    # These are the faults of the answer, ascending, for the jobs that want them. A decode that did not
    # converge gives every fault that was in its estimate in some iteration.
    correction: Ragged
    # There is a count for each fault of `correction`. It is 1 in an answer. With no answer, it is the number
    # of iterations in which the estimate held that fault.
    held: Ragged

    @staticmethod
    def blank(count: int, model: Model) -> Decoded:
        """Give the results of `count` empty syndromes: converged, with no iterations, flips or faults."""
        return Decoded(
            status=np.zeros(count, np.uint8),
            capped=np.zeros(count, bool),
            iterations=np.zeros(count, np.int64),
            flips=np.zeros((count, model.observable_words.shape[1]), np.int64),
            correction=Ragged.empty(count),
            held=Ragged.empty(count),
        )

    def with_corrections(self, faults: Ragged, held: Array | int = 1) -> Decoded:
        """Give these results with `faults` as their corrections, each row sorted.

        `held` has a count for each of `faults.items`, or is one count for all.
        """
        counts = np.broadcast_to(held, faults.items.shape).astype(np.int32)
        order = np.lexsort((faults.items, faults.owners()))
        return self._replace(
            correction=Ragged(faults.start, faults.items[order]), held=Ragged(faults.start, counts[order])
        )

    @property
    def discarded(self) -> Array:
        """A bool for each job, which says whether post-selection discarded its shot."""
        return self.status >= DISCARDED

    def judged(self, model: Model, actual: Array) -> Decoded:
        """Give these results after post-selection on observables. `actual` has the true flips, like `flips`.

        A converged decode is discarded if it got a post-selected observable wrong. The prediction of each
        observable that does not count as a failure is replaced by its true value.
        """
        if not (model.postselected_observables or model.kept_observables):
            return self
        wrong = self.flips ^ actual
        discarded = (self.status == CONVERGED) & (wrong & model.postselected_words).any(axis=1)
        status = np.where(discarded, np.uint8(DISCARDED), self.status)
        return self._replace(status=status, flips=actual ^ (wrong & model.fallible_words))

    def failed(self, actual: Array) -> Array:
        """Say which decodes were kept, and either did not converge or differ from the true flips `actual`."""
        return ~self.discarded & ((self.status != CONVERGED) | (self.flips != actual).any(axis=1))

    def mistakes(self, model: Model, actual: Array) -> Array:
        """Give the observables that each decode got wrong, packed like `flips` and the true flips `actual`.

        A decode with no answer counts as wrong on every observable that can fail.
        """
        return np.where((self.status == CONVERGED)[:, None], self.flips ^ actual, model.fallible_words)


class Workers(Protocol):
    """The threads that share a batch. A decoder that runs elsewhere ignores them."""

    @property
    def watch(self) -> Watch | None:
        """What follows the batch's one job through each iteration, or None for an ordinary batch."""

    def within(self, half: Half) -> Workers:
        """Give the same threads, for a decode of one half of the model."""

    def share(self, index: int, count: int) -> Workers:
        """Give the same threads, set to report their progress as part `index` of `count` equal parts."""

    def drain(self, work: Callable[[Array], None], start: Array) -> None:
        """Run `work(cursors)` on every thread, and wait for all to return.

        Queue i hands out the tickets from start[i] up to start[i + 1]. Its next ticket is cursors[i], which
        the threads share and advance with `simd.take_ticket`.
        """


class Compiled(Protocol):
    """A decoder set up for one model."""

    def decode(self, jobs: Jobs, workers: Workers) -> Decoded:
        """Decode the jobs, and give a result for each, in the same order."""
