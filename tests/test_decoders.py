import os
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
import stim
from helpers import ROOT, catalogue, code, decode, random_model, same_results
from scalar import Scalar
from scalar_int16 import ScalarInt16

import demts
from demts import Decoder
from demts.decoders.elms import layers_of
from demts.jit import CPU_FEATURES
from demts.sparse import Ragged


def bare(model):
    """Every fault is an observable, so that a prediction is the whole estimate."""
    identity = Ragged.from_matrix(np.arange(model.num_faults)[:, None])
    return replace(model, observables=identity, num_observables=model.num_faults, symmetry=model.symmetry[:0])


def problems(model, count, weight, seed=0):
    rng, matrix = np.random.default_rng(seed), model.matrices()[0]
    errors = [rng.choice(model.num_faults, weight, replace=False).tolist() for _ in range(count)]
    dense = np.array([matrix[:, error].sum(axis=1).A1 % 2 for error in errors], bool)
    return [error for error, s in zip(errors, dense) if s.any()], dense[dense.any(axis=1)]


def estimates(model, decoded):
    return np.unpackbits(
        decoded.flips.view(np.uint8), axis=1, count=model.num_faults, bitorder="little"
    ).astype(bool)


def scalar_of(model, decoder):
    return (ScalarInt16 if decoder.settings.get("arithmetic") == "int16" else Scalar)(model, decoder)


def agreement(model, decoder, count):
    errors, dense = problems(model, count, 4)
    decoded, scalar = decode(model, decoder, errors)[0], scalar_of(model, decoder)
    same = []
    for key, (syndrome, estimate) in enumerate(zip(dense, estimates(model, decoded))):
        converged, iterations, expected = scalar.decode(syndrome, key)
        same.append(
            (converged, iterations) == (decoded.status[key] == 0, decoded.iterations[key])
            and (not converged or np.array_equal(estimate, expected))
        )
    return np.array(same), decoded


@pytest.mark.parametrize("degrees", [(2, 3, 3, 4), (1, 2, 3, 5, 6, 7, 9)])
@pytest.mark.parametrize(
    "decoder",
    [
        Decoder("minsum", {"max_iter": 12}),
        Decoder("minsum", {"max_iter": 12, "scale": 0.75, "clip": 3}),
        Decoder("relay", {"pre_iter": 3, "num_sets": 4, "set_max_iter": 5}),
        Decoder(
            "relay",
            {
                "pre_iter": 3,
                "num_sets": 5,
                "set_max_iter": 5,
                "stop_nconv": 3,
                "gamma0": 0.3,
                "gamma_min": -0.5,
            },
        ),
        Decoder("impulse", {"max_iter": 3, "branches": 3, "residuals": 2}),
        Decoder("impulse", {"max_iter": 2, "branches": 4, "residuals": 1, "stop_weight": 4, "scale": 0.9}),
    ],
    ids=str,
)
def test_flooding_decoders_equal_their_scalar_versions(decoder, degrees):
    same, decoded = agreement(
        bare(random_model(1, faults=45, checks=4 * max(degrees) + 10, degrees=degrees)), decoder, 50
    )
    assert same.all()
    assert decoded.iterations.min() < decoded.iterations.max()


@pytest.mark.parametrize("degrees", [(2, 3, 3, 4), (1, 2, 3, 5, 6, 7, 9)])
@pytest.mark.parametrize(
    "name, settings",
    [
        ("minsum", {"max_iter": 9, "scale": 0.75, "clip": 3, "step": 0.5}),
        ("minsum", {"max_iter": 9, "step": 0.0002, "clip": 6.5}),  # this and the last saturate all the time
        ("relay", {"pre_iter": 2, "num_sets": 3, "set_max_iter": 4, "stop_nconv": 2}),
        pytest.param("impulse", {"max_iter": 2, "branches": 2, "residuals": 1}, marks=pytest.mark.slow),
        (
            "relay",
            {
                "pre_iter": 2,
                "num_sets": 2,
                "set_max_iter": 4,
                "step": 0.0002,
                "gamma_min": -1,
                "gamma_max": 1,
            },
        ),
    ],
)
def test_int16_equals_its_scalar_version_to_the_bit(name, settings, degrees):
    model = bare(random_model(1, faults=45, checks=4 * max(degrees) + 10, degrees=degrees))
    same, decoded = agreement(model, Decoder(name, settings | {"arithmetic": "int16"}), 40)
    assert same.all() and decoded.iterations.min() < decoded.iterations.max()


