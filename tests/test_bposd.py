"""Our BP+OSD beside ldpc's, and OSD as a wrapper."""

import ldpc
import numpy as np
import pytest
import stim
from helpers import ONE, decode, encoded, random_model, refusal, same_results
from scipy.stats import binomtest

import demts
from demts import Decoder, columns
from demts.decoders.ordered import OrderedStatistics
from demts.decoders.spec import DecoderSpec
from demts.lanes.jobs import CONVERGED, Jobs
from demts.running.engine import open_engine
from demts.sparse import Ragged

METHODS = "osd_0", "osd_e", "osd_cs"
NOISES = "after_clifford_depolarization", "before_measure_flip_probability", "after_reset_flip_probability"


def generated(task, d, p):
    circuit = stim.Circuit.generated(task, distance=d, rounds=d, **dict.fromkeys(NOISES, p))
    return demts.from_circuit(circuit, symmetry=False)


MODELS = {
    "random": lambda: random_model(3, faults=90, checks=36, degrees=(2, 3, 3, 4), p=(0.001, 0.15)),
    "wide": lambda: demts.from_code("bb144", rounds=7, p=0.004, symmetry=False),  # a row is several vectors
    "bb72": lambda: demts.from_code("bb72", p=0.004, symmetry=False),
    "surface": lambda: generated("surface_code:rotated_memory_z", 5, 0.008),
    "colour": lambda: generated("color_code:memory_xyz", 5, 0.003),
}


def shots(model, count):
    """Errors and their syndromes, as matrices."""
    errors = (np.random.default_rng(0).random((count, model.num_faults)) < model.probability).astype(np.uint8)
    return errors, np.ascontiguousarray(errors @ model.matrices()[0].T % 2, np.uint8)


def jobs_of(syndromes, **wishes):
    return Jobs.of(
        Ragged.from_pairs(*syndromes.nonzero(), len(syndromes)), np.arange(len(syndromes)), **wishes
    )


def ldpcs(model, priors=None, **settings):
    usual = {"bp_method": "ms", "ms_scaling_factor": 0.0, "max_iter": 10_000, "osd_method": "osd_cs"}
    settings = usual | {"osd_order": 0 if settings.get("osd_method") == "osd_0" else 7} | settings
    priors = model.probability if priors is None else priors
    return ldpc.BpOsdDecoder(model.matrices()[0], error_channel=list(priors), **settings)


def both_osds(model, method, count, priors=None):
    """The costs of ldpc's answers and ours, from ldpc's posteriors, on shots that its BP does not solve."""
    theirs, met = ldpcs(model, priors, max_iter=3, osd_method=method), []
    for syndrome in shots(model, 6 * count)[1]:
        if len(met) < count and syndrome.any():
            answer = theirs.decode(syndrome)
            # Their ranks have the order of ldpc's float64 ratios, which float32 would not hold.
            ranks = np.unique(theirs.log_prob_ratios, return_inverse=True)[1] - model.num_faults // 2
            met += [] if theirs.converge else [(syndrome, answer.copy(), ranks)]
    syndromes, answers, ranks = map(np.array, zip(*met))
    ranking = Ragged.from_lengths([model.num_faults] * count, ranks.ravel(), float)
    jobs = jobs_of(syndromes, corrections=True)._replace(ranking=ranking)
    if priors is not None:
        every = Ragged.from_matrix(np.tile(np.arange(model.num_faults), (count, 1)))
        jobs = jobs.with_priors(every, np.tile(priors, count))
    found = OrderedStatistics(DecoderSpec(model, Decoder("bposd", {"osd_method": method}), 0)).decode(jobs)
    ours = found.correction.matrix(model.num_faults, int).toarray()
    assert len(met) == count and np.array_equal(ours @ model.matrices()[0].T % 2, syndromes)
    cost = -np.log(model.probability if priors is None else priors)
    return answers @ cost, ours @ cost


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "name, count",
    [
        ("random", 200),
        ("wide", 4),
        *(pytest.param(name, 1000, marks=pytest.mark.slow) for name in ("bb72", "surface", "colour")),
    ],
)
def test_from_ldpcs_posteriors_the_answer_has_ldpcs_cost(name, count, method):
    np.testing.assert_allclose(*both_osds(MODELS[name](), method, count), rtol=1e-9)


def test_the_costs_are_those_of_a_jobs_own_priors():
    model = MODELS["random"]()
    np.testing.assert_allclose(*both_osds(model, "osd_cs", 100, model.probability[::-1]), rtol=1e-9)


