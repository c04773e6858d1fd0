"""Adding up the failures that `inject` found into an error floor, by `docs/method/trapping-sets.md`."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from demts.analysis.ideal import ideal_floor
from demts.context import DEFAULT, Context
from demts.estimate import Estimate, Method
from demts.injection.supports import Supports
from demts.model.channels import Channels, channels_at
from demts.model.model import Model
from demts.model.orbits import representatives
from demts.rows import Row
from demts.rowset import distinct, group_rows
from demts.sparse import Array, Ragged
from demts.stream.old_streams import tested_every_single_fault
from demts.stream.records import OUTCOMES, Failures, Tested
from demts.stream.run import Run


@dataclass(frozen=True)
class Floor:
    """The part of the failure rate that the injected supports cause, at one p."""

    estimate: Estimate
    alone: Estimate  # This counts only the shots with no other fault. It is the field `lower_bound`.
    by_weight: dict[int, float]  # These are the parts of `estimate`, as are those by outcome.
    by_outcome: dict[str, float]


def contributions(failures: Failures, channels: Channels, factors: Array) -> Array:
    """Give what each failing orbit adds to the floor, per unit of its failure rate.

    That is the product of its faults' `factors`, times its size, over its chance of being chosen by the
    budget. Each outcome of the channels has a factor, which is its probability or its odds.
    """
    return channels.products(failures.faults, factors) * failures.orbit_size / failures.inclusion


def _orbits(run: Run, failures: list[Failures]) -> Array:
    """Give each row of the failures a number, which is the same for the members of one orbit."""
    rows = (representatives(run.header.model.group.faults, batch.faults).rows for batch in failures)
    return group_rows(Ragged.join(map(Ragged.from_matrix, rows)).padded())[1]


def _total(run: Run, failures: list[Failures], channels: Channels, factors: Array) -> tuple[float, float]:
    """Give the sum over failing supports of their failure rate times Π factors, and its standard error.

    Supports that shared their decodes are taken to be fully correlated. The budget chooses each orbit
    independently, with all its members.
    """
    if not failures:
        return 0.0, 0.0
    weight = np.concatenate([contributions(batch, channels, factors) for batch in failures])
    rate, variance, inclusion, key = (
        np.concatenate([getattr(batch, name) for batch in failures])
        for name in ("rate", "variance", "inclusion", "syndrome_key")
    )
    scale = weight.max() or 1.0  # Without this, the squares of rates near 1e-160 would underflow.
    weight = weight / scale
    decoding = np.bincount(np.unique(key, return_inverse=True)[1], weight * np.sqrt(variance * inclusion))
    choosing = weight * rate * np.sqrt(1 - inclusion)
    if run.header.injection and run.header.injection.every_member:
        choosing = np.bincount(_orbits(run, failures), choosing)
    stderr = math.sqrt(math.fsum(decoding**2) + math.fsum(choosing**2))
    return float(scale * math.fsum(weight * rate)), float(scale * stderr)


def _most_kept(channels: Channels, discarding: Array) -> float:
    """Give an upper bound on the chance that a shot is kept.

    `discarding` marks the outcomes that fire a post-selected detector. A shot with exactly one of them is
    surely discarded.
    """
    chances = channels.by_channel(channels.chance * discarding)
    misses = np.maximum(channels.quiet, 1 - chances)
    return max(1 - float(misses.prod() * (chances / misses).sum()), float(misses.prod()))


def _discarding(model: Model, channels: Channels) -> Array:
    """Mark the outcomes that fire a post-selected detector."""
    return model.discards(model.detectors)[channels.sources.owners()]


def _chances(model: Model, channels: Channels) -> Array:
    """Give each outcome's factor. A kept shot mostly lacks those that discard it, so they count by odds."""
    return np.where(_discarding(model, channels), channels.odds, channels.chance)


def floor_weights(run: Run, p: float) -> list[Array]:
    """Give what each row of each batch of failures adds to the floor at p."""
    channels = channels_at(run.header.model, p)
    chances = _chances(run.header.model, channels)
    return [contributions(batch, channels, chances) * batch.rate for batch in run.failures]


def floor_at(run: Run, p: float) -> Floor | None:
    """Give the floor at this physical error rate, or None if the run has no injection."""
    model, injection = run.header.model, run.header.injection
    if injection is None:
        return None
    channels = channels_at(model, p)
    odds, chances = channels.odds, _chances(model, channels)
    # This is the chance that no fault occurs in a kept shot, or a lower bound on it.
    quiet = math.exp(np.log(channels.quiet).sum()) / _most_kept(channels, _discarding(model, channels))

    def estimate(method: Method, factors: Array, scale: float = 1) -> Estimate:
        """Sum the failures with this factor for each outcome, and give the scaled sum with its interval."""
        mean, stderr = (scale * value for value in _total(run, run.failures, channels, factors))
        return Estimate(mean, stderr, method=method, approximate=model.approximate)

    def part(failures: Iterable[Failures]) -> float:
        """Give the part of the floor's estimate that these failures cause."""
        return _total(run, [batch for batch in failures if len(batch)], channels, chances)[0]

    return Floor(
        estimate=estimate(Method.FLOOR, chances),
        alone=estimate(Method.ALONE, odds, quiet),
        by_weight={
            weight: part(batch for batch in run.failures if batch.size == weight)
            for weight in range(1, injection.heaviest + 1)
        },
        by_outcome={
            outcome: part(batch.take(batch.outcome == k) for batch in run.failures)
            for k, outcome in enumerate(OUTCOMES)
        },
    )


def ideal_at(run: Run, p: float) -> Estimate | None:
    """Give the ideal decoder's floor at this p, or None if the run's logical errors do not give one."""
    model, lightest = run.header.model, run.header.lightest
    if lightest is None:
        return None
    channels = channels_at(model, p)
    return ideal_floor(model, lightest, p, channels, _chances(model, channels))


def tested_supports(run: Run, context: Context = DEFAULT) -> list[Tested]:
    """Count the supports of each weight, over all shards.

    Shards of a catalogue that were injected apart share some supports, so those are collected afresh from the
    sets.
    """
    totals = {tested.weight: np.zeros(3, np.int64) for tested in run.tested}
    if run.catalogue_shards > 1 and totals:
        injection, lightest = run.header.injection, run.header.lightest
        assert injection is not None
        supports = Supports(run.header.model, min(max(totals), injection.w_max), context)
        if injection.halves and lightest:
            supports.add_halves(lightest.faults)
        if tested_every_single_fault(run):
            supports.add_all([np.arange(run.header.model.num_faults)[:, None]])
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
    """Give one support from each failing orbit. With `--every-member`, an orbit can have many rows."""
    if not (run.header.injection and run.header.injection.every_member):
        return failures.faults
    return distinct(representatives(run.header.model.group.faults, failures.faults).rows)


def weight_rows(run: Run, context: Context = DEFAULT) -> list[Row]:
    """Give a row for each weight, which counts its supports and orbits and those that fail.

    The count under each outcome is an expected number of failing supports.
    """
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
