"""Listing a stream's faults, sets, failures and other records as plain rows, for `demts-cat`."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Callable, Iterator
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from demts.analysis.cases import CaseList, CaseSample
from demts.model.channels import channels_at
from demts.model.model import Model
from demts.model.origins import fault_gates, fault_origins
from demts.model.syndromes import syndromes
from demts.rows import Row
from demts.sparse import Ragged
from demts.stream.records import (
    BLAMES,
    CATEGORIES,
    NAMES,
    OUTCOMES,
    Batch,
    Failures,
    Header,
    Part,
    Record,
    Sets,
    Tested,
)
from demts.stream.run import gather
from demts.stream.sample_records import Cases, Cores, Logicals
from demts.stream.values import to_plain

# These map a record's type to the `kind` of each of its rows. `KINDS` has only the types that are a `Batch`.
KINDS = {"sets": "set", "failures": "failure", "near_misses": "near_miss"}
_ROW_KINDS = KINDS | {"cores": "core", "logicals": "logical"}
# These turn a column's number into text. Keys are text because jq would round a 64-bit number.
_WRITERS: dict[str, Callable[[Any], str]] = {
    **dict.fromkeys(("key", "whole_key", "syndrome_key"), str),
    "outcome": OUTCOMES.__getitem__,
    "blame": BLAMES.__getitem__,
    "category": CATEGORIES.__getitem__,
}


def _cells(record: object, names: str) -> dict[str, list[Any]]:
    """Give those of the named columns that a record has, as lists. `jsonl` reads them back."""
    cells = {}
    for name in names.split():
        if (column := getattr(record, name, None)) is not None:
            values = column.lists() if isinstance(column, Ragged) else column.tolist()
            cells[name] = list(map(_WRITERS[name], values)) if name in _WRITERS else values
    return cells


def _rows(cells: dict[str, list[Any]]) -> Iterator[Row]:
    return (dict(zip(cells, values)) for values in zip(*cells.values()))


def fault_rows(model: Model) -> Iterator[Row]:
    """Yield a row for each fault of the model, with its origin and round if the model has a circuit."""
    origins = fault_origins(model) if model.circuit is not None else None
    for index, (flipped, probability) in enumerate(zip(model.signatures(), model.probability.tolist())):
        row: Row = {
            "index": index,
            "detectors": list(flipped[0]),
            "observables": list(flipped[1]),
            "probability": probability,
        }
        yield row | dict(zip(("origin", "round"), origins[index] if origins else ()))


def batch_rows(model: Model, batch: Batch) -> Iterator[Row]:
    """Give a row for each orbit in a batch of sets, failures or near misses."""
    cells = _cells(batch, "faults orbit_size outcome iterations decodes rate variance inclusion syndrome_key")
    if isinstance(batch, Sets):
        cells = {"a": [batch.size] * len(batch), **_cells(batch, "b"), **cells}
        if batch.topology is not None:
            cells["topology"] = [batch.labels[k] for k in batch.topology.tolist()]
        silent = np.flatnonzero(batch.b == 0)
        cells["operator"] = [None] * len(batch)
        logicals = np.atleast_1d(model.flips(Ragged.from_matrix(batch.faults[silent])).any(axis=1))
        for row, logical in zip(silent.tolist(), logicals):
            cells["operator"][row] = "logical" if logical else "stabilizer"
    elif isinstance(batch, Failures):
        channels = channels_at(model, model.p)
        cells["probability"] = channels.products(batch.faults, channels.chance).tolist()
    return _rows(cells | _cells(batch, "key"))


def core_rows(cores: Cores) -> Iterator[Row]:
    """Give a row for each core, without the fields that this record lacks."""
    cells = _cells(cores, "faults category share ancestor explained blame rivals")
    cells |= {"seed": [cores.seed] * cores.faults.size, **_cells(cores, "whole whole_key key window")}
    return ({"p": cores.p, "run": cores.run, **row} for row in _rows(cells))


def _case_columns(model: Model, cases: Cases) -> Iterator[Row]:
    cells = _cells(cases, "share faults")
    cells["detectors"] = syndromes(model, cases.faults).sorted().lists()
    cells["observables"] = Ragged.from_bits(model.flips(cases.faults).view(np.uint8)).lists()
    cells |= {name: [None] * cases.faults.size for name in ("outcome", "iterations", "key")}
    for row in _rows(cells | _cells(cases, "outcome iterations confidence key ancestor")):
        yield {"source": cases.source, "p": cases.p, **row, "run": cases.run, "seed": cases.seed}


def case_rows(model: Model, samples: list[CaseSample]) -> list[Row]:
    """Give a row for each case of these samples, in the order of their numbers."""
    rows = []
    for sample in samples:
        own = (row for part in sample.parts for row in _case_columns(model, part))
        rows += [{"case": number, **row} for number, row in zip(sample.numbers.tolist(), own)]
    return sorted(rows, key=lambda row: row["case"])


def _stored_cases(header: Header, records: list[Record]) -> Iterator[Row]:
    """Yield the cases that no other rows hold. Those of `inject` are its failures."""
    if stored := {(record.source, record.p) for record in records if isinstance(record, Cases)}:
        samples = CaseList(gather([header, *(r for r in records if not isinstance(r, Part))])).samples
        rows = case_rows(header.model, [sample for sample in samples if (sample.source, sample.p) in stored])
        yield from ({"kind": "case", **row} for row in rows)


def _logical_errors(model: Model, errors: Ragged) -> Iterator[Row]:
    """Yield a row for each undetectable logical error, with the observables that it flips."""
    flipped = Ragged.from_bits(model.flips(errors).view(np.uint8))
    for faults, observables in zip(errors.lists(), flipped.lists()):
        yield {"weight": len(faults), "faults": faults, "observables": observables}


def _tested(header: Header, records: list[Record]) -> list[Tested]:
    """Give the counts of supports that mark a run as budgeted, summed over its shards, or else none."""
    tested = [record for record in records if isinstance(record, Tested)]
    if not header.injection or header.injection.budget is None:
        return []
    return [
        reduce(add, (t for t in tested if t.weight == weight))
        for weight in sorted({t.weight for t in tested})
    ]


def rows_of(header: Header, records: list[Record], kind: str | None) -> Iterator[Row]:
    """Yield a stream's rows of one kind. `case_rows` gives the cases alone.

    If `kind` is None, yield all the rows that `from_jsonl` needs, each with a field that names its kind.
    """
    if kind == "fault":
        yield from fault_rows(header.model)
        return
    if kind == "logical" and (lightest := header.lightest):  # Without a kind, the header's row holds these.
        listed = _logical_errors(header.model, lightest.faults)
        yield from (row | {"orbit_size": size} for row, size in zip(listed, lightest.orbit_size.tolist()))
    for record in [header, *(r for r in records if not isinstance(r, Tested)), *_tested(header, records)]:
        name = _ROW_KINDS.get(NAMES[type(record)], NAMES[type(record)])
        if kind not in (None, name) or isinstance(record, Part | Cases):
            continue
        if isinstance(record, Batch):
            rows = batch_rows(header.model, record)
        elif isinstance(record, Logicals):
            source = {"p": record.p, "run": record.run, "seed": record.seed}
            rows = (row | source for row in _logical_errors(header.model, record.faults))
        else:
            rows = core_rows(record) if isinstance(record, Cores) else iter([_textual(to_plain(record))])
        yield from rows if kind else ({"kind": name, **row} for row in rows)
    if kind is None:
        yield from _stored_cases(header, records)


def _textual(value: Any) -> Any:
    """Encode any bytes as base64, in dicts at any depth, so that JSON can hold them."""
    if isinstance(value, dict):
        return {key: _textual(item) for key, item in value.items()}
    return b64encode(value).decode() if isinstance(value, bytes) else value


def explained(model: Model, rows: list[Row]) -> Iterator[Row]:
    """Yield these rows, which must have `faults`, with each fault's origin, round and gates added."""
    gates = fault_gates(model, sorted({fault for row in rows for fault in row["faults"]}))
    origins = fault_origins(model)
    for row in rows:
        origin, rounds = zip(*(origins[fault] for fault in row["faults"])) if row["faults"] else ((), ())
        yield row | {
            "origins": list(origin),
            "rounds": list(rounds),
            "gates": [gates.get(fault, []) for fault in row["faults"]],
        }
