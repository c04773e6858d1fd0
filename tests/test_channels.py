"""Erasure and other disjoint errors, against sums over a circuit's measurement records and stim's shots."""

import io
import json
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
import stim
from helpers import FIXTURES, INPUTS, ONE, pipe, refusal, row_at

import demts
from demts.lanes.jobs import Jobs
from demts.model.channels import channels_at
from demts.model.syndromes import syndromes
from demts.running.engine import open_engine
from demts.sampling.causes.blame import Weights, blame_of_wrong
from demts.sampling.noise import Noise
from demts.sparse import Ragged, odd
from demts.stream.records import BLAMES, Failures
from demts.stream.sample_records import Cores

BITS = 5
MINSUM = demts.Decoder("minsum", {"max_iter": 8})


@cache
def random_circuit(seed, p):
    """A repetition code under every kind of disjoint noise, and each channel as {flipped records: chance}.

    The records are four heralds and then the data. Two heralds share a detector, and one is a false alarm.
    """
    rng, lines, channels = np.random.default_rng(seed), [], []

    def bit(qubit):
        return 1 << 4 + int(qubit)

    a, b, c, d, e = map(int, rng.permutation(BITS))
    q = (p * rng.uniform(0.5, 1.5, 16)).tolist()
    for herald, qubit in enumerate((a, b)):
        lines.append(f"HERALDED_ERASE({3 * q[herald]}) {qubit}")
        channels.append({1 << herald: 1.5 * q[herald], 1 << herald | bit(qubit): 1.5 * q[herald]})
    lines.append(f"HERALDED_PAULI_CHANNEL_1({q[2]}, {q[3]}, {q[4]}, 0) {c}")
    channels.append({4: q[2], 4 | bit(c): q[3] + q[4]})
    lines.append(f"MPAD({q[5]}) 0")
    channels.append({8: q[5]})
    lines.append(f"PAULI_CHANNEL_1({q[6]}, 0, {q[7]}) {d}")
    channels.append({bit(d): q[6]})
    lines.append(f"PAULI_CHANNEL_2({q[8]}, {q[9]}, 0, {q[10]}{', 0' * 11}) {d} {e}")
    channels.append({bit(e): q[8] + q[9], bit(d): q[10]})
    lines += [
        f"E({q[11]}) X{a}",
        f"ELSE_CORRELATED_ERROR({q[12]}) X{c}",
        f"ELSE_CORRELATED_ERROR({q[13]}) Y{a}",
    ]
    channels.append({bit(a): q[11] + (1 - q[11]) * (1 - q[12]) * q[13], bit(c): (1 - q[11]) * q[12]})
    lines.append(f"X_ERROR({q[14]}) 0 1 2 3 4")
    channels += [{bit(qubit): q[14]} for qubit in range(BITS)]
    lines += ["DETECTOR rec[-4]", "DETECTOR rec[-3]", "DETECTOR rec[-2] rec[-1]", "M 0 1 2 3 4"]
    lines += [f"DETECTOR rec[{-k}] rec[{-k - 1}]" for k in range(1, BITS)] + ["OBSERVABLE_INCLUDE(0) rec[-1]"]
    return stim.Circuit("\n".join(lines)), channels


def outcomes(seed, p):
    """The detection events, the observable and the probability of every measurement record."""
    circuit, channels = random_circuit(seed, p)
    records = np.arange(1 << 4 + BITS)
    chance = 1.0 * (records == 0)
    for channel in channels:
        chance = (1 - sum(channel.values())) * chance + sum(
            q * chance[records ^ k] for k, q in channel.items()
        )
    bits = (records[:, None] >> np.arange(4 + BITS) & 1).astype(bool)
    events, flips = circuit.compile_m2d_converter().convert(measurements=bits, separate_observables=True)
    return events, flips, chance


def model_of(seed, p, postselected=None):
    return demts.from_circuit(random_circuit(seed, p)[0], p=p, postselect_detectors=postselected)


def exact_rate(seed, p, postselected=None):
    events, flips, chance = outcomes(seed, p)
    detected = Ragged.from_lists([np.flatnonzero(row).tolist() for row in events])
    with open_engine(model_of(seed, p), MINSUM, 0, ONE) as engine:
        failed = engine.decode(Jobs.of(detected, np.arange(len(events)))).failed(flips.astype(np.int64))
    kept = ~events[:, postselected or []].any(axis=1)
    return (chance * kept) @ failed / (chance @ kept)


def split(model, decoder, seed, precision=0.1):
    options = {"split": True, "precision": precision, "seed": seed, "shrink": 0, "context": ONE}
    return demts.floor(demts.monte_carlo(demts.dem_build(model), decoder, **options), p=[model.p])[0]


