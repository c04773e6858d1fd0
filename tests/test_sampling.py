import io
from collections import Counter
from functools import cache
from itertools import combinations

import numpy as np
import pytest
import scipy.stats
import sinter
import stim
from helpers import catalogue, code, decode, encoded, pipe, random_model, shape_of

import demts
from demts import Decoder
from demts.estimate import Estimate
from demts.model.orbits import members, representatives
from demts.rowset import distinct
from demts.running.engine import open_engine
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.guide import SupportList
from demts.sampling.importance import Planting, planted_failures
from demts.sampling.noise import Noise
from demts.sampling.old_plain import count_in_old_batches
from demts.sampling.plain import count_failures, model_shots
from demts.sampling.tally import Tally
from demts.stream.records import CATEGORIES
from demts.stream.run import gather

MINSUM, ONE = Decoder("minsum", {"max_iter": 8}), demts.Context(1)


@cache
def tiny():
    """A model with short orbits, and each of its errors with its probability and whether it fails."""
    lines = [f"error(0.02) D{k} D{(k + 1) % 4} D{4 + k} L0" for k in range(4)]
    lines += [f"error(0.03) D{k} D{4 + (k + 1) % 4}" for k in range(4)] + [
        f"error(0.015) D{4 + k} D{4 + (k + 1) % 4}" for k in range(4)
    ]
    model = demts.from_dem(
        stim.DetectorErrorModel("\n".join([*lines, "error(0.04) D0 D2", "error(0.04) D1 D3"])), p=0.01
    )
    n = model.num_faults
    bits = np.arange(2**n)[:, None] >> np.arange(n) & 1
    chance = np.where(bits, model.probability, 1 - model.probability).prod(axis=1)
    return model, chance, decode(model, MINSUM, [np.flatnonzero(row).tolist() for row in bits])[1]


def test_guided_sampling_is_unbiased_and_its_intervals_cover():
    model, chance, fails = tiny()
    lists = [
        [[0, 2], [12, 13], [0, 4], [0, 8]],
        [[0, 2, 4], [0, 4, 8], [0, 1, 12]],
        [[12]],
        [[0, 2]],
    ]  # nested, and repeated
    strata = [distinct(representatives(model.group.faults, np.array(rows))[0]) for rows in lists]
    guide, listed = SupportList.of(model, strata, model.probability), np.zeros(len(chance), bool)
    assert len(set(guide.orbit_size)) > 2
    for rows in strata:
        for mask in (1 << members(model.group.faults, rows)[0]).sum(axis=1):
            listed |= np.arange(len(chance)) & mask == mask
    truth, scores = chance[listed & fails].sum(), np.array([1, 3, 0.3, 0.5])

    def measure(engine, seed):
        plan, tally = Planting(guide, scores, Noise.of(model, 0.01, seed), Event(), 1500), Tally()
        tally.add(engine.run(planted_failures(plan, Budget(engine), 1000)), 1500, 1)
        return tally.mean, tally.stderr

    with open_engine(model, MINSUM, 0, ONE) as engine:
        results = np.array([measure(engine, seed) for seed in range(300)])
    assert 0 < truth < 0.9 * chance[fails].sum()
    assert abs(results[:, 0].mean() - truth) < 3.5 * results[:, 0].std() / 300**0.5
    assert 0.85 < results[:, 1].mean() / results[:, 0].std() < 1.15
    heaviest = scores[guide.stratum] @ guide.mass / scores.min() / 1500
    intervals = np.array([Estimate(mean, stderr, heaviest).interval for mean, stderr in results])
    assert 0.92 < np.mean((intervals[:, 0] < truth) & (truth < intervals[:, 1])) < 1


def test_the_whole_guided_stage_finds_the_exact_rate():
    model, chance, fails = tiny()
    first = demts.monte_carlo(demts.inject(catalogue(model), MINSUM), max_errors=300, shrink=300)
    (row,) = demts.floor(demts.monte_carlo(first, guided=True, max_errors=4000), [0.01])
    truth = chance[fails].sum()
    assert row["monte_carlo_low"] < truth < row["monte_carlo_high"]
    assert row["lower_bound"] < truth < row["guided_high"] + row["unlisted_high"]
    assert row["guided"] == pytest.approx(truth, rel=0.1) and row["guided_low"] < truth


