"""The confidence against a scalar version, and the curve of rate against discards against exact sums."""

import json
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import pytest
from exact import every_error, small
from helpers import ONE, code, decode, encoded, pipe, random_model, refusal, same_results, sampling_only
from scalar_windows import Greedy, min_sum
from test_windows import answers, in_time

import demts
from demts import Decoder
from demts.decoders.users import inspected
from demts.lanes.jobs import CONVERGED, Jobs
from demts.model.syndromes import syndromes
from demts.running.engine import open_engine
from demts.sampling.budget import Budget
from demts.sampling.confidences import THRESHOLDS, rounded
from demts.sampling.event import Event
from demts.sampling.noise import Noise
from demts.sparse import Ragged

ASKING = {"min_confidence": 0}


def test_it_equals_a_scalar_version():
    model = random_model(3, faults=26, checks=14, degrees=(2, 2, 3), p=(0.02, 0.15))
    errors, decoded = answers(model, Decoder("minsum", ASKING | {"max_iter": 6}), 300)
    checks, flips = (matrix.toarray().astype(int) for matrix in model.matrices())
    priors, cost = model.probability, np.log(1 / model.probability - 1)
    expected = []
    for shot, error in enumerate(errors.lists()):
        syndrome = checks[:, error].sum(axis=1) % 2
        answer, iterations, is_first = min_sum(checks, priors, syndrome, 6)
        rival, further, is_second = min_sum(checks, priors ** (1 + 0.4 * answer), syndrome, 6, priors)
        pieces = model.pieces(np.flatnonzero(answer != rival).tolist())
        logical = [fault for piece in pieces if flips[0, piece].sum() % 2 for fault in piece]
        gap = max(0, (cost * (rival - answer))[logical].sum()) if flips @ (answer + rival) % 2 else math.inf
        expected.append(gap if is_first and is_second else 0)
        assert (decoded.iterations[shot], decoded.further[shot]) == (iterations, further * is_first)
    assert decoded.confidence == pytest.approx(expected, abs=1e-5)
    assert {0, math.inf} < set(expected) and len(set(expected)) > 6


@pytest.mark.parametrize(
    "name, more", [("relay", {}), ("relay", {"window": 3}), ("bposd", {}), ("escape", {})]
)
def test_asking_changes_no_answer_and_a_threshold_only_discards(name, more):
    model, more = code("bb72", 4), more | ({"pre_iter": 4, "set_max_iter": 8} if name == "relay" else {})
    plain, asked, strict = (
        answers(model, Decoder(name, more | given), 300, 0.004)[1]
        for given in ({}, ASKING, {"min_confidence": 9})
    )
    assert same_results(plain[:7], asked[:7]) and np.isinf(plain.confidence).all()
    assert (asked.further > plain.further)[asked.confidence > 0].mean() > 0.95
    assert np.array_equal(strict.confidence, asked.confidence) and not strict.capped.any()
    assert np.array_equal(strict.discarded, asked.confidence < 9) and 5 < strict.discarded.sum() < 200
    assert same_results(*(demts.columns.take(each, ~strict.discarded) for each in (strict, asked)))


def test_a_shot_that_hits_a_jobs_cap_is_not_yet_discarded():
    model, decoder = (
        code("bb72", 4),
        Decoder("relay", {"min_confidence": 9, "pre_iter": 4, "set_max_iter": 4}),
    )
    errors, keys = Noise.of(model, 0.004, 0).draw(np.arange(200))
    with open_engine(model, decoder, 0, ONE) as engine:
        capped, free = (engine.decode(Jobs.of(syndromes(model, errors), keys, cap)) for cap in (8, 2**62))
    assert capped.capped.any() and not (capped.capped & capped.discarded).any()
    assert same_results(*(demts.columns.take(each, ~capped.capped) for each in (capped, free)))


def test_a_users_confidence_is_the_least_of_its_windows():
    model = in_time(0)[0]
    whole, sliding, strict = (
        answers(model, Decoder.from_class(Greedy, given), 100)[1]
        for given in (ASKING, ASKING | {"window": 4}, {"window": 4, "min_confidence": 0.4})
    )
    assert np.array_equal(whole.confidence, (whole.status == CONVERGED) / (1 + whole.iterations))
    sure = sliding.confidence > 0
    assert np.array_equal(sliding.confidence[sure], 1 / (1 + sliding.iterations[sure]))
    assert np.array_equal(strict.discarded, sliding.confidence < 0.4) and 0 < strict.discarded.sum() < 100


def test_rounding_moves_no_confidence_across_a_threshold():
    values = np.array([0, 1e-12, 0.3, 0.999, 0.99994321, 1, 7.89, 123, np.inf])
    assert rounded(values).tolist() == [0, 0, 0.3, 0.999, 0.999943, 1, 7.8, 120, 1e9]
    assert np.array_equal(values[:, None] >= THRESHOLDS, rounded(values)[:, None] >= THRESHOLDS)


