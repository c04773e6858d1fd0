"""What a record must satisfy beyond its checksum, so that no kernel meets a bad index."""

from __future__ import annotations

import numpy as np

from demts import limits
from demts.errors import require
from demts.model.model import Model, check_rows
from demts.sparse import Array
from demts.stream.records import (
    BLAMES,
    CATEGORIES,
    ENDINGS,
    OUTCOMES,
    SOURCES,
    Batch,
    Failures,
    Header,
    NearMisses,
    Part,
    Record,
    Sets,
    Tested,
)
from demts.stream.sample_records import Cases, Cores, Guided, Iterations, Logicals, Sample, Shots, Tail, Total

_KEYS = -(2**63), 2**63 - 1  # A key is any int64.
# These are the least and the greatest values in each column of cases or cores.
_RANGES: dict[str, tuple[float, float]] = {
    "category": (0, len(CATEGORIES) - 1),
    "share": (1e-300, 1.0),
    "ancestor": (0, 2**31),
    "explained": (0, 1),
    "blame": (0, len(BLAMES) - 1),
    "key": _KEYS,
    "whole_key": _KEYS,
    "outcome": (0, len(OUTCOMES) - 1),
    "iterations": (0, 2**62),
}


def _column(values: Array, name: str, rows: int, least: float, most: float) -> None:
    """Refuse a column unless it has `rows` values in [least, most]. An int `most` requires integers."""
    require(values.shape == (rows,), f"the {name} column has the wrong shape")
    require(isinstance(most, float) or values.dtype.kind != "f", f"the {name} column is not of integers")
    require(np.all((values >= least) & (values <= most)), f"a value of {name} is out of range")


def check_record(record: Record, header: Header) -> None:
    """Refuse a record whose shapes, indices or counts are out of range, or do not fit the header."""
    if isinstance(record, Header):
        record.model.check()
        require(
            (record.decoder is None) == (not record.injection and not record.samplings),
            "results lack a decoder",
        )
        require(
            not record.injection or (record.search and record.search.expanded), "failures lack a catalogue"
        )
    elif isinstance(record, Batch):
        _check_batch(record, header)
    elif isinstance(record, Tested):
        require(
            header.injection and 1 <= record.weight <= header.injection.w_max,
            "a tested weight is out of range",
        )
        require(0 <= record.decoded_orbits <= record.orbits <= record.supports, "the tested counts disagree")
    elif not isinstance(record, Part):
        _check_sample(record, header)


def _check_batch(batch: Batch, header: Header) -> None:
    search, injection, faults = header.search, header.injection, batch.faults
    least, most = (
        (2, search and search.a_max) if isinstance(batch, Sets) else (1, injection and injection.w_max)
    )
    require(
        most and faults.ndim == 2 and least <= batch.size <= most, "a batch does not fit the header's bounds"
    )
    rows = len(batch)
    require(rows > 0, "a batch is empty")
    _column(faults.ravel(), "fault index", faults.size, 0, header.model.num_faults - 1)
    require(np.all(faults[:, 1:] > faults[:, :-1]), "fault indices are repeated or out of order")
    _column(batch.orbit_size, "orbit_size", rows, 1, limits.GROUP_ORDER)
    if isinstance(batch, Sets):
        _column(batch.b, "b", rows, 0, limits.DETECTORS)
        if batch.topology is not None:
            _column(batch.topology, "topology", rows, 0, len(batch.labels) - 1)
    if isinstance(batch, NearMisses | Failures):
        _column(batch.iterations, "iterations", rows, 0, 2**62)
    if isinstance(batch, Failures):
        _column(batch.outcome, "outcome", rows, 0, len(OUTCOMES) - 1)
        _column(batch.decodes, "decodes", rows, 1, 2**62)
        _column(batch.rate, "rate", rows, 1e-9, 1.0)
        _column(batch.variance, "variance", rows, 0, 1.0)
        _column(batch.inclusion, "inclusion", rows, 1e-100, 1.0)
        _column(batch.syndrome_key, "syndrome_key", rows, *_KEYS)
        if batch.key is not None:
            _column(batch.key, "key", rows, *_KEYS)


