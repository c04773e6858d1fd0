"""Collecting the distinct supports inside a catalogue's sets, one from each orbit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import combinations

import numpy as np

from demts.context import Context
from demts.errors import require
from demts.model.channels import are_possible, channels_at
from demts.model.model import Model
from demts.model.orbits import representatives
from demts.rowset import DistinctRows, RowIndex
from demts.sparse import Array, Ragged

# Supports are handled about this many at a time, which bounds the size of the temporary arrays.
_ROWS = 1 << 18


@cache
def choices(a: int, weight: int) -> Array:
    """Give every way to choose `weight` of a positions, as a matrix with one choice in each row."""
    return np.array(list(combinations(range(a), weight)), np.int8).reshape(-1, weight)


def subsets(rows: Array, weight: int) -> Iterator[tuple[slice, Array]]:
    """Yield the rows' subsets of this weight, a bounded number at a time.

    Each item is a slice of the rows, and a matrix of their subsets. It has those of one row after another,
    each in the order of `choices`.
    """
    picks = choices(rows.shape[1], weight)
    step = max(1, _ROWS // max(1, len(picks)))
    for i in range(0, len(rows) if len(picks) else 0, step):
        yield slice(i, i + step), rows[i : i + step][:, picks].reshape(-1, weight)


def find_subsets(model: Model, rows: Array, listed: RowIndex) -> Iterator[tuple[slice, Array]]:
    """Look up the orbit representative of each subset of the rows, for some of the rows at a time.

    Yield a slice of the rows, and a matrix [row, choice] of the indices in `listed`, with -1 for a subset
    that is not there.
    """
    weight = listed.rows.shape[1]
    for where, some in subsets(rows, weight):
        yield (
            where,
            listed.find(representatives(model.group.faults, some).rows).reshape(
                -1, len(choices(rows.shape[1], weight))
            ),
        )


def _even_pieces(parts: Iterable[Array]) -> Iterator[Array]:
    held: list[Array] = []
    for part in parts:
        held.append(part)
        if (size := sum(map(len, held))) >= _ROWS:
            yield from np.array_split(np.concatenate(held), size // _ROWS)
            held = []
    if held:
        yield np.concatenate(held)


def other_faults(model: Model, pieces: list[Array]) -> list[Array]:
    """Give a fault from each orbit that is not among these supports, as pieces in the same form."""
    held = np.concatenate([np.zeros(0, int), *(rows[:, 0] for rows in pieces if rows.shape[1] == 1)])
    others = np.setdiff1d(model.group.faults.least, held)
    return [others[:, None]] if len(others) else []


class Supports:
    """A collection of distinct supports, up to symmetry.

    Only the heaviest supports of each set are added. The lighter ones are subsets of those, and `finish`
    derives them.
    """

    def __init__(self, model: Model, w_max: int, context: Context) -> None:
        self.model, self.w_max, self.context = model, w_max, context
        self.found = {weight: DistinctRows() for weight in range(1, w_max + 1)}
        self.sets = 0  # Whoever reads the catalogue counts its sets here.
        # A fault with no detector lies in no trapping set, and defeats every decoder.
        self.add(self.prepare(np.flatnonzero(model.degrees == 0)[:, None]))

    def add_halves(self, logicals: Ragged) -> None:
        """Add the halves of these logical errors, the larger ones at an odd weight, whatever `w_max`."""
        for rows in logicals.by_length():
            half = -(-rows.shape[1] // 2)
            self.found.setdefault(half, DistinctRows())
            self.add_all(
                np.array_split(rows, min(len(rows), 1 + len(rows) * 2 ** rows.shape[1] // _ROWS)), half
            )

    def prepare(self, sets: Array, most: int | None = None) -> list[list[Array]]:
        """Find the heaviest supports of these sets, in the form that `add` takes. Any thread may do this.

        Their weight is at most `most`, which by default is `w_max`.
        """
        weight, action = min(sets.shape[1], most or self.w_max), self.model.group.faults
        return [DistinctRows.prepare(representatives(action, some).rows) for _, some in subsets(sets, weight)]

    def add(self, prepared: list[list[Array]]) -> None:
        """Add the supports that `prepare` gave, and raise an error if the collection outgrows the memory."""
        for piles in prepared:
            self.found[piles[0].shape[1]].add(piles)
        require(
            sum(rows.nbytes for rows in self.found.values()) < 0.7 * self.context.memory,
            "the supports do not fit in memory: lower --w-max, --a-max or --b-max, "
            "or inject each lets-expand --shard apart",
        )

    def add_all(self, batches: Iterable[Array], most: int | None = None) -> None:
        """Prepare these batches of sets on all threads, and add their supports."""
        for prepared in self.context.map(lambda rows: self.prepare(rows, most), batches):
            self.add(prepared)

    def finish(self) -> list[Array]:
        """Empty the collection, and give every support of every weight, in matrices of one weight each.

        A support with two outcomes of one channel is left out, as it never occurs.
        """
        channels = channels_at(self.model, self.model.p)
        sole_source = None if channels.are_faults else channels.sole_source
        pieces: list[Array] = []
        for weight in sorted(self.found, reverse=True):
            level = list(_even_pieces(self.found[weight].drain()))
            if 1 < weight <= self.w_max:
                self.add_all(level, weight - 1)
            if sole_source is not None:
                level = [rows[are_possible(sole_source, rows)] for rows in level]
            pieces += filter(len, level)
        return pieces
