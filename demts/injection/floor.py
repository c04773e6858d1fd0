"""Adding failures up into an error floor."""

from __future__ import annotations

import math

import numpy as np

from demts.context import DEFAULT, Context
from demts.injection.supports import Supports
from demts.model.orbits import representatives
from demts.rows import Row
from demts.rowset import distinct, group_rows
from demts.sparse import Array, Ragged
from demts.stream.records import OUTCOMES, Failures, Tested
from demts.stream.run import Run


def contributions(failures: Failures, odds: Array) -> Array:
    """What each orbit adds per unit of failure rate: its members' Π odds, over its chance of being chosen."""
    return odds[failures.faults].prod(axis=1) * failures.orbit_size / failures.inclusion


def _orbits(run: Run, failures: list[Failures]) -> Array:
    """A number for each row, the same for the members of one orbit."""
    rows = (representatives(run.header.model.group.faults, batch.faults).rows for batch in failures)
    return group_rows(Ragged.join(map(Ragged.from_matrix, rows)).padded())[1]


def _total(run: Run, failures: list[Failures], odds: Array) -> tuple[float, float]:
    """The sum over failing supports of Π odds, and its standard error.

    Supports that shared their decodes are taken to be fully correlated. The budget chooses each orbit
    independently, with all its members.
    """
    if not failures:
        return 0.0, 0.0
    weight = np.concatenate([contributions(batch, odds) for batch in failures])
    rate, variance, inclusion, key = (
        np.concatenate([getattr(batch, name) for batch in failures])
        for name in ("rate", "variance", "inclusion", "syndrome_key")
    )
    scale = weight.max() or 1.0  # squares of rates near 1e-160 would underflow
    weight = weight / scale
    decoding = np.bincount(np.unique(key, return_inverse=True)[1], weight * np.sqrt(variance * inclusion))
    choosing = weight * rate * np.sqrt(1 - inclusion)
    if run.header.injection and run.header.injection.every_member:
        choosing = np.bincount(_orbits(run, failures), choosing)
    stderr = math.sqrt(math.fsum(decoding**2) + math.fsum(choosing**2))
    return float(scale * math.fsum(weight * rate)), float(scale * stderr)


def _most_kept(probability: Array, discarding: Array) -> float:
    """A shot is surely discarded if it has just one of the faults that fire a post-selected detector."""
    chances = probability[discarding]
    return 1 - math.exp(np.log1p(-chances).sum()) * float((chances / (1 - chances)).sum())


def injected_fields(run: Run, probability: Array) -> Row:
    if run.header.injection is None:
        return dict.fromkeys(("estimate", "estimate_stderr", "lower_bound", "lower_bound_stderr"))
    discarding = run.header.model.discards(run.header.model.detectors)
    odds = probability / (1 - probability)
    quiet = math.exp(np.log1p(-probability).sum())  # the chance that no fault occurs,
    quiet /= _most_kept(probability, discarding)  # or at least, that none does in a kept shot
    bound, bound_stderr = _total(run, run.failures, odds)
    # A kept shot mostly lacks the faults that could discard it, so they count by their odds.
    probability = np.where(discarding, odds, probability)
    estimate, stderr = _total(run, run.failures, probability)
    row = {
        "estimate": estimate,
        "estimate_stderr": stderr,
        "lower_bound": quiet * bound,
        "lower_bound_stderr": quiet * bound_stderr,
    }
    for weight in range(1, run.header.injection.w_max + 1):
        row[f"estimate_w{weight}"] = _total(
            run, [batch for batch in run.failures if batch.size == weight], probability
        )[0]
    for k, outcome in enumerate(OUTCOMES):
        parts = (batch.take(batch.outcome == k) for batch in run.failures)
        row[f"estimate_{outcome}"] = _total(run, [part for part in parts if len(part)], probability)[0]
    return row


def is_sampled(run: Run) -> bool:
    """A selection that has lost its counts counts as sampled if there was a budget at all."""
    injection = run.header.injection
    if injection and len({tested.weight for tested in run.tested}) < injection.w_max:
        return injection.budget is not None
    return any(tested.decoded_orbits < tested.orbits for tested in run.tested)


def tested_supports(run: Run, context: Context = DEFAULT) -> list[Tested]:
    """The supports of each weight, over all shards."""
    totals = {tested.weight: np.zeros(3, np.int64) for tested in run.tested}
    if run.catalogue_shards > 1 and totals:
        supports, faults = Supports(run.header.model, max(totals), context), run.header.model.num_faults
        if sum(t.supports for t in run.tested if t.weight == 1) == run.catalogue_shards * faults:
            supports.add_all([np.arange(faults)[:, None]])  # version 1 tested only those in some set
        supports.add_all(sets.faults for sets in run.sets)
        for rows in supports.finish():
            totals[rows.shape[1]] += (
                representatives(run.header.model.group.faults, rows).orbit_size.sum(),
                len(rows),
                len(rows),
            )
    else:
        for tested in run.tested:
            totals[tested.weight] += tested.supports, tested.orbits, tested.decoded_orbits
    return [Tested(weight, *totals[weight].tolist()) for weight in sorted(totals)]


def distinct_orbits(run: Run, failures: Failures) -> Array:
    """A support from each failing orbit. With --every-member an orbit can have many rows."""
    if not (run.header.injection and run.header.injection.every_member):
        return failures.faults
    return distinct(representatives(run.header.model.group.faults, failures.faults).rows)


def weight_rows(run: Run, context: Context = DEFAULT) -> list[Row]:
    """Supports and failures by weight and outcome. Failing supports are an expected number."""
    rows = []
    for tested in tested_supports(run, context):
        failures = [batch for batch in run.failures if batch.size == tested.weight]
        row = {
            "weight": tested.weight,
            "supports": tested.supports,
            "orbits": tested.orbits,
            "decoded_orbits": tested.decoded_orbits,
        }
        row["failing_orbits"] = sum(len(distinct_orbits(run, batch)) for batch in failures)
        for k, outcome in enumerate(OUTCOMES):
            row[outcome] = round(
                sum(float((f.orbit_size * f.rate / f.inclusion)[f.outcome == k].sum()) for f in failures)
            )
        rows.append(row)
    return rows
