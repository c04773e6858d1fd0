"""No figure may mislead: single faults, the headline, bounds, pooling, shares and rates per round."""

import io
from dataclasses import replace

import numpy as np
import pytest
from exact import WEAK_RELAY, chain, majority_fails, small, summed_rate
from helpers import INPUTS, ONE, catalogue, encoded, pipe, row_at, sampling_only

import demts
from demts.sampling.causes.shares import one_hot, shares
from demts.stream.sample_records import Guided, Total

RARE_FLAW = f"dem-build {INPUTS}/rare_flaw.dem --p 0.01"
INJECT = "lets-cycles | lets-expand | inject --decoder minsum"


@sampling_only()
def split(stream, **options):
    return list(demts.monte_carlo(stream, "minsum", split=True, context=ONE, **{"shrink": 0} | options))


def text_of(records, flags=""):
    return pipe(f"floor {flags}", encoded(records)).decode()


@pytest.mark.parametrize("flags", ["--precision 0.04", "--max-shots 2000", "--max-shots 8"])
def test_a_rare_single_fault_is_counted_without_inject(flags):
    """It occurs with probability 1e-9. Without it the rate would be that of 8 faults of 15, or 6e-13."""
    row = row_at(pipe(f"{RARE_FLAW} | monte-carlo --split --decoder minsum {flags}"), 0.01)
    assert row["total_low"] < 1e-9 < row["total_high"]
    assert row["total"] == pytest.approx(1e-9, rel=0.15)


def test_a_single_fault_that_fails_one_time_in_a_thousand_is_counted():
    """It holds most of this rate, and is far too rare on the highest level for a descent to meet it."""
    model, p = small(2), 2e-5
    options = {"p": [p], "split": True, "precision": 0.2, "seed": 5, "shrink": 0, "context": ONE}
    (row,) = demts.floor(demts.monte_carlo(demts.dem_build(model), WEAK_RELAY, **options), [p])
    assert row["total_low"] < summed_rate(model, "relay", p) < row["total_high"]


def test_the_headline_is_the_rate_that_was_asked_for():
    stream = pipe(f"{RARE_FLAW} | {INJECT} | monte-carlo --split --p 0.005 --precision 0.2")
    assert pipe("floor", stream).decode().startswith("Whole failure rate at p = 0.005: ")
    asked, own = row_at(stream, 0.005), row_at(stream, 0.01)
    assert asked["total_low"] < 5e-10 < asked["total_high"]
    assert own["total_low"] < 1e-9 < own["total_high"] and own["total_ending"] == "rung"
    assert not pipe("floor --p 0.01", stream).startswith(b"Whole")


@pytest.fixture(scope="module")
def flawed():
    model = demts.from_file(INPUTS / "rare_flaw.dem", p=0.01)
    return split(demts.inject(catalogue(model), "minsum"), p=[0.005, 0.01], precision=0.3)


def changed(records, p, **fields):
    return [replace(r, **fields) if isinstance(r, Total) and r.p == p else r for r in records]


def test_a_total_below_the_proven_bound_is_not_sound(flawed):
    assert demts.floor(flawed, [0.01])[0]["total_sound"] and "sound" not in text_of(flawed).lower()
    missed = changed(flawed, 0.005, mean=3e-15, stderr=3e-16, heaviest=1e-16)
    assert not demts.floor(missed, [0.005])[0]["total_sound"]
    text = text_of(missed, "--p 0.005")
    assert text.startswith("Part of") and "below inject's proven lower bound" in text and "NOT SOUND" in text
    assert "total" not in demts.floor(changed(missed, 0.005, ending="rung"), [0.005])[0]


def test_a_total_that_falls_as_p_rises_is_not_sound(capfd):
    run = split(demts.dem_build(chain(5, 0.01)), p=[0.005, 0.01], precision=0.3)
    missed = changed(run, 0.01, mean=1e-8, stderr=1e-9, heaviest=1e-10)
    assert text_of(missed).startswith("Whole failure rate at p = 0.005")
    assert text_of(missed, "--p 0.01").startswith("No sound figure at p = 0.01")
    pipe("floor --format csv", encoded(missed))
    assert "below the rate at the lower p = 0.005" in capfd.readouterr().err


