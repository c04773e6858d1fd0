"""Blame, cores, logical errors and the error budget, where the answer is known."""

import io
import json
import math
from functools import cache
from itertools import combinations

import networkx
import numpy as np
import pytest
import stim
from exact import MINSUM, chain, chain_text, every_error, failure_chances, majority_fails, small
from helpers import FIXTURES, INPUTS, ONE, code, decode, encoded, pipe, random_model, refusal, sampling_only
from scalar import Scalar

import demts
from demts import Decoder
from demts.hashing import Keys
from demts.lanes.jobs import Jobs
from demts.model.channels import channels_at
from demts.model.sites import fault_sites
from demts.model.syndromes import syndromes
from demts.running.engine import open_engine
from demts.sampling.causes.blame import Weights, blame_of_wrong
from demts.sampling.causes.logicals import reduced
from demts.search.pieces import label
from demts.stream.records import BLAMES
from demts.stream.run import gather

NOISE = ("after_clifford_depolarization", "before_measure_flip_probability", "after_reset_flip_probability")


def split(model, decoder, **options):
    return list(demts.monte_carlo(demts.dem_build(model), decoder, split=True, context=ONE, **options))


def blame(row):
    return [row[f"blame_{name}"] for name in BLAMES]


def surface(d=3, p=0.001):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=d, rounds=3, **dict.fromkeys(NOISE, p)
    )


@pytest.mark.parametrize("decoder", ["relay", "minsum", "escape", "bposd", "bplsd", "pymatching"])
def test_a_chain_of_seven_is_all_the_codes_fault(decoder):
    stream = split(chain(7, 0.02), decoder, precision=0.4)
    (row,), (core,) = (
        demts.floor(stream),
        [r for r in demts.lets_table(stream, "shape") if r["total_share"] > 0.5],
    )
    assert blame(row) == pytest.approx([0, 0, 1]) and row["lightest_logical"] == 7 and core["weight"] == 4


def test_min_sum_cut_short_gives_no_answer():
    (row,) = demts.floor(split(code("bb72", 3), Decoder("minsum", {"max_iter": 4}), precision=0.05))
    assert row["blame_not_converged"] > 0.97 and sum(blame(row)) == pytest.approx(1)


def test_a_decoder_that_only_predicts_has_cores_and_no_blame():
    stream = split(chain(5, 0.02), "plugins:matching", precision=0.4)
    (row,) = demts.floor(stream)
    assert [*blame(row), row["lightest_logical"]] == [None] * 4
    assert {(r["weight"], r["rivals"], r["blame_heavier"]) for r in demts.lets_table(stream, "core")} == {
        (3, None, None)
    }
    assert "blame is unknown" in demts.html_report(stream)


def test_one_bad_gate_tops_the_budget():
    lines = str(surface(5).flattened()).splitlines()
    layer = [line for line in lines if line.startswith("CX")][2]
    pair = " ".join(layer.split()[17:19])
    circuit = stim.Circuit("\n".join(line + f"\nDEPOLARIZE2(0.1) {pair}" * (line == layer) for line in lines))
    first, second, *_ = rows = demts.lets_table(
        split(demts.from_circuit(circuit, basis="z", p=0.001), "pymatching", shrink=300), "gate"
    )
    assert first["gate"] == f"CX {pair}" and first["total_share"] > 3 * second["total_share"]
    assert sum(row["total_share"] for row in rows) == pytest.approx(1)


def with_bad_order(circuit):
    """Swapping the middle two of the four CNOT layers turns each hook along the logical operator."""
    lines = str(circuit.flattened()).splitlines()
    layers = [k for k, line in enumerate(lines) if line.startswith("CX")]
    for i, k in zip(layers[1::4], layers[2::4]):
        lines[i : i + 2], lines[k : k + 2] = lines[k : k + 2], lines[i : i + 2]
    return stim.Circuit("\n".join(lines))


@pytest.mark.slow
def test_hooks_lead_under_a_bad_cnot_order():
    circuit = with_bad_order(surface(7, 0.0001))
    stream = split(demts.from_circuit(circuit, basis="z"), "pymatching", shrink=200)
    first = demts.lets_table(stream, "origin")[0]
    assert first["origin"] == "hook" and first["total_share"] > 5 * first["noise_share"]
    assert demts.floor(stream)[0]["lightest_logical"] == len(circuit.shortest_graphlike_error()) == 4
    listed = [
        json.loads(line) for line in pipe("demts-cat --kind logical --explain", encoded(stream)).splitlines()
    ]
    checks, observables = stream[0].model.matrices()
    for row in listed:
        assert (
            not (checks[:, row["faults"]].sum(axis=1) % 2).any() and observables[:, row["faults"]].sum() % 2
        )
    assert "hook" in listed[0]["origins"] and all(listed[0]["gates"])