@pytest.mark.parametrize("seed, p", [(0, 0.03), (1, 0.1)])
def test_shots_have_the_circuits_distribution(seed, p):
    model, count = model_of(seed, p), 400_000
    events, flips, chance = outcomes(seed, p)
    expected = np.bincount(np.hstack([events, flips]) @ (1 << np.arange(8)), chance, 256) * count
    errors, _ = Noise.of(model, p, seed).errors(np.arange(count))
    seen = np.bincount(
        syndromes(model, errors).bits(1)[:, 0] + 128 * model.flips(errors)[:, 0], minlength=256
    )
    assert np.abs((seen - expected) / np.sqrt(expected + 1)).max() < 4.5


def test_planted_shots_keep_the_pairs_that_make_a_channel_fire():
    noise = Noise.of(model_of(1, 0.1), 0.1, 0)
    shots, keys = noise.draw(np.arange(200_000))
    again = noise.exclusion.with_counts(odd(shots), shots, keys)
    assert odd(again).lists()[:500] == odd(shots).lists()[:500]
    assert np.bincount(again.items) / shots.size == pytest.approx(noise.intensity, rel=0.025)


def test_products_sum_over_distinct_channels():
    model = model_of(2, 0.05)
    channels = channels_at(model, 0.05)
    supports = np.array(list(combinations(range(model.num_faults), 3)))
    start, items = channels.sources
    expected = [
        sum(
            channels.chance[list(picks)].prod()
            for picks in product(*(range(start[f], start[f + 1]) for f in support))
            if len(set(items[list(picks)])) == 3
        )
        for support in supports
    ]
    assert channels.products(supports, channels.chance) == pytest.approx(expected) and 0 in expected


@pytest.mark.parametrize("postselected", [None, [0, 1]])
def test_splitting_agrees_with_the_exact_sum(postselected):
    row = split(model_of(0, 0.002, postselected), MINSUM, 0, 0.05)
    assert abs(row["total"] - exact_rate(0, 0.002, postselected)) < 3.5 * row["total_stderr"]
    assert not row["approximate"]


@pytest.mark.slow
@pytest.mark.parametrize("postselected", [None, [0, 1], [0, 1, 2]])
@pytest.mark.parametrize("circuit, p", [(0, 0.02), (1, 0.002), (2, 1e-4)])
def test_splitting_is_unbiased_and_covers(circuit, p, postselected):
    model, exact = model_of(circuit, p, postselected), exact_rate(circuit, p, postselected)
    rows = [split(model, MINSUM, seed) for seed in range(100)]
    ratios = np.array([row["total"] for row in rows]) / exact
    covered = np.mean([row["total_low"] <= exact <= row["total_high"] for row in rows])
    noise = ratios.std() / np.sqrt(len(rows))
    print(
        f"p={p} {postselected}: exact {exact:.3g}, ratio {ratios.mean():.3f} ± {noise:.3f}, covered {covered}"
    )
    assert abs(ratios.mean() - 1) < 3.5 * noise + 0.01 and covered >= 0.88


def erased_surface_code(p, erasure):
    """Distance 5 and 5 rounds, in which each data qubit may be erased before every round."""
    noise = dict.fromkeys(["after_clifford_depolarization", "before_measure_flip_probability"], p)
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=5, rounds=5, before_round_data_depolarization=0.5, **noise
    )
    erased, places, count = stim.Circuit(), [], 0
    for op in circuit.flattened():
        targets = op.targets_copy()
        if op.name == "DEPOLARIZE1" and op.gate_args_copy() == [0.5]:
            erased.append("HERALDED_ERASE", targets, erasure)
            erased += stim.Circuit("".join(f"DETECTOR[herald] rec[{-1 - k}]\n" for k in range(len(targets))))
            count += len(targets)
        elif op.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            erased.append(
                op.name, [stim.target_rec(places[t.value] - count) for t in targets], op.gate_args_copy()
            )
        else:
            erased.append(op)
            places += range(count, count + op.num_measurements)
            count += op.num_measurements
    return erased


@pytest.mark.slow
@pytest.mark.parametrize("postselected", [None, "tag:herald"])
def test_splitting_agrees_with_stims_shots_on_a_surface_code(postselected):
    import pymatching

    circuit = erased_surface_code(0.002, 0.01)
    model = demts.from_circuit(circuit, postselect_detectors=postselected)
    dem = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    matching, sampler = (
        pymatching.Matching.from_detector_error_model(dem),
        circuit.compile_detector_sampler(seed=0),
    )
    kept = errors = 0
    while errors < 2500:
        events, flips = sampler.sample(200_000, separate_observables=True)
        keep = ~events[:, list(model.postselected_detectors)].any(axis=1)
        errors += int((matching.decode_batch(events[keep]) != flips[keep]).sum())
        kept += int(keep.sum())
    row, plain = split(model, "pymatching", 0, 0.02), errors / kept
    print(f"{postselected}: {row['total']:.4g} ± {row['total_stderr']:.2g}; stim: {plain:.4g} of {kept}")
    assert abs(row["total"] - plain) < 3.5 * np.hypot(row["total_stderr"], plain / np.sqrt(errors))