@pytest.mark.parametrize("scale", [0.0, 0.625])
@pytest.mark.parametrize("arithmetic, tolerance", [("float32", 1e-3), ("int16", 0.05)])
def test_the_posteriors_are_ldpcs(scale, arithmetic, tolerance):
    model, settings = MODELS["random"](), {"max_iter": 6, "ms_scaling_factor": scale}
    syndromes, theirs = shots(model, 100)[1], ldpcs(model, **settings)
    decoder = Decoder("bposd", settings | {"arithmetic": arithmetic, "step": 2**-9}).for_model(model, ONE)
    ours = decoder.decode_batch(syndromes, posterior=True)
    agree = []
    for syndrome, iterations, posterior in zip(syndromes, ours.iterations, ours.posterior):
        theirs.decode(syndrome)
        agree += [iterations == theirs.iter and np.allclose(posterior, theirs.log_prob_ratios, 0, tolerance)]
    # ldpc skips an empty syndrome, and rounding can move a posterior across 0.
    assert np.mean(agree) >= 0.97 and ours.converged.all() and (ours.iterations == 6).sum() > 20


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, count, max_iter",
    [("bb72", 2000, 80), ("bb72", 1000, 10_000), ("surface", 2000, 80), ("colour", 2000, 80)],
)
def test_as_whole_decoders_they_fail_equally_often_on_the_same_shots(name, count, max_iter):
    model = MODELS[name]()
    (errors, syndromes), theirs = shots(model, count), ldpcs(model, max_iter=max_iter)
    ours = Decoder("bposd", {"max_iter": max_iter}).for_model(model).decode_batch(syndromes).correction
    one, other = (
        ((answers ^ errors) @ model.matrices()[1].T % 2).any(axis=1)
        for answers in (ours, np.array([theirs.decode(syndrome) for syndrome in syndromes]))
    )
    alone = [int((one & ~other).sum()), int((other & ~one).sum())]
    print(f"\n{name}, {max_iter}: of {count}, ours fails {one.sum()}, ldpc {other.sum()}; alone {alone}")
    assert other.sum() > 20 and binomtest(alone[0], max(1, sum(alone))).pvalue > 0.01


@pytest.mark.parametrize(
    "name, settings",
    [("bposd", {"max_iter": 5}), ("bposd", {"max_iter": 150}), ("relay", {"pre_iter": 60, "num_sets": 2})],
)
def test_osd_changes_only_the_decodes_without_an_answer_however_they_are_grouped(name, settings, monkeypatch):
    monkeypatch.setattr("demts.decoders.osd._CELLS", 2000)
    model = MODELS["random"]()
    syndromes = shots(model, 400)[1]
    jobs = jobs_of(syndromes, corrections=True)._replace(wants_posterior=np.arange(400) % 3 == 0)
    with (
        open_engine(model, Decoder(name, settings | {"osd_method": "off"}), 0, ONE) as plain,
        open_engine(model, Decoder(name, settings | {"osd_method": "osd_cs"}), 0, demts.Context(2)) as ended,
    ):
        before, after = plain.decode(jobs), ended.decode(jobs)
        few = [ended.decode(columns.take(jobs, rows)) for rows in np.split(np.arange(400), 20)]
    answered = before.status == CONVERGED
    assert 10 < answered.sum() < 390 and (after.status == CONVERGED).all()
    assert same_results(columns.take(before, answered), columns.take(after, answered))
    assert same_results(after, columns.join(few)) and np.array_equal(before.iterations, after.iterations)
    assert before.posterior.lists() == after.posterior.lists()
    corrections = after.correction.matrix(model.num_faults, int)
    assert np.array_equal((corrections @ model.matrices()[0].T).toarray() % 2, syndromes)


def test_a_syndrome_that_no_faults_have_gets_no_answer():
    ring = np.eye(4, dtype=int) + np.roll(np.eye(4, dtype=int), 1, 0)
    decoder = Decoder("bposd", {"max_iter": 3, "osd_order": 100}).for_model(demts.from_matrix(ring), ONE)
    assert decoder.decode([1, 0, 0, 0]) is None and decoder.decode([1, 0, 1, 0]).sum() == 2


def test_the_settings_that_the_lanes_lack_go_to_ldpc():
    model, errors = MODELS["random"](), [[0, 1, 2], [3]]
    for settings in {"bp_method": "ps"}, {"schedule": "serial"}, {"library": "ldpc"}:
        assert not decode(model, Decoder("bposd", settings), errors, threads=1)[0].iterations.any()
        with pytest.raises(demts.DemtsError, match="has no arithmetic=int16"):
            Decoder("bposd", settings | {"arithmetic": "int16"})
    assert decode(model, Decoder("bposd"), errors)[0].iterations.all()


def test_too_large_a_model_is_refused_at_once(monkeypatch, capfd):
    model = MODELS["random"]()
    with pytest.raises(demts.DemtsError, match="use fewer --threads"):
        Decoder("bposd").for_model(model, demts.Context(64, memory=100_000))
    monkeypatch.setattr("demts.limits.OSD_DETECTORS", 35)
    said = refusal(capfd, "monte-carlo --decoder bposd", encoded(demts.dem_build(model)))
    assert "for OSD, the number of detectors is 36, past the limit of 35" in said
