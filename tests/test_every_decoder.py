"""What every decoder in the table must do, in each arithmetic that it offers."""

import numpy as np
import pytest
import scipy.sparse
from helpers import decode, random_model, same_results, with_corrections

import demts
from demts import Decoder, columns
from demts.cli.main import parser_for
from demts.lanes.jobs import CONVERGED, NO_CAP, Jobs
from demts.model.syndromes import syndromes
from demts.registry.kind import Can
from demts.registry.table import DECODERS
from demts.running.engine import open_engine
from demts.sparse import Ragged

MODEL = random_model(3, faults=70, checks=40, degrees=(1, 2, 2, 2, 2))  # graphlike, so that matching takes it
ERRORS = Ragged.from_matrix(np.random.default_rng(0).random((120, MODEL.num_faults)).argsort()[:, :6])
JOBS = Jobs.of(syndromes(MODEL, ERRORS), np.arange(1000, 1120))
UNLOCKED = {"fusion_blossom": "fusion_blossom", "hypergraph_union_find": "mwpf", "mw_parity_factor": "mwpf"}


def variants():
    """Each further arithmetic takes seconds to compile, so only Relay's is among the quick tests."""
    for name, kind in DECODERS.items():
        yield Decoder(name)
        if arithmetic := kind.parameters.get("arithmetic"):
            for choice in sorted(set(arithmetic.choices) - {arithmetic.default}):
                marks = () if name == "relay" else pytest.mark.slow
                yield pytest.param(Decoder(name, {"arithmetic": choice}), marks=marks)


@pytest.fixture(params=list(variants()), ids=str)
def decoder(request):
    if package := UNLOCKED.get(request.param.name):
        pytest.importorskip(package)
    return request.param


def answers(decoder, jobs, threads=1):
    with open_engine(MODEL, decoder, 0, demts.Context(threads)) as engine:
        return engine.decode(jobs)


def test_a_decode_depends_only_on_its_syndrome_and_key(decoder):
    rows = np.arange(len(JOBS.keys))[::-3]
    together = answers(decoder, JOBS, threads=2 if decoder.can(Can.SHARE_LANES) else 1)
    assert same_results(columns.take(together, rows), answers(decoder, columns.take(JOBS, rows)))
    if not decoder.kind.randomised:
        assert same_results(together, answers(decoder, JOBS._replace(keys=JOBS.keys + 500)))


def test_each_job_has_its_own_cap_and_a_result_that_did_not_hit_it_is_final(decoder):
    caps = np.resize([1, 4, NO_CAP], len(JOBS.keys))
    capped, whole = answers(decoder, JOBS._replace(caps=caps)), answers(decoder, JOBS)
    assert not whole.capped.any() and (capped.iterations >= caps)[capped.capped].all()
    assert same_results(columns.take(capped, ~capped.capped), columns.take(whole, ~capped.capped))
    assert capped.capped.any() or not decoder.cap


def test_a_shown_correction_gives_the_syndrome_and_the_prediction(decoder):
    if not decoder.can(Can.CORRECT):
        pytest.skip("it only predicts")
    plain, shown = answers(decoder, JOBS), answers(decoder, with_corrections(JOBS))
    assert same_results(plain, shown, but_corrections=True) and not len(plain.correction.items)
    rows = np.flatnonzero(shown.status == CONVERGED)
    chosen = shown.correction.take(rows)
    assert syndromes(MODEL, chosen).sorted().lists() == JOBS.syndromes.take(rows).sorted().lists()
    assert len(rows) > 10 and np.array_equal(MODEL.flips(chosen), shown.flips[rows])


def test_a_chain_with_a_check_of_degree_one_is_corrected(decoder):
    if decoder.name == "vacuous":
        pytest.skip("it corrects nothing")
    chain = demts.from_matrix(scipy.sparse.eye(40) + scipy.sparse.eye(40, k=1), p=0.01)
    assert not decode(chain, decoder, [[], [39], [0, 20], list(range(0, 40, 3))], threads=1)[1].any()


def test_it_is_in_the_help_and_offered_to_sinter(decoder):
    text = parser_for("inject").format_help()
    assert all(f" {key}={parameter.default} " in text for key, parameter in decoder.kind.parameters.items())
    assert f"  {decoder.name}: " in text
    assert (f"demts-{decoder.name}" in demts.sinter_decoders()) == decoder.can(Can.SHARE_LANES)
