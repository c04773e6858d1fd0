"""What a decoder answered on its failures, and whether a likelier answer was there to be found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.lanes.jobs import CONVERGED, NO_CAP
from demts.model.channels import Channels, are_possible
from demts.model.model import Model
from demts.sampling.budget import Budget
from demts.sparse import Array, Ragged, odd
from demts.stream.records import BLAMES

_TIE = 1e-9  # Log-likelihoods this close count as equal, as those of equal faults differ in their last bits.
# A fault was often held if that was for at least this share of the iterations of the fault that was held
# longest. At most this many such faults are given.
_OFTEN_HELD, _MOST_HELD = 0.1, 8


async def corrections_of(budget: Budget, errors: Ragged, keys: Array, cap: int = NO_CAP) -> Ragged:
    """Decode each error, and give the faults of its correction.

    Where there was no answer, give instead the faults outside the error that the decoder often held to have
    occurred.
    """
    _, decoded = await budget.decode(errors, keys, cap, corrections=True)
    rows: list[list[int]] = []
    for row, status in enumerate(decoded.status):
        faults, held = decoded.correction.row(row), decoded.held.row(row)
        if status != CONVERGED:
            is_often = (held >= _OFTEN_HELD * held.max(initial=0)) & ~np.isin(faults, errors.row(row))
            most_often = np.argsort(-held[is_often], kind="stable")[:_MOST_HELD]
            faults = np.sort(faults[is_often][most_often])
        rows.append(faults.tolist())
    return Ragged.from_lists(rows)


def differences(errors: Ragged, others: Ragged) -> Ragged:
    """Give each error ⊕ the same row of `others`."""
    return odd(Ragged.from_cells(np.append(errors.cells(), others.cells()), errors.size))


class Weights(NamedTuple):
    """What tells which of two errors is the likelier."""

    cost: Array  # This is each fault's weight ln((1 − π) / π). The lighter of two errors is the likelier.
    sole_source: Array  # An error with two faults that are equal here never occurs.

    @staticmethod
    def of(channels: Channels) -> Weights:
        """Give the weights under this noise."""
        return Weights(-np.log(np.maximum(channels.by_fault(channels.odds), 1e-300)), channels.sole_source)


def blame_of_wrong(model: Model, error: set[int], pieces: list[list[int]], weights: Weights) -> int:
    """Give a wrong answer's index in `BLAMES`, from the logical pieces of error ⊕ answer alone.

    Put the truth back in each piece where it is likelier than the answer. If that cures the failure, the
    decoder could have done so too.
    """
    left, cost = [], weights.cost
    for piece in pieces:
        excess = sum(-cost[fault] if fault in error else cost[fault] for fault in piece)
        answer = np.array([list(error.symmetric_difference(piece))], int)
        if excess <= _TIE and are_possible(weights.sole_source, answer)[0]:
            left += piece
    return BLAMES.index("ambiguous" if model.are_harmful(Ragged.from_lists([left]))[0] else "heavier")
