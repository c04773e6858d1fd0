"""The mean and the tail of the iteration count, against sums over every error."""

import io
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import pytest
import stim
from exact import MINSUM, SUMMED, VARIED, WEAK_RELAY, chain, every_decode, every_error, small, summed_rate
from helpers import FIXTURES, ONE, code, decode, encoded, pipe, refusal, sampling_only
from plugins import MinSum

import demts
from demts.analysis.tails import tail_of
from demts.hashing import derive
from demts.model.dem import dem_text
from demts.report.tail_picture import tail_figure
from demts.running.engine import open_engine
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.splitting.descent import Descent, Step, descend
from demts.sampling.splitting.levels import Level
from demts.sampling.splitting.mcmc import Proposals
from demts.sampling.splitting.pilot import find_schedule
from demts.sampling.splitting.tail import Tails
from demts.sparse import Ragged
from demts.stream.run import gather
from demts.stream.sample_records import Iterations

RATES = "exceeds", "rate_if_capped", "rate_if_discarded"


def judged(**judging):
    """The small model, with a second observable on its first four faults."""
    lines = [line + " L1" * (k < 4) for k, line in enumerate(dem_text(small(2)).splitlines()[:13])]
    return demts.from_dem(stim.DetectorErrorModel("\n".join(lines)), p=0.01, **judging)


# Each has a model, a decoder, a p and some counts. Relay's cap is 24, so its last two come with the rate.
CASES = {
    "minsum": (small(2), "minsum", 0.0005, (3, 7)),
    "relay": (small(2), "relay", 0.0005, (3, 16, 24, 37)),
    "escape that guesses": (small(2), "escape", 0.0005, (3, 16, 37)),
    "far below the rate": (small(2), "minsum", 1e-8, (5, 7)),
    # Few decodes take so long in any noise, so a lower cap stands in for the count.
    "seldom so long": (chain(17, 0.1), "long minsum", 0.1, (15,)),
    "post-selected": (judged(postselect_detectors=[2], postselect_observables=[1]), "relay", 0.02, (3, 30)),
}


@cache
def exact(case):
    """The three rates at each count, and the mean iterations, by their definitions."""
    model, name, p, counts = CASES[case]
    owner, part, _, decoded = every_decode(model, name)
    errors, chance = every_error(model, p)
    actual = model.flips(Ragged.from_lists(errors))[owner]
    decoded = decoded.judged(model, actual)
    weight, failed = chance[owner] * part * ~decoded.discarded, decoded.failed(actual)
    rows = [
        [
            np.average(over, weights=weight),
            np.average(over | failed, weights=weight),
            np.average(failed, weights=weight * ~over),
        ]
        for over in (decoded.iterations > count for count in counts)
    ]
    return np.array(rows), np.average(decoded.iterations, weights=weight)


def sampled(case, seed=0, **options):
    model, name, p, counts = CASES[case]
    options = {"split": True, "precision": 0.2, "tail": counts} | options
    stream, decoder = demts.dem_build(model), (SUMMED | VARIED)[name]
    return list(demts.monte_carlo(stream, decoder, p=[p], seed=seed, shrink=0, context=ONE, **options))


def figures(run, p):
    """An array [count, rate, figure], in which the figures are the mean, its error and its interval."""
    rows = demts.lets_table(run, "iterations", p=p)
    return np.array([[[r[n + end] for end in ("", "_stderr", "_low", "_high")] for n in RATES] for r in rows])


@sampling_only()
def measured(case, seed):
    run, p = sampled(case, seed), CASES[case][2]
    (row,) = demts.floor(run, [p])
    return figures(run, p), (row["mean_iterations"], row["mean_iterations_stderr"])


