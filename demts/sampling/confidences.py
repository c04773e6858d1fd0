"""The confidences of sampled shots, as streams hold them.

Each is rounded down to two digits, or if it is just below 1 to two digits of what it lacks. A threshold is
one of those values too, so the rounding moves no shot across it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from demts.lanes.jobs import NO_CAP
from demts.sampling.budget import Budget
from demts.sparse import Array
from demts.stream.records import OUTCOMES
from demts.stream.sample_records import Cases

_TWO_DIGITS = np.array([float(f"{digits}e{power}") for power in range(-10, 8) for digits in range(10, 100)])
THRESHOLDS = np.unique([0, *_TWO_DIGITS, *np.round(1 - _TWO_DIGITS[_TWO_DIGITS < 0.1], 12), 1e9])
# A decoder that is random beyond its key gets this many tries to fail on a case again.
_TRIES = 200


def rounded(confidence: Array) -> Array:
    """Give the greatest of the `THRESHOLDS` that each confidence reaches."""
    return THRESHOLDS[np.searchsorted(THRESHOLDS, confidence, side="right") - 1]


async def with_confidences(budget: Budget, cases: Cases) -> Cases:
    """Decode the wrong answers among the cases again for their confidences, if the decoder has any.

    One that will not fail again counts as the surest, so that no threshold gets the credit for it.
    """
    if "min_confidence" not in budget.engine.decoder.wrapping:
        return cases
    assert cases.key is not None and cases.iterations is not None
    is_answered = cases.outcome == OUTCOMES.index("logical")
    confidence, iterations = np.where(is_answered, np.inf, 0), cases.iterations.copy()
    rows = np.flatnonzero(confidence)
    for attempt in range(_TRIES):
        # A checkpoint would answer the same request alike, so each has a cap of its own, far out of reach.
        failed, decoded = await budget.decode_again(
            cases.faults.take(rows), cases.key[rows], NO_CAP - attempt
        )
        confidence[rows[failed]], iterations[rows[failed]] = (
            decoded.confidence[failed],
            decoded.iterations[failed],
        )
        if not len(rows := rows[~failed]):
            break
    return replace(cases, confidence=rounded(confidence), iterations=iterations)
