"""A model cut into windows of rounds, as a decoder that cannot wait for the last round sees it.

A fault belongs to the round of its earliest detector. The detectors of the final readout come with those of
the last round, so they count as that round's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts.errors import require
from demts.model.circuit import circuit_of
from demts.model.dem import parse_dem
from demts.model.lives import moments
from demts.model.model import Model
from demts.model.origins import detector_rounds
from demts.rowset import group_rows
from demts.sparse import Array, Ragged, row_order, sums


class Window(NamedTuple):
    """The faults of some rounds, as the detectors of those rounds see them. Equal ones are one *column*."""

    model: Model
    detectors: slice  # These are its detectors' places, in the order of `Windows.place`.
    faults: Array  # These are the whole model's faults in it, ascending,
    column: Array  # and this has the column of each.
    likeliest: Array  # Each column has its likeliest fault here, which stands for it.
    is_committed: Array  # This says which columns it decides, and does not leave to a later window.


def _rounds(model: Model) -> Array:
    """Give each detector's round, counted from 0 and with no gaps."""
    if model.circuit is not None:
        times = detector_rounds(moments(circuit_of(model)))
    else:
        known = parse_dem(model.decomposed or "").get_detector_coordinates()
        require(
            all(known.get(detector) for detector in np.unique(model.detectors.items).tolist()),
            f"windows need each detector's round, and {model.name} does not tell it: "
            "give dem-build a circuit, or a DEM whose detectors have the round as their last coordinate",
        )
        last = max((each[-1] for each in known.values() if each), default=0)
        times = [(known.get(detector) or [last])[-1] for detector in range(model.num_detectors)]
    rounds = np.unique(times, return_inverse=True)[1]
    return np.minimum(rounds, max(0, rounds.max(initial=0) - 1))


class Windows:
    """The windows of `size` rounds, each of which starts `commit` rounds after the last."""

    def __init__(self, model: Model, size: int, commit: int) -> None:
        self.size, self.commit, self.round = size, commit, _rounds(model)
        self.rounds = int(self.round.max(initial=0)) + 1
        self.count = 1 + max(0, -((size - self.rounds) // commit))
        self.place = np.argsort(np.argsort(self.round, kind="stable"))  # This orders detectors by round.

    def _first_rounds(self, detectors: Ragged) -> Array:
        """Give the earliest round of each row of detectors, or the last round if the row is empty."""
        return np.append(self.round, self.rounds - 1)[detectors.padded()].min(axis=1)

    def rounds_of(self, number: int) -> tuple[range, range]:
        """Give a window's rounds, and those that it commits. The last window commits all of its own."""
        first = number * self.commit
        seen = range(first, min(self.rounds, first + self.size))
        return seen, seen if number == self.count - 1 else seen[: self.commit]

    def cut(self, model: Model, by_observables: bool = False) -> list[Window]:
        """Give the windows of a model with these detectors. Alike ones have their columns in one order.

        Faults that a window's detectors cannot tell apart would stall message passing, so they are merged.
        With `by_observables` they must also flip the same observables, which keeps each sum of faults one.
        """
        first_rounds, windows = self._first_rounds(model.detectors), []
        for seen, committed in map(self.rounds_of, range(self.count)):
            start, stop = (int(np.count_nonzero(self.round < end)) for end in (seen.start, seen.stop))
            faults = np.flatnonzero((first_rounds >= seen.start) & (first_rounds < seen.stop))
            own = model.detectors.take(faults)
            places = self.place[own.items]
            own = Ragged.from_pairs(own.owners()[places < stop], places[places < stop] - start, own.size)
            own = own.sorted()
            seen_as = np.hstack([own.padded(), by_observables * model.observables.take(faults).padded()])
            order = row_order(np.column_stack([seen_as, -model.probability[faults]]))
            firsts, numbers = group_rows(seen_as[order])
            likeliest, column = faults[order[firsts]], numbers[np.argsort(order)]
            # A column occurs if an odd number of its faults do.
            evenness = np.bincount(column, np.log1p(-2 * model.probability[faults].clip(max=0.5 - 1e-15)))
            part = Model(
                name=model.name,
                num_detectors=stop - start,
                num_observables=model.num_observables,
                detectors=own.take(order[firsts]),
                observables=model.observables.take(likeliest),
                probability=-np.expm1(evenness) / 2,
                p=model.p,
            )
            is_committed = first_rounds[likeliest] < committed.stop
            windows.append(Window(part, slice(start, stop), faults, column, likeliest, is_committed))
        return windows

    def lost_in(self, model: Model, differences: Ragged) -> Array:
        """Give the window in which each shot was lost, from its error ⊕ the correction that was committed.

        That is the first to leave an odd check behind, or else to commit a part of a logical error.
        """
        odd = sums(differences, model.detectors).lists()
        for row, faults in enumerate(differences.lists()):
            logical = [] if odd[row] else sum(model.logical_pieces(faults), [])
            odd[row] += model.detectors.take(np.array(logical, int)).items.tolist()
        return np.minimum(self._first_rounds(Ragged.from_lists(odd)) // self.commit, self.count - 1)