def test_monte_carlo_stops_where_it_is_told_and_a_second_pass_is_fresh():
    stream = list(demts.dem_build(tiny()[0]))
    (few,) = demts.floor(demts.monte_carlo(stream, MINSUM, max_shots=333, max_errors=999))
    once = list(demts.monte_carlo(stream, MINSUM, max_errors=41))
    assert few["monte_carlo_shots"] == 333 and few["estimate"] is None
    twice = list(demts.monte_carlo(once, max_errors=41))
    (first, second), (both,) = gather(twice).shots, demts.floor(twice)
    assert (both["monte_carlo"], both["cores"]) == (82 / (first.shots + second.shots), 82)
    assert first.errors == second.errors == 41 and first.shots != second.shots
    assert encoded(once) == encoded(demts.monte_carlo(stream, MINSUM, max_errors=41, context=ONE))
    assert (
        gather(demts.monte_carlo(stream, MINSUM, max_shots=first.shots - 1, max_errors=99)).shots[0].errors
        == 40
    )


@pytest.mark.parametrize("counting", [count_failures, count_in_old_batches])
def test_shots_count_in_their_order_whichever_decode_ends_first(counting):
    model, decoder = code("bb72", 2), Decoder("relay", {"pre_iter": 2, "num_sets": 40, "set_max_iter": 4})
    noise = Noise.of(model, 0.004, 0)
    faults, keys = noise.draw(np.arange(10_000))
    decoded, failed = decode(model, decoder, faults, keys)
    assert (~failed & (decoded.iterations > 10)).sum() > 130
    with open_engine(model, decoder, 0, demts.Context(2)) as engine:
        for max_shots, max_errors in (10_000, 10_000), (10_000, 30), (5_000, 7):
            source = model_shots(engine, noise)
            counted = engine.run(counting(Budget(engine), source, max_shots, max_errors, ONE, ""))
            places = np.flatnonzero(failed[:max_shots])[:max_errors]
            assert counted.shots == (places[-1] + 1 if len(places) == max_errors else max_shots)
            assert np.array_equal(counted.failures.keys, keys[places])
            assert counted.ordinary.shots == Counter(decoded.iterations[: counted.shots].tolist())


def test_cores_fail_are_minimal_and_are_classified():
    model = random_model(4, faults=50, checks=30, degrees=(2, 3, 3), p=(0.02, 0.05))
    sets = catalogue(model, 3)
    (cores,) = gather(demts.monte_carlo(sets, MINSUM)).cores
    found, inside = cores.faults.lists(), [set(row) for batch in sets[1:] for row in batch.faults.tolist()]
    assert len(found) == 100 and decode(model, MINSUM, found)[1].all()
    assert not decode(
        model, MINSUM, [list(less) for core in found for less in combinations(core, len(core) - 1)]
    )[1].any()
    for core, category in zip(found, cores.category):
        connected, elementary, leafless, _ = shape_of(model.detectors.lists(), core)
        shape = (
            "disconnected"
            if not connected
            else "non_elementary"
            if not elementary
            else "larger_lets"
            if leafless
            else "leaves"
        )
        assert CATEGORIES[category] == (
            "catalogue" if any(set(core) <= faults for faults in inside) else shape
        )
    assert len(set(cores.category)) > 2


def test_monte_carlo_equals_sampling_the_circuit():
    import pymatching

    model = demts.from_code("3,3,1+x,1+y", rounds=2)
    circuit = stim.Circuit(demts.from_code("3,3,1+x,1+y", rounds=2, p=0.004).circuit)
    matching = pymatching.Matching(stim.Circuit(model.circuit).detector_error_model(decompose_errors=True))
    events, flips = circuit.compile_detector_sampler(seed=1).sample(100_000, separate_observables=True)
    expected = (matching.decode_batch(events) != flips).any(axis=1).mean()
    (row,) = demts.floor(
        demts.monte_carlo(
            demts.dem_build(model), "pymatching", p=[0.004], max_errors=3000, shrink=0, context=ONE
        )
    )
    assert row["monte_carlo"] == pytest.approx(expected, rel=0.1)


