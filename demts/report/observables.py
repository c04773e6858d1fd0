"""The failure rate of each observable."""

from __future__ import annotations

import math

import numpy as np

from demts.errors import require
from demts.report.floor import floor_rows
from demts.report.sections import Column, Section, per_shot, table
from demts.report.whole import METHODS, Rate, is_exact, whole
from demts.rows import Row
from demts.sampling.intervals import binomial, weighted
from demts.sampling.rates import counted_shots
from demts.sampling.totals import pooled_total
from demts.stream.records import Total
from demts.stream.run import Run

_FIELDS = "rate", "rate_stderr", "rate_low", "rate_high"
_TOO_OLD = "the stream is from a release that did not tell the observables apart: run monte-carlo again"


def _part(total: Total, share: float, share_stderr: float) -> Rate:
    """A small share rests on few samples, so its interval allows for one more of their weight."""
    rate = total.mean * share
    stderr = math.hypot(total.stderr * share, total.mean * share_stderr)
    one_sample = stderr**2 / max(rate, stderr) if stderr else 0.0
    low, high = weighted(rate, stderr, max(total.heaviest, one_sample))
    return Rate(rate, stderr, min(1.0, low), min(1.0, high))


def _by_splitting(run: Run, p: float) -> list[Rate]:
    total = pooled_total(run, p)
    assert total is not None
    require(total.observables, _TOO_OLD)
    return [_part(total, *share) for share in zip(total.observables, total.observables_stderr)]


def _by_plain_shots(run: Run, p: float) -> list[Rate]:
    plain = [shots for shots in counted_shots(run, p) if shots.observables]
    require(plain, _TOO_OLD)
    kept = max(1, sum(shots.shots - shots.discards for shots in plain))
    counts = np.sum([shots.observables for shots in plain], axis=0).tolist()
    # An observable that never failed gets the error of one failure, as it is not known to be safe.
    return [
        Rate(count / kept, math.sqrt(max(1, count * (1 - count / kept))) / kept, *binomial(count, kept))
        for count in counts
    ]


def observable_rows(run: Run, p: float | None = None) -> list[Row]:
    """At p, or at the measured p nearest to the model's. A shot counts for each one that it gets wrong."""
    model = run.header.model
    measured = {row["p"]: row for row in floor_rows(run) if whole(row)} if run.header.decoder else {}
    require(measured, "the stream has no sampled failures: run monte-carlo --split")
    require(model.num_observables, "the model has no observables")
    if p is None:
        p = min(measured, key=lambda value: abs(math.log(value / model.p)))
    require(p in measured, f"the stream has a whole rate at p = {', '.join(f'{v:g}' for v in measured)} only")
    row = measured[p]
    name = whole(row) or ""
    if len(model.fallible) == 1:
        rates = {model.fallible[0]: Rate.of(row, name)}
    else:
        rates = dict(enumerate(_by_splitting(run, p) if name == "total" else _by_plain_shots(run, p)))
    shared = {
        "p": p,
        "method": METHODS[name],
        "decoder": row["decoder"],
        "approximate": not is_exact(row, name),
    }
    return [{"observable": k, **dict(zip(_FIELDS, rates[k])), **shared} for k in model.fallible]


def observable_section(run: Run, rows: list[Row]) -> Section:
    columns: list[Column] = [
        ("observable", "observable", "L{}".format),
        (f"rate/{per_shot(run)}", "rate", lambda rate: f"{rate:.2e}" if rate else "none seen"),
        ("± stderr", "rate_stderr", "{:.1e}".format),
        ("95% low", "rate_low", "{:.2e}".format),
        ("95% high", "rate_high", "{:.2e}".format),
    ]
    notes = [
        "the rates overlap: a shot counts for each one that it gets wrong, and for all if it has no answer"
    ]
    if rows[0]["approximate"]:
        notes.append("warning: they are the approximate model's: only plain monte-carlo samples the circuit")
    return table(f"Rates by observable at p = {rows[0]['p']:g}, by {rows[0]['method']}", columns, rows, notes)
