"""Rebuilding a stream from the JSON lines that `demts-cat` prints, which may have been filtered since."""

from __future__ import annotations

import json
from base64 import b64decode
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import MISSING, fields, replace
from functools import partial
from typing import IO, Any

import numpy as np

from demts import text
from demts.errors import DemtsError, one_line, require
from demts.model.orbits import representatives
from demts.report.listing import KINDS
from demts.rows import Row
from demts.rowset import RowIndex
from demts.search.catalogue import check_lines, check_sets, checked_faults
from demts.sparse import Ragged
from demts.stream.checks import check_record
from demts.stream.codec import record_from
from demts.stream.records import (
    BLAMES,
    CATEGORIES,
    OUTCOMES,
    TYPES,
    UNCAPPED,
    Failures,
    Header,
    NearMisses,
    Record,
    Sets,
)
from demts.stream.sample_records import Cases, Cores, Logicals
from demts.stream.values import from_plain

# This maps a row's `kind` to the type of the batch that holds such rows.
_BATCHES = {kind: TYPES[name] for name, kind in KINDS.items()}
# Rows of these kinds are gathered by their pass, and not by their size.
_SAMPLES = {"case": Cases, "core": Cores, "logical": Logicals}
_RAGGED = "faults", "rivals", "whole"
# These fields of a record are the same for all its rows, or are worked out again.
_NO_COLUMNS = "source", "p", "run", "seed", "pooled", "topology", "labels"
_UNCAPPED_IN_JQ = 4_611_686_018_427_388_000


def _objects(source: IO[bytes]) -> Iterator[tuple[int, Row]]:
    """Yield each JSON object after the number of its first line.

    An object may span several lines, as it does when jq prints it without -c.
    """
    pending: list[str] = []
    depth = start = 0
    for number, line in enumerate(text.lines(source), 1):
        if not line:
            continue
        require(pending or line.startswith("{"), f"line {number}: expected a JSON object, not {line[:40]!r}")
        start = start if pending else number
        pending.append(line)
        depth += line.endswith("{") - line.startswith("}")
        if depth <= 0:
            try:
                yield start, json.loads("\n".join(pending))
            except (ValueError, RecursionError) as error:
                raise DemtsError(f"line {start}: not JSON: {one_line(error)}") from None
            pending, depth = [], 0
    require(not pending, f"line {start}: the input ends inside this object")


def _binary(value: Any) -> Any:
    """Decode each "data" field, at any depth, from base64 to bytes."""
    if not isinstance(value, dict):
        return value
    return {
        key: b64decode(item, validate=True) if key == "data" else _binary(item) for key, item in value.items()
    }


def _header(row: Row) -> Header:
    for sampling in row.get("samplings", ()):
        # jq holds numbers as doubles, and so prints the value that stands for no cap with other last digits.
        sampling |= {name: UNCAPPED for name, cap in sampling.items() if cap == _UNCAPPED_IN_JQ}
    header = record_from({**_binary(row), "type": "header"}, None)
    assert isinstance(header, Header)
    return header


def _key(value: Any) -> int:
    key = int(value)
    require(type(value) in (str, int) and -(2**63) <= key < 2**63, "a key is no 64-bit integer")
    return key


def _faults(value: Any) -> tuple[int, ...]:
    faults = from_plain(tuple[int, ...], value, "faults")
    require(all(0 <= fault < 2**31 for fault in faults), "a fault index is out of range")
    return faults


# These turn a field of a row into the form in which its record's column holds it. Any other is an integer.
_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(_RAGGED, _faults),
    **dict.fromkeys(("key", "whole_key", "syndrome_key"), _key),
    **{name: partial(from_plain, float, name=name) for name in ("share", "rate", "variance", "inclusion")},
    "confidence": partial(from_plain, float, name="confidence"),
    "outcome": OUTCOMES.index,
    "blame": BLAMES.index,
    "category": CATEGORIES.index,
}


def _cells(kind: str, row: Row) -> Row:
    """Check a row's values, and convert them to the form in which its record's columns hold them."""
    cells = {}
    for column in fields(_BATCHES.get(kind) or _SAMPLES[kind]):
        is_given = column.default is MISSING or row.get(column.name) is not None
        if is_given and column.name not in _NO_COLUMNS:
            read = _READERS.get(column.name, partial(from_plain, int, name=column.name))
            cells[column.name] = read(row[column.name])
    return cells