def test_sinter_reads_the_export(tmp_path):
    stream = pipe(
        f"monte-carlo --decoder minsum --p 0.004,0.005 --max-errors 20 --shrink 0 --csv {tmp_path}/a.csv",
        encoded(demts.dem_build(code("bb72", 2))),
    )
    stats = sinter.read_stats_from_csv_files(tmp_path / "a.csv")
    rows = demts.floor(demts.read(io.BytesIO(stream)))
    assert [(s.json_metadata["p"], s.shots, s.errors) for s in stats] == [
        (r["p"], r["monte_carlo_shots"], 20) for r in rows
    ]
    (tmp_path / "b.csv").write_bytes(pipe("demts-cat --format sinter", stream))
    untimed = sinter.read_stats_from_csv_files(tmp_path / "b.csv")
    assert [(s.strong_id, s.shots) for s in untimed] == [(s.strong_id, s.shots) for s in stats]
    assert all(s.seconds > 0 for s in stats)


def test_sinter_adds_each_pass_once_and_keeps_other_tasks_apart(tmp_path, capfd):
    def export(dem, *passes):
        files = [tmp_path / f"{len(list(tmp_path.iterdir()))}-{k}.csv" for k in range(len(passes))]
        line = " | ".join(
            f"monte-carlo --max-shots 50 --shrink 0 {f} --csv {file}" for f, file in zip(passes, files)
        )
        pipe(f"dem-build - | {line}", dem.encode())
        return files

    dem = "error(0.1) D0 D1\nerror(0.1) D2 L0"
    (both,) = sinter.read_stats_from_csv_files(*export(dem, "", ""), *export(dem, "--seed 1"))
    assert both.shots == 150 and list(both.custom_counts.values()) == [1, 1, 1]
    assert "its own --seed" in capfd.readouterr().err
    others = [
        "error(0.1) D0\nerror(0.1) D1 D2 L0",
        "error(0.1) D0 D1 L0\nerror(0.1) D2",
        dem.replace("0.1", "0.2"),
    ]
    files = [file for text in (dem, *others) for file in export(text, "")] + export(dem, "--decoder minsum")
    assert len(sinter.read_stats_from_csv_files(*files)) == 5


def test_the_guided_row_follows_from_its_record():
    model = tiny()[0]
    stream = list(demts.monte_carlo(demts.inject(catalogue(model, 3), MINSUM), guided=True, max_shots=400))
    (row,), guided = demts.floor(stream, [0.01]), stream[-1]
    mean, variance = guided.mean + guided.heaviest, guided.stderr**2 + guided.heaviest**2
    assert guided.heaviest >= guided.mean / guided.errors > 0
    assert row["guided_high"] == pytest.approx(
        scipy.stats.gamma.ppf(0.975, mean**2 / variance, scale=variance / mean)
    )
    rest = scipy.stats.binomtest(guided.rest_errors, guided.rest_shots).proportion_ci()
    assert row["unlisted_high"] == pytest.approx(rest.high) and guided.rest_errors > 0


def test_equal_weights_still_have_an_error_bar():
    model = demts.from_dem(stim.DetectorErrorModel("error(0.01) L0\nerror(0.001) D0"))
    stream = demts.monte_carlo(demts.inject(catalogue(model), MINSUM), guided=True, max_shots=200)
    (row,) = demts.floor(stream, [0.001])
    assert row["guided_errors"] == row["guided_shots"] and row["guided_stderr"] > 0
    assert row["guided_low"] == pytest.approx(0.01 * 0.025 ** (1 / row["guided_shots"]), rel=0.002)