def loopy(seed):
    return random_model(seed, faults=14, checks=8, degrees=(2, 2, 3), p=(0.004, 0.03))


MINSUM = Decoder("minsum", ASKING | {"max_iter": 8})
RELAY = Decoder("relay", ASKING | {"pre_iter": 2, "num_sets": 12, "set_max_iter": 3})
# Each has a model, a decoder, a p, how it is sampled, and some thresholds.
CASES = {
    "min-sum": (loopy(2), MINSUM, 0.002, {"split": True}, (1e-9, 1)),
    "relay": (loopy(2), RELAY, 0.002, {"split": True}, (1e-9, 1)),
    "a threshold": (
        loopy(2),
        Decoder("relay", RELAY.settings | {"min_confidence": 1}),
        0.002,
        {"split": True},
        (1,),
    ),
    "plain shots": (loopy(2), MINSUM, 0.01, {"max_errors": 200}, (1e-9, 1)),
    "a user's": (small(1), Decoder.from_class(Greedy, ASKING), 0.01, {"split": True}, (1e-9, 0.3, 0.4)),
}


@cache
def exact(case):
    """[threshold, rate and discards], by every error. A randomised decoder gets the light ones many times."""
    model, decoder, p, _, thresholds = CASES[case]
    (errors, chance), repeats = every_error(model, p), {1: 20_000, 2: 1_000, 3: 30}
    copies = np.array([repeats.get(len(error), 1) if decoder.name == "relay" else 1 for error in errors])
    owner = np.repeat(np.arange(len(errors)), copies)
    decoder = replace(decoder, settings=decoder.settings | ASKING)
    decoded, failed = decode(model, inspected(decoder), Ragged.from_lists(errors).take(owner), threads=1)
    weight, kept = (chance / copies)[owner], decoded.confidence >= np.array(thresholds)[:, None]
    return np.column_stack([(kept & failed) @ weight / (kept @ weight), ~kept @ weight])


def sampled(case, seed):
    """[threshold, rate and discards, mean and the interval's ends]."""
    model, decoder, p, how, thresholds = CASES[case]
    with sampling_only():
        run = demts.monte_carlo(
            demts.dem_build(model), decoder, p=[p], seed=seed, shrink=0, context=ONE, **how
        )
        rows = demts.lets_table(run, "confidence", p=p)
    chosen = ([row for row in rows if row["confidence"] <= each][-1] for each in thresholds)
    names = "rate_if_discarded", "discard_rate"
    return [[[row[name + end] for end in ("", "_low", "_high")] for name in names] for row in chosen]


def calibrate(case, seeds, mapping=map):
    mean, low, high = np.moveaxis(np.array(list(mapping(partial(sampled, case), range(seeds)))), -1, 0)
    ratios, covered = mean / exact(case), ((low <= exact(case)) & (exact(case) <= high)).mean(axis=0)
    bias, noise = ratios.mean(axis=0) - 1, ratios.std(axis=0, ddof=1) / seeds**0.5
    print(f"\n{case}: exact {exact(case).T}\nbias {bias.T}\n± {noise.T}\ncoverage {covered.T}")
    assert (abs(bias) < 3.5 * noise + 0.01).all()
    return covered


