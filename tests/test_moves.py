"""Each move of splitting, alone, against what it must leave unchanged."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import stim
from exact import HASTY_RELAY, MINSUM, every_error, failure_chances, small
from helpers import random_model, shape_of
from scipy.optimize import minimize

import demts
from demts.hashing import Keys, derive, uniform
from demts.lanes.jobs import NOT_CONVERGED, UNFINISHED, Decoded
from demts.model.syndromes import syndromes
from demts.running.engine import Engine, open_engine
from demts.sampling.clusters import SIZES, Clusters
from demts.sampling.guide import Strata
from demts.sampling.hops import Hops
from demts.sampling.meter import Meter
from demts.sampling.occurrences import Source, intensities, odd, thinned
from demts.sampling.splitting.listed import Listed
from demts.sampling.splitting.moves import correct, finish, roots, stir
from demts.sampling.splitting.reservoir import first, ranked
from demts.sampling.splitting.rungs import Rung
from demts.sampling.splitting.samples import Samples, fewer_unfinished, resample
from demts.sampling.splitting.station import Station
from demts.sampling.splitting.tally import Tally
from demts.sparse import Ragged


@pytest.fixture
def meter():
    with open_engine(small(2), MINSUM, 0, demts.Context(1)) as engine:
        yield Meter(engine, 0)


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


def test_finishing_finds_the_failures_that_a_hasty_decode_gets_right():
    dem = stim.DetectorErrorModel("error(0.3) D0\nerror(0.3) D1\nerror(0.3) D2\nlogical_observable L0")
    model = demts.from_dem(dem, p=0.01, symmetry=False)

    def backend(jobs, screen, tick):
        """It fails on a tenth of the keys. In haste it fails on half of those, and on others."""
        luck = uniform(derive(jobs.keys, 0))
        fails = luck < 0.2 * jobs.syndromes.lengths() if jobs.limit else (luck < 0.05) | (luck > 0.95)
        decoded = Decoded.blank(jobs, model)
        decoded.status[fails] = NOT_CONVERGED
        return decoded

    meter = Meter(Engine(model, HASTY_RELAY, backend, len(model.detectors.items)), 0)
    ((failures, _),) = finish(meter, [roots(meter, Rung.at(model, 0.01), 200_000)])
    assert meter.in_full(failures.faults, failures.keys)[0].all()
    assert failures.weight.sum() == pytest.approx(0.1 * (1 - 0.7**3), rel=0.05)


def made_up(weight, ancestor=None, status=0, first_key=0):
    count = len(weight)
    keys, faults = derive(first_key + np.arange(count)), Ragged.from_matrix(np.zeros((count, 0), int))
    ancestor = keys if ancestor is None else ancestor
    decodes = keys, np.full(count, status), np.zeros(count)
    return Samples(faults, *decodes, weight, ancestor, np.arange(count), np.ones((count, 1), np.uint64))


def test_a_family_counts_once_in_the_error_bar():
    tally = Tally()
    tally.add(made_up(np.array([0.01, 0.02, 0.03]), np.array([7, 7, 9])), 100, 1)
    assert (tally.mean, tally.stderr) == pytest.approx((0.06, np.std([3, 3] + [0] * 98, ddof=1) / 10))


def test_one_light_failure_does_not_make_a_wild_forecast():
    station = Station([], None, precision=0.25, least_ancestors=30)
    station.landed.add(made_up(np.full(10, 1e-9)), 1000, 100)
    station.ladder.add(made_up(np.array([1e-12])), 1000, 100)
    assert station.needed()[0] > 100 * 1000
    assert station.forecast()[0] == pytest.approx(100 * 30)


def test_the_reservoir_and_the_roulette_keep_the_weights_shares():
    weight = np.repeat([1.0, 10.0], [900, 10])  # a tenth is in the heavy ones
    kept = [first(ranked(made_up(weight, weight.astype(int), first_key=1000 * k), 50), 50) for k in range(60)]
    assert np.mean([s.weight[s.ancestor == 10].sum() for s in kept]) == pytest.approx(0.1, abs=0.015)
    meter = SimpleNamespace(keys=Keys(0))
    fewer = [fewer_unfinished(meter, made_up(weight, status=UNFINISHED), 50 / 910) for _ in range(60)]
    assert np.mean([(s.size, s.weight.sum()) for s in fewer], axis=0) == pytest.approx((50, 1000), rel=0.06)


def test_sure_failures_get_more_copies_and_keep_their_share():
    samples = made_up(np.ones(1000), status=np.repeat([UNFINISHED, 0], [750, 250]))
    lighter, rows = resample(SimpleNamespace(keys=Keys(0)), samples, 20_000)
    sure = rows >= 750
    assert (len(rows), sure.mean()) == pytest.approx((20_000, 0.5), rel=0.01)
    weight = lighter.weight[rows]
    assert (weight[sure].sum(), weight[~sure].sum()) == pytest.approx((250, 750), rel=0.01)


def test_an_unseen_failure_weighs_what_the_landings_do_until_failures_show_otherwise():
    station = Station([], None)
    station.landed.add(made_up(np.full(10, 1e-3)), 1000, 1)
    station.failed.add(made_up(np.full(3, 1e-5)), 1000, 1)
    assert station.unseen[0] == pytest.approx(1e-3)
    station.failed.add(made_up(np.full(1, 1e-5)), 1000, 1)
    assert station.unseen[0] == pytest.approx(1e-5 / 2)


def test_the_correction_is_unbiased_when_few_tries_land():
    class Coin:
        keys = Keys(0)

        def batches(self, count, faults_per_shot):
            return [slice(0, count)]

        def trial(self, errors, keys):
            return uniform(keys) < 0.1, None

    rung = Rung(0.1, np.zeros(1))
    assert correct(Coin(), made_up(np.ones(20_000)), rung, rung).weight.mean() == pytest.approx(10, rel=0.02)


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


def test_stirring_moves_samples_and_keeps_their_distribution(meter):
    rung = Rung.at(small(2), 0.1)
    start = roots(meter, rung, 60_000)
    stirred, kept = stir(meter, start, rung, np.array([0.4, 0.5]))
    errors, chance = every_error(small(2), 0.1)
    failing = chance * failure_chances(small(2), "minsum")
    held = odd(stirred.faults)
    exact = np.bincount(np.concatenate(errors).astype(int), np.repeat(failing, list(map(len, errors))))
    assert np.bincount(held.items, stirred.weight[held.owners()]) / stirred.weight.sum() == pytest.approx(
        exact / failing.sum(), abs=0.012
    )
    assert stirred.weight.sum() == pytest.approx(start.weight.sum(), rel=1e-3)
    assert stirred.size > 5 * start.size and ((kept > 0.1) & (kept < 0.9)).all()
    assert set(stirred.ancestor) <= set(start.ancestor)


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


def test_planted_shots_and_the_unlisted_rest_add_up_to_the_rate(meter):
    strata = Strata([np.array([[0, 5], [2, 7]])], 1)
    boosts = np.array([1, 0, 2, 0.5, 0, 0, 0, 0])
    listed = replace(Listed.of(meter, strata, 0.05), kept=boosts > 0, boosts=boosts)
    errors, chance = every_error(small(2), 0.05)
    failing = chance * failure_chances(small(2), "minsum")
    every = made_up(chance)._replace(faults=Ragged.from_lists(errors))
    truth, planted = failing[listed.holds(every)].sum(), listed.sample(meter, 200_000)
    assert 0.1 < truth / failing.sum() < 0.9
    assert abs(planted.weight.sum() - truth) < 3.5 * np.linalg.norm(planted.weight) < 0.05 * truth


def test_the_boosts_give_the_least_variance_that_a_general_search_finds(meter):
    strata = Strata([np.array([[3]]), np.array([[0, 5]]), np.array([[1, 2, 7]])], 3)
    listed, work = Listed.of(meter, strata, 0.05), 0.001
    held = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1]])
    parts = np.array([1e-4, 1e-4, 1e-5, 2e-5])
    failures = made_up(parts)._replace(faults=Ragged.from_lists([[3], [0, 5], [0, 1, 2, 5, 7], [1, 2, 7]]))

    def variance(logs):
        density = np.exp(logs) * work / (np.exp(logs) @ (listed.masses * listed.prices)[:3])
        return np.log(parts @ (1 / (held @ density)) + density.min() ** -2)

    least = minimize(variance, np.zeros(3), method="Nelder-Mead").fun
    steered = variance(np.log(listed.steered(failures, work).boosts[:3]))
    assert steered < least + 0.001 < variance(np.zeros(3)) - 0.1


def test_a_crowded_shot_holds_no_cluster():
    line = "\n".join(f"error(0.1) D{k} D{k + 1}" for k in range(30))
    model = demts.from_dem(stim.DetectorErrorModel(line), p=0.1)
    errors = Ragged.from_lists([[*range(12), 20, 21], [*range(13), 20, 21], [0, 2, 4], [0, 2, 1]])
    held = Clusters(model, model.probability).present(errors) > 0
    assert held.sum(axis=1).tolist() == [len(SIZES), 0, 0, 2]
