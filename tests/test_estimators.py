"""The estimators by any fixed plan, and each of their steps alone, against exact sums."""

import numpy as np
import pytest
import stim
from exact import (
    GUESSING_ESCAPE,
    MINSUM,
    SUMMED,
    every_error,
    failure_chances,
    small,
    summed_rate,
)
from helpers import random_model, shape_of
from made_up import made_up, made_up_decoder
from scipy.optimize import minimize

import demts
from demts.estimate import Estimate
from demts.hashing import derive
from demts.model.syndromes import syndromes
from demts.running.engine import open_engine
from demts.sampling.budget import Budget
from demts.sampling.clusters import SIZES, Clusters
from demts.sampling.event import Event
from demts.sampling.guide import Strata
from demts.sampling.importance import planted_failures
from demts.sampling.noise import Noise
from demts.sampling.occurrences import Source, intensities, thinned
from demts.sampling.reservoir import first, ranked
from demts.sampling.samples import resample, roulette
from demts.sampling.splitting.allocation import Allocation
from demts.sampling.splitting.descent import Descent, Step, descend, plain_hits
from demts.sampling.splitting.estimator import RunningEstimate
from demts.sampling.splitting.hops import Hops
from demts.sampling.splitting.levels import Level
from demts.sampling.splitting.mcmc import Proposals, moved
from demts.sampling.tally import Tally
from demts.sparse import Ragged, odd


@pytest.fixture
def budget():
    with open_engine(small(2), MINSUM, 0, demts.Context(1)) as engine:
        yield Budget(engine)


def arbitrary_plan(seed, event):
    """Levels, tries, moves and roulette that no planner would choose."""
    rng, levels = np.random.default_rng(seed), [Level.at(small(2), 0.01)]
    for _ in range(1 + seed % 3):
        levels.insert(0, Level(levels[0].intensity * rng.uniform(1, 3.5, 13), 1))
    tries = [3000, *rng.integers(300, 1500, len(levels) - 1).tolist()]
    steps = [
        Step(
            level,
            event,
            count,
            int(rng.integers(5, 40)) * ((seed + k) % 4 == 1),
            Proposals(*rng.uniform(0.1, 0.9, 2)),
        )
        for k, (level, count) in enumerate(zip(levels, tries))
    ]
    return Descent(steps, finished_share=rng.uniform(0.3, 1))


@pytest.mark.parametrize(
    "seed, name, event",
    [
        (0, "minsum", Event()),
        pytest.param(1, "minsum", Event(), marks=pytest.mark.slow),
        (2, "relay", Event(5)),
        pytest.param(3, "relay", Event(14), marks=pytest.mark.slow),
        pytest.param(4, "escape", Event.of(GUESSING_ESCAPE), marks=pytest.mark.slow),
    ],
)
def test_a_descent_is_unbiased_for_any_plan_and_its_interval_covers(seed, name, event, descents=50):
    plan, truth, tallies = arbitrary_plan(seed, event), summed_rate(small(2), name, 0.01), []
    with open_engine(small(2), SUMMED[name], 0, demts.Context(1)) as engine:
        for key in range(descents):
            tallies.append(Tally())
            tallies[-1].add(engine.run(descend(plan, Budget(engine), derive(key))).failures, 3000, 1)
    ratios = np.array([tally.mean for tally in tallies]) / truth
    noise = ratios.std(ddof=1) / descents**0.5
    assert abs(ratios.mean() - 1) < 3.5 * noise + 0.01 and ratios.std() < 0.42
    low, high = np.transpose(
        [Estimate(tally.mean, tally.stderr, tally.heaviest).interval for tally in tallies]
    )
    assert np.mean((low < truth) & (truth < high)) >= 0.9


def test_tempering_keeps_failures_in_their_order_of_likelihood():
    real = Level(np.array([1e-7, 1e-3, 0.0, 2.0]), 0.001)
    levels = list(real.rising())
    for lower, upper in zip(levels, levels[1:]):
        assert (upper.intensity >= lower.intensity).all()
        assert upper.faults_per_shot / upper.p == pytest.approx(real.faults_per_shot / real.p)
        assert upper.intensity[0] ** 3 == pytest.approx(upper.intensity[1] ** 7)
    assert levels[-1].intensity.tolist() == [1, 1, 0, 2]


