"""The identity of a user's decoder, which keeps its results from passing for those of a changed one.

It has four digests: of what importing the decoder reads, of what its object holds if Python hands one over,
of what decoding the model reads, and of its answers to some noisy shots. Only the first two are the same on
every model, and the last is empty if the decoder is random. An attribute `demts_identity` stands for all.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import xxhash

from demts import columns
from demts.context import Context
from demts.decoders.users import load
from demts.errors import DemtsError
from demts.hashing import derive, uniform
from demts.lanes.jobs import Decoded, Jobs, outcomes
from demts.model.syndromes import syndromes
from demts.running.engine import Engine
from demts.running.footprint import footprint
from demts.running.instances import digest_of
from demts.sparse import Array, Ragged
from demts.stream.identities import may_be_same
from demts.stream.records import DECLARED, OBSERVED
from demts.stream.run import Run
from demts.stream.sample_records import Cases

_SHOTS, _TRIES = 200, 3  # So many noisy shots are each decoded so many times.
_EXTRA_FAULTS = 4  # They have from one fault to this many more than twice an ordinary shot's.
# So many of a stream's cases are decoded again. Any that goes otherwise gets so many tries, as luck could do
# that too.
_CASES, _CASE_TRIES = 64, 16


def _decoded(engine: Engine, errors: Ragged, keys: Array, tries: int, context: Context) -> Decoded | None:
    """Decode each error several times. Give the results, or None if two tries differ."""
    rows = np.tile(np.arange(errors.size), tries)
    tick = context.ticker("decodes that tell which decoder this is", 0, len(rows), len(rows))
    decoded = engine.decode(Jobs.of(syndromes(engine.model, errors.take(rows)), keys[rows]), tick)
    answers = decoded.status, decoded.iterations, decoded.flips
    is_steady = all(np.array_equal(column, column[rows]) for column in answers)
    return columns.take(decoded, rows[: errors.size]) if is_steady else None


def _answers(engine: Engine, context: Context) -> str:
    model, shots = engine.model, np.arange(_SHOTS)
    running = np.cumsum(model.probability)
    counts = 1 + (shots * (2 * running[-1] + _EXTRA_FAULTS) / _SHOTS).astype(int)
    faults = np.searchsorted(running, running[-1] * uniform(derive(np.arange(counts.sum()))))
    errors = Ragged.from_lists([sorted(set(row)) for row in Ragged.from_lengths(counts, faults).lists()])
    with suppress(DemtsError):  # A decoder need not cope with more noise than its run has.
        if decoded := _decoded(engine, errors, derive(shots), _TRIES, context):
            return digest_of([decoded.status, decoded.iterations, decoded.flips])
    return ""


def identity_of(engine: Engine, context: Context) -> str | None:
    """Give the identity of the engine's decoder on its model, or None if that is a built-in one."""
    decoder = engine.decoder
    if decoder.identity or not decoder.is_users:
        return decoder.identity
    declared = None
    with suppress(Exception, SystemExit):  # Only Dask's workers may be able to import it.
        declared = load(decoder).demts_identity
    if isinstance(declared, str | int | float):
        return DECLARED + xxhash.xxh3_128_hexdigest(repr((declared,)).encode())
    if declared is not None:
        return f"{OBSERVED}{digest_of(declared)}..."
    state, pickled = engine.before
    imported, read = footprint(engine.model.believed or engine.model, decoder, pickled)
    parts = imported, "" if decoder.instance is None else state, read, _answers(engine, context)
    return OBSERVED + ".".join(parts)


def _going_otherwise(engine: Engine, cases: Cases, tries: int, context: Context) -> Cases | None:
    """Give the cases that no longer fail as they did, or None if there are none, or if two tries differ."""
    assert cases.key is not None
    if (decoded := _decoded(engine, cases.faults, cases.key.astype(np.int64), tries, context)) is None:
        return None
    actual = engine.model.flips(cases.faults)
    decoded = decoded.judged(engine.model, actual)
    is_alike = (outcomes(decoded.status) == cases.outcome) & (decoded.iterations == cases.iterations)
    rows = np.flatnonzero(~(decoded.failed(actual) & is_alike))
    return cases.take(rows) if len(rows) else None


def has_changed(engine: Engine, identity: str | None, run: Run, context: Context) -> bool:
    """Tell whether the engine's decoder, which has this identity, is not the one that a run was made with."""
    if not may_be_same(run.header.identity, identity):
        return True
    is_steady = identity is not None and identity.startswith(OBSERVED) and not identity.endswith(".")
    cases = next((each for each in run.cases if each.key is not None), None)
    if not is_steady or cases is None:
        return False
    others = _going_otherwise(engine, cases.take(np.arange(cases.faults.size)[:_CASES]), 1, context)
    return bool(others and _going_otherwise(engine, others, _CASE_TRIES, context))