def _check_sample(record: Sample, header: Header) -> None:
    if isinstance(record, Cases) and record.source == "inject":
        require(header.injection and record.run is None and 0 < record.p < 1, "cases belong to no injection")
        return _check_cases(record, header.model)
    require(
        record.run is not None
        and 0 <= record.run < len(header.samplings)
        and (
            record.p in header.samplings[record.run].p
            or (isinstance(record, Total) and record.ending == "rung")
        ),
        "a sample belongs to no run in the header",
    )
    require((record.seed or 0) >= 0, "a sample's seed is negative")
    if isinstance(record, Total | Shots):
        require(
            len(record.blame) == len(record.blame_stderr) in (0, len(BLAMES))
            and all(0 <= share <= 1 for share in record.blame + record.blame_stderr),
            "a blame is out of range",
        )
    if isinstance(record, Total):
        return _check_total(record, header.model)
    if isinstance(record, Cases):
        return _check_cases(record, header.model)
    if isinstance(record, Cores):
        return _check_cores(record, header.model)
    if isinstance(record, Iterations):
        return _check_iterations(record)
    if isinstance(record, Tail):
        return _check_tail(record, header.samplings[record.run].tail)
    if isinstance(record, Logicals):
        check_rows(record.faults, header.model.num_faults, "fault")
        return require(
            header.model.are_logical(record.faults).all(), "a logical error is not one in this model"
        )
    require(0 <= record.errors <= record.shots and record.shots > 0, "a sample's counts disagree")
    if isinstance(record, Shots):
        require(
            0 <= record.discards <= record.shots - record.errors
            and len(record.observables) in (0, header.model.num_observables)
            and all(0 <= count <= record.errors for count in record.observables),
            "a sample's counts disagree",
        )
    if isinstance(record, Guided):
        require(
            0 <= record.rest_errors <= record.rest_shots - record.rest_discards <= record.rest_shots > 0,
            "a sample's counts disagree",
        )
        require(
            all(0 <= x < 1e100 for x in (record.mean, record.stderr, record.heaviest)),
            "a guided result is out of range",
        )


def _check_columns(record: Cases | Cores) -> None:
    for name, values in vars(record).items():
        if name in _RANGES and values is not None:
            _column(values, name, record.faults.size, *_RANGES[name])


def _check_cases(cases: Cases, model: Model) -> None:
    require(cases.source in SOURCES and cases.faults.size, "cases are empty, or of an unknown source")
    check_rows(cases.faults, model.num_faults, "fault")
    _check_columns(cases)


def _check_cores(cores: Cores, model: Model) -> None:
    rows = cores.faults.size
    check_rows(cores.faults, model.num_faults, "fault")
    require((cores.share is None) == (cores.ancestor is None), "cores have shares without ancestors")
    _check_columns(cores)
    for name, faults in ("rivals", cores.rivals), ("whole failures", cores.whole):
        if faults is not None:
            require(faults.size == rows, f"the {name} do not match the cores")
            check_rows(faults, model.num_faults, "fault")


def _check_iterations(histogram: Iterations) -> None:
    columns = histogram.iterations, histogram.shots, histogram.errors
    require(
        len(histogram.iterations) == len(histogram.shots) == len(histogram.errors) > 0
        and all(count >= 0 and 0 <= errors <= shots > 0 for count, shots, errors in zip(*columns)),
        "a histogram of iterations is out of range",
    )


def _check_tail(tail: Tail, counts: tuple[int, ...]) -> None:
    chances = tail.exceeds, tail.fails_within, tail.either
    amounts = [
        tail.effort,
        *(amount for chance in chances for amount in (chance.mean, chance.stderr, chance.heaviest)),
    ]
    require(tail.iterations in counts and all(0 <= x < 1e150 for x in amounts), "a tail is out of range")


def _check_total(total: Total, model: Model) -> None:
    amounts = [total.mean, total.stderr, total.heaviest, total.ancestors, total.explained_stderr or 0]
    amounts += [total.roots, total.guided_shots, total.decodes, total.effort]
    require(
        all(0 <= x < 1e150 for x in amounts)
        and 0 <= (total.explained or 0) <= 1
        and (total.explained is None) == (total.explained_stderr is None)
        and (total.ancestors > 0) == (total.mean > 0)
        and len(total.observables) == len(total.observables_stderr) in (0, model.num_observables)
        and all(0 <= share <= 1 for share in total.observables + total.observables_stderr)
        and 0 <= total.discards <= (total.discard_shots or 0)
        and 0 < total.p < 1
        and total.ending in ENDINGS,
        "a total is out of range",
    )
