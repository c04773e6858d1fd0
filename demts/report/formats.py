"""Writing rows and sections as text, JSON, CSV or msgpack."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import msgpack

from demts.report.sections import Section
from demts.rows import Row

# A spreadsheet runs text that starts with one of these as a formula, unless an apostrophe comes first.
_FORMULA_SIGNS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Replace each unprintable character by "?".

    Names come from users' files, and must not reach a terminal as control codes.
    """
    return "".join(c if c.isprintable() else "?" for c in text)


def as_text(sections: Iterable[Section]) -> str:
    """Lay sections out for a terminal, each with its title, a right-aligned table and its notes."""
    blocks = []
    for section in sections:
        table = [section.headings, *section.cells] if section.cells else []
        widths = [max(map(len, column)) for column in zip(*table)]
        lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in table]
        blocks.append(
            "\n".join(map(printable, [section.title, *(f"  {line}" for line in [*lines, *section.notes])]))
        )
    return "\n\n".join(blocks) + "\n"


def as_csv(rows: Iterable[Row], fields: list[str]) -> Iterator[str]:
    """Yield the text of a CSV with these fields as its columns, some lines at a time.

    A list becomes one cell with spaces between its items, and a dict becomes JSON.
    """

    def cell(value: Any) -> Any:
        """Convert a value to a cell that no terminal or spreadsheet will take as a command."""
        if isinstance(value, list):
            value = " ".join(map(str, value))
        if isinstance(value, dict):
            value = json.dumps(value)
        if not isinstance(value, str):
            return value
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(_FORMULA_SIGNS) else text

    lines = chain([fields] if fields else [], ([cell(row.get(field)) for field in fields] for row in rows))
    while some := list(islice(lines, 4096)):
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(some)
        yield buffer.getvalue()


def _with_a_column_for_each_key(rows: list[Row]) -> list[Row]:
    """Add the keys of each field that is a dict as fields. One whose name is taken is called FIELD_KEY."""
    fields = dict.fromkeys(field for row in rows for field in row)
    inner = dict.fromkeys((f, key) for row in rows for f in row if isinstance(row[f], dict) for key in row[f])
    names = dict[str, tuple[str, str]]()
    for field, key in inner:
        names[f"{field}_{key}" if key in fields or key in names else key] = field, key
    return [
        fields | row | {name: (row.get(f) or {}).get(key) for name, (f, key) in names.items()} for row in rows
    ]


def as_data(rows: list[Row], form: str) -> bytes:
    """Encode rows in the form "msgpack" (a map for each row), "json" (one list) or "csv"."""
    if form == "msgpack":
        return b"".join(map(msgpack.packb, rows))
    if form == "json":
        return ("[" + ",\n ".join(map(json.dumps, rows)) + "]\n").encode()
    rows = _with_a_column_for_each_key(rows)
    return "".join(as_csv(rows, list(dict.fromkeys(key for row in rows for key in row)))).encode()
