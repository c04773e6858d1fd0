import io
from functools import cache
from itertools import combinations

import numpy as np
import pytest
import sinter
import stim
from helpers import catalogue, code, decode, encoded, pipe, random_model, shape_of

import demts
from demts import Decoder
from demts.decoders.engine import open_engine
from demts.model.orbits import members, representatives
from demts.rowset import distinct
from demts.sampling.guide import Guide
from demts.sampling.guided import measure
from demts.sampling.intervals import weighted
from demts.sampling.noise import Noise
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
    guide, listed = Guide.of(model, strata, model.probability), np.zeros(len(chance), bool)
    assert len(set(guide.orbit_size)) > 2
    for rows in strata:
        for mask in (1 << members(model.group.faults, rows)[0]).sum(axis=1):
            listed |= np.arange(len(chance)) & mask == mask
    truth, scores = chance[listed & fails].sum(), np.array([1, 3, 0.3, 0.5])
    with open_engine(model, MINSUM, 0, ONE) as engine:
        results = np.array(
            [
                measure(engine, guide, scores, Noise(model, 0.01, seed), 1500, ONE, "")[1:]
                for seed in range(300)
            ]
        )
    assert 0 < truth < 0.9 * chance[fails].sum()
    assert abs(results[:, 0].mean() - truth) < 3.5 * results[:, 0].std() / 300**0.5
    assert 0.85 < results[:, 1].mean() / results[:, 0].std() < 1.15
    heaviest = scores[guide.stratum] @ guide.mass / scores.min() / 1500
    intervals = np.array([weighted(mean, stderr, heaviest) for mean, stderr in results])
    assert 0.92 < np.mean((intervals[:, 0] < truth) & (truth < intervals[:, 1])) < 1


def test_the_whole_guided_stage_finds_the_exact_rate():
    model, chance, fails = tiny()
    first = demts.monte_carlo(demts.inject(catalogue(model), MINSUM), max_errors=300, cores=300)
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
    first, second = gather(demts.monte_carlo(once, max_errors=41)).shots
    assert first.errors == second.errors == 41 and first.shots != second.shots
    assert encoded(once) == encoded(demts.monte_carlo(stream, MINSUM, max_errors=41, context=ONE))
    assert (
        gather(demts.monte_carlo(stream, MINSUM, max_shots=first.shots - 1, max_errors=99)).shots[0].errors
        == 40
    )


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
            demts.dem_build(model), "pymatching", p=[0.004], max_errors=3000, cores=0, context=ONE
        )
    )
    assert row["monte_carlo"] == pytest.approx(expected, rel=0.1)


def test_sinter_reads_the_export(tmp_path):
    stream = pipe(
        f"monte-carlo --decoder minsum --p 0.004,0.005 --max-errors 20 --cores 0 --csv {tmp_path}/a.csv",
        encoded(demts.dem_build(code("bb72", 2))),
    )
    stats = sinter.read_stats_from_csv_files(tmp_path / "a.csv")
    rows = demts.floor(demts.read(io.BytesIO(stream)))
    assert [(s.json_metadata["p"], s.shots, s.errors) for s in stats] == [
        (r["p"], r["monte_carlo_shots"], 20) for r in rows
    ]
    assert pipe("demts-cat --format sinter", stream) == (tmp_path / "a.csv").read_bytes()