@cache
def exact_blame(seed, p):
    model = small(seed)
    errors, chance = every_error(model, p)
    scalar, checks, pi = Scalar(model, MINSUM), model.matrices()[0].toarray(), model.probability * p / model.p
    totals, cost = np.zeros(3), np.log((1 - pi) / pi)
    for k in np.flatnonzero((failure_chances(model, "minsum") > 0) & (chance > 1e-10)):
        converged, _, answer = scalar.decode(checks[:, errors[k]].sum(axis=1) % 2 == 1, 0)
        if not converged:
            totals[0] += chance[k]
            continue
        # Each part of the difference is tried both ways: is the likeliest of all those errors still wrong?
        truth, flips = set(errors[k]), model.matrices()[1].toarray()
        differing = truth ^ set(np.arange(model.num_faults)[answer].tolist())
        graph = networkx.Graph([(f, -1 - check) for f in differing for check in np.flatnonzero(checks[:, f])])
        options = [truth]
        for part in networkx.connected_components(graph):
            options = [option ^ {f for f in part if f >= 0} for option in options] + options
        best = min(options, key=lambda option: round(cost[list(option)].sum(), 9))
        totals[2 if (flips[:, list(best ^ truth)].sum(axis=1) % 2).any() else 1] += chance[k]
    return totals / totals.sum()


@pytest.mark.slow
@sampling_only()
def test_the_blame_is_unbiased_and_its_error_bars_cover():
    truth = exact_blame(2, 0.002)
    rows = [
        demts.floor(split(small(2), MINSUM, p=[0.002], seed=seed, shrink=0, precision=0.2))[0]
        for seed in range(80)
    ]
    shares, stderrs = (
        np.array([[r[f"blame_{b}{end}"] for b in BLAMES] for r in rows]) for end in ("", "_stderr")
    )
    seen = truth > 0.03
    assert (
        seen.sum() > 1
        and (np.abs(shares.mean(axis=0) - truth) < 3.5 * shares.std(axis=0) / 80**0.5 + 0.003).all()
    )
    assert np.mean((np.abs(shares - truth) < 2 * stderrs)[:, seen]) >= 0.9


@pytest.fixture(scope="module")
def surface_run():
    return split(demts.from_circuit(surface(), basis="z", rounds=3), "minsum", shrink=1500, precision=0.03)


def test_every_share_agrees_with_plain_monte_carlo(surface_run):
    plain = list(
        demts.monte_carlo(
            demts.dem_build(surface_run[0].model), "minsum", max_errors=1500, max_shots=10**8, shrink=1500
        )
    )
    assert gather(surface_run).totals[0].top > 0.001
    for by, name in ("core", "topology"), ("origin", "origin"), ("round", "round"), ("step", "step"):
        ours, theirs = ({row[name]: row for row in demts.lets_table(run, by)} for run in (surface_run, plain))
        assert sum(row["total_share"] for row in ours.values()) == pytest.approx(1)
        for key in (key for key, row in theirs.items() if row["total_share"] > 0.02):
            spread = np.hypot(ours[key]["total_share_stderr"], theirs[key]["total_share_stderr"])
            assert abs(ours[key]["total_share"] - theirs[key]["total_share"]) < 3.5 * spread < 0.1


def test_cores_fail_and_no_fault_can_go(surface_run):
    model, cores = surface_run[0].model, gather(surface_run).cores[0].faults.lists()
    smaller = [list(less) for core in cores for less in combinations(core, len(core) - 1)]
    assert (
        decode(model, Decoder("minsum"), cores)[1].all()
        and not decode(model, Decoder("minsum"), smaller)[1].any()
    )


def test_cores_of_long_decodes_are_small_and_have_rivals():
    decoder = Decoder("relay", {"pre_iter": 2, "num_sets": 6, "set_max_iter": 8})
    stream = split(code("bb72", 2), decoder, p=[0.002], shrink=100)
    (cores,), model = gather(stream).cores, code("bb72", 2)
    silent = np.flatnonzero(cores.blame == 0)
    assert len(silent) > 30 and np.median(cores.faults.lengths()[silent]) <= 5
    assert (cores.rivals.lengths()[silent] > 0).mean() > 0.9
    assert (
        decode(model, decoder, cores.faults.take(np.repeat(silent, 200)))[1]
        .reshape(-1, 200)
        .any(axis=1)
        .mean()
        > 0.85
    )