def calibrate(case, seeds, mapper=map):
    """Check the bias and the precision, and give each rate's coverage."""
    tails, means = map(np.array, zip(*mapper(partial(measured, case), range(3000, 3000 + seeds))))
    truth, true_mean = exact(case)
    mean, stderr, low, high = np.moveaxis(tails, -1, 0)
    bias, noise = (mean / truth).mean(axis=0), (mean / truth).std(axis=0) / seeds**0.5
    coverage = np.mean((low <= truth) & (truth <= high), axis=0)
    print(f"\n{case}")
    for count, *rows in zip(CASES[case][3], truth, bias, noise, coverage):
        print(count, *(f"{t:.2e}: {b:.3f} ± {n:.3f}, {c:.1%};" for t, b, n, c in zip(*rows)))
    covered = np.mean(abs(means[:, 0] - true_mean) <= 1.96 * means[:, 1])
    print(f"mean iterations {true_mean:.3g}: {means[:, 0].mean() / true_mean:.3f}, {covered:.1%}")
    # Stopping at a precision adds a bias of about its square, and the exact sums are good to 1%.
    assert (abs(bias - 1) < 3.5 * noise + 0.04)[:, :2].all()
    assert (stderr <= 0.2 * mean)[:, :, 0].all()
    return coverage, covered


@pytest.mark.parametrize("case", ["relay", "post-selected"])
def test_a_few_seeds(case):
    coverage, covered = calibrate(case, 5)
    assert coverage.mean() >= 0.8 and covered >= 0.6


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_many_seeds(case):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        coverage, covered = calibrate(case, 200, pool.map)
    assert coverage.min() >= 0.9 and covered >= 0.9


def test_a_descent_through_rising_counts_is_unbiased(descents=40):
    """It follows failures and slow decodes down to the real noise, and there raises the count twice."""
    model, name, p, counts = CASES["escape that guesses"]
    real = Level.at(model, p)
    first, second, third = (Event(count + 1, overrun=count, seeks_failures=False) for count in counts)
    joint, moving = first._replace(seeks_failures=True), (18, Proposals(0.5, 0.5))
    steps = [Step(real.raised(factor * p), joint, 1500) for factor in (27, 9, 3)]
    steps += [Step(real, joint, 500, *moving), Step(real, second, 2000, *moving), Step(real, third, 2000)]
    with open_engine(model, SUMMED[name], 0, ONE) as engine:
        ends = [engine.run(descend(Descent(steps), Budget(engine), derive(key))) for key in range(descents)]
    ratios = np.array([end.failures.weight.sum() for end in ends]) / exact("escape that guesses")[0][2, 0]
    noise = ratios.std(ddof=1) / descents**0.5
    assert abs(ratios.mean() - 1) < 3.5 * noise + 0.01 < 0.4


def test_the_pilot_run_raises_the_count_at_the_real_noise():
    model, name, p, counts = CASES["escape that guesses"]
    real, event = Level.at(model, p), Event(counts[0] + 1, overrun=counts[0])
    with open_engine(model, SUMMED[name], 0, ONE) as engine:
        schedule, _ = engine.run(find_schedule(Budget(engine), event, real, 0, counts[-1]))
    rising = [step.event.overrun for step in schedule if step.level is real]
    assert len(rising) > 1 and rising == sorted(set(rising)) and rising[-1] <= counts[-1]


def test_a_cap_costs_what_max_iter_does():
    """The expected value is the rate of another decoder, which knows nothing of tails."""
    run = sampled("minsum", tail=[5], precision=0.04)
    (row,) = demts.lets_table(run, "iterations", p=0.0005)
    assert VARIED["short minsum"].settings["max_iter"] == 5
    assert row["rate_if_capped"] == pytest.approx(summed_rate(small(2), "short minsum", 0.0005), rel=0.12)


def test_plain_shots_count_exactly_what_max_iter_would_fail():
    def plain(decoder, **options):
        stream = demts.dem_build(code("bb72", 1))
        limits = {"max_shots": 3000, "max_errors": 3000, "shrink": 0}
        return list(demts.monte_carlo(stream, decoder, p=[0.01], context=ONE, **limits, **options))

    rows = demts.lets_table(plain("minsum", tail=[20, 4]), "iterations")
    assert [row["iterations"] for row in rows] == [4, 20] and rows[1]["rate_if_discarded"] > 0
    for row in rows:
        (short,) = demts.floor(plain(demts.Decoder("minsum", {"max_iter": row["iterations"]})))
        assert row["rate_if_capped"] == short["monte_carlo"] >= row["exceeds"] > 0
        assert row["rate_if_capped_high"] == short["monte_carlo_high"]


