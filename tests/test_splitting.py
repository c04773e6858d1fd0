"""`monte-carlo --split`: exact cases, its endings, and the same records however it is run."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
import stim
from exact import (
    GUESSING_ESCAPE,
    MINSUM,
    UNEVEN,
    WEAK_RELAY,
    chain,
    every_error,
    failure_chances,
    majority_fails,
    shy_flaw,
    small,
    summed_rate,
    toric,
    toric_fails,
)
from helpers import INPUTS, ONE, catalogue, encoded, launch, pipe, refusal, row_at, sampling_only

import demts
from demts.model.orbits import members
from demts.running.engine import open_engine
from demts.running.results import Results
from demts.sampling.budget import Budget
from demts.sampling.splitting.total import sample_totals
from demts.stream.records import UNCAPPED, Sampling
from demts.stream.run import gather

P = 0.0003
SPLIT = f"monte-carlo --split --precision 0.3 --p {P} --set num_sets=14 --shrink 20"


@sampling_only()
def split(stream, decoder, p, warnings=None, **options):
    context = demts.Context(1, warn=(warnings if warnings is not None else []).append)
    return demts.floor(demts.monte_carlo(stream, decoder, p=p, split=True, context=context, **options), p)


def agrees(row, truth):
    """Within its error bar, which must be small enough to tell the truth from half of it."""
    return abs(row["total"] - truth) < 3.5 * row["total_stderr"] + 0.005 * truth < truth / 2


@pytest.mark.slow
def test_a_chain_follows_the_binomial_tail_down_to_1e_15():
    rows = split(demts.dem_build(chain(15, 0.01)), "minsum", [0.004, 0.3], precision=0.1, shrink=0)
    assert rows[0]["total"] < 1e-15 and rows[0]["total_decodes"] < 1e7
    for row in rows:
        assert agrees(row, majority_fails(15, row["p"])) and row["total_stderr"] <= 0.1 * row["total"]
        assert row["total_low"] < row["total"] < row["total_high"] and row["explained"] is None
        assert row["total_ancestors"] >= 30


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 4))])
@pytest.mark.parametrize("name, decoder", [("minsum", MINSUM), ("relay", WEAK_RELAY)])
def test_random_models_equal_the_sum_over_all_errors(seed, name, decoder):
    for row in split(demts.dem_build(small(seed)), decoder, [0.0002, 0.01], precision=0.04, shrink=0):
        assert agrees(row, summed_rate(small(seed), name, row["p"]))


def test_the_share_explained_equals_the_sum_over_all_errors():
    model = small(2)
    stream = list(demts.inject(catalogue(model, 3), MINSUM))
    listed = [
        set(s) for f in gather(stream).failures for s in members(model.group.faults, f.faults)[0].tolist()
    ]
    errors, chance = every_error(model, 0.001)
    failing = chance * failure_chances(model, "minsum")
    share = failing[[any(s <= set(error) for s in listed) for error in errors]].sum() / failing.sum()
    (row,) = split(stream, MINSUM, [0.001], precision=0.02)
    assert 0.1 < share < 0.9 and abs(row["explained"] - share) < 3.5 * row["explained_stderr"] < 0.06
    assert (
        agrees(row, failing.sum())
        and gather(demts.monte_carlo(stream, split=True, p=[1e-3])).totals[0].guided_shots
    )


def test_one_run_gives_a_deep_curve():
    warnings = []
    rows = split(demts.dem_build(toric(6)), "pymatching", [1e-5, 1e-4], warnings, precision=0.12, shrink=0)
    assert [agrees(row, toric_fails(6, row["p"])) for row in rows] == [True, True]
    # PyMatching breaks ties in another way when it gives its edges, so it may warn of the blame.
    assert [warning for warning in warnings if "blame" not in warning] == []


def test_a_light_failure_of_rare_faults_is_met():
    model = demts.from_file(INPUTS / "rare_triple.dem")
    (row,) = split(demts.dem_build(model), "pymatching", [model.p], precision=0.12, shrink=0)
    assert agrees(row, UNEVEN["rare_triple"]) and row["total_ending"] == "precise"


def test_a_kind_that_is_hidden_at_the_highest_p_of_a_curve_is_met_at_the_lowest():
    model = demts.from_file(INPUTS / "rare_pair.dem")
    rows = split(demts.dem_build(model), "pymatching", [model.p, 50 * model.p], precision=0.12, shrink=0)
    for row, scale in zip(rows, (1, 50), strict=True):
        assert agrees(row, majority_fails(3, 1e-7 * scale) + majority_fails(11, 1e-3 * scale))


def test_every_p_uses_the_catalogue():
    stream = demts.inject(catalogue(small(2), 3), MINSUM)
    asked = [1e-5, 0.0005, 0.005]
    measured = gather(demts.monte_carlo(stream, split=True, p=asked, precision=0.2, shrink=0, context=ONE))
    totals = {total.p: total for total in measured.totals}
    for p in asked:
        assert totals[p].guided_shots
        assert abs(totals[p].mean - summed_rate(small(2), "minsum", p)) < 4 * totals[p].stderr


def test_a_kind_that_added_noise_cures_moves_the_highest_level_down():
    model, decoder, truth = shy_flaw()
    (row,) = split(demts.dem_build(model), decoder, [model.p], precision=0.12, shrink=0)
    assert agrees(row, truth)


@sampling_only()
def test_a_high_rate_is_sampled_plainly():
    (total,) = gather(demts.monte_carlo(demts.dem_build(chain(3, 0.2)), "minsum", split=True)).totals
    assert total.top == total.p and total.decodes == total.roots < 3000


@pytest.mark.parametrize("decoder", ["pymatching", "bposd"])
def test_other_peoples_decoders(decoder):
    (row,) = split(demts.dem_build(chain(5, 0.01)), decoder, [0.01], precision=0.12, shrink=5)
    assert agrees(row, majority_fails(5, 0.01))


def test_a_capped_run_says_so_and_keeps_to_its_cap():
    warnings, model = [], chain(9, 0.01)
    (row,) = split(demts.dem_build(model), "minsum", [0.01], warnings, max_shots=40_000, precision=0.01)
    assert row["total_ending"] == "capped" and row["total_decodes"] <= 40_000
    assert (
        row["total_low"] < majority_fails(9, 0.01) < row["total_high"] and "--max-shots 40,000" in warnings[0]
    )
    (row,) = split(demts.dem_build(model), "minsum", [0.01], warnings, max_shots=100)
    assert row["total"] == 0 and 0.02 < row["total_high"] < 0.2 and "the rate is below" in warnings[-1]


def test_a_decoder_that_never_fails_gets_a_bound():
    model, warnings = demts.from_dem(stim.DetectorErrorModel("error(0.01) D0 L0")), []
    (row,) = split(demts.dem_build(model), "minsum", [0.001], warnings)
    assert (row["total"], row["total_ending"]) == (0, "no_failure") and 0 < row["total_high"] < 1e-4
    assert "no failure to start from" in warnings[0]


class Enough(Exception):
    """Stops a run, once it has said what a test waits for."""


@sampling_only()
def test_a_long_run_is_announced():
    def stop(text):
        raise Enough(text)

    options = {"split": True, "precision": 1e-5, "context": demts.Context(1, warn=stop)}
    with pytest.raises(Enough, match="over half an hour.*--precision"):
        list(demts.monte_carlo(demts.dem_build(chain(3, 0.2)), "minsum", **options))


def test_progress_tells_the_precision_so_far():
    def stop_at_a_figure(progress):
        if "% so far" in progress.note and 0 < progress.done < (progress.total or 0):
            raise Enough

    options = {"split": True, "precision": 0.08, "context": demts.Context(1, listen=stop_at_a_figure)}
    with pytest.raises(Enough):
        list(demts.monte_carlo(demts.dem_build(chain(9, 0.01)), "minsum", **options))


@pytest.fixture(scope="module")
def injected(stages):
    return pipe("inject --set num_sets=14", stages["sets"])


@pytest.fixture(scope="module")
def measured(injected):
    return pipe(f"{SPLIT} --threads 1", injected)


def test_threads_and_dask_give_the_same_bytes(injected, measured):
    assert pipe(f"{SPLIT} --threads 3", injected) == measured
    short = "monte-carlo --split --decoder minsum --precision 0.3 --shrink 2"
    model = encoded(demts.dem_build(chain(5, 0.05)))
    process = launch(f"{short} --scheduler local --threads 1 --quiet", stdin=subprocess.PIPE)
    assert process.communicate(model) == (pipe(short, model), b"")


@pytest.mark.parametrize(
    "model, decoder, p",
    [
        (small(2), WEAK_RELAY, 5e-4),
        pytest.param(small(2), GUESSING_ESCAPE, 5e-4, marks=pytest.mark.slow),
        (toric(4), demts.Decoder("minsum"), 1e-6),
    ],
)
def test_no_size_of_a_batch_or_a_task_changes_the_stream(model, decoder, p, monkeypatch):
    run = gather(demts.dem_build(model))
    options = Sampling((p,), UNCAPPED, UNCAPPED, seed=0, guided=False, cores=20, precision=0.3, tail=(7,))

    def records(threads):
        context = demts.Context(threads)
        with open_engine(model, decoder, 0, context) as engine:
            budget = Budget(replace(engine, edges=10_000))  # so costly that several rounds run at once
            return encoded(
                engine.run(sample_totals(budget, run, options, 0, Results(None, 0, context), context))
            )

    usual = records(1)
    monkeypatch.setattr(Budget, "batch_size", lambda budget, faults: 777)
    monkeypatch.setattr(
        Budget, "groups", lambda budget, costs: np.array_split(np.arange(len(costs)), min(3, len(costs)))
    )
    assert records(3) == usual


def test_seeds_pool_with_cat_and_a_repeat_is_refused(injected, measured, capfd):
    other = pipe(f"{SPLIT} --seed 1", injected)
    one, second, both = (row_at(stream, P) for stream in (measured, other, measured + other))
    assert min(one["total"], second["total"]) < both["total"] < max(one["total"], second["total"])
    assert both["total_stderr"] < max(one["total_stderr"], second["total_stderr"])
    assert both["estimate"] == one["estimate"] and both == pytest.approx(row_at(other + measured, P))
    assert row_at(pipe("lets-canon", measured + other), P) == both
    for repeated in measured + measured, pipe("lets-canon", measured + other) + other:
        assert "is repeated" in refusal(capfd, "floor", repeated)
    assert "Monte Carlo settings" in refusal(
        capfd, "floor", measured + pipe(f"{SPLIT} --precision 0.5", injected)
    )


def test_plain_runs_pool_their_shots(injected):
    runs = [
        pipe(f"monte-carlo --p 0.005 --max-errors 9 --shrink 2 --seed {seed}", injected) for seed in (1, 2)
    ]
    both = row_at(b"".join(runs), 0.005)
    assert both["monte_carlo_shots"] == sum(row_at(run, 0.005)["monte_carlo_shots"] for run in runs)
    assert (both["monte_carlo_errors"], both["cores"]) == (18, 4)


def test_a_p_that_was_not_asked_for_is_not_shown_with_few_lineages():
    stream = demts.dem_build(chain(9, 0.01))
    header, *records = demts.monte_carlo(stream, "minsum", p=[0.005], split=True, precision=0.3, shrink=0)
    rough = next(record for record in records if getattr(record, "ending", "") == "rung" and record.mean)
    for ancestors, shown in (3.0, False), (30.0, True):
        assert ("total" in demts.floor([header, replace(rough, ancestors=ancestors)], [rough.p])[0]) == shown


def test_totals_survive_json_lines(measured):
    assert row_at(pipe("demts-cat | demts-cat --from jsonl", measured), P) == row_at(measured, P) | {
        "selection": True
    }


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--split --guided", "drop --guided"),
        ("--split --max-errors 5", "--precision"),
        ("--precision 0.1", "--split"),
        ("--split --precision 5", "relative error"),
        ("--split --p 0.9", "cannot be scaled"),
    ],
)
def test_flags_that_do_not_go_together(flags, cause, stages, capfd):
    assert cause in refusal(capfd, f"monte-carlo {flags}", stages["model"])
