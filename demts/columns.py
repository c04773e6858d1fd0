"""Tables that are named tuples of columns. A column is an array, a `Ragged` or another table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from demts.sparse import Array, Ragged

Table = TypeVar("Table", bound=tuple[Any, ...])


def take(table: Table, rows: Array) -> Table:
    """Give a table of the chosen rows. `rows` holds their numbers, or is a boolean mask."""
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    return type(table)(*(_taken(column, rows) for column in table))


def _taken(column: Any, rows: Array) -> Any:
    if isinstance(column, Ragged):
        return column.take(rows)
    return take(column, rows) if isinstance(column, tuple) else column[rows]


def join(tables: Iterable[Table]) -> Table:
    """Give one table with the rows of all these tables, in order. There must be at least one table."""
    tables = list(tables)
    return tables[0] if len(tables) == 1 else type(tables[0])(*map(_joined, zip(*tables)))


def _joined(parts: Any) -> Any:
    if isinstance(parts[0], Ragged):
        return Ragged.join(parts)
    return join(parts) if isinstance(parts[0], tuple) else np.concatenate(parts)


def put(table: Table, rows: Array, new: Table) -> Table:
    """Give a copy of the table in which row `rows[k]` is replaced by row k of `new`."""
    count = table[0].size if isinstance(table[0], Ragged) else len(table[0])
    places = np.arange(count)
    places[rows] = count + np.arange(len(rows))
    return take(join([table, new]), places)