def test_a_users_decoder_has_the_tail_of_the_built_in_one():
    def table(decoder):
        run = demts.monte_carlo(demts.dem_build(small(2)), decoder, max_shots=600, shrink=0, context=ONE)
        return [[row[name] for name in ("iterations", *RATES)] for row in demts.lets_table(run, "iterations")]

    # It spends an iteration on an empty syndrome too, but no count is below 1.
    ours, theirs = table(MINSUM), table(demts.Decoder.from_class(MinSum, {"max_iter": 8}))
    assert ours == theirs and [row[0] for row in ours] == [1, 3, 10] and ours[1][1] > 0


@pytest.mark.parametrize(
    "name, settings",
    [
        ("minsum", MINSUM.settings),
        ("relay", WEAK_RELAY.settings),
        ("elms", {"max_iter": 7, "ensemble": 3}),
        ("impulse", {"max_iter": 5, "branches": 3, "residuals": 2}),
        ("escape", {"max_iter": 40, "a_max": 0}),
    ],
)
def test_the_declared_most_iterations_is_what_hopeless_errors_take(name, settings):
    decoder, model = demts.Decoder(name, settings), code("bb72", 1)
    errors = [np.flatnonzero(row).tolist() for row in np.random.default_rng(0).random((20, 432)) < 0.3]
    assert decode(model, decoder, errors)[0].iterations.max() == decoder.kind.most_iterations(
        decoder.settings
    )


def test_one_unlucky_ordinary_shot_does_not_displace_a_far_lower_bound():
    records = demts.read(io.BytesIO((FIXTURES / "v4" / "tail.demts").read_bytes()))
    unlucky = [replace(r, errors=(1, *r.errors[1:])) if isinstance(r, Iterations) else r for r in records]
    row, _ = demts.lets_table(unlucky, "iterations")
    assert row["rate_if_discarded"] == 0 < row["rate_if_discarded_high"] < 1e-6


def test_a_count_that_no_decode_can_exceed():
    run = sampled("minsum", tail=[8])
    (row,), (rate,) = demts.lets_table(run, "iterations", p=0.0005), demts.floor(run, [0.0005])
    assert row["exceeds_high"] == 0 and b" never " in pipe("lets-table --by iterations", encoded(run))
    assert row["rate_if_capped"] == row["rate_if_discarded"] == pytest.approx(rate["total"])


def test_max_shots_leaves_a_bound_and_says_so():
    warnings, context = [], partial(demts.Context, 1)
    stream = demts.dem_build(chain(9, 0.01))
    options = {"split": True, "tail": [50], "max_shots": 20_000, "context": context(warn=warnings.append)}
    (row,) = demts.lets_table(demts.monte_carlo(stream, "minsum", **options), "iterations")
    assert row["exceeds"] == 0 < row["exceeds_high"]
    assert any("exceed 50 iterations is known only to be below" in warning for warning in warnings)


def test_a_search_for_decodes_that_never_come_ends_soon_after_a_cheap_rate(monkeypatch):
    """Relay never takes so long on so small a code. The limits are lowered to keep this quick."""
    monkeypatch.setattr("demts.sampling.splitting.planner.BOUND_COST", 1e-2)
    monkeypatch.setattr("demts.sampling.splitting.total.BOUND_COST", 1e-2)
    monkeypatch.setattr("demts.sampling.splitting.planner._FRUITLESS_COST", 3.0)
    monkeypatch.setattr("demts.sampling.splitting.total._TAIL_PATIENCE", 1)
    planners, join = [], Tails.join
    monkeypatch.setattr(
        Tails, "join", lambda tails, planner: planners.append(planner) or join(tails, planner)
    )
    options = {"split": True, "precision": 0.3, "shrink": 0, "tail": [10_000], "context": ONE}
    run = demts.monte_carlo(demts.dem_build(small(2)), "relay", **options)
    (row,) = demts.lets_table(run, "iterations")
    assert row["exceeds"] == 0 < row["exceeds_high"]
    _, search = planners
    assert not search.is_blind and search.estimate.effort.sum() < 3