def test_a_padded_logical_error_is_reduced():
    model = demts.from_circuit(surface(5), basis="z")
    columns = {flipped: k for k, flipped in enumerate(model.signatures())}
    checks, observables = (matrix.toarray() for matrix in model.matrices())
    graph = networkx.Graph([(*d, -1 - len(o))[:2] + ({"fault": k},) for (d, o), k in columns.items()])
    rng = np.random.default_rng(1)
    networkx.set_edge_attributes(graph, {edge: rng.random() for edge in graph.edges}, "weight")
    tree = networkx.minimum_spanning_tree(graph)
    path = networkx.shortest_path(tree, -2, -1)
    logical = sorted(graph.edges[pair]["fault"] for pair in zip(path, path[1:]))
    lighter = reduced(model, logical, Keys(0))
    assert len(logical) >= 7 and len(lighter) == 5
    assert not (checks[:, lighter].sum(axis=1) % 2).any() and observables[:, lighter].sum() % 2


def test_a_stop_weight_that_the_distance_cannot_bear_is_named(capfd):
    for weight, warned in (3, False), (4, True):
        line = "dem-build - --p 0.05 | monte-carlo --split --precision 0.4 --decoder impulse"
        line += f" --set stop_weight={weight}"
        text = pipe(f"{line} | floor", chain_text(7, 0.05).encode()).decode()
        assert ("asserts a distance above 8" in text) == ("stop_weight=3" in capfd.readouterr().err) == warned


def test_labels_are_isomorphism_classes_of_any_set():
    model, rng = random_model(0, faults=20, checks=12, degrees=(2, 3)), np.random.default_rng(0)
    columns, graphs = model.detectors.lists(), {}

    def same(left, right):
        return networkx.is_isomorphic(left, right, node_match=dict.__eq__)

    for _ in range(250):
        faults = sorted(rng.choice(model.num_faults, rng.integers(1, 5), replace=False).tolist())
        graph = networkx.Graph([(f, -1 - check) for f in faults for check in columns[f]])
        networkx.set_node_attributes(graph, {node: node < 0 for node in graph}, "check")
        assert same(graphs.setdefault(label(model, faults), graph), graph)
    assert not any(same(*pair) for pair in combinations(graphs.values(), 2))
    assert all(any(mark in name for name in graphs) for mark in ("/", " + "))


def test_sites_share_out_each_faults_probability():
    text = "R 0 1\nX_ERROR(0.01) 0\nTICK\nX_ERROR(0.02) 0\nTICK\nCX 0 1\nDEPOLARIZE2(0.015) 0 1"
    text += "\nTICK\nX_ERROR(0.003) 1\nM(0.001) 1\nM 0"
    model = demts.from_circuit(stim.Circuit(f"{text}\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"))
    sites, matrix = fault_sites(model)
    found = {
        flipped: {site.gate: share for site, share in zip(sites, row) if share}
        for flipped, row in zip(model.signatures(), matrix.toarray())
    }
    assert found[(0,), (0,)] == pytest.approx({"R 0": 10 / 34, "idle 0": 20 / 34, "CX 0 1": 4 / 34}, rel=0.02)
    assert found[(0,), ()] == pytest.approx({"CX 0 1": 0.5, "M 1": 0.5}, rel=0.02)


def test_a_bare_model_says_what_cannot_be_known(stages, capfd):
    stream = pipe(f"dem-build {FIXTURES}/inputs/chain3.dem --p 0.01 | monte-carlo --split --precision 0.3")
    for by in "origin", "round", "gate":
        assert b"cannot be known" in pipe(f"lets-table --by {by}", stream)
        assert [row[by] for row in json.loads(pipe(f"lets-table --by {by} --format json", stream))] == [
            "unknown"
        ]
    assert "--split" in refusal(capfd, "lets-table --by core", stages["failures"])
    assert "p = 0.01 only" in refusal(capfd, "lets-table --by core --p 0.5", stream)
    assert "--split" in refusal(capfd, "demts-cat --kind logical", stages["failures"])


def test_causes_survive_json_lines_and_a_forged_logical_does_not(surface_run, capfd):
    data = encoded(surface_run)
    again = json.loads(pipe("demts-cat | demts-cat --from jsonl | lets-table --by core --format json", data))
    assert again == [row | {"selection": True} for row in demts.lets_table(surface_run, "core")]
    forged = pipe("demts-cat", data) + b'{"kind": "logical", "faults": [0, 1], "p": 0.001, "run": 0}'
    assert "not one in this model" in refusal(capfd, "demts-cat --from jsonl", forged)


