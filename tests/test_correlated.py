"""The decoders that use both bases: against a scalar version, and with the rest of the tools."""

import json

import numpy as np
import pytest
import sinter
from helpers import decode, pipe, refusal, same_results, with_corrections
from scalar_correlated import FAULTS, RandomCss, ScalarCorrelated
from test_decoders import problems
from test_halves import generated

import demts
from demts import Decoder, columns
from demts.lanes.jobs import CONVERGED, NO_CAP, Jobs
from demts.model.syndromes import syndromes
from demts.running.engine import open_engine
from demts.sampling.noise import Noise
from demts.sparse import Ragged

SHORT = {
    "escape-correlated": {"a_max": 3, "leg_iter": 3, "trust": 1, "doubt": 3, "patience": 6, "max_iter": 9},
    "relay-correlated": {"pre_iter": 3, "num_sets": 2, "set_max_iter": 3, "stop_nconv": 2},
}
QUICK = {"escape-correlated": 1, "relay-correlated": 4}  # so that only some shots get a second exchange
SURFACE = generated("surface_code:rotated_memory_z", 3, p=0.005)


def short(name, **settings):
    return Decoder(name, SHORT[name] | {"hint_iter": 4, "quick": QUICK[name]} | settings)


def shots(model, count):
    errors, keys = Noise.of(model, model.p, 1).draw(np.arange(count))
    return errors, Jobs.of(syndromes(model, errors), keys)


def answers(model, decoder, jobs, threads=1):
    with open_engine(model, decoder, 0, demts.Context(threads)) as engine:
        return engine.decode(jobs)


@pytest.mark.parametrize(
    "observed", [(FAULTS, 0), (FAULTS, FAULTS - 1)], ids=["one observed", "both observed"]
)
@pytest.mark.parametrize(
    "name, arithmetic",
    [
        ("relay-correlated", "float32"),
        ("relay-correlated", "int16"),
        ("escape-correlated", "int16"),
        pytest.param("escape-correlated", "float32", marks=pytest.mark.slow),
    ],
)
def test_it_equals_its_scalar_version(name, arithmetic, observed):
    css, decoder = RandomCss(2, observed), short(name, arithmetic=arithmetic)
    errors, dense = problems(css.joint, 24, 3)
    decoded, scalar = decode(css.joint, decoder, errors, threads=1)[0], ScalarCorrelated(css, decoder)
    flips = np.unpackbits(decoded.flips.view(np.uint8), axis=1, count=2 * FAULTS, bitorder="little")
    exchanges = set()
    for key, syndrome in enumerate(dense):
        converged, iterations, prediction, count = scalar.decode(syndrome, key)
        assert (converged, iterations) == (decoded.status[key] == CONVERGED, decoded.iterations[key])
        assert not converged or np.array_equal(prediction, flips[key])
        exchanges.add(count)
    assert len(exchanges) > 1


def test_a_half_keeps_its_answer_unless_the_next_is_likelier():
    css, decoder = RandomCss(2, (FAULTS, 0)), short("relay-correlated", stop_nconv=1, num_sets=9, quick=0)
    errors, dense = problems(css.joint, 30, 3)
    decoded, scalar = decode(css.joint, decoder, errors, threads=1)[0], ScalarCorrelated(css, decoder)
    assert decoded.iterations.tolist() == [scalar.decode(row, key)[1] for key, row in enumerate(dense)]
    assert scalar.kept > 0


@pytest.mark.parametrize("observed", [(FAULTS, 0), (FAULTS, 5)], ids=["one observed", "both observed"])
def test_a_shown_correction_is_one_of_the_joint_model(observed):
    model, decoder = RandomCss(3, observed).joint, short("relay-correlated")
    _, jobs = shots(model, 300)
    plain, shown = answers(model, decoder, jobs), answers(model, decoder, with_corrections(jobs))
    assert same_results(plain, shown, but_corrections=True)
    rows = np.flatnonzero(shown.status == CONVERGED)
    chosen = shown.correction.take(rows)
    assert syndromes(model, chosen).sorted().lists() == jobs.syndromes.take(rows).sorted().lists()
    assert np.array_equal(model.flips(chosen), shown.flips[rows])
    assert 10 < len(rows) < 290 and (shown.correction.lengths()[shown.status != CONVERGED] > 0).mean() > 0.9