def test_postselected_erasure_in_a_sweep(tmp_path):
    line = f"{INPUTS}/erasure_postselected.stim --decoder pymatching --postselect-detectors tag:herald"
    pipe(f"demts-sweep {line} --threads 1 --precision 0.05 --out {tmp_path}")
    row = row_at(next(tmp_path.glob("*.demts")).read_bytes(), 0.1)
    assert abs(row["total"] - 3.00e-6) < 3.5 * row["total_stderr"] < 6e-7 and not row["approximate"]
    assert row["discard_rate"] == pytest.approx(1 - 0.9**3, rel=0.05)


def test_every_stage_is_exact_with_erasure():
    """Only three erasures can fail, and then half of the time: 0.1³ / 2."""
    injected = pipe(
        f"dem-build {INPUTS}/erasure.stim | lets-cycles --a-max 6 | lets-expand --leaves | inject"
    )
    line = "monte-carlo --p 0.1,0.2 --max-errors 300 | monte-carlo --guided | monte-carlo --split --p 0.1,0.2"
    sampled = pipe(line, injected)
    for row, truth in zip(json.loads(pipe("floor --p 0.1,0.2 --format json", sampled)), (5e-4, 4e-3)):
        for method in "monte_carlo", "total":
            assert abs(row[method] - truth) < 3.5 * row[f"{method}_stderr"] < truth / 2
        assert 0 < row["lower_bound"] <= truth * (1 + 1e-9)
    records = list(demts.read(io.BytesIO(sampled)))
    herald = records[0].model.detectors.padded()[:, 0]
    found = [
        r.faults.lists() if isinstance(r, Cores) else r.faults.tolist()
        for r in records
        if isinstance(r, Cores | Failures)
    ]
    assert len(found) > 2 and all(
        len(set(herald[faults])) == 3 == len(faults) for some in found for faults in some
    )
    assert pipe("floor", sampled).startswith(b"Whole failure rate at p = 0.1: ")


def test_an_answer_with_two_outcomes_of_one_channel_is_never_the_likelier():
    text = "E(0.2) X0\nELSE_CORRELATED_ERROR(0.2) X1\nX_ERROR(0.001) 2\nM 0 1 2\n"
    text += "DETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    model = demts.from_circuit(stim.Circuit(text))
    rare, weights = int(model.probability.argmin()), Weights.of(channels_at(model, model.p))
    assert BLAMES[blame_of_wrong(model, {rare}, [[0, 1, 2]], weights)] == "heavier"


def test_a_symmetry_must_keep_the_channels():
    """The four faults are alike, but of their 24 permutations only 8 keep the two pairs."""
    chain = "E(0.2) X{}\nELSE_CORRELATED_ERROR(0.25) X{}\n"
    ends = "M 0 1 2 3\n" + "".join(f"DETECTOR rec[{-k}]\n" for k in range(1, 5))
    model = demts.from_circuit(stim.Circuit(chain.format(0, 1) + chain.format(2, 3) + ends))
    pairs = channels_at(model, model.p).sole_source
    assert 1 < model.group.order <= 8
    assert all(len(set(zip(pairs, pairs[image]))) == 2 for image in model.group.faults.image)


def test_an_earlier_releases_model_stays_approximate_and_bounds_nothing(capfd):
    old = (FIXTURES / "v3" / "erasure.demts").read_bytes()
    assert pipe("floor", old).startswith(b"Failure rate of the approximate model")
    for by in "class", "topology", "concentration", "core", "shape", "origin", "round", "step", "gate":
        assert {
            row["approximate"] for row in json.loads(pipe(f"lets-table --by {by} --format json", old))
        } == {True}
    row = row_at(pipe("monte-carlo --max-errors 300", old), 0.1)
    assert abs(row["monte_carlo"] - 5e-4) < 3.5 * row["monte_carlo_stderr"] and row["monte_carlo_of_circuit"]
    new = pipe(f"dem-build {INPUTS}/erasure.stim")
    assert "earlier release" in refusal(capfd, "floor", old + new)


def test_a_coin_toss_can_be_sampled_but_not_injected(capfd):
    model = pipe(f"dem-build {INPUTS}/erased_qubit.stim")
    # Two of the four sound bits fail half of the time, and three or four always.
    exact = 3 * 0.05**2 * 0.95**2 + 4 * 0.05**3 * 0.95 + 0.05**4
    for flags, field in ("--max-errors 2000", "monte_carlo"), ("--split --precision 0.03", "total"):
        row = row_at(pipe(f"monte-carlo --decoder pymatching {flags}", model), 0.05)
        assert abs(row[field] - exact) < 3.5 * row[f"{field}_stderr"] < exact / 8
    assert "probability 0.5" in refusal(capfd, "inject", pipe("lets-cycles | lets-expand", model))
