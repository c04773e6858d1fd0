"""The contract between decoders and their callers: a table of jobs goes in, and one of results comes out.

A result depends only on its own job's syndrome, key, cap and priors. So jobs may be grouped, ordered and
spread over any hardware in any way.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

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
    wants_held: Array  # If this bool is false, it need list them only if they are an answer.
    wants_posterior: Array  # This bool says whether it should have every fault's posterior.
    wants_confidence: (
        Array  # If this bool is false, an answer needs no confidence, and is never discarded for it.
    )
    hinted: Ragged  # The job has priors of its own for these distinct faults.
    priors: Ragged  # These are those priors, as probabilities.
    ranking: Ragged  # Only OSD reads this. It is the `posterior` of an earlier decode of the syndrome.

    @staticmethod
    def of(
        syndromes: Ragged, keys: Array, cap: int = NO_CAP, corrections: bool = False, posteriors: bool = False
    ) -> Jobs:
        """Make a job of each syndrome and key, all with the same cap and wishes, and the model's priors."""
        count = len(keys)
        alike = (np.full(count, value) for value in (cap, corrections, True, posteriors, True))
        none = Ragged.empty(count, np.float64)
        return Jobs._make([syndromes, keys, *alike, Ragged.empty(count), none, none])

    def with_priors(self, faults: Ragged, probabilities: Array) -> Jobs:
        """Give these jobs with a probability of their own for each of the faults in their rows."""
        return self._replace(hinted=faults, priors=Ragged(faults.start, probabilities))


class Recipe(NamedTuple):
    """A stretch of plain shots, which a card draws for itself just as `sampling.noise.Noise` would.

    It stands for their jobs, with no cap. The `flips` of its results are those that the decoder got wrong.
    """

    first: int  # This is the index of the first shot.
    shots: int
    drawing_key: int  # A shot's keys are these two, mixed with its index.
    decoding_key: int
    at_most: Array  # These three are the fields of a `Source`.
    cumulative: Array
    shortcut: Array
    most: int  # These two are the lengths of `at_most` and `shortcut`.
    slices: int
    detectors: Ragged  # Each row lists the detectors of one of the noise's faults.
    observables: Array  # [fault, word], in words of 32 bits
    postselected: Array  # The post-selected detectors are the bits of these words.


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
    # For the jobs that want them, these are all faults' log-likelihood ratios after the last iteration. Only
    # a decoder that can `TAKE_PRIORS` gives them.
    posterior: Ragged
    further: (
        Array  # A wrapper made these iterations beside `iterations`, in other windows or a second decode.
    )
    confidence: Array  # It is at least 0, and infinite unless one was asked for.

    @staticmethod
    def of(status: Array, **others: Any) -> Decoded:
        """Give results with these columns. Those that only wrappers fill may be left out."""
        others.setdefault("further", np.zeros(len(status), np.int64))
        others.setdefault("confidence", np.full(len(status), np.inf))
        return Decoded(status, **others)

    @staticmethod
    def blank(count: int, model: Model) -> Decoded:
        """Give the results of `count` empty syndromes: converged, with no iterations, flips or faults."""
        return Decoded.of(
            status=np.zeros(count, np.uint8),
            capped=np.zeros(count, bool),
            iterations=np.zeros(count, np.int64),
            flips=np.zeros((count, model.observable_words.shape[1]), np.int64),
            correction=Ragged.empty(count),
            held=Ragged.empty(count),
            posterior=Ragged.empty(count, np.float64),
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

    def doubted(self, jobs: Jobs, confidence: Array, least: float) -> Decoded:
        """Give these results with their confidences. Those below `least` are discarded, unless capped."""
        is_judged = ~self.capped & (jobs.wants_confidence | (self.status != CONVERGED))
        status = np.where(is_judged & (confidence < least), np.uint8(DISCARDED), self.status)
        return self._replace(status=status, confidence=confidence)

    @property
    def discarded(self) -> Array:
        """A bool for each job, which says whether post-selection or a low confidence discarded its shot."""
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


class Iteration(NamedTuple):
    """The state of a decode after one iteration. Faults are numbered as in the model that is decoded."""

    begins_leg: bool  # The messages were reset just before it.
    unsatisfied: int  # This counts the checks at which the estimate differs from the syndrome.
    estimate: Array  # This is a mask of the faults that the decoder holds to have occurred.
    posterior: Array  # This is each fault's log-likelihood ratio, in the lanes' own numbers.


# This follows one decode. The decoder's own kernel then runs one iteration at a time, and its state is read
# in between, so an ordinary decode pays nothing for it.
Watch = Callable[[Iteration], None]
# This is a decoder as tasks and wrappers use it. It takes jobs and their rank. A lower rank goes first.
Submit = Callable[[Jobs, int], Awaitable[Decoded]]


class Compiled(Protocol):
    """A decoder that is set up for one model, and wraps no other."""

    def decode(self, jobs: Jobs, watch: Watch | None = None) -> Decoded:
        """Decode the jobs on this thread, and give their results in order. A watch goes with one job."""
