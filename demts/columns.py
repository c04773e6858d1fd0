"""Tables that are named tuples of columns. A column is an array or a `Ragged`, with an entry for each row."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from demts.sparse import Array, Ragged

Table = TypeVar("Table", bound=tuple[Any, ...])


def take(table: Table, rows: Array) -> Table:
    """The rows with these numbers, or those that a mask picks."""
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    columns = (column.take(rows) if isinstance(column, Ragged) else column[rows] for column in table)
    return type(table)(*columns)


def join(tables: Iterable[Table]) -> Table:
    """One table after another. There must be at least one."""
    tables = list(tables)
    if len(tables) == 1:
        return tables[0]
    return type(tables[0])(*map(_concatenate, zip(*tables)))


def _concatenate(parts: Any) -> Any:
    return Ragged.join(parts) if isinstance(parts[0], Ragged) else np.concatenate(parts)


def put(table: Table, rows: Array, new: Table) -> Table:
    """A copy in which the rows with these numbers are those of `new`."""
    count = table[0].size if isinstance(table[0], Ragged) else len(table[0])
    places = np.arange(count)
    places[rows] = count + np.arange(len(rows))
    return take(join([table, new]), places)