def test_a_share_of_all_has_an_honest_error_bar(monkeypatch):
    """Plain shots would always meet the unexplained failures here, so they are kept out of the estimate."""
    monkeypatch.setattr("demts.sampling.splitting.estimator.Estimator.add_plain", lambda *_: None)
    model = demts.from_file(INPUTS / "mostly_explained.dem", p=0.05)
    injected = list(demts.inject(catalogue(model), "minsum"))
    rows = [demts.floor(split(injected, precision=0.2, seed=seed), [0.05])[0] for seed in range(40)]
    share, stderr = (np.array([row[name] for row in rows]) for name in ("explained", "explained_stderr"))
    truth = 0.02 / (1 - 0.98 * (1 - majority_fails(5, 0.05)))
    assert (share == 1).any() and np.mean(np.abs(share - truth) < 2 * stderr) >= 0.9


def test_two_standard_errors_reach_a_kind_that_every_sample_missed():
    for count in 20, 500:
        share, stderr = shares(np.ones(count), np.arange(count), one_hot(np.zeros(count, int), 2))
        assert share == pytest.approx([1, 0]) and ((1 - 2 * stderr) ** count < 0.051).all()


@pytest.mark.slow
def test_capped_runs_pool_whatever_they_found():
    stream = list(demts.dem_build(chain(5, 0.01)))
    for max_shots, seeds in (22_000, 30), (1500, 100):
        runs = [split(stream, max_shots=max_shots, seed=seed) for seed in range(seeds)]
        row = row_at(b"".join(map(encoded, runs)), 0.01)
        assert row["total_low"] < majority_fails(5, 0.01) < row["total_high"]


def test_plain_runs_without_a_failure_stay_in_a_pool_with_a_splitting():
    header, *records = split(demts.dem_build(chain(5, 0.01)), max_shots=22_000)
    splitting = replace(next(r for r in records if isinstance(r, Total)), effort=0.01, ending="capped")
    splitting = replace(splitting, mean=1e-5, stderr=5e-6, heaviest=2.5e-6, ancestors=4.0)
    empty = replace(splitting, top=0.01, roots=20_000, guided_shots=0, mean=0.0, stderr=0.0, ancestors=0.0)
    lucky = replace(empty, mean=5e-5, stderr=5e-5, heaviest=5e-5, ancestors=1.0)
    plain = [replace(run, seed=1 + k) for k, run in enumerate([lucky] * 20 + [empty] * 80)]
    assert demts.floor([header, splitting, *plain], [0.01])[0]["total"] == pytest.approx(1e-5)


def test_a_later_pass_never_erases_an_earlier_result():
    passing = split(demts.dem_build(chain(9, 0.01)), p=[0.005], precision=0.2)
    asking = split(demts.dem_build(chain(9, 0.01)), precision=0.2)
    for first in passing, asking:
        both = split(first, max_shots=3000)
        before, after = (demts.floor(run, [0.01])[0] for run in (first, both))
        assert after["total_low"] < majority_fails(9, 0.01) < after["total_high"] < 1.2 * before["total_high"]
        assert text_of(both).startswith("Whole failure rate")
    assert after["blame_ambiguous"] == pytest.approx(1)


def test_a_short_guided_pass_adds_to_the_last_whole_one(stages):
    whole = pipe("monte-carlo --guided --max-errors 50", stages["failures"])
    both = pipe("monte-carlo --guided --max-shots 1", whole)
    assert sum(isinstance(record, Guided) for record in demts.read(io.BytesIO(both))) == 2
    assert row_at(both, 0.001)["guided"] == pytest.approx(row_at(whole, 0.001)["guided"], rel=0.2)


def test_rates_per_round_are_sinters():
    line = f"dem-build {INPUTS}/per_round.stim --rounds 25 | monte-carlo --split --precision 0.01 --shrink 0"
    row = row_at(pipe(line), 0.02)
    assert (row["total"], row["total_per_round"]) == pytest.approx((0.3198, 0.02), rel=0.05)