def test_shots_have_the_statistics_of_stims():
    model, count = demts.from_code("3,3,1+x,1+y", rounds=2, p=0.02), 60_000
    faults = Source.of(intensities(model.probability)).draw(derive(5, np.arange(count)))
    packed = syndromes(model, faults).bits(-(-model.num_detectors // 8))
    ours = np.unpackbits(packed, axis=1, count=model.num_detectors, bitorder="little").astype(float)
    theirs = stim.Circuit(model.circuit).compile_detector_sampler(seed=0).sample(count).astype(float)
    expected = theirs.T @ theirs / count  # each detector's rate, and each pair's
    assert (np.abs(ours.T @ ours / count - expected) < 4.5 * np.sqrt(2 * expected / count)).all()


def test_thinning_gives_the_lower_rate_exactly():
    high, low, count = np.array([0.45, 0.3, 0.01]), np.array([0.3, 0.02, 0.01]), 100_000
    shots = Source.of(intensities(high)).draw(derive(1, np.arange(count)))
    fewer = thinned(
        shots, np.arange(count), intensities(low) / intensities(high), derive(2, np.arange(count))
    )
    for faults, expected in (shots, high), (fewer, low):
        assert (
            np.abs(np.bincount(odd(faults).items) / count - expected) < 4 * np.sqrt(expected / count)
        ).all()


def test_a_failure_is_found_even_if_the_guess_at_the_cap_was_right():
    def fails(jobs, luck):
        """On a tenth of the keys. At the cap it is wrong on half of those, and on others."""
        return np.where(jobs.caps == 1, luck < 0.2 * jobs.syndromes.lengths(), (luck < 0.05) | (luck > 0.95))

    engine = made_up_decoder(fails)
    plan = Descent([Step(Level.at(engine.model, 0.01), Event(1, guesses_well=True), 200_000)])
    failures = engine.run(descend(plan, Budget(engine), derive(0))).failures
    assert engine.run(Budget(engine).decode(failures.faults, failures.keys))[0].all()
    assert failures.weight.sum() == pytest.approx(0.1 * (1 - 0.7**3), rel=0.05)


def test_a_lineage_counts_once_in_the_error_bar():
    tally = Tally()
    tally.add(made_up(np.array([0.01, 0.02, 0.03]), np.array([7, 7, 9])), 100, 1)
    assert (tally.mean, tally.stderr) == pytest.approx((0.06, np.std([3, 3] + [0] * 98, ddof=1) / 10))


def test_the_reservoir_the_roulette_and_resampling_keep_the_weights_shares():
    weight = np.repeat([1.0, 10.0], [900, 10])  # a tenth is in the heavy ones
    kept = [first(ranked(made_up(weight, weight.astype(int), first_key=1000 * k), 50), 50) for k in range(60)]
    assert np.mean([s.weight[s.lineage == 10].sum() for s in kept]) == pytest.approx(0.1, abs=0.015)
    fewer = [roulette(made_up(weight, capped=True), 50 / 910, derive(k)) for k in range(60)]
    assert np.mean([(s.size, s.weight.sum()) for s in fewer], axis=0) == pytest.approx((50, 1000), rel=0.06)
    lighter, rows = resample(made_up(weight), 20_500, derive(0))
    assert (len(rows), lighter.weight[rows[rows >= 900]].sum()) == pytest.approx((20_500, 100), rel=0.01)


def test_an_unseen_failure_weighs_what_the_hits_do_until_failures_show_otherwise():
    estimate = RunningEstimate(np.zeros(1))
    estimate.hits.add(made_up(np.full(10, 1e-3)), 1000, 1)
    estimate.failed.add(made_up(np.full(3, 1e-5)), 1000, 1)
    assert estimate.unseen[0] == pytest.approx(1e-3)
    estimate.failed.add(made_up(np.full(1, 1e-5)), 1000, 1)
    assert estimate.unseen[0] == pytest.approx(1e-5 / 2)


def test_the_reweighting_is_unbiased_when_few_tries_are_hits():
    engine = made_up_decoder(lambda jobs, luck: luck < 0.1)

    def draw(rows, keys):
        return Ragged.from_matrix(np.zeros((len(rows), 1), int))

    factors = engine.run(Event().inverse_chances(Budget(engine), 20_000, draw, 1, derive(0)))
    assert factors.mean() == pytest.approx(10, rel=0.02)


def test_rounds_count_by_their_effort():
    tally = Tally()
    for weights, effort in ([0.1, 0.1], 1), ([], 3):
        tally.add(made_up(np.array(weights)), 1000, effort)
    assert (tally.mean, tally.stderr) == pytest.approx((0.05, 0.025 * 2**0.5), rel=1e-3)


def test_hops_flow_equally_both_ways():
    model, count = random_model(3, p=(0.002, 0.2)), 400_000
    intensity = intensities(model.probability)
    before = np.random.default_rng(0).choice(model.num_faults, count, p=intensity / intensity.sum())
    after = Hops.of(model, intensity).hopped(
        Ragged.from_matrix(before[:, None]), 0.7, derive(np.arange(count))
    )
    flow = np.zeros((model.num_faults,) * 2)
    np.add.at(flow, (before, after.items), 1)
    checks = model.matrices()[0].toarray().astype(int)
    assert (np.abs(flow - flow.T) <= 4 * np.sqrt(flow + flow.T)).all()
    assert not flow[checks.T @ checks == 0].any() and 0.3 < 1 - flow.trace() / count < 0.7


def test_mcmc_moves_samples_and_keeps_their_distribution(budget):
    level, run = Level.at(small(2), 0.1), budget.engine.run
    start = run(plain_hits(budget, Event(), level, 60_000, derive(0)))
    states, accepted = run(moved(budget, Event(), start, level.intensity, 36, Proposals(0.4, 0.5), derive(1)))
    errors, chance = every_error(small(2), 0.1)
    failing = chance * failure_chances(small(2), "minsum")
    held = odd(states.faults)
    exact = np.bincount(np.concatenate(errors).astype(int), np.repeat(failing, list(map(len, errors))))
    assert np.bincount(held.items, states.weight[held.owners()]) / states.weight.sum() == pytest.approx(
        exact / failing.sum(), abs=0.012
    )
    assert states.weight.sum() == pytest.approx(start.weight.sum(), rel=1e-3)
    assert states.size > 5 * start.size and all(0.1 < share < 0.9 for share in accepted)
    assert set(states.lineage) <= set(start.lineage)


def test_a_cluster_is_drawn_as_often_as_its_weight_says():
    model, count = random_model(1, faults=9, checks=8, degrees=(2, 2, 3), p=(0.01, 0.1)), 100_000
    clusters, columns = Clusters(model, model.probability), model.detectors.lists()
    for k, size in enumerate(SIZES[:4]):
        grown = clusters.grow(np.full(count, size), derive(size, np.arange(count)))
        sets, seen = np.unique(np.sort(grown.items.reshape(-1, size)), axis=0, return_counts=True)
        ratio = clusters.present(Ragged.from_matrix(sets))[:, k] / clusters.masses[k]
        expected = count * ratio * model.probability[sets].prod(axis=1)
        assert (np.abs(seen - expected) < 4.5 * np.sqrt(expected) + 1).all() and len(sets) > 4
        assert all(len(set(faults)) == size and shape_of(columns, faults)[0] for faults in sets.tolist())


def test_planted_shots_and_the_unlisted_rest_add_up_to_the_rate(budget):
    strata = Strata([np.array([[0, 5], [2, 7]])], 1)
    plan = Allocation.of(budget, Event(), strata, Noise.of(small(2), 0.05, 0)).planting
    plan = plan._replace(scores=np.array([1, 0, 2, 0.5, 0, 0, 0, 0]), shots=200_000)
    errors, chance = every_error(small(2), 0.05)
    failing = chance * failure_chances(small(2), "minsum")
    every = made_up(chance)._replace(faults=Ragged.from_lists(errors))
    truth, planted = (
        failing[plan.covers(every)].sum(),
        budget.engine.run(planted_failures(plan, budget, 50_000)),
    )
    assert 0.1 < truth / failing.sum() < 0.9
    assert abs(planted.weight.sum() - truth) < 3.5 * np.linalg.norm(planted.weight) < 0.05 * truth


def test_the_scores_give_the_least_variance_that_a_general_search_finds(budget):
    strata = Strata([np.array([[3]]), np.array([[0, 5]]), np.array([[1, 2, 7]])], 3)
    listed, cost = Allocation.of(budget, Event(), strata, Noise.of(small(2), 0.05, 0)), 0.001
    held = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1]])
    parts = np.array([1e-4, 1e-4, 1e-5, 2e-5])
    failures = made_up(parts)._replace(faults=Ragged.from_lists([[3], [0, 5], [0, 1, 2, 5, 7], [1, 2, 7]]))

    def variance(logs):
        density = np.exp(logs) * cost / (np.exp(logs) @ (listed.masses * listed.costs)[:3])
        return np.log(parts @ (1 / (held @ density)) + density.min() ** -2)

    least = minimize(variance, np.zeros(3), method="Nelder-Mead").fun
    chosen = variance(np.log(listed.rescored(failures, cost).planting.scores[:3]))
    assert chosen < least + 0.001 < variance(np.zeros(3)) - 0.1


def test_a_crowded_shot_holds_no_cluster():
    line = "\n".join(f"error(0.1) D{k} D{k + 1}" for k in range(30))
    model = demts.from_dem(stim.DetectorErrorModel(line), p=0.1)
    errors = Ragged.from_lists([[*range(12), 20, 21], [*range(13), 20, 21], [0, 2, 4], [0, 2, 1]])
    held = Clusters(model, model.probability).present(errors) > 0
    assert held.sum(axis=1).tolist() == [len(SIZES), 0, 0, 2]
