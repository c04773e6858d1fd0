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


@pytest.mark.parametrize("name", [*OURS, "bposd", "bplsd", "pymatching"])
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
        (2 * SYNDROMES, "other values"),
        (SYNDROMES.astype(str), "of type"),
    ],
)
def test_bad_syndromes_are_refused(syndromes, words):
    with pytest.raises(demts.DemtsError, match=words):
        demts.Decoder("minsum").for_model(MODEL).decode_batch(syndromes)


def test_its_threads_end_with_it():
    before = set(threading.enumerate())
    decoder = demts.Decoder("relay").for_model(MODEL, demts.Context(2))
    own = set(threading.enumerate()) - before
    del decoder
    gc.collect()
    for thread in own:
        thread.join(30)
    assert len(own) == 2 and not any(thread.is_alive() for thread in own)