@pytest.mark.parametrize("case", ["min-sum", "plain shots"])
def test_the_curve_over_a_few_seeds(case):
    assert calibrate(case, 8).mean() >= 0.85 and len(set(exact(case)[:, 0].round(9))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_curve_over_many_seeds(case):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        assert calibrate(case, 200, pool.map).min() >= 0.9


@pytest.mark.parametrize("case", ["min-sum", "relay"])
def test_a_threshold_measures_its_own_point(case):
    model, decoder, p, _, thresholds = CASES[case]
    strict = Decoder(decoder.name, decoder.settings | {"min_confidence": thresholds[1]})
    with sampling_only():
        run = list(demts.monte_carlo(demts.dem_build(model), strict, p=[p], split=True, precision=0.05))
    (row,), first, (rate, discards) = (
        demts.floor(run, [p]),
        demts.lets_table(run, "confidence")[0],
        exact(case)[1],
    )
    assert row["total_low"] < rate < row["total_high"] and row["discard_rate"] == pytest.approx(
        discards, rel=0.1
    )
    assert (first["rate_if_discarded"], first["discard_rate"]) == (row["total"], row["discard_rate"])


class SureIfLight(Greedy):
    """It is sure only of a syndrome of two checks."""

    def decode(self, syndrome):
        guess, self.confidence = super().decode(syndrome), int(syndrome.sum() == 2)
        return guess


def test_a_doubted_wrong_answer_is_a_hit_and_no_failure():
    model, decoder = loopy(2), inspected(Decoder.from_class(SureIfLight, {"min_confidence": 1}))
    errors = Ragged.from_lists(every_error(model)[0][:3000])
    plain, wrong = decode(model, inspected(Decoder.from_class(Greedy)), errors, threads=1)
    wrong, is_light = wrong & (plain.status == CONVERGED), syndromes(model, errors).lengths() == 2
    with open_engine(model, decoder, 0, ONE) as engine:
        budget, event = Budget(engine), Event.of(decoder)
        rows, hits = engine.run(event.hits(budget, errors, np.arange(errors.size)))
        failures = engine.run(event.failures(budget, hits, np.zeros(1, np.int64)))
    assert rows.tolist() == np.flatnonzero(wrong).tolist()
    assert failures.keys.tolist() == np.flatnonzero(wrong & is_light).tolist() and 0 < failures.size < len(
        rows
    )


def test_the_cut_on_iterations_is_that_of_the_tail():
    stream = demts.dem_build(loopy(2))
    run = list(demts.monte_carlo(stream, MINSUM, max_errors=300, shrink=0, tail=range(1, 9)))
    tail = {row["iterations"]: row for row in demts.lets_table(run, "iterations")}
    rows = [row for row in demts.lets_table(run, "confidence") if row["iterations"]]
    for row in rows:
        assert row["iterations_discard_rate"] == pytest.approx(tail[row["iterations"]]["exceeds"])
        assert row["iterations_rate_if_discarded"] == pytest.approx(
            tail[row["iterations"]]["rate_if_discarded"]
        )
        assert row["iterations_discard_rate"] <= row["discard_rate"]
    assert rows


def test_the_curve_survives_pooling_text_and_a_checkpoint(tmp_path):
    stream = encoded(demts.dem_build(loopy(2)))
    line = "monte-carlo --split --decoder minsum --set max_iter=8 --set min_confidence=0 --precision 0.2"
    one, other = (pipe(f"{line} --seed {seed} --checkpoint {tmp_path}/{seed}", stream) for seed in (0, 1))
    assert one == pipe(f"{line} --checkpoint {tmp_path}/0", stream)
    table = "lets-table --by confidence --format json"
    rows, again = (
        json.loads(pipe(each + table, one + other)) for each in ("", "demts-cat | demts-cat --from jsonl | ")
    )
    assert [row["rate_if_discarded"] for row in again] == pytest.approx(
        [r["rate_if_discarded"] for r in rows]
    )
    assert rows[1]["discard_rate_stderr"] < json.loads(pipe(table, one))[1]["discard_rate_stderr"]
    assert b"rate if discarded" in pipe(f"lets-table --by confidence --draw {tmp_path}/a.png", one)
    assert (tmp_path / "a.png").stat().st_size and b"Discarding doubtful shots" in pipe("demts-report", one)


def test_it_serves_inject_replay_and_for_model():
    sets = pipe("dem-build --code bb72 --rounds 1 | lets-cycles | lets-expand")
    lines = (f"inject --decoder minsum --set max_iter=20 --set min_confidence={least}" for least in (0, 1))
    plain, strict = (pipe(line, sets) for line in lines)
    floors = [
        json.loads(pipe("floor --p 0.001 --format json", run))[0]["estimate"] for run in (plain, strict)
    ]
    assert floors[1] < floors[0] / 3
    (row, *_) = json.loads(pipe("demts-replay --set min_confidence=1 --format json", plain))
    assert row["failing_share"] < 0.4 and pipe("demts-replay --case 0 --trace", plain)
    model = demts.from_matrix(
        np.array([[1, 1]]), observables=np.array([[1, 0]]), priors=np.array([0.1, 0.05])
    )
    found = Decoder("minsum", {"min_confidence": 1}).for_model(model).decode_batch([[0], [1]])
    assert found.confidence == pytest.approx([math.inf, math.log(19 / 9)]) and found.converged.tolist() == [
        1,
        0,
    ]


class Unsure(Greedy):
    def decode(self, syndrome):
        guess, self.confidence = super().decode(syndrome), -1
        return guess


@pytest.mark.parametrize(
    "line, words",
    [
        ("monte-carlo --decoder pymatching --set min_confidence=0", "pymatching has no confidence"),
        ("monte-carlo --decoder plugins:matching --set min_confidence=0", "has no confidence"),
        ("monte-carlo --set min_confidence=-1", "min_confidence must lie between 0"),
        (
            "monte-carlo --decoder test_confidence:Unsure --set min_confidence=0",
            "a number from 0 up, and it is -1",
        ),
        ("lets-table --by confidence", "the stream has no confidences"),
    ],
)
def test_refusals(capfd, line, words):
    assert words in refusal(capfd, f"{line} --threads 1", encoded(demts.dem_build(small(1))))
