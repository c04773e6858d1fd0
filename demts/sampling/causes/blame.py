"""What a decoder answered on its failures, and whose fault that makes them."""

from __future__ import annotations

import numpy as np

from demts.lanes.jobs import CONVERGED
from demts.model.model import Model
from demts.sampling.meter import Meter
from demts.sampling.occurrences import odd
from demts.sparse import Array, Ragged
from demts.stream.records import BLAMES

_CELLS = 1 << 24  # of `Decoded.chosen` at a time
_TIE = 1e-9  # in log-likelihood: equal faults differ in their last bits
_WAVERING, _MOST_WAVERED = 0.1, 8  # the least share of the iterations, and the most faults


def endings(meter: Meter, errors: Ragged, keys: Array, limit: int = 0) -> Ragged:
    """Each decode's answer or, where there was none, the faults outside the error that were often held."""
    rows: list[list[int]] = []
    step = max(1, _CELLS // meter.engine.model.num_faults)
    for start in range(0, errors.size, step):
        batch = np.arange(start, min(errors.size, start + step))
        some = errors.take(batch)
        decoded = meter.decode(some, keys[batch], limit, show=True)[1]
        for error, status, chosen in zip(some.lists(), decoded.status, decoded.chosen):
            held = np.flatnonzero(chosen >= max(1, _WAVERING * chosen.max()))
            if status != CONVERGED:
                held = np.setdiff1d(held, error)
                held = np.sort(held[np.argsort(-chosen[held].astype(int), kind="stable")[:_MOST_WAVERED]])
            rows.append(held.tolist())
    return Ragged.from_lists(rows)


def differences(errors: Ragged, others: Ragged) -> Ragged:
    """Each error ⊕ its answer."""
    rows = np.concatenate([errors.owners(), others.owners()])
    return odd(Ragged.from_pairs(rows, np.concatenate([errors.items, others.items]), errors.size))


def logical_pieces(model: Model, difference: list[int]) -> list[list[int]]:
    """The connected parts that flip an observable. The others are harmless."""
    pieces = model.pieces(difference)
    return [piece for piece, logical in zip(pieces, model.are_logical(Ragged.from_lists(pieces))) if logical]


def missed_faults(model: Model, errors: Ragged, wrong: Ragged) -> list[list[int]]:
    """For each wrong answer, the true faults in the logical errors that it made."""
    return [
        sorted({*error} & {fault for piece in logical_pieces(model, difference) for fault in piece})
        for error, difference in zip(errors.lists(), differences(errors, wrong).lists())
    ]


def blame_of_wrong(errors: Ragged, wrong: Ragged, probability: Array) -> Array:
    """Indices into BLAMES, for these wrong answers."""
    cost = np.log1p(-probability) - np.log(np.maximum(probability, 1e-300))
    truth, answer = (np.bincount(rows.owners(), cost[rows.items], rows.size) for rows in (errors, wrong))
    return np.where(answer > truth + _TIE, BLAMES.index("heavier"), BLAMES.index("ambiguous"))
