"""Listing a stream's faults, sets, failures and other records as plain rows, for `demts-cat`."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterator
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
from demts.sparse import Array, Ragged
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


def _as_text(keys: Array) -> list[str]:
    """Write keys as text, because jq would round a 64-bit number."""
    return list(map(str, keys.tolist()))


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
    columns: dict[str, list[Any]] = {name: column.tolist() for name, column in batch.columns().items()}
    if isinstance(batch, Sets):
        columns = {"a": [batch.size] * len(batch), "b": columns.pop("b"), **columns}
        if batch.topology is not None:
            columns["topology"] = [batch.labels[k] for k in columns["topology"]]
        silent = np.flatnonzero(batch.b == 0)
        columns["operator"] = [None] * len(batch)
        logicals = np.atleast_1d(model.flips(Ragged.from_matrix(batch.faults[silent])).any(axis=1))
        for row, logical in zip(silent.tolist(), logicals):
            columns["operator"][row] = "logical" if logical else "stabilizer"
    elif isinstance(batch, Failures):
        columns["outcome"] = [OUTCOMES[k] for k in columns["outcome"]]
        channels = channels_at(model, model.p)
        columns["probability"] = channels.products(batch.faults, channels.chance).tolist()
        columns["syndrome_key"] = _as_text(batch.syndrome_key)
        if batch.key is not None:
            del columns["key"]  # It goes last, so that the other columns of a CSV keep their places.
            columns["key"] = _as_text(batch.key)
    return (dict(zip(columns, values)) for values in zip(*columns.values()))


def core_rows(cores: Cores) -> Iterator[Row]:
    """Yield a row for each core, without the fields that this record lacks."""
    columns: dict[str, list[Any]] = {"faults": cores.faults.lists()}
    columns["category"] = [CATEGORIES[k] for k in cores.category.tolist()]
    for name in "share", "ancestor", "explained":
        if (values := getattr(cores, name)) is not None:
            columns[name] = values.tolist()
    if cores.blame is not None:
        columns["blame"] = [BLAMES[k] for k in cores.blame.tolist()]
    if cores.rivals is not None:
        columns["rivals"] = cores.rivals.lists()
    columns["seed"] = [cores.seed] * cores.faults.size
    if cores.whole is not None:
        columns["whole"] = cores.whole.lists()
    for name in "whole_key", "key":
        if (values := getattr(cores, name)) is not None:
            columns[name] = _as_text(values)
    for values in zip(*columns.values()):
        yield {"p": cores.p, "run": cores.run, **dict(zip(columns, values))}


def _case_columns(model: Model, cases: Cases) -> Iterator[Row]:
    unknown = [None] * cases.faults.size
    columns: dict[str, list[Any]] = {
        "share": cases.share.tolist(),
        "faults": cases.faults.lists(),
        "detectors": syndromes(model, cases.faults).sorted().lists(),
        "observables": Ragged.from_bits(model.flips(cases.faults).view(np.uint8)).lists(),
        "outcome": unknown if cases.outcome is None else [OUTCOMES[k] for k in cases.outcome.tolist()],
        "iterations": unknown if cases.iterations is None else cases.iterations.tolist(),
        "key": unknown if cases.key is None else _as_text(cases.key),
        "ancestor": cases.ancestor.tolist(),
    }
    for values in zip(*columns.values()):
        own = dict(zip(columns, values))
        yield {"source": cases.source, "p": cases.p, **own, "run": cases.run, "seed": cases.seed}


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


def logical_rows(model: Model, logicals: Logicals) -> Iterator[Row]:
    """Yield a row for each undetectable logical error, with the observables that it flips."""
    for faults in logicals.faults.lists():
        flipped = np.flatnonzero(np.bincount(model.observables.take(np.array(faults)).items) % 2).tolist()
        row = {"weight": len(faults), "faults": faults, "observables": flipped}
        yield row | {"p": logicals.p, "run": logicals.run, "seed": logicals.seed}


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
    for record in [header, *(r for r in records if not isinstance(r, Tested)), *_tested(header, records)]:
        name = _ROW_KINDS.get(NAMES[type(record)], NAMES[type(record)])
        if kind not in (None, name) or isinstance(record, Part | Cases):
            continue
        if isinstance(record, Batch):
            rows = batch_rows(header.model, record)
        elif isinstance(record, Logicals):
            rows = logical_rows(header.model, record)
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