def test_int16_takes_any_degree_and_any_prior():
    lines = [f"error(0.01) D{k}" for k in range(300)] + ["error(1e-200) D0 D1", "error(0.4999) D300 D301"]
    lines.append("error(0.001) L0 " + " ".join(f"D{k}" for k in range(300)))
    model = demts.from_dem(stim.DetectorErrorModel("\n".join(lines)), symmetry=False)
    assert not decode(model, Decoder("relay", {"arithmetic": "int16"}), [[302], [302, 5], [301], [7, 8]])[
        1
    ].any()


@pytest.mark.parametrize("key, value", [("step", 1e-5), ("step", 50), ("clip", 0.01), ("clip", 1e4)])
def test_int16_refuses_what_it_cannot_hold_and_names_what_it_can(key, value):
    def run(value):
        return decode(code("bb72", 1), Decoder("relay", {"arithmetic": "int16", key: value}), [[0]])

    with pytest.raises(demts.DemtsError, match=f"use a {key} from") as refusal:
        run(value)
    for offered in re.search(r"from (\S+) to (\S+)$", str(refusal.value)).groups():
        assert run(float(offered))[0].iterations[0] > 0


ELSEWHERE = """
import demts, xxhash
from helpers import decode, random_model
model, digest = random_model(3, faults=60, checks=30, degrees=(1, 2, 3, 7)), xxhash.xxh3_64()
for arithmetic in "float32", "int16":
    decoder = demts.Decoder("relay", {"arithmetic": arithmetic, "scale": 0.9, "num_sets": 9})
    for column in decode(model, decoder, [range(k, 55, 7) for k in range(50)])[0][:4]:
        digest.update(column.tobytes())
print(digest.hexdigest())
"""