def test_the_page_reads_top_down_and_compares_runs(surface_run):
    other = split(surface_run[0].model, "pymatching", precision=0.3)
    page = demts.html_report(surface_run, other)
    parts = [
        "<header>",
        "The decoder, or the code?",
        "The worst cores",
        "The error budget",
        "Settings",
    ]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    for start, end in zip(places, places[1:]):
        assert "minsum" in page[start:end] and "pymatching" in page[start:end]


def test_faults_far_from_the_failure_have_no_say_in_the_blame():
    (row,) = demts.floor(split(demts.from_file(FIXTURES / "inputs" / "bystanders.dem", p=0.01), "pymatching"))
    assert blame(row) == pytest.approx([0, 0, 1])


def test_a_piece_that_the_decoder_got_wrong_hides_no_ambiguous_one():
    """Two chains of three, on observables of their own. The answer is likelier on one of them only."""
    model = demts.from_dem(
        stim.DetectorErrorModel(
            f"{chain_text(3, 0.1)}\nshift_detectors 2\n{chain_text(3, 0.01).replace('L0', 'L1')}"
        )
    )
    pieces, cost = [[0, 1, 2], [3, 4, 5]], Weights.of(channels_at(model, model.p))
    assert BLAMES[blame_of_wrong(model, {0, 1, 3}, pieces, cost)] == "ambiguous"
    assert BLAMES[blame_of_wrong(model, {0, 3}, pieces, cost)] == "heavier"


def test_the_slope_is_the_derivative_of_the_rate():
    """One undetected flip, beside a repetition code of seven: cores of one fault and of four."""

    def rate(lone, chained):
        return lone + majority_fails(7, chained)

    lone, chained = 3.4e-7, 0.01
    lines = [f"X_ERROR({chained}) 0 1 2 3 4 5 6", f"X_ERROR({lone}) 7", "M 0 1 2 3 4 5 6", "TICK", "MR 7"]
    lines += [f"DETECTOR rec[-{k}] rec[-{k + 1}]" for k in range(2, 8)] + [
        "OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]"
    ]
    stream = split(demts.from_circuit(stim.Circuit("\n".join(lines))), "minsum", shrink=1000, precision=0.04)
    rows = {row["step"]: row for row in demts.lets_table(stream, "step")}
    slopes = {"MR on data": rate(1.001 * lone, chained), "M on data": rate(lone, 1.001 * chained)}
    slopes = {step: math.log(value / rate(lone, chained), 1.001) for step, value in slopes.items()}
    for step, row in rows.items():
        assert abs(row["slope"] - slopes[step]) < 3.5 * row["slope_stderr"] < slopes[step] / 3
        assert (
            abs(row["slope_share"] - slopes[step] / sum(slopes.values()))
            < 3.5 * row["slope_share_stderr"]
            < 0.1
        )
        assert abs(row["total_share"] - 0.5) < 0.1


def test_plain_cores_favour_no_place_in_the_model():
    lines = ["X_ERROR(0.3) 0 1 2 3 4 5 6", "M 0 1 2 3 4 5 6", "OBSERVABLE_INCLUDE(0) rec[-1]"]
    circuit = stim.Circuit("\n".join(lines + [f"DETECTOR rec[-{k}] rec[-{k + 1}]" for k in range(1, 7)]))
    model = demts.dem_build(demts.from_circuit(circuit, symmetry=False))
    rows = demts.lets_table(
        demts.monte_carlo(model, "minsum", max_errors=3000, shrink=3000, context=ONE), "gate"
    )
    assert len(rows) == 7
    assert all(abs(row["total_share"] - 1 / 7) < 3.5 * row["total_share_stderr"] < 0.01 for row in rows)


def test_a_tie_in_pymatching_costs_no_blame():
    """At an even distance its prediction and its edges can break a tie in different ways."""
    line = "monte-carlo --decoder pymatching --split --seed 1 --threads 1"
    stream = pipe(f"dem-build {INPUTS}/even_distance.stim --rounds 4 | {line}")
    (row,) = json.loads(pipe("floor --format json", stream))
    assert row["blame_ambiguous"] > 0.5 and row["lightest_logical"] == 4
    run = gather(demts.read(io.BytesIO(stream)))
    model, cases = run.header.model, run.cases[0]
    with open_engine(model, demts.Decoder("pymatching"), 0, ONE) as engine:
        decoded = engine.decode(Jobs.of(syndromes(model, cases.faults), cases.key, corrections=True))
    assert np.array_equal(model.flips(decoded.correction), decoded.flips) and run.cores[0].blame is not None
