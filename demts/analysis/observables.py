"""The failure rate of each observable. A shot counts for each one that it gets wrong."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from demts.analysis.rates import Rates, by_nearness, rates_of
from demts.errors import require
from demts.estimate import Estimate, Method
from demts.stream.old_streams import require_observables
from demts.stream.run import Run
from demts.stream.sample_records import Total


class ObservableRates(NamedTuple):
    """An estimate for each observable that can fail, at one p."""

    p: float
    estimates: dict[int, Estimate]


def _by_splitting(whole: Estimate, total: Total) -> list[Estimate]:
    require_observables(total.observables)
    return list(map(whole.part, total.observables, total.observables_stderr))


def _by_plain_shots(whole: Estimate, run: Run, p: float) -> list[Estimate]:
    """An observable that never failed gets the standard error of one failure, as it may not be safe."""
    plain = [shots for shots in run.counted_shots(p) if shots.observables]
    require_observables(plain)
    kept = max(1, sum(shots.shots - shots.discards for shots in plain))
    estimates = []
    for count in np.sum([shots.observables for shots in plain], axis=0).tolist():
        stderr = math.sqrt(max(1, count * (1 - count / kept))) / kept
        estimates.append(replace(Estimate.counted(count, kept), stderr=stderr, approximate=whole.approximate))
    return estimates


def _measured_at(run: Run, p: float | None) -> Rates:
    measured = [rates for rates in rates_of(run) if rates.whole] if run.header.decoder else []
    require(measured, "the stream has no sampled failures: run monte-carlo --split")
    require(run.header.model.num_observables, "the model has no observables")
    chosen = [rates for rates in by_nearness(run, measured) if p in (None, rates.p)]
    require(chosen, f"the stream has a whole rate at p = {', '.join(f'{r.p:g}' for r in measured)} only")
    return chosen[0]


def observable_rates(run: Run, p: float | None = None) -> ObservableRates:
    """Give each observable's rate at p, or by default at the measured p that is nearest to the model's."""
    rates, fallible = _measured_at(run, p), run.header.model.fallible
    whole = rates.whole
    assert whole is not None
    if len(fallible) == 1:
        return ObservableRates(rates.p, {fallible[0]: whole})
    if whole.method is Method.SPLITTING:
        assert rates.splitting is not None
        estimates = _by_splitting(whole, rates.splitting.total)
    else:
        estimates = _by_plain_shots(whole, run, rates.p)
    return ObservableRates(rates.p, {k: estimates[k] for k in fallible})
