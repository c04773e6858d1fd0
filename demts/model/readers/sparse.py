"""The sparse text formats: Matrix Market, alist and quasi-cyclic base matrices."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from demts import limits, text
from demts.errors import DemtsError, one_line, require
from demts.model.matrices import binary

Rows = list[tuple[int, list[str]]]  # Each row has the number of its line, and its cells.
ONLY_BINARY = "and only binary matrices are read"


def read_market(content: str) -> Any:
    """Read the text of a Matrix Market file as a COO matrix, which keeps any repeated entries apart."""
    for order in re.findall(r"^%+\s*Field:\s*GF\(([^)]*)\)", content, re.M | re.I):
        require(order == "2", f"this Matrix Market file is over GF({order[:20]}), {ONLY_BINARY}")
    lead = len(content) - len(content.lstrip())
    banner, _, rest = content[lead:].partition("\n")
    # The banner must come first. Blank lines above it move below it, so that line numbers stay right.
    data = (banner + "\n" * (lead + 1) + rest).encode()
    try:
        rows, columns, entries, _, field, _ = scipy.io.mminfo(io.BytesIO(data))
        limits.model_shape(rows, columns, 0)
        require(rows and columns, "the matrix is empty")
        require(field != "complex", "this complex matrix holds both X and Z parts: give H_X or H_Z")
        require(entries <= len(data), f"the header promises {entries:,} entries, more than the file can hold")
        for number, line in enumerate(data.decode().split("\n"), 1):
            # Each line is checked here, because scipy silently stops reading a number at a stray character.
            allowed = "0123456789 \t+-" + ("" if field == "integer" else ".eE")
            require(
                line.startswith("%") or not line.strip(allowed),
                f"line {number}: {line[:40]!r} is not all numbers",
            )
        return scipy.sparse.coo_matrix(scipy.io.mmread(io.BytesIO(data)))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise DemtsError(f"not a Matrix Market file: {one_line(error)}") from None


def is_market(content: str) -> bool:
    """Tell whether a file's text opens as Matrix Market does."""
    return bool(re.match(r"\s*%%?MatrixMarket", content, re.I))


def repeated_entry(entries: Any) -> str | None:
    """Name an entry that a COO matrix lists more than once, if there is one."""
    places, counts = np.unique(np.column_stack([entries.row, entries.col]), axis=0, return_counts=True)
    twice = places[counts > 1] + 1
    return f"the entry in row {twice[0, 0]}, column {twice[0, 1]} is repeated" if len(twice) else None


def matrix_market(content: str) -> tuple[Any, tuple[str, ...]]:
    """Read the text of a Matrix Market file as a sparse binary matrix, and note any ones that cancel."""
    entries = read_market(content)
    if not np.isin(entries.data, (0, 1)).all() or not (repeated := repeated_entry(entries)):
        return binary(entries), ()
    entries.sum_duplicates()
    entries.data %= 2
    return binary(entries), (f"{repeated} in the Matrix Market file, and such entries were added modulo 2",)


def is_nonbinary_alist(rows: Rows) -> bool:
    """Tell whether a file is an alist that gives a value for each entry, in pairs or in further lists."""
    if len(rows) < 5 or not all(cell.isdecimal() for _, cells in rows for cell in cells):
        return False
    head, _, by_column, by_row, *lists = ([int(cell) for cell in cells] for _, cells in rows)
    listed = sum(number > 0 for numbers in lists for number in numbers)
    return head[:2] == [len(by_column), len(by_row)] and listed == 2 * sum(by_column + by_row)


def alist(rows: Rows) -> Any:
    """Read the rows of a file in MacKay's alist format as a sparse binary matrix.

    The file has the numbers of columns and rows, the largest degrees, all the degrees, and then the places of
    the ones in each column and in each row, counted from 1.
    """
    numbers: list[int] = []
    where: list[int] = []
    for line, cells in rows:
        numbers += text.whole_numbers(cells, line)
        where += [line] * len(cells)
    require(len(numbers) >= 4, "not an alist: it should start with the numbers of columns and rows")
    n, m = numbers[:2]
    limits.model_shape(m, n, 0)
    values, lines = np.array(numbers[4:], np.int64), np.array(where[4:], np.int64)
    # Zeros in the lists are only padding.
    degrees, listed = values[: n + m], np.flatnonzero(values[n + m :]) + n + m
    require(
        len(degrees) == n + m and degrees.max(initial=0) <= len(listed) == degrees.sum(),
        f"line {where[-1]}: the alist's entries do not add up to the degrees of its {n} columns and {m} rows",
    )
    owner, entry = np.repeat(np.arange(n + m), degrees), values[listed] - 1
    by_column = owner < n
    if len(wrong := np.flatnonzero(entry >= np.where(by_column, m, n))):
        raise DemtsError(
            f"line {lines[listed[wrong[0]]]}: index {entry[wrong[0]] + 1} is outside the {m} × {n} matrix"
        )
    place = np.where(by_column, entry * n + owner, (owner - n) * n + entry)
    lonely = np.where(by_column, ~np.isin(place, place[~by_column]), ~np.isin(place, place[by_column]))
    if lonely.any():
        raise DemtsError(
            f"line {lines[listed[lonely.argmax()]]}: the alist's column lists and row lists disagree"
        )
    return binary(
        scipy.sparse.coo_matrix((np.ones(by_column.sum(), int), (entry[by_column], owner[by_column])), (m, n))
    )


def quasi_cyclic(rows: Rows) -> Any:
    """Read the rows of a quasi-cyclic base matrix, and expand it into a sparse binary matrix.

    The first row has the numbers of block columns and block rows, and the size of the circulants. The other
    rows have each block's shift to the right, with −1 for a zero block.
    """
    (line, cells), *blocks = rows
    columns, height, size = text.whole_numbers(cells, line)
    require(columns and height and size, f"line {line}: a base matrix has no columns, rows or circulant size")
    limits.model_shape(height * size, columns * size, 0)
    require(
        len(blocks) == height,
        f"line {line} promises a base matrix of {height} rows, and {len(blocks)} follow",
    )
    places = []
    for row, (line, cells) in enumerate(blocks):
        require(len(cells) == columns, f"line {line}: expected {columns} shifts, not {len(cells)}")
        for column, cell in enumerate(cells):
            if not re.fullmatch(r"-1(\.0*(e\+?0+)?)?", cell):
                (shift,) = text.whole_numbers([cell], line)
                require(
                    shift < size, f"line {line}: a shift of {shift} does not fit a circulant of size {size}"
                )
                places.append((row, column, shift))
    limits.within("the number of ones", len(places) * size, limits.OPERATIONS)
    (down, across, turn), along = np.array(places, int).reshape(-1, 3).T[:, :, None], np.arange(size)
    ones = (down * size + along).ravel(), (across * size + (along + turn) % size).ravel()
    return binary(
        scipy.sparse.coo_matrix((np.ones(len(ones[0]), int), ones), (height * size, columns * size))
    )