@pytest.mark.skipif("+avx2" not in CPU_FEATURES, reason="the other instruction sets are x86's")
@pytest.mark.slow
def test_every_instruction_set_gives_the_same_answers():
    cpus = [{}, *({"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features} for features in ("+avx2", ""))]
    options = {"stdout": subprocess.PIPE, "cwd": ROOT / "tests"}
    runs = [
        subprocess.Popen([sys.executable, "-c", ELSEWHERE], env=os.environ | cpu, **options) for cpu in cpus
    ]
    answers = {run.communicate()[0] for run in runs}
    assert len(answers) == 1 and len(answers.pop()) == 17


@pytest.mark.parametrize("settings", [{}, {"alpha": 0.5, "scale": 0.8}, {"stop_weight": 4, "ensemble": 5}])
def test_elms_equals_the_literal_damping_up_to_rounding(settings):
    model = bare(random_model(2, faults=45, checks=26, degrees=(1, 2, 3, 3, 4, 7)))
    same, decoded = agreement(model, Decoder("elms", {"ensemble": 3, "max_iter": 4} | settings), 50)
    assert same.mean() > 0.95
    assert set(decoded.status) == {0, 1}


def test_layers_share_no_fault():
    model = code("bb72", 2)
    layers = layers_of(model)
    assert sorted(layers.items) == list(range(model.num_detectors))
    for layer in layers.lists():
        assert np.bincount(model.checks.take(np.array(layer)).items).max() == 1


def test_elms_gives_the_same_in_pieces(monkeypatch):
    model = random_model(3, faults=60, checks=30, degrees=(2, 3, 4))
    errors = problems(model, 60, 5)[0]
    whole = decode(model, Decoder("elms"), errors)[0]
    monkeypatch.setattr("demts.decoders.elms._CONSTITUENTS", 300)
    assert same_results(whole, decode(model, Decoder("elms"), errors)[0])


def test_memory_strengths_are_uniform_and_uncorrelated():
    scalar = Scalar(code("bb72", 2), Decoder("relay"))
    draws = np.array([scalar.gammas(7, leg) for leg in range(1, 401)])
    assert scipy.stats.kstest(draws[0], "uniform", (-0.24, 0.9)).pvalue > 0.001
    assert scipy.stats.kstest(draws[:, 0], "uniform", (-0.24, 0.9)).pvalue > 0.001
    for matrix in draws[:40], draws.T[:40]:
        assert np.abs(np.corrcoef(matrix) - np.eye(40)).max() < 0.22


def test_min_sum_agrees_with_ldpc():
    ldpc = pytest.importorskip("ldpc")

    model = bare(code("bb72", 3))
    errors, dense = problems(model, 300, 6)
    decoded = decode(model, Decoder("minsum", {"max_iter": 30}), errors)[0]
    oracle = ldpc.BpDecoder(
        model.matrices()[0],
        error_channel=model.probability.tolist(),
        max_iter=30,
        bp_method="minimum_sum",
        ms_scaling_factor=1.0,
    )
    same = []
    ours = estimates(model, decoded), decoded.status, decoded.iterations
    for syndrome, estimate, status, iterations in zip(dense, *ours):
        expected = oracle.decode(syndrome.astype(np.uint8))
        same.append(
            (oracle.converge, oracle.iter) == (status == 0, iterations)
            and (status or (expected == estimate).all())
        )
    assert np.mean(same, dtype=float) > 0.9


def relay_bp_results(model, dense, **settings):
    relay_bp = pytest.importorskip("relay_bp")
    matrix = scipy.sparse.csr_matrix(model.matrices()[0])
    options = {
        "gamma0": 0.125,
        "pre_iter": 80,
        "set_max_iter": 60,
        "gamma_dist_interval": (-0.24, 0.66),
        "stop_nconv": 1,
    }
    return relay_bp.RelayDecoderF32(
        matrix, error_priors=model.probability, **options, **settings
    ).decode_detailed_batch(dense.astype(np.uint8))


def test_relay_agrees_with_relay_bp_in_the_first_leg():
    model = bare(code("bb72", 3))
    errors, dense = problems(model, 300, 5)
    decoded = decode(model, Decoder("relay", {"num_sets": 0}), errors)[0]
    results = relay_bp_results(model, dense, num_sets=0)
    same = [
        result.iterations + 1 == iterations and np.array_equal(result.decoding, estimate)
        for result, estimate, iterations in zip(results, estimates(model, decoded), decoded.iterations)
        if result.success
    ]
    assert len(same) > 250 and np.mean(same) > 0.9


def test_relay_agrees_with_relay_bp_in_the_random_legs():
    model = code("bb72", 2)
    sets = np.concatenate([r.faults for r in catalogue(model)[1:] if r.size == 4])
    hard = sets[decode(model, Decoder("relay", {"num_sets": 0}), sets.tolist())[0].status != 0][:400]
    dense = np.array([model.matrices()[0][:, row].sum(axis=1).A1 % 2 for row in hard])
    ours = decode(model, Decoder("relay", {"num_sets": 5}), hard.tolist())[0]
    theirs = relay_bp_results(model, dense, num_sets=5)
    assert len(hard) == 400 and 20 < ours.status.sum() < 380
    assert abs(int(ours.status.sum()) - sum(not result.success for result in theirs)) < 30
    assert (
        scipy.stats.ks_2samp(
            np.minimum(ours.iterations, 370), [min(370, r.iterations + 1) for r in theirs]
        ).pvalue
        > 0.001
    )


@pytest.mark.parametrize(
    "name, settings, cause",
    [
        ("rely", {}, "choose from relay"),
        ("relay", {"gamma": 1}, "it has gamma0"),
        ("relay", {"pre_iter": "1.5"}, "whole number"),
        ("relay", {"gamma0": "nan"}, "between"),
        ("relay", {"gamma_min": 0.9}, "gamma_max"),
        ("bposd", {"osd_method": "x"}, "one of"),
    ],
)
def test_bad_settings_are_named(name, settings, cause):
    with pytest.raises(demts.DemtsError, match=cause):
        Decoder(name, settings)