@pytest.fixture(scope="module")
def two_seeds():
    return [encoded(sampled("relay", seed)) for seed in (1, 2)]


def test_seeds_are_pooled(two_seeds):
    one, other, both = (figures(demts.read(io.BytesIO(s)), 0.0005) for s in [*two_seeds, b"".join(two_seeds)])
    means = np.sort([one[:, 0, 0], other[:, 0, 0]], axis=0)
    assert (means[0] < both[:, 0, 0]).all() and (both[:, 0, 0] < means[1]).all()
    assert (both[:, 0, 1] < 0.9 * np.maximum(one, other)[:, 0, 1]).all()


def test_a_tail_survives_text(two_seeds):
    table = "lets-table --by iterations --format json"
    assert pipe(f"demts-cat | demts-cat --from jsonl | {table}", two_seeds[0]) == pipe(table, two_seeds[0])


def test_a_tail_out_of_range_is_refused(two_seeds, capfd):
    rows = [json.loads(line) for line in pipe("demts-cat", two_seeds[0]).splitlines()]
    for kind, change in ("tail", {"effort": -1}), ("iterations", {"shots": [1]}):
        lines = "".join(json.dumps(row | change if row["kind"] == kind else row) + "\n" for row in rows)
        assert "out of range" in refusal(capfd, "demts-cat --from jsonl", lines.encode())


def test_the_picture_has_each_count(two_seeds, tmp_path):
    run = gather(demts.read(io.BytesIO(two_seeds[0])))
    drawn = [line.get_xydata() for line in tail_figure({"a": tail_of(run)}).axes[1].lines]
    rates = figures(demts.read(io.BytesIO(two_seeds[0])), 0.0005)[:, 1, 0]
    assert drawn[0].tolist() == [list(point) for point in zip((3, 16, 24, 37), rates)]
    pipe(f"lets-table --by iterations --draw {tmp_path}/tail.png", two_seeds[0])
    assert (tmp_path / "tail.png").stat().st_size > 10_000
    assert f"<td>{rates[3]:.2e} ± ".encode() in pipe("demts-report", two_seeds[0])


def test_every_kind_of_pass_gives_the_mean(stages):
    rows = json.loads(pipe("floor --p 0.001,0.004 --format json", stages["sampled"]))
    assert 0 < rows[0]["mean_iterations"] < rows[1]["mean_iterations"] and "guided" in rows[0]


@pytest.mark.parametrize(
    "line, cause",
    [
        ("monte-carlo --split --tail 30 --decoder pymatching", "pymatching reports none"),
        ("monte-carlo --split --tail 30 --decoder plugins:BpOsd --threads 1", "BpOsd reports none"),
        ("monte-carlo --guided --tail 30", "drop --guided"),
        ("monte-carlo --tail 30,0", "whole number"),
        ("lets-table --by iterations", "no sampled shots"),
    ],
    ids=["pymatching", "bposd", "guided", "zero", "unsampled"],
)
def test_refusals(line, cause, capfd):
    assert cause in refusal(capfd, line, encoded(demts.dem_build(chain(5, 0.01))))


def test_the_tail_of_version_4_still_opens():
    rows = json.loads(pipe(f"lets-table --by iterations --format json {FIXTURES}/v4/tail.demts"))
    saved = json.loads((FIXTURES / "v4" / "tail.json").read_text())
    assert len(rows) == len(saved) == 2
    for row, old in zip(rows, saved):
        assert {key: row[key] for key in old} == pytest.approx(old)


def test_a_stream_without_counts(capfd):
    old = FIXTURES / "v3" / "split.demts"
    assert "no counts of iterations" in refusal(capfd, f"lets-table --by iterations {old}")
    assert json.loads(pipe(f"floor --format json {old}"))[0]["mean_iterations"] is None
