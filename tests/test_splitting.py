"""`monte-carlo --split`: exact cases, its endings, and the same records however it is run."""

import json
import subprocess
from dataclasses import replace

import pytest
import stim
from exact import (
    MINSUM,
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
from helpers import catalogue, launch, pipe, refusal

import demts
from demts.model.orbits import members
from demts.running.engine import open_engine
from demts.sampling.meter import Meter
from demts.sampling.splitting.moves import stir
from demts.sampling.splitting.samples import NONE
from demts.sampling.splitting.scout import scout
from demts.sampling.splitting.station import Station
from demts.stream.run import gather

ONE = demts.Context(1)
SPLIT = "monte-carlo --split --precision 0.3 --p 0.0003 --set num_sets=14 --cores 20"


def split(stream, decoder, p, warnings=None, **options):
    context = demts.Context(1, warn=(warnings if warnings is not None else []).append)
    return demts.floor(demts.monte_carlo(stream, decoder, p=p, split=True, context=context, **options), p)


def agrees(row, truth):
    return abs(row["total"] - truth) < 3.5 * row["total_stderr"] + 0.005 * truth


def test_a_chain_follows_the_binomial_tail_down_to_1e_15():
    rows = split(demts.dem_build(chain(15, 0.01)), "minsum", [0.004, 0.02, 0.3], precision=0.07)
    assert rows[0]["total"] < 1e-15 and rows[0]["total_decodes"] < 1e7
    for row in rows:
        assert agrees(row, majority_fails(15, row["p"])) and row["total_stderr"] <= 0.07 * row["total"]
        assert row["total_low"] < row["total"] < row["total_high"] and row["explained"] is None
        assert row["total_ancestors"] >= 30


@pytest.mark.parametrize("seed", [0, 1, 4])
@pytest.mark.parametrize("name, decoder", [("minsum", MINSUM), ("relay", WEAK_RELAY)])
def test_random_models_equal_the_sum_over_all_errors(seed, name, decoder):
    for row in split(demts.dem_build(small(seed)), decoder, [0.0002, 0.01], precision=0.04):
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


def test_a_deep_ladder_stirs_and_one_run_gives_a_curve():
    rates = [1e-5, 1e-4]
    warnings, rows = [], {}
    for asked in rates[:1], rates:
        rows[len(asked)] = split(
            demts.dem_build(toric(6)), "pymatching", asked, warnings, precision=0.15, cores=0
        )
    assert all(agrees(row, toric_fails(6, row["p"])) for row in rows[2])
    assert all(
        "blame" in warning for warning in warnings
    )  # PyMatching breaks ties one way when it shows edges
    assert rows[2][0]["total_decodes"] < 2 * rows[1][0]["total_decodes"]


def test_only_a_long_ladder_is_stirred():
    with open_engine(toric(6), demts.Decoder("pymatching"), 0, ONE) as engine:
        long, short = (scout(Meter(engine, 0), [p], p) for p in (1e-5, 0.01))
    assert all(step.stirring is not None for step in long[:-1]) and len(long) > 8
    assert all(step.stirring is None for step in short) and len(short) > 1


def test_stirring_before_the_cut_off_rises_keeps_the_rate(monkeypatch):
    stirred = []

    def noting(meter, samples, rung, chances):
        stirred.append(rung.p)
        return stir(meter, samples, rung, chances)

    monkeypatch.setattr("demts.sampling.splitting.ladder.stir", noting)
    monkeypatch.setattr("demts.sampling.splitting.total.Listed.widened", lambda listed, *_: listed)
    for name in "station._FEW_FAIL", "ladder._CHEAP":
        monkeypatch.setattr(f"demts.sampling.splitting.{name}", 1e9)
    (row,) = split(demts.dem_build(small(2)), WEAK_RELAY, [0.005], precision=0.02, cores=0)
    assert agrees(row, summed_rate(small(2), "relay", 0.005)) and 0.005 in stirred


@pytest.mark.parametrize("few, is_planted", [(0.01, True), (0.99, False)])
def test_coarse_clusters_are_left_to_a_ladder_where_few_landings_fail(monkeypatch, few, is_planted):
    monkeypatch.setattr("demts.sampling.splitting.ladder._CHEAP", 1e9)
    monkeypatch.setattr("demts.sampling.splitting.listed._STIRRED_MARGIN", 1e30)
    monkeypatch.setattr("demts.sampling.splitting.listed._FEW_FAIL", few)
    options = {"split": True, "p": [0.002], "precision": 0.1, "cores": 0, "context": ONE}
    slow = demts.Decoder("relay", {"pre_iter": 1, "num_sets": 40, "set_max_iter": 3})
    stream = demts.monte_carlo(demts.dem_build(chain(9, 0.01)), slow, **options)
    (total,) = (total for total in gather(stream).totals if total.p == 0.002)
    assert total.ending == "precise" and bool(total.guided_shots) == is_planted


def test_every_p_uses_the_catalogue():
    stream = demts.inject(catalogue(small(2), 3), MINSUM)
    asked = [1e-5, 0.0005, 0.005]
    totals = gather(demts.monte_carlo(stream, split=True, p=asked, precision=0.2, context=ONE)).totals
    for total in (total for total in totals if total.p in asked):
        assert (
            total.guided_shots
            and abs(total.mean - summed_rate(small(2), "minsum", total.p)) < 4 * total.stderr
        )


def test_a_kind_that_added_noise_cures_moves_the_top_down():
    model, decoder, truth = shy_flaw()
    (row,) = split(demts.dem_build(model), decoder, [model.p], precision=0.2, cores=0)
    assert agrees(row, truth)


def test_a_high_rate_is_sampled_plainly():
    (total,) = gather(demts.monte_carlo(demts.dem_build(chain(3, 0.2)), "minsum", split=True)).totals
    assert total.top == total.p and total.decodes == total.roots < 3000


def test_other_peoples_decoders():
    for decoder in "pymatching", "bposd":
        (row,) = split(demts.dem_build(chain(5, 0.01)), decoder, [0.01], precision=0.2, cores=5)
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


def test_a_ladder_whose_failures_come_late_does_not_give_up(monkeypatch):
    unlisted = Station.unlisted

    def none_at_first(station, samples):
        return unlisted(station, samples) if station.ladder.draws else NONE

    monkeypatch.setattr(Station, "unlisted", none_at_first)
    monkeypatch.setattr("demts.sampling.splitting.listed.Listed.widened", lambda listed, *_: listed)
    monkeypatch.setattr("demts.sampling.splitting.rounds._FRUITLESS_WORK", 0)
    (row,) = split(demts.dem_build(chain(9, 0.01)), "minsum", [0.01], precision=0.3, cores=0)
    assert row["total_ending"] == "precise"


def test_progress_tells_the_precision_and_a_long_run_is_announced(monkeypatch):
    class Enough(Exception):
        pass

    def stop(text):
        raise Enough(text)

    context = demts.Context(1, warn=stop)
    with monkeypatch.context() as patch, pytest.raises(Enough, match="over half an hour.*--precision"):
        patch.setattr("demts.sampling.splitting.total.LONG_RUN", 1)
        patch.setattr("demts.sampling.splitting.rounds._FIRST_WORK", 0.1)
        list(
            demts.monte_carlo(
                demts.dem_build(chain(9, 0.01)), "minsum", split=True, precision=0.01, context=context
            )
        )

    def stop_at_a_figure(unit, done, total):
        if "% so far" in unit and 0 < done < total:
            raise Enough(unit)

    context = demts.Context(1, progress=stop_at_a_figure, warn=stop)
    stream = demts.dem_build(chain(15, 0.01))
    with pytest.raises(Enough, match="% so far"):
        list(demts.monte_carlo(stream, "minsum", split=True, precision=0.08, context=context))


@pytest.fixture(scope="module")
def injected(stages):
    return pipe("inject --set num_sets=14", stages["sets"])


@pytest.fixture(scope="module")
def measured(injected):
    return pipe(f"{SPLIT} --threads 1", injected)


def test_threads_and_dask_give_the_same_bytes(injected, measured):
    assert pipe(f"{SPLIT} --threads 3", injected) == measured
    process = launch(f"{SPLIT} --scheduler local --threads 2 --quiet", stdin=subprocess.PIPE)
    assert process.communicate(injected) == (measured, b"")


def row_at(data, p=0.0003):
    return json.loads(pipe(f"floor --p {p} --format json", data))[0]


def test_seeds_pool_with_cat_and_a_repeat_is_refused(injected, measured, capfd):
    other = pipe(f"{SPLIT} --seed 1", injected)
    one, second, both = map(row_at, (measured, other, measured + other))
    assert min(one["total"], second["total"]) < both["total"] < max(one["total"], second["total"])
    assert both["total_stderr"] < max(one["total_stderr"], second["total_stderr"])
    assert both["estimate"] == one["estimate"] and both == pytest.approx(row_at(other + measured))
    assert row_at(pipe("lets-canon", measured + other)) == both
    for repeated in measured + measured, pipe("lets-canon", measured + other) + other:
        assert "is repeated" in refusal(capfd, "floor", repeated)
    assert "Monte Carlo settings" in refusal(
        capfd, "floor", measured + pipe(f"{SPLIT} --precision 0.5", injected)
    )


def test_plain_runs_pool_their_shots(injected):
    runs = [
        pipe(f"monte-carlo --p 0.005 --max-errors 9 --cores 2 --seed {seed}", injected) for seed in (1, 2)
    ]
    both = row_at(b"".join(runs), 0.005)
    assert both["monte_carlo_shots"] == sum(row_at(run, 0.005)["monte_carlo_shots"] for run in runs)
    assert (both["monte_carlo_errors"], both["cores"]) == (18, 4)


def test_a_rung_with_few_ancestors_is_not_shown():
    header, *records = demts.monte_carlo(demts.dem_build(chain(9, 0.01)), "minsum", split=True, cores=0)
    rung = next(record for record in records if getattr(record, "ending", "") == "rung" and record.mean)
    for ancestors, shown in (3.0, False), (30.0, True):
        assert ("total" in demts.floor([header, replace(rung, ancestors=ancestors)], [rung.p])[0]) == shown


def test_totals_survive_json_lines(measured):
    assert row_at(pipe("demts-cat | demts-cat --from jsonl", measured)) == row_at(measured) | {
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
