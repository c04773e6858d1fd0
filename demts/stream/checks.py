"""What a record must satisfy beyond its checksum, so that no kernel meets a bad index."""

from __future__ import annotations

import numpy as np

from demts import limits
from demts.errors import require
from demts.estimate import Estimate
from demts.model.model import Model, check_rows
from demts.sparse import Array, Ragged
from demts.stream.records import (
    BLAMES,
    CATEGORIES,
    ENDINGS,
    OUTCOMES,
    SOURCES,
    Batch,
    Header,
    Part,
    Record,
    Sets,
    Tested,
)
from demts.stream.sample_records import (
    Cases,
    Confidences,
    Cores,
    Guided,
    Iterations,
    Logicals,
    Sample,
    Shots,
    Tail,
    Total,
)

_KEYS = -(2**63), 2**63 - 1  # A key is any int64.
# These are the least and the greatest values in each column of a batch, of cases or of cores. An int as the
# greatest requires integers.
_RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("key", "whole_key", "syndrome_key"), _KEYS),
    "orbit_size": (1, limits.GROUP_ORDER),
    "b": (0, limits.DETECTORS),
    "outcome": (0, len(OUTCOMES) - 1),
    "iterations": (0, 2**62),
    "decodes": (1, 2**62),
    "rate": (1e-9, 1.0),
    "variance": (0, 1.0),
    "inclusion": (1e-100, 1.0),
    "category": (0, len(CATEGORIES) - 1),
    "share": (1e-300, 1.0),
    "ancestor": (0, 2**31),
    "explained": (0, 1),
    "confidence": (0, 1e9),
    "window": (0, limits.DETECTORS),
    "blame": (0, len(BLAMES) - 1),
}


def _column(values: Array, name: str, rows: int, least: float, most: float) -> None:
    require(values.shape == (rows,), f"the {name} column has the wrong shape")
    require(isinstance(most, float) or values.dtype.kind != "f", f"the {name} column is not of integers")
    require(np.all((values >= least) & (values <= most)), f"a value of {name} is out of range")


def _check_fields(record: object, rows: int, model: Model) -> None:
    """Check each field by its type. A column has so many rows, and no other number is negative or huge."""
    for name, value in vars(record).items():
        if isinstance(value, Ragged):
            require(value.size == rows, f"the {name} column has the wrong shape")
            check_rows(value, model.num_faults, "fault")
        elif isinstance(value, np.ndarray) and name in _RANGES:
            _column(value, name, rows, *_RANGES[name])
        elif isinstance(value, Estimate):
            _check_fields(value, rows, model)
        elif isinstance(value, int | float | tuple) and name != "labels":
            numbers = value if isinstance(value, tuple) else [value]
            require(all(0 <= x < 1e150 for x in numbers), f"a value of {name} is out of range")


def check_record(record: Record, header: Header) -> None:
    """Refuse a record whose shapes, indices or counts are out of range, or do not fit the header."""
    if isinstance(record, Header):
        record.model.check()
        require(
            (record.decoder is None) == (not record.injection and not record.samplings),
            "results lack a decoder",
        )
        require(
            not record.injection or record.injection.halves or (record.search and record.search.expanded),
            "failures lack a catalogue",
        )
        if lightest := record.lightest:
            _check_fields(lightest, lightest.faults.size, record.model)
            require(lightest.faults.size, "the list of logical errors is empty")
            require(
                record.model.are_logical(lightest.faults).all(), "a logical error is not one in this model"
            )
    elif isinstance(record, Batch):
        _check_batch(record, header)
    elif isinstance(record, Tested):
        require(
            header.injection and 1 <= record.weight <= header.injection.heaviest,
            "a tested weight is out of range",
        )
        require(0 <= record.decoded_orbits <= record.orbits <= record.supports, "the tested counts disagree")
    elif not isinstance(record, Part):
        _check_sample(record, header)


def _check_batch(batch: Batch, header: Header) -> None:
    search, injection, faults = header.search, header.injection, batch.faults
    least, most = (
        (2, search and search.a_max) if isinstance(batch, Sets) else (1, injection and injection.heaviest)
    )
    require(
        most and faults.ndim == 2 and least <= batch.size <= most, "a batch does not fit the header's bounds"
    )
    rows = len(batch)
    require(rows > 0, "a batch is empty")
    _column(faults.ravel(), "fault index", faults.size, 0, header.model.num_faults - 1)
    require(np.all(faults[:, 1:] > faults[:, :-1]), "fault indices are repeated or out of order")
    _check_fields(batch, rows, header.model)
    if isinstance(batch, Sets) and batch.topology is not None:
        _column(batch.topology, "topology", rows, 0, len(batch.labels) - 1)


def _check_sample(record: Sample, header: Header) -> None:
    model = header.model
    _check_fields(record, record.faults.size if isinstance(record, Cases | Cores | Logicals) else 0, model)
    if isinstance(record, Cases) and record.source == "inject":
        require(header.injection and record.run is None and 0 < record.p < 1, "cases belong to no injection")
    else:
        sampling = dict(enumerate(header.samplings)).get(-1 if record.run is None else record.run)
        is_rough = isinstance(record, Total) and record.ending == "rung" and 0 < record.p < 1
        require(sampling and (record.p in sampling.p or is_rough), "a sample belongs to no run in the header")
    if isinstance(record, Total | Shots):
        has_each = len(record.blame) == len(record.blame_stderr) in (0, len(BLAMES))
        require(has_each and max((0, *record.blame, *record.blame_stderr)) <= 1, "a blame is out of range")
    if isinstance(record, Confidences):
        require(
            header.decoder and "min_confidence" in header.decoder.wrapping, "no confidences were asked for"
        )
    if isinstance(record, Cases):
        require(record.source in SOURCES and record.faults.size, "cases are empty, or of an unknown source")
    elif isinstance(record, Cores):
        require((record.share is None) == (record.ancestor is None), "cores have shares without ancestors")
    elif isinstance(record, Logicals):
        require(model.are_logical(record.faults).all(), "a logical error is not one in this model")
    elif isinstance(record, Tail):
        require(record.iterations in header.samplings[record.run].tail, "a tail is out of range")
    else:
        require(_adds_up(record, model), "a sample's counts disagree, or are out of range")


def _adds_up(record: Shots | Guided | Iterations | Confidences | Total, model: Model) -> bool:
    if isinstance(record, Confidences):
        return len(record.confidence) == len(record.counts) and sum(record.counts) <= record.shots > 0
    if isinstance(record, Iterations):
        has_each = len(record.iterations) == len(record.shots) == len(record.errors) > 0
        return has_each and all(errors <= shots > 0 for shots, errors in zip(record.shots, record.errors))
    if isinstance(record, Guided):
        has_rest = record.rest_errors + record.rest_discards <= record.rest_shots > 0
        is_bounded = max(record.mean, record.stderr, record.heaviest) < 1e100
        return has_rest and is_bounded and record.errors <= record.shots > 0
    if len(record.observables) not in (0, model.num_observables):
        return False
    if isinstance(record, Shots):
        fits = record.errors + record.discards <= record.shots > 0
        return fits and max((0, *record.observables)) <= record.errors
    return (
        max((record.explained or 0, *record.observables, *record.observables_stderr)) <= 1
        and (record.explained is None) == (record.explained_stderr is None)
        and (record.ancestors > 0) == (record.mean > 0)
        and len(record.observables) == len(record.observables_stderr)
        and record.discards <= (record.discard_shots or 0)
        and record.plain_errors <= record.plain_shots
        and record.ending in ENDINGS
    )
