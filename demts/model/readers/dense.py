"""Dense matrices as text: from numpy, MATLAB, Python's `print`, pandas and spreadsheets."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

import numpy as np

from demts.errors import DemtsError, require
from demts.model.matrices import binary
from demts.model.readers.sparse import Rows

# A boolean matrix is written with these words in place of 1 and 0.
_WORDS = {"true": 1.0, "false": 0.0}
# This matches a scalar as numpy 2 prints it in a list, such as np.int64(1) or np.True_.
_SCALAR = re.compile(r"np\.(?:\w+\(([^()]*)\)|(True|False)_)")
# MATLAB and Octave print a wide matrix in blocks of columns, each under a line like this.
_BLOCK = re.compile(r"Columns? \d+( (through|and) \d+)?:?$")


@lru_cache(maxsize=4096)
def number(cell: str) -> float | None:
    """Give a cell's value, or None if it is not a number. Truth values and decimal commas are accepted."""
    try:
        return _WORDS[cell.lower()] if cell.lower() in _WORDS else float(cell.replace(",", "."))
    except ValueError:
        return None


def _cells(line: str) -> list[str]:
    """Split a line at its delimiter. Empty cells are kept, so that a blank one does not shift the others."""
    line = line.rstrip(";") if ";" not in line.rstrip(";") else line
    mark = next((mark for mark in ";,\t" if mark in line), None)
    cells = [cell.strip().strip("\"'").strip() for cell in line.split(mark)]
    return [
        word
        for cell in cells
        for word in (cell.split() if number((cell.split() or [""])[0]) is not None else [cell])
    ]


def table(lines: list[tuple[int, str]]) -> Rows:
    """Split numbered lines into rows of cells. Blocks of columns are put side by side."""
    blocks: list[Rows] = [[]]
    for at, line in lines:
        if _BLOCK.match(line):
            blocks.append([])
        elif len(lines) == 1 and re.search(r"\d[ ,]+\d.*;", line):
            # One line holds all the rows, in MATLAB's form but without the brackets.
            blocks[-1] += [(at, _cells(row.strip())) for row in line.split(";") if row.strip()]
        elif any(cells := _cells(line)):
            blocks[-1].append((at, cells))
    if len(blocks) == 1:
        return blocks[0]
    require(
        len({len(block) for block in blocks[1:]}) == 1, "the blocks of columns have different numbers of rows"
    )
    return [(parts[0][0], [cell for _, cells in parts for cell in cells]) for parts in zip(*blocks[1:])]


def bracketed(lines: list[tuple[int, str]]) -> Rows:
    """Split the numbered lines of a matrix in brackets into rows of cells.

    The matrix is either nested lists, whose rows may wrap, or in MATLAB's form, where a newline or a
    semicolon ends a row.
    """
    whole = "\n".join(_SCALAR.sub(r"\1\2", line) for _, line in lines)
    start, end = whole.index("["), whole.rfind("]")
    require(whole.count("[") == whole.count("]"), f"line {lines[-1][0]}: the brackets do not close")
    body, nested = whole[start + 1 : end], whole[start + 1 :].lstrip().startswith("[")
    require(
        "..." not in (body if nested else body.replace("...\n", "")),
        "the matrix was printed with ... in place of some entries: save it with numpy.save or numpy.savetxt",
    )
    pattern = r"\[([^\[\]]*)\]" if nested else r"((?:\.\.\.\n|[^;\n])+)"
    require(
        not re.search(r"[\[\]]|\w" if nested else r"[\[\]]", re.sub(pattern, "", body) if nested else body),
        "the file holds more than one matrix, or one of more than two dimensions",
    )
    rows, at, place = [], whole.count("\n", 0, start), 0
    for match in re.finditer(pattern, body):
        at, place = at + body.count("\n", place, match.start()), match.start()
        rows += [(lines[at][0], cells)] if (cells := re.sub(r",|\.\.\.", " ", match[1]).split()) else []
    return rows


def _counts_up(cells: list[str]) -> bool:
    return any(list(map(number, cells)) == list(range(first, first + len(cells))) for first in (0, 1))


def ends_empty(rows: Rows) -> bool:
    """Tell whether the last column is empty in every row, as after a comma at the end of each line."""
    return all(len(cells) > 1 and not cells[-1] for _, cells in rows)


def without_labels(rows: Rows) -> Rows:
    """Give the rows without a numbered header, a line that gives the shape, or a column of row labels.

    Rows that are unbroken strings of bits, such as 0110, are split into cells.
    """
    if all(len(cells) == 1 and re.fullmatch("[01]{2,}", cells[0]) for _, cells in rows):
        return [(line, list(cells[0])) for line, cells in rows]
    while ends_empty(rows):
        rows = [(line, cells[:-1]) for line, cells in rows]
    head, indexed = rows[0][1], False
    if len(rows) > 1:
        indexed = not head[0] and _counts_up(head[1:])
        shape = [len(rows) - 1, len(rows[1][1])]
        if (
            indexed
            or (len(head) > 2 and _counts_up(head))
            or (max(shape) > 1 and list(map(number, head)) == shape)
        ):
            rows = rows[1:]
    firsts = [cells[0] for _, cells in rows]
    named = len(rows) > 1 and all(cell and number(cell) is None for cell in firsts)
    if indexed or named or (_counts_up(firsts) and number(firsts[-1]) not in (0, 1)):
        rows = [(line, cells[1:]) for line, cells in rows]
    return rows


def dense(rows: Rows) -> Any:
    """Give rows of cells as a sparse binary matrix. Refuse uneven rows, and any entry other than 0 and 1."""
    require(rows and rows[0][1], "the matrix is empty")
    matrix = np.zeros((len(rows), len(rows[0][1])), np.uint8)
    for row, (line, cells) in zip(matrix, rows):
        require(
            len(cells) == len(row),
            f"line {line}: this row has {len(cells)} entries, and the first {len(row)}",
        )
        values = list(map(number, cells))
        if not set(values) <= {0, 1}:
            k = next(k for k, value in enumerate(values) if value not in (0, 1))
            found = repr(cells[k][:20]) if cells[k] else "empty"
            raise DemtsError(f"line {line}: the entry in column {k + 1} is {found}: only 0 and 1 are allowed")
        row[:] = np.array(values)
    return binary(matrix)