def test_a_y_error_is_shown_as_one_fault():
    model = demts.from_circuit(generated("surface_code:rotated_memory_z", 5))
    singles = Ragged.from_matrix(np.flatnonzero(model.degrees == 4)[:, None])
    jobs = Jobs.of(syndromes(model, singles), np.arange(singles.size), corrections=True)
    chosen = answers(model, Decoder("escape-correlated"), jobs).correction
    # At a boundary, one of its parts can have a likelier explanation on its own.
    assert np.mean([one == other for one, other in zip(chosen.lists(), singles.lists())]) > 0.9


@pytest.mark.parametrize("cap", [NO_CAP, 3])
def test_a_decode_depends_only_on_its_syndrome_and_key(monkeypatch, cap):
    model, decoder = RandomCss(3, (FAULTS, 0)).joint, short("escape-correlated")
    jobs = shots(model, 200)[1]._replace(caps=np.full(200, cap))
    rows, together = np.arange(200)[::-3], answers(model, decoder, jobs, threads=2)
    monkeypatch.setattr("demts.decoders.pieces._CELLS", 7 * FAULTS)
    assert same_results(columns.take(together, rows), answers(model, decoder, columns.take(jobs, rows)))


def test_under_a_cap_each_turn_is_cut_short_and_counts_as_slow():
    model, cap = RandomCss(3, (FAULTS, 0)).joint, 3
    _, jobs = shots(model, 200)
    capped = answers(model, short("escape-correlated", quick=9), jobs._replace(caps=np.full(200, cap)))
    cut = answers(model, short("escape-correlated", quick=cap - 1, max_iter=cap), jobs)
    assert capped.capped.any() and same_results(capped._replace(capped=cut.capped), cut)


@pytest.mark.parametrize("name", ["escape", "relay"])
def test_with_one_basis_it_is_the_plain_decoder_and_says_so(name):
    model, warnings = demts.from_code("bb72", rounds=1, p=0.01), []
    _, jobs = shots(model, 100)
    settings = SHORT[f"{name}-correlated"]
    context = demts.Context(1, warn=warnings.append)
    with open_engine(model, Decoder(f"{name}-correlated", settings), 0, context) as engine:
        assert same_results(engine.decode(jobs), answers(model, Decoder(name, settings), jobs))
    assert warnings == [f"the model shows no second basis to take hints from, so this is plain {name}"]


def test_a_model_that_does_not_split_is_refused(capfd):
    model = pipe("dem-build -", str(generated("color_code:memory_xyz", 3)).encode())
    message = refusal(capfd, "monte-carlo --decoder relay-correlated", model)
    assert "do not split into two bases: relay decodes it whole" in message


def test_hints_cure_failures():
    model = demts.from_code("bb72", rounds=5, p=0.005, both_bases=True, symmetry=False)
    errors, _ = shots(model, 1500)
    decoder = Decoder("relay-correlated", {"arithmetic": "int16", "num_sets": 10})
    one_basis = demts.from_code("bb72", rounds=5, p=0.005)
    alone = decode(
        one_basis, Decoder("relay", {"arithmetic": "int16", "num_sets": 10}), shots(one_basis, 1500)[0]
    )
    assert 0 < decode(model, decoder, errors)[1].sum() < 0.7 * alone[1].sum()


def test_splitting_gives_the_rate_that_sinter_does_and_its_causes(tmp_path):
    dem = SURFACE.detector_error_model(decompose_errors=True)
    events, flips = SURFACE.compile_detector_sampler(seed=1).sample(20_000, separate_observables=True)
    predicted = sinter.predict_observables(
        dem=dem, dets=events, decoder="demts-escape-correlated", custom_decoders=demts.sinter_decoders()
    )
    errors = (predicted != flips).any(axis=1).sum()
    model = pipe("dem-build - --rounds 3", str(SURFACE).encode())
    line = f"monte-carlo --split --decoder escape-correlated --precision 0.15 --checkpoint {tmp_path}"
    run = pipe(line, model)
    assert pipe(line, model) == run
    (row,) = (row for row in json.loads(pipe("floor --format json", run)) if row["p"] == 0.005)
    assert abs(row["total"] - errors / 20_000) < 3 * np.hypot(row["total_stderr"], errors**0.5 / 20_000)
    assert b"less likely than the true error" in pipe("floor", run)
    assert b"CX" in pipe("lets-table --by origin", run)
