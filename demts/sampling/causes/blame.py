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


def endings(meter: Meter, errors: Ragged, keys: Array, limit: int = 0) -> tuple[Array, Array, Ragged]:
    """Each decode's status and iterations, and the faults that it showed.

    Those are its answer or, where there was none, the faults outside the error that were often held.
    """
    rows: list[list[int]] = []
    statuses, iterations = np.zeros((2, errors.size), int)
    step = max(1, _CELLS // meter.engine.model.num_faults)
    for start in range(0, errors.size, step):
        batch = np.arange(start, min(errors.size, start + step))
        some = errors.take(batch)
        decoded = meter.decode(some, keys[batch], limit, show=True)[1]
        statuses[batch] = decoded.status
        iterations[batch] = decoded.iterations
        for error, status, chosen in zip(some.lists(), decoded.status, decoded.chosen):
            held = np.flatnonzero(chosen >= max(1, _WAVERING * chosen.max()))
            if status != CONVERGED:
                held = np.setdiff1d(held, error)
                held = np.sort(held[np.argsort(-chosen[held].astype(int), kind="stable")[:_MOST_WAVERED]])
            rows.append(held.tolist())
    return statuses, iterations, Ragged.from_lists(rows)


def differences(errors: Ragged, others: Ragged) -> Ragged:
    """Each error ⊕ its answer."""
    rows = np.concatenate([errors.owners(), others.owners()])
    return odd(Ragged.from_pairs(rows, np.concatenate([errors.items, others.items]), errors.size))


def logical_pieces(model: Model, difference: list[int]) -> list[list[int]]:
    """The connected parts that flip an observable. The others are harmless."""
    pieces = model.pieces(difference)
    return [piece for piece, logical in zip(pieces, model.are_logical(Ragged.from_lists(pieces))) if logical]


def missed_faults(error: list[int], logicals: list[list[int]]) -> list[int]:
    """The true faults in the logical errors that a wrong answer made."""
    return sorted({*error} & {fault for logical in logicals for fault in logical})


def blame_of_wrong(errors: Ragged, wrong: Ragged, probability: Array) -> Array:
    """Indices into BLAMES, for these wrong answers."""
    cost = np.log1p(-probability) - np.log(np.maximum(probability, 1e-300))
    truth, answer = (np.bincount(rows.owners(), cost[rows.items], rows.size) for rows in (errors, wrong))
    return np.where(answer > truth + _TIE, BLAMES.index("heavier"), BLAMES.index("ambiguous"))
