"""`monte-carlo --guided`: importance sampling around listed supports, and plain shots that bound the rest."""

from __future__ import annotations

import math

import numpy as np

from demts.context import Context
from demts.errors import require
from demts.estimate import Estimate
from demts.sampling.budget import Budget
from demts.sampling.discards import Kept
from demts.sampling.event import Event
from demts.sampling.guide import Strata, SupportList
from demts.sampling.importance import Planting, StrataPilot, heaviest, planted_failures, try_strata
from demts.sampling.noise import Noise, largest_batch
from demts.sampling.plain import Counting, model_shots
from demts.sampling.tally import Tally
from demts.sparse import Array
from demts.stream.records import Sampling
from demts.stream.sample_records import Confidences, Guided, Iterations

# At least this many plain shots are planned. If none fails, they bound the unlisted failures at about 2e-4.
_UNLISTED_SHOTS = 20_000
_LEAST_PILOT_PARTS = 50  # A stratum's pilot run gets at most --max-shots over this number.


def choose_scores(pilot: StrataPilot, seen_to_fail: int) -> Array:
    """Score each stratum by √(rate of new failures / cost of a shot), for the least variance at a cost.

    A stratum where the pilot saw nothing new leaves the list, as it could only be sampled too thinly
    to trust. The first `seen_to_fail` strata have been seen to fail, and always stay.
    """
    is_known = np.arange(len(pilot.shots)) < seen_to_fail
    stays = (pilot.shots > 0) & ((pilot.novel > 0) | is_known | (not pilot.novel.any()))
    return np.sqrt(np.maximum(pilot.novel, 0.5) / np.maximum(pilot.iterations, 1)) * stays


async def _plan(
    budget: Budget, guide: SupportList, seen_to_fail: int, noise: Noise, options: Sampling
) -> Planting:
    """Choose the scores and the number of shots by a pilot run. Fixing both keeps the mean unbiased."""
    masses = guide.masses
    allowance = options.max_shots // max(_LEAST_PILOT_PARTS, 2 * len(masses))
    event = Event(exclusion=noise.exclusion)
    pilot = await try_strata(guide, noise, event, budget, allowance)
    scores = choose_scores(pilot, seen_to_fail)
    rates = np.maximum(pilot.hits, 0.5) / np.maximum(pilot.shots, 1)
    rate = float(scores * masses @ rates) / float(scores @ masses)
    shots = min(options.max_shots, math.ceil(options.max_errors / rate))
    return Planting(guide, scores, noise.after(int(pilot.shots.sum())), event, shots)


async def sample_guided(
    budget: Budget,
    strata: Strata,
    noise: Noise,
    counting: Counting,
    options: Sampling,
    p: float,
    run: int,
    context: Context,
) -> list[Iterations | Confidences | Guided]:
    """Estimate the chance of failing with a listed support present, and bound the rest by plain shots.

    `noise` is that of this p, and `run` is the index of the pass among the stream's samplings.
    """
    engine, monitor = budget.engine, budget.monitor
    guide = SupportList.of(engine.model, strata.rows, noise.probability)
    require(guide.masses.any(), f"at p = {p:g} the listed supports are too unlikely to represent")
    monitor.count(context, "decodes to score the strata")
    plan = await _plan(budget, guide, strata.seen_to_fail, noise, options)
    monitor.count(context, f"guided shots at p = {p:g}", plan.shots)
    failures = await planted_failures(plan, budget, largest_batch(engine, noise.faults_per_shot))
    tally = Tally()
    tally.add(failures, plan.shots, effort=1)
    listed = plan.scores > 0
    per_shot = Estimate(tally.mean, tally.stderr, heaviest(guide.masses * listed, plan.density))

    shots = model_shots(engine, plan.noise.after(plan.shots))
    most = min(options.max_shots, max(plan.shots, _UNLISTED_SHOTS))
    rest = await counting(budget, shots, most, options.max_errors, context, f"plain shots at p = {p:g}")
    estimate = Kept(rest.shots, rest.discards).divided(per_shot)
    guided = Guided(
        p=p,
        run=run,
        listed=int(listed[guide.stratum].sum()),
        shots=plan.shots,
        errors=failures.size,
        mean=estimate.mean,
        stderr=estimate.stderr,
        heaviest=estimate.heaviest,
        rest_shots=rest.shots,
        rest_errors=int((~plan.covers(rest.failures)).sum()),
        rest_discards=rest.discards,
    )
    return [*rest.histogram.records(engine.decoder, p, run), guided]
