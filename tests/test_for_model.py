"""Our decoders on a caller's own syndromes."""

import gc
import threading

import numpy as np
import pytest
from helpers import SURFACE, code

import demts
from demts.registry.kind import Can
from demts.registry.table import DECODERS

MODEL = demts.from_file(SURFACE)
CHECKS = MODEL.detectors.matrix(MODEL.num_detectors, int).toarray()
OBSERVABLES = MODEL.observables.matrix(MODEL.num_observables, int).toarray()
ERRORS = np.random.default_rng(0).random((200, MODEL.num_faults)) < 5 * MODEL.probability
SYNDROMES = ERRORS @ CHECKS % 2
OURS = [name for name, kind in DECODERS.items() if Can.OURS in kind.can]


@pytest.mark.parametrize("name", [*OURS, "bplsd", "pymatching"])
def test_every_decoder_explains_the_syndromes(name):
    answers = demts.Decoder(name).for_model(MODEL, demts.Context(1)).decode_batch(SYNDROMES.astype(bool))
    found = answers.converged
    assert SYNDROMES[found].any(axis=1).sum() > 50
    assert (answers.prediction == ERRORS @ OBSERVABLES % 2)[found].mean() > 0.95
    assert (answers.correction is not None) == (Can.CORRECT in DECODERS[name].can)
    if answers.correction is not None:
        assert np.array_equal(answers.correction @ CHECKS % 2, SYNDROMES * found[:, None])
        assert np.array_equal((answers.correction @ OBSERVABLES % 2)[found], answers.prediction[found])


def test_one_syndrome_gives_a_correction_or_none():
    decoder = demts.Decoder("minsum", {"max_iter": 1}).for_model(MODEL)
    answers = decoder.decode_batch(SYNDROMES, posterior=True)
    easy, hard = (np.flatnonzero(SYNDROMES.any(axis=1) & (answers.converged == side))[0] for side in (1, 0))
    assert decoder.decode(SYNDROMES[hard]) is None and not answers.correction[hard].any()
    assert np.array_equal(decoder.decode(SYNDROMES[easy].tolist()), answers.posterior[easy] <= 0)
    assert decoder.decode_batch(SYNDROMES[:0]).prediction.shape == (0, 1)


def test_the_seed_decides_the_randomness():
    model = code("bb72", 1)
    errors = np.random.default_rng(0).random((50, model.num_faults)) < 15 * model.probability
    syndromes = errors @ model.detectors.matrix(model.num_detectors, int) % 2
    decoder = demts.Decoder("relay", {"pre_iter": 1}).for_model(model)
    first, again, other = (decoder.decode_batch(syndromes, seed).iterations.tolist() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "syndromes, words",
    [
        (SYNDROMES[:, 1:], "each of the 24 detectors"),
        (SYNDROMES[0], "the shape"),
        ([[0] * 24, [0]], "differ in length"),
        (2 * SYNDROMES, "other values"),
        (SYNDROMES.astype(str), "of type"),
    ],
)
def test_bad_syndromes_are_refused(syndromes, words):
    with pytest.raises(demts.DemtsError, match=words):
        demts.Decoder("minsum").for_model(MODEL).decode_batch(syndromes)


@pytest.mark.parametrize("observables", [None, np.array([[1, 0, 1, 0, 0, 0]])])
def test_answers_have_the_columns_of_the_callers_matrix(observables):
    """Columns 0 and 2 are equal, column 1 never occurs, and column 4 flips nothing."""
    checks = np.array([[1, 1, 1, 1, 0, 0], [0, 1, 0, 1, 0, 1]])
    model = demts.from_matrix(checks, observables=observables, priors=[0.01, 0, 0.02, 0.01, 0.01, 0.01])
    answers = demts.Decoder("bposd").for_model(model).decode_batch([[1, 0], [1, 1], [0, 1]], posterior=True)
    assert np.array_equal(answers.correction, np.eye(6)[[2, 3, 5]])
    assert np.array_equal(answers.correction, answers.posterior <= 0)
    flipped = answers.correction if observables is None else answers.correction @ observables.T
    assert np.array_equal(answers.prediction, flipped)


def test_a_users_class_can_hold_ours_as_a_part():
    options = {"p": [0.01], "max_shots": 1500, "shrink": 0}
    whole, part = (
        next(iter(demts.floor(demts.monte_carlo(demts.dem_build(MODEL), name, **options), [0.01])))
        for name in ("bposd", "plugins:HoldsOurs")
    )
    assert whole["monte_carlo"] == part["monte_carlo"] > 0


def test_its_threads_end_with_it():
    before = set(threading.enumerate())
    decoder = demts.Decoder("relay").for_model(MODEL, demts.Context(2))
    own = set(threading.enumerate()) - before
    del decoder
    gc.collect()
    for thread in own:
        thread.join(30)
    assert len(own) == 2 and not any(thread.is_alive() for thread in own)
