from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from helpers import catalogue, code, decode, random_model
from scalar import Scalar

import demts
from demts import Decoder
from demts.decoders.elms import layers_of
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


def agreement(model, decoder, count):
    errors, dense = problems(model, count, 4)
    decoded, scalar = decode(model, decoder, errors)[0], Scalar(model, decoder)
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


@pytest.mark.parametrize("name", ["relay", "minsum", "elms", "impulse"])
def test_a_decode_depends_only_on_its_syndrome_and_key(name, monkeypatch):
    model = random_model(3, faults=60, checks=30, degrees=(2, 3, 4))
    errors, keys = problems(model, 150, 5)[0], np.arange(1000, 1150)
    together = decode(model, Decoder(name), errors, keys[: len(errors)])[0]
    monkeypatch.setattr("demts.decoders.elms._CONSTITUENTS", 300)
    rows = np.arange(len(errors))[::-3]
    apart = decode(model, Decoder(name), [errors[i] for i in rows], keys[rows], threads=1)[0]
    assert all(map(np.array_equal, together.take(rows), apart))


@pytest.mark.parametrize("name", ["relay", "minsum", "elms", "impulse"])
def test_checks_of_degree_one_do_not_overflow(name):
    chain = scipy.sparse.eye(40) + scipy.sparse.eye(40, k=1)
    _, failed = decode(
        demts.from_matrix(chain, p=0.01), Decoder(name), [[39], [0, 20], list(range(0, 40, 3))]
    )
    assert not failed.any()


def test_memory_strengths_are_uniform_and_uncorrelated():
    scalar = Scalar(code("bb72", 2), Decoder("relay"))
    draws = np.array([scalar.gammas(7, leg) for leg in range(1, 401)])
    assert scipy.stats.kstest(draws[0], "uniform", (-0.24, 0.9)).pvalue > 0.001
    assert scipy.stats.kstest(draws[:, 0], "uniform", (-0.24, 0.9)).pvalue > 0.001
    for matrix in draws[:40], draws.T[:40]:
        assert np.abs(np.corrcoef(matrix) - np.eye(40)).max() < 0.22


def test_min_sum_agrees_with_ldpc():
    import ldpc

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
    for syndrome, estimate, status, iterations in zip(dense, estimates(model, decoded), *decoded[:2]):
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
