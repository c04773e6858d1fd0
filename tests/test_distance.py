"""`lets-logicals` against brute force, and the ideal decoder's floor against exact sums."""

import json
import math
from collections import Counter, defaultdict
from dataclasses import replace
from functools import reduce
from itertools import combinations
from operator import xor

import numpy as np
import pytest
import stim
from exact import toric, toric_fails
from helpers import ONE, SURFACE, code, encoded, pipe, random_model, refusal

import demts
from demts.distance.summed import Summed
from demts.model.orbits import members
from demts.model.symmetry import find_symmetry
from demts.sparse import Ragged


def masks(rows):
    return [sum(1 << item for item in row) for row in rows.lists()]


def brute_force(model, w_max):
    """Two halves with one syndrome make an error without one. It counts if no smaller part of it is such."""
    checks, flips, halves = masks(model.detectors), masks(model.observables), defaultdict(list)
    for weight in range((w_max + 1) // 2 + 1):
        for half in combinations(range(model.num_faults), weight):
            halves[reduce(xor, (checks[f] for f in half), 0)].append(frozenset(half))
    silent = {a ^ b for alike in halves.values() for a, b in combinations(alike, 2) if len(a ^ b) <= w_max}
    return {
        tuple(sorted(error))
        for error in silent
        if reduce(xor, (flips[f] for f in error))
        and not any(
            frozenset(part) in silent for k in range(1, len(error)) for part in combinations(error, k)
        )
    }


def searched(model, *w_max, **options):
    return next(demts.lets_logicals(demts.dem_build(model), *w_max, **options)).lightest


def every_member(model, lightest):
    found = [
        tuple(row)
        for rows in lightest.faults.by_length()
        for row in members(model.group.faults, rows)[0].tolist()
    ]
    assert len(found) == len(set(found)) == lightest.orbit_size.sum()
    return set(found)


def with_coordinates(model, checks):
    """The model with its detectors dealt out to so many checks, which have nothing to do with its faults."""
    lines = [f"detector({d % checks}, {d // checks}) D{d}" for d in range(model.num_detectors)]
    return replace(model, decomposed="\n".join(lines))


@pytest.mark.parametrize(
    "seed, copies, checks", [(0, 1, None), (1, 1, 7), (2, 3, None), (3, 4, 12), (4, 2, 2)]
)
def test_random_models_with_hyperedges_and_any_grouping_of_their_detectors(seed, copies, checks):
    model = random_model(seed, 48 // copies, 24 // copies, (1, 2, 3, 3, 4, 6), copies)
    model = with_coordinates(model, checks) if checks else model
    expected = brute_force(model, 7)
    assert every_member(model, searched(model, 7)) == expected and len(expected) > 3
    assert searched(model).low == searched(model).high == min(map(len, expected))


def test_errors_that_flip_a_check_four_times_are_found():
    model = random_model(5, 30, 9, (3, 4, 5))
    expected = brute_force(model, 5)
    assert any(4 in Counter(model.detectors.take(np.array(error)).items).values() for error in expected)
    assert every_member(model, searched(model, 5)) == expected


@pytest.mark.parametrize(
    "model, w_max, columns",
    [
        (lambda: demts.from_file(SURFACE, basis="z"), 5, 20),
        (lambda: demts.from_code("3,3,1+x,1+y", rounds=3), 4, 40),
        (lambda: replace(demts.from_code("3,3,1+x+y,1+x^2+y^2", rounds=2), circuit=None), 4, 50),
    ],
)
def test_circuits_whose_rounds_are_added_up(model, w_max, columns, monkeypatch):
    monkeypatch.setattr("demts.distance.lightest._TASK_STEPS", 300)
    model = model()
    assert len(Summed.of(model).flips) <= columns < model.num_faults
    assert every_member(model, searched(model, w_max)) == brute_force(model, w_max)


def test_the_distance_of_a_surface_code_is_stims():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=5, rounds=4, after_clifford_depolarization=0.001
    )
    assert searched(demts.from_circuit(circuit)).high == len(circuit.shortest_graphlike_error()) == 5


@pytest.mark.parametrize(
    "name, distance",
    [("bb72", 6), ("bb90", 8), ("bb108", 8), pytest.param("bb144", 10, marks=pytest.mark.slow)],
)
def test_the_published_distances(name, distance):
    lightest = searched(code(name))
    assert lightest.low == lightest.high == lightest.complete == distance


def test_only_an_error_that_is_kept_and_can_fail_counts():
    dem = stim.DetectorErrorModel("error(0.1) L0\nerror(0.1) L1 L2\nerror(0.1) D0 L1\nerror(0.1) D0")
    assert searched(demts.from_dem(dem)).high == 1
    assert searched(demts.from_dem(dem, keep_observables=[1], postselect_observables=[2])).faults.lists() == [
        [2, 3]
    ]


def test_out_of_budget_it_gives_both_bounds_whatever_the_threads(capfd):
    stream = encoded(demts.dem_build(code("bb72", 2)))
    one, two = (pipe(f"lets-logicals --budget 3000 --threads {threads}", stream) for threads in (1, 2))
    row = json.loads(pipe("floor --format json", one))[0]
    assert one == two and 1 < row["distance_low"] < 6 == row["distance_high"]
    assert f"the distance is {row['distance_low']} to 6" in capfd.readouterr().err
    assert not any(row["complete"] for row in json.loads(pipe("lets-table --by logical --format json", one)))


def test_there_is_an_upper_bound_even_if_bp_osd_finds_nothing(monkeypatch):
    monkeypatch.setattr("demts.distance.lightest.guess_logicals", lambda *given: Ragged.empty(0))
    lightest = searched(code("bb72", 2), budget=10)
    assert lightest.high >= 6 and code("bb72", 2).are_logical(lightest.faults).all()


def test_the_errors_are_listed_as_rows():
    stream = pipe(f"dem-build {SURFACE} --basis z | lets-logicals")
    rows = list(map(json.loads, pipe("demts-cat --kind logical", stream).splitlines()))
    expected = brute_force(demts.from_file(SURFACE, basis="z"), 3)
    assert {tuple(row["faults"]) for row in rows} <= expected
    assert sum(row["orbit_size"] for row in rows) == len(expected) and rows[0]["observables"] == [0]


def test_bad_input(capfd):
    seen = encoded(demts.dem_build(demts.from_dem(stim.DetectorErrorModel("error(0.1) D0 L0"))))
    assert "no logical error" in refusal(capfd, "lets-logicals", seen)
    assert "run lets-logicals first" in refusal(capfd, "lets-table --by logical", seen)
    assert "only once" in refusal(capfd, "lets-logicals", pipe(f"dem-build {SURFACE} | lets-logicals"))


def ideal(model, p, *w_max):
    return demts.floor(demts.lets_logicals(demts.dem_build(model), *w_max), [p])[0]


@pytest.mark.parametrize("d", [4, 5, 8])
def test_the_ideal_floor_of_the_toric_code_is_the_formulas(d):
    expected = 2 * d * math.comb(d, d // 2 + 1) * 1e-4 ** (d // 2 + 1) if d % 2 else toric_fails(d, 1e-4)
    for model in toric(d), replace(toric(d), symmetry=find_symmetry(toric(d))):
        assert ideal(model, 1e-4)["ideal_floor"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_ideal_floor_is_the_likeliest_errors_rate_at_a_low_p(seed):
    """All errors of a small model are decoded by a table. Many parts lie in several logical errors."""
    model = random_model(seed, faults=16, checks=9, degrees=(2, 3, 3, 4), p=(1e-7, 1e-6))
    checks, flips, by_syndrome = masks(model.detectors), masks(model.observables), defaultdict(list)
    for error in (e for weight in range(6) for e in combinations(range(model.num_faults), weight)):
        syndrome, flip = (reduce(xor, (column[f] for f in error), 0) for column in (checks, flips))
        by_syndrome[syndrome].append((math.prod(model.probability[list(error)]), flip))
    exact = sum(chance for alike in by_syndrome.values() for chance, flip in alike if flip != max(alike)[1])
    assert ideal(model, model.p, 7)["ideal_floor"] == pytest.approx(exact, rel=1e-3, abs=0)


def test_a_stream_with_no_decoder_has_a_page_with_its_distance_and_ideal_floor():
    page = demts.html_report(demts.lets_logicals(demts.dem_build(toric(4))), p=[1e-4])
    assert "The distance is 4" in page and f"{toric_fails(4, 1e-4):.2e}" in page


def test_a_share_of_the_syndromes_gives_the_same_floor_within_its_error_bar(monkeypatch):
    stream = list(demts.lets_logicals(demts.dem_build(code("bb72", 2))))
    (exact,) = demts.floor(stream, [0.001])
    monkeypatch.setattr("demts.analysis.ideal._MOST_PARTS", 500)
    (row,) = demts.floor(stream, [0.001])
    assert exact["ideal_floor_stderr"] == 0 < row["ideal_floor_stderr"] < 0.3 * row["ideal_floor"]
    assert abs(row["ideal_floor"] - exact["ideal_floor"]) < 3 * row["ideal_floor_stderr"]


@pytest.mark.parametrize("with_sets", [False, True])
def test_on_the_halves_matching_fails_as_the_ideal_decoder_does(with_sets):
    stream = demts.lets_logicals(demts.dem_build(toric(6)))
    stream = demts.lets_expand(demts.lets_cycles(stream, 4, 0)) if with_sets else stream
    failures = list(demts.inject(stream, "pymatching", w_max=1, context=ONE))
    (row,) = json.loads(
        pipe(
            "demts-cat --format jsonl | demts-cat --from jsonl | floor --p 1e-4 --format json",
            encoded(failures),
        )
    )
    assert row["estimate"] == row["estimate_w3"] == pytest.approx(row["ideal_floor"], rel=1e-9)
    assert "halves of logical errors" in pipe("floor", encoded(failures)).decode()
