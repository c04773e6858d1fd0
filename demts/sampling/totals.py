"""The whole rate at one p, over all of a stream's passes and pooled runs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from demts.estimate import Estimate, Method, least_stderr
from demts.sparse import Array
from demts.stream.records import ENDINGS
from demts.stream.run import Run
from demts.stream.sample_records import Total

# With fewer effective samples, a rough rate can be many times too low, and far outside its interval.
_ROUGH_SAMPLES = 10

Counted = list[tuple[Total, float]]  # Each total comes with its share in a pool.


def _in_proportion(totals: list[Total], amounts: list[float]) -> Counted:
    whole = math.fsum(amounts)
    return [(total, amount / whole if whole else 1 / len(totals)) for total, amount in zip(totals, amounts)]


def _pooled(counted: Counted) -> Estimate:
    return Estimate.pool((total.estimate, share) for total, share in counted)


def _parts(counted: Counted) -> Counted:
    """Give the totals that saw a failure, each with its part of the pooled rate."""
    seen = [(total, share) for total, share in counted if share * total.mean]
    return _in_proportion([total for total, _ in seen], [share * total.mean for total, share in seen])


def _ancestors(counted: Counted) -> float:
    """Give the effective sample size of the pool."""
    parts = _parts(counted)
    return 1 / math.fsum(part**2 / total.ancestors for total, part in parts) if parts else 0.0


def counted_totals(run: Run, p: float) -> Counted:
    """Give the totals at this p, each with its share in their pooled mean.

    A total counts by what it spent, and never by what it found. Error bars will not do as weights: a run that
    missed its heaviest failures has both a low mean and a small error bar. Plain shots that ended short may
    be worth far less than their effort, so they count by their number, against the shots that all the other
    runs together are worth. Rough rates, whose ending is "rung", count only until some run is precise.
    """
    totals = [total for total in run.totals if total.p == p]
    if any(total.ending == "precise" for total in totals):
        totals = [total for total in totals if total.ending != "rung"]
    short = [total for total in totals if _is_short_and_plain(total)]
    others = [total for total in totals if not _is_short_and_plain(total)]
    by_shots = _in_proportion(short, [total.roots for total in short])
    by_effort = _in_proportion(others, [total.effort for total in others])
    if not by_shots or not by_effort:
        return by_shots or by_effort
    shots = sum(total.roots for total in short)
    rate = max(_pooled(by_effort).mean or _pooled(by_effort).heaviest, _pooled(by_shots).mean)
    worth = max(1, _ancestors(by_effort)) / rate
    return [
        *((total, share * worth / (worth + shots)) for total, share in by_effort),
        *((total, share * shots / (worth + shots)) for total, share in by_shots),
    ]


def _is_short_and_plain(total: Total) -> bool:
    return total.top == total.p and total.ending in ("capped", "no_failure") and not total.guided_shots


def _pooled_shares(parts: Counted, name: str, unseen: float) -> tuple[Array, Array] | None:
    """Pool the field of shares with this name, and its standard errors, over the totals that have it."""
    having = [
        (total, part)
        for total, part in parts
        if (value := getattr(total, name)) is not None and np.size(value)
    ]
    if not having:
        return None
    weights = np.array([part for _, part in having])
    covered = weights.sum()
    shares = np.array([np.atleast_1d(getattr(total, name)) for total, _ in having])
    stderrs = np.array([np.atleast_1d(getattr(total, f"{name}_stderr")) for total, _ in having])
    share = (weights @ shares / covered).clip(0, 1)
    stderr = np.linalg.norm(weights[:, None] * stderrs, axis=0) / covered
    return share, np.maximum(stderr, least_stderr(share, unseen))


def pooled_total(run: Run, p: float) -> Total | None:
    """Pool the totals at p. Give None if there are none, or only rough ones with too few samples."""
    if not (counted := counted_totals(run, p)):
        return None
    totals = [total for total, _ in counted]
    best = min(totals, key=lambda total: ENDINGS.index(total.ending))
    ancestors = _ancestors(counted)
    if best.ending == "rung" and ancestors < _ROUGH_SAMPLES:
        return None
    unseen = 1 / max(1, ancestors)
    discard_shots = [total.discard_shots for total in totals if total.discard_shots is not None]
    explained = _pooled_shares(_parts(counted), "explained", unseen)
    blame = _pooled_shares(_parts(counted), "blame", unseen)
    observables = _pooled_shares(_parts(counted), "observables", unseen)
    return replace(
        best.with_estimate(_pooled(counted)),
        observables=tuple(observables[0].tolist()) if observables else (),
        observables_stderr=tuple(observables[1].tolist()) if observables else (),
        ancestors=ancestors,
        explained=float(explained[0][0]) if explained else None,
        explained_stderr=float(explained[1][0]) if explained else None,
        blame=tuple(blame[0].tolist()) if blame else (),
        blame_stderr=tuple(blame[1].tolist()) if blame else (),
        top=max(total.top for total in totals),
        roots=sum(total.roots for total in totals),
        guided_shots=sum(total.guided_shots for total in totals),
        decodes=sum(total.decodes for total in totals),
        discard_shots=sum(discard_shots) if discard_shots else None,
        discards=sum(total.discards for total in totals),
        plain_shots=sum(total.plain_shots for total in totals),
        plain_errors=sum(total.plain_errors for total in totals),
        agreed=min((total.agreed for total in totals if total.agreed), default=None),
    )


def interval(total: Total) -> tuple[float, float]:
    """Give the 95% interval of a total's rate."""
    return total.estimate.as_chance(Method.SPLITTING).interval
