import math

import numpy as np
import pytest
import sinter
import stim
from helpers import FIXTURES, brute_force_sets, catalogue, code, decode, random_model, supports_of

import demts
from demts import Decoder
from demts.analysis.floor import weight_rows
from demts.estimate import binomial, per_round
from demts.stream.run import gather

MINSUM = Decoder("minsum", {"max_iter": 8})
WEAK_RELAY = Decoder("relay", {"pre_iter": 2, "num_sets": 2, "set_max_iter": 3})


def brute_force(model, decoder, a_max=5, w_max=4, leaves=False):
    sets = brute_force_sets(model, a_max, 5, leaves)
    supports = supports_of([*sets, *((fault,) for fault in range(model.num_faults))], w_max)
    return sets, supports, [s for s, failed in zip(supports, decode(model, decoder, supports)[1]) if failed]


@pytest.mark.parametrize(
    "copies, options", [(1, {}), (2, {"every_member": True}), (4, {"every_member": True, "w_max": 5})]
)
def test_the_floor_and_the_tables_equal_brute_force(copies, options):
    model = random_model(copies, faults=16 // copies, checks=12 // copies, copies=copies)
    sets, supports, failing = brute_force(model, MINSUM, w_max=options.get("w_max", 4), leaves=copies == 4)
    records = list(demts.inject(catalogue(model, 5, leaves=copies == 4), MINSUM, **options))
    for row in demts.floor(records, [0.01, 0.002]):
        pi = model.probability * row["p"] / 0.01
        alone = sum(math.prod(pi[j] if j in s else 1 - pi[j] for j in range(len(pi))) for s in failing)
        assert row["lower_bound"] == pytest.approx(alone, rel=1e-12) and alone > 0
        assert row["estimate"] == pytest.approx(sum(pi[list(s)].prod() for s in failing), rel=1e-12)
        assert row["estimate"] == pytest.approx(row["estimate_logical"] + row["estimate_not_converged"])
        assert row["lower_bound_per_round"] == pytest.approx(
            sinter.shot_error_rate_to_piece_error_rate(alone, pieces=3)
        )
        assert row["estimate_stderr"] == 0
    for row in weight_rows(gather(records)):
        assert row["supports"] == sum(len(s) == row["weight"] for s in supports)
        assert row["logical"] + row["not_converged"] == sum(len(s) == row["weight"] for s in failing)
    table = demts.lets_table(records)
    for row in table:
        chosen = [faults for faults, b in sets.items() if (len(faults), b) == (row["a"], row["b"])]
        assert row["failing_sets"] == sum(any(set(s) <= set(faults) for s in failing) for faults in chosen)
        if row["b"] == 0:
            flips = [sum(len(model.observables.row(f)) for f in faults) % 2 for faults in chosen]
            assert (row["logicals"], row["stabilizers"]) == (sum(flips), len(flips) - sum(flips))
    assert sum(row["floor_share"] for row in table) == pytest.approx(1)


def test_symmetry_leaves_the_floor_alone():
    with_it, without = (demts.from_code("3,3,1+x,1+y", rounds=2, symmetry=flag) for flag in (True, False))
    rows = [
        demts.floor(demts.inject(catalogue(model, 3), "pymatching", context=demts.Context(1)), [0.001])[0]
        for model in (with_it, without)
    ]
    assert (
        abs(rows[0]["estimate"] - rows[1]["estimate"])
        <= 3 * rows[0]["estimate_stderr"] + 1e-9 * rows[1]["estimate"]
    )
    assert rows[1]["estimate"] > 0


def check_calibration(rows, truth, noise=0.0):
    estimates, errors = (np.array([row[name] for row in rows]) for name in ("estimate", "estimate_stderr"))
    assert abs(estimates.mean() - truth) < 3.5 * math.hypot(estimates.std() / math.sqrt(len(rows)), noise)
    assert 0.8 < math.sqrt((errors**2).mean()) / estimates.std() < 1.4
    assert np.mean(abs(estimates - truth) < 1.96 * errors) > 0.87


@pytest.mark.slow
def test_a_randomised_decoder_is_unbiased_with_an_honest_error_bar():
    model = random_model(5, faults=6, checks=5, copies=4, degrees=(2, 3, 3), p=(0.01, 0.02))
    supports = supports_of(brute_force_sets(model, 4, 5), 4)
    failed = decode(model, WEAK_RELAY, supports * 100)[1].reshape(100, -1)
    totals = failed @ [model.probability[list(s)].prod() for s in supports]
    sets, one = catalogue(model), demts.Context(1)
    rows = [
        demts.floor(demts.inject(sets, WEAK_RELAY, seed=seed, repeats=30, context=one), [0.01])[0]
        for seed in range(120)
    ]
    check_calibration(rows, totals.mean(), totals.std() / 10)


def test_a_budget_gives_the_exhaustive_floor_within_its_error_bar():
    sets = catalogue(random_model(7, faults=40, checks=26, degrees=(3, 3, 4), p=(0.01, 0.03)))
    (truth,), (row,) = (demts.floor(demts.inject(sets, MINSUM, budget=n), [0.01]) for n in (None, 1000))
    assert abs(row["estimate"] - truth["estimate"]) < 3 * row["estimate_stderr"] < truth["estimate"] / 2
    assert row["sampled"] and not truth["sampled"]


@pytest.mark.slow
def test_a_budget_is_unbiased_with_an_honest_error_bar():
    sets = catalogue(random_model(7, faults=40, checks=26, degrees=(3, 3, 4), p=(0.01, 0.03)))
    exhaustive = list(demts.inject(sets, MINSUM))
    truth, one = demts.floor(exhaustive, [0.01])[0], demts.Context(1)
    runs = [list(demts.inject(sets, MINSUM, seed=seed, budget=1000, context=one)) for seed in range(150)]
    check_calibration([demts.floor(run, [0.01])[0] for run in runs], truth["estimate"])
    assert np.mean([sum(t.decoded_orbits for t in gather(run).tested) for run in runs]) == pytest.approx(
        1000, rel=0.02
    )
    assert all(row["sampled"] for row in demts.lets_table(runs[0])) and not truth["sampled"]
    exact = [row["failing_sets"] for row in demts.lets_table(exhaustive)]
    tables = [demts.lets_table(run, context=one) for run in runs[:60]]
    errors = np.array([[row["failing_sets"] for row in table] for table in tables]) - exact
    claimed = np.array([[row["failing_sets_stderr"] or 0 for row in table] for table in tables])
    many = np.array(exact) > 20
    excess = np.linalg.norm(claimed, axis=0)[many] / np.linalg.norm(errors, axis=0)[many]
    assert np.mean((np.abs(errors) <= 2 * claimed)[:, many]) > 0.9
    assert 0.75 < excess.min() < 1.5  # tight where a set seldom holds two failing supports
    assert demts.floor(demts.inject(sets, MINSUM, budget=10**9), [0.01]) == [truth]


@pytest.mark.slow
def test_a_budget_over_every_member_has_an_honest_error_bar():
    sets = catalogue(random_model(7, faults=8, checks=5, copies=6, degrees=(3, 3, 4), p=(0.01, 0.03)))
    options = {"every_member": True, "context": demts.Context(1)}
    (truth,) = demts.floor(demts.inject(sets, MINSUM, **options), [0.01])
    runs = (demts.inject(sets, MINSUM, seed=seed, budget=400, **options) for seed in range(80))
    check_calibration([demts.floor(run, [0.01])[0] for run in runs], truth["estimate"])


def test_each_outcome_is_the_right_one():
    model = random_model(1, faults=16, checks=12)
    failing = brute_force(model, MINSUM)[2]
    silent = decode(model, MINSUM, failing)[0].status != 0
    chances = np.array([model.probability[list(s)].prod() for s in failing])
    stream = list(demts.inject(catalogue(model, 5), MINSUM))
    (row,) = demts.floor(stream, [0.01])
    assert 0 < row["estimate_not_converged"] == pytest.approx(chances[silent].sum())
    assert 0 < row["estimate_logical"] == pytest.approx(chances[~silent].sum())
    assert sum(r["not_converged"] for r in weight_rows(gather(stream))) == silent.sum() != (~silent).sum()


def test_faults_without_detectors_are_counted():
    model = demts.from_file(FIXTURES / "inputs" / "observable_only.dem")
    for decoder in "relay", "elms":
        (row,) = demts.floor(demts.inject(catalogue(model), decoder), [0.001])
        assert (row["estimate"], row["estimate_stderr"], row["estimate_per_round"]) == (
            pytest.approx(0.006),
            0,
            None,
        )


def test_a_model_with_no_detector_at_all():
    model = demts.from_dem(stim.DetectorErrorModel("error(0.25) L0"))
    stream = demts.monte_carlo(demts.inject(catalogue(model, leaves=True)), max_errors=2000)
    (row,) = demts.floor(stream, [0.001])
    assert row["estimate"] == 0.25 == pytest.approx(row["monte_carlo"], abs=5 * row["monte_carlo_stderr"])
    assert (row["coverage_undetectable"], row["coverage_leaves"]) == (1, 0)


def test_relay_corrects_the_light_supports_of_the_gross_code():
    run = gather(demts.inject(catalogue(code("bb144"), 3), w_max=3))
    assert not run.failures and run.tested[2].supports == 234_720  # the sets with a = 3


def test_rates_per_round_keep_their_precision():
    assert per_round(1.2e-20, 12) == pytest.approx(1e-21, rel=1e-12, abs=0)
    assert (per_round(2.0, 3), per_round(0.1, None)) == (1.0, None)
    for rate in 0, 1e-4, 0.3198, 0.5, 0.75, 1:
        assert per_round(rate, 25) == pytest.approx(
            sinter.shot_error_rate_to_piece_error_rate(rate, pieces=25)
        )


def test_binomial_intervals_equal_scipys():
    from scipy.stats import binomtest

    for errors, shots in (0, 50), (7, 1000), (5, 5):
        assert binomial(errors, shots) == pytest.approx(tuple(binomtest(errors, shots).proportion_ci()))