def _kind(row: Row) -> str | None:
    """Tell a row's kind by its fields, for rows that `demts-cat --kind` printed."""
    return "case" if "source" in row else "failure" if "outcome" in row else "set" if "b" in row else None


def _pass(kind: str, row: Row) -> tuple[tuple[str, Any], ...]:
    """Give the fields that all rows of one record of samples share."""
    forms: Row = {"p": float, "run": int} | ({"run": int | None, "source": str} if kind == "case" else {})
    shared = {name: from_plain(form, row[name], name) for name, form in forms.items()}
    shared["seed"] = from_plain(int | None, row.get("seed"), "seed")
    return tuple((shared | ({"pooled": True} if kind == "case" else {})).items())


def _batch(kind: str, header: Header, numbered: list[tuple[int, Row]]) -> Sets | Failures | NearMisses:
    """Make a batch from numbered lines of one kind and size, and check it against the model."""
    model, lines = header.model, np.array([line for line, _ in numbered])
    columns = {name: np.array(values) for name, values in _columns(kind, numbered).items()}
    require(
        columns["faults"].shape[1] >= 1 + (kind == "set"), f"line {lines[0]}: too few faults for a {kind}"
    )
    faults = columns["faults"] = checked_faults(model, columns["faults"], lines)
    least, sizes = representatives(model.group.faults, faults)
    if kind != "set" and header.injection and header.injection.every_member:
        least, sizes = faults, np.ones_like(sizes)
    check_lines(RowIndex(least).first != np.arange(len(lines)), lines, "this orbit is already listed")
    check_lines(
        sizes != columns["orbit_size"], lines, "orbit_size is not the size of this orbit in the model"
    )
    if kind == "set":
        check_sets(model, faults, columns["b"], lines)
    return _BATCHES[kind](**columns)


def _columns(kind: str, numbered: list[tuple[int, Row]]) -> Row:
    names = numbered[0][1].keys()
    for line, row in numbered:
        require(
            row.keys() == names, f"line {line}: this {kind}'s fields are not those of the others in its run"
        )
    return {name: [row[name] for _, row in numbered] for name in names}


def from_jsonl(source: IO[bytes], header: Header | None = None) -> Iterator[Record]:
    """Read JSON lines, and yield the records of a stream that is marked as a selection.

    `header` stands in for a header line that a filter dropped.
    """
    groups: defaultdict[tuple[Any, ...], list[tuple[int, Row]]] = defaultdict(list)
    samples: dict[tuple[Any, ...], Record] = {}
    own: Header | None = None
    for line, row in _objects(source):
        kind = row.pop("kind", _kind(row))
        with text.naming(f"line {line}"):
            try:
                if kind == "header":
                    require(own is None, "a second header: the lines must come from one stream")
                    own = _header(row)
                elif kind in ("shots", "guided", "total", "tested", "iterations", "confidences", "tail"):
                    sample = from_plain(TYPES[kind], row, kind)
                    which = (kind, *(row.get(name) for name in ("p", "run", "seed", "weight")))
                    which += (row["iterations"],) if kind == "tail" else ()
                    require(samples.setdefault(which, sample) is sample, "this sample is already listed")
                elif kind in _SAMPLES:
                    groups[kind, _pass(kind, row)].append((line, _cells(kind, row)))
                else:
                    require(kind in _BATCHES, "this is no header, set, failure or sample from demts-cat")
                    groups[kind, len(row["faults"])].append((line, _cells(kind, row)))
            except KeyError as error:
                raise DemtsError(f"the {kind} lacks its {error}") from None
            except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
                raise DemtsError(f"a value has the wrong form: {one_line(error)}") from None
    if (header := own or header) is None:
        raise DemtsError(
            "the lines have no header, which holds the model: keep it, "
            'as in select(.kind == "header" or ...), '
            "or name the original stream with --model"
        )
    records = list(samples.values())
    for (kind, shared), numbered in groups.items():
        if kind in _SAMPLES:
            columns = _columns(kind, numbered).items()
            arrays = {name: (Ragged.from_lists if name in _RAGGED else np.array)(v) for name, v in columns}
            records.append(_SAMPLES[kind](**dict(shared), **arrays))
        else:
            records += _batch(kind, header, numbered).pieces()
    for record in records:
        check_record(record, header)
    yield replace(header, selection=True)
    yield from records
