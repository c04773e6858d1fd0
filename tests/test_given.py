"""What a decoder is built from: the model that sinter would give it, or another that it believes."""

import csv
import io
import json
import math
import re
import shutil

import numpy as np
import pytest
import sinter
import stim
from exact import chain, chain_text, every_error
from helpers import FIXTURES, SAMPLES, SURFACE, decode, needs_samples, pipe, refusal
from plugins import Recording, Window

import demts
from demts import Decoder
from demts.registry.kind import Can
from demts.registry.table import DECODERS

INPUTS, ONE = FIXTURES / "inputs", demts.Context(1)
HYPEREDGE = """
    R 0 1 2 3
    REPEAT[rounds] 2 {
        E[burst](0.01) X0 X1 X2
        MR 0 1 2
        DETECTOR[first](0, 0, 0, 3) rec[-3]
        DETECTOR(1, 0, 0, 4) rec[-2]
        DETECTOR(2, 0, 0, 5) rec[-1]
        SHIFT_COORDS(0, 0, 1)
    }
    OBSERVABLE_INCLUDE[top](0) rec[-1]
"""


def given(model):
    spy = Recording()
    decode(model, Decoder.from_sinter(spy), [[0]], threads=1)
    return spy.dem


def sinters(circuit):
    """By sinter's own code."""
    from sinter._collection._collection_worker_state import _fill_in_task

    return _fill_in_task(sinter.Task(circuit=circuit, decoder="any")).detector_error_model


def whole_rate(build, decoder, precision=0.05):
    line = f"dem-build {build} | monte-carlo --split --decoder {decoder} --precision {precision} --shrink 0"
    return json.loads(pipe(f"{line} --threads 1 | floor --format json"))[0]


def agrees(row, truth, stderr=0):
    return abs(row["total"] - truth) < 3.5 * math.hypot(row["total_stderr"], stderr) < truth / 2


@pytest.mark.parametrize("text", [HYPEREDGE, SURFACE.read_text()], ids=["whole", "decomposed"])
def test_a_circuit_gives_what_it_gives_in_sinter(text):
    circuit = stim.Circuit(text)
    assert given(demts.from_circuit(circuit)) == sinters(circuit)
    doubled = stim.Circuit(text.replace("(0.01)", "(0.02)").replace("(0.001)", "(0.002)"))
    model = demts.from_circuit(circuit)
    assert given(demts.from_circuit(circuit, at=2 * model.p)) == sinters(doubled) != sinters(circuit)


@pytest.mark.parametrize("name", ["coordinates", "tags", "separator", "chain3"])
def test_a_dem_is_given_as_it_came(name):
    dem = stim.DetectorErrorModel.from_file(INPUTS / f"{name}.dem")
    assert given(demts.from_dem(dem)) == dem


def test_scaling_a_dem_keeps_all_but_its_probabilities():
    text = "repeat 2 {{\nerror[a]({}) D0 ^ D1 L0\ndetector(1, 2) D0\nshift_detectors(0, 1) 1\n}}"
    model = demts.from_dem(stim.DetectorErrorModel(text.format(0.125)), p=0.01, at=0.02)
    assert given(model) == stim.DetectorErrorModel(text.format(0.25)) and model.p == 0.02


def test_one_basis_keeps_its_coordinates_and_tags():
    circuit = stim.Circuit(SURFACE.read_text().replace("DETECTOR", "DETECTOR[a]").replace("ZE2(", "ZE2[b]("))
    dem = given(demts.from_circuit(circuit, basis="z"))
    own = {
        tuple(c[:2]) for c in circuit.get_detector_coordinates().values() if c[2] == 0
    }  # of the first round
    expected = [c for c in circuit.get_detector_coordinates().values() if tuple(c[:2]) in own]
    assert list(dem.get_detector_coordinates().values()) == expected
    assert "detector[a]" in str(dem) and "error[b]" in str(dem)


def test_a_window_decoder_and_chromobius_see_the_coordinates():
    model = demts.from_file(INPUTS / "coordinates.dem", p=0.01)
    (row,) = demts.floor(
        demts.monte_carlo(demts.dem_build(model), Decoder.from_sinter(Window()), split=True, context=ONE)
    )
    assert agrees(row, 1.114e-2)
    pytest.importorskip("chromobius")
    hamming = 21 * 0.01**2 * 0.99**5 + 7 * 0.01**3 * 0.99**4  # any two faults fail, and the seven lines
    assert agrees(whole_rate(f"{INPUTS}/coordinates.dem --p 0.01", "chromobius:sinter_decoders"), hamming)


@needs_samples
def test_chromobius_on_a_public_circuit():
    pytest.importorskip("chromobius")
    assert agrees(
        whole_rate(SAMPLES / "colour-midout-d5.stim", "chromobius:sinter_decoders", 0.1), 1.2e-2, 4e-4
    )


def test_sinters_names_are_ours_and_predict_as_there():
    assert set(sinter.BUILT_IN_DECODERS) <= set(DECODERS)
    circuit = stim.Circuit(SURFACE.read_text())
    model, rng = demts.from_circuit(circuit), np.random.default_rng(0)
    errors = rng.random((400, model.num_faults)) < 0.015
    events = (errors @ model.matrices()[0].T.toarray() % 2).astype(bool)
    answers = {}
    for name in {"pymatching", "pymatching-correlated", "vacuous"} & set(sinter.BUILT_IN_DECODERS):
        answers[name] = sinter.predict_observables(dem=sinters(circuit), dets=events, decoder=name)[
            :, 0
        ].tolist()
        ours = decode(model, Decoder(name), list(map(np.flatnonzero, errors)), threads=1)[0]
        assert ours.flips[:, 0].tolist() == answers[name]
    assert len(set(map(tuple, answers.values()))) == len(answers)


@pytest.mark.parametrize(
    "build, stage, told",
    [
        ("", "monte-carlo --decoder minsum", "--basis z keeps one basis.*fails more often"),
        ("", "lets-cycles --a-max 2", "--basis z keeps one basis.*fails more often"),
        ("", "monte-carlo --decoder plugins:matching", None),
        ("", "monte-carlo --decoder relay-correlated", None),
        ("--basis z", "monte-carlo --decoder plugins:matching", "--basis dropped"),
        ("--basis z", "monte-carlo --decoder pymatching", None),
    ],
)
def test_the_hint_to_keep_one_basis_comes_where_it_helps(build, stage, told, capfd):
    limit = " --max-shots 10 --threads 1" * stage.startswith("monte")
    stream = pipe(f"dem-build {SURFACE} --rounds 3 {build} | {stage}{limit}")
    said = capfd.readouterr().err
    assert re.search(told, said) if told else "--basis" not in said
    if limit:
        assert (b"--basis" in pipe("floor", stream)) == (told == "--basis dropped")


def test_no_hint_would_drop_an_observable(capfd):
    pipe(f"dem-build {INPUTS}/choi.stim | lets-cycles --a-max 2")
    assert "--basis" not in capfd.readouterr().err


@pytest.mark.parametrize("decoder", ["pymatching", "plugins:matching", "bposd", "minsum", "escape"])
@pytest.mark.parametrize(
    "build, truth",
    [
        (f"true_noise.dem --p 0.01 --believed {INPUTS}/believed_noise.dem", 0.1),
        ("true_noise.dem --p 0.01", 2.008e-4),
        ("priors_matter.dem --p 0.001 --at 0.01", 1e-3),
        (f"priors_matter.dem --p 0.001 --at 0.01 --believed {INPUTS}/priors_matter.dem", 2.595e-3),
    ],
    ids=["believed", "matched", "at", "at-and-believed"],
)
def test_priors_are_the_believed_ones_and_the_noise_is_the_models(build, truth, decoder):
    """Three faults, so the rate is a sum over eight errors."""
    header = next(demts.read(io.BytesIO(pipe(f"dem-build {INPUTS}/{build}"))))
    errors, chances = every_error(header.model)
    assert chances @ decode(header.model, Decoder(decoder), errors, threads=1)[1] == pytest.approx(
        truth, 1e-3
    )


def test_blame_follows_the_true_faults_in_whatever_order_they_are_believed(tmp_path):
    lines = (INPUTS / "believed_noise.dem").read_text().splitlines()
    (tmp_path / "b.dem").write_text("\n".join(reversed(lines)))
    row = whole_rate(f"{INPUTS}/true_noise.dem --p 0.01 --believed {tmp_path}/b.dem", "minsum")
    assert agrees(row, 0.1) and row["blame_heavier"] > 0.97 and row["lightest_logical"] == 3


@pytest.mark.parametrize("name", [name for name, kind in DECODERS.items() if Can.CORRECT in kind.can])
def test_a_syndrome_that_no_believed_fault_explains(name):
    believed = demts.from_dem(stim.DetectorErrorModel(f"{chain_text(3, 0.1)}\ndetector D3"))
    model = demts.believing(chain(5, 0.1), believed)
    if Can.SHARE_LANES in DECODERS[name].can:
        assert decode(model, Decoder(name), [[4], [0]], threads=1)[1].tolist() == [True, False]
    else:
        with pytest.raises(demts.DemtsError, match="no faults of dem explain"):
            decode(model, Decoder(name), [[4]], threads=1)


def test_a_belief_breaks_the_symmetry_that_it_lacks():
    ring = "\n".join(f"error({{}}) D{k} D{(k + 1) % 4}" for k in range(4))
    model, uneven = (
        demts.from_dem(stim.DetectorErrorModel(ring.format(p, 0.1, 0.2, 0.1))) for p in (0.2, 0.3)
    )
    assert demts.believing(model, model).group.order == 4 > demts.believing(model, uneven).group.order


@pytest.mark.parametrize(
    "flags, cause",
    [
        (
            f"--believed {INPUTS}/coordinates.dem",
            "3 detectors and 1 observables, and the true one has 2 detectors",
        ),
        (f"--believed {INPUTS}/dense.txt", "a circuit or a DEM"),
        ("--p 0.001 --at 0.01", "cannot be scaled from p = 0.001 to 0.01"),
    ],
)
def test_what_does_not_fit_is_refused(flags, cause, capfd):
    assert cause in refusal(capfd, f"dem-build {INPUTS}/true_noise.dem {flags}")


def test_at_scales_a_code_and_a_matrix():
    assert pipe("dem-build --code bb72 --rounds 1 --at 0.002") == pipe(
        "dem-build --code bb72 --rounds 1 --p 0.002"
    )
    model = demts.from_matrix(np.eye(2), priors=np.array([0.01, 0.02]), p=0.01, at=0.03)
    assert model.probability.tolist() == pytest.approx([0.03, 0.06]) and model.p == 0.03


@pytest.mark.parametrize("decoder", ["pymatching", "plugins:matching"])
def test_dems_that_match_differently_share_no_results(decoder, tmp_path, capfd):
    edges = "error(0.1) D0 D1\nerror(0.1) D2 D3\nerror(0.1) D0 D2 L0\nerror(0.1) D1 D3 L0\n"
    one, other = (
        pipe("dem-build -", f"{edges}error(0.1) {parts}".encode())
        for parts in ("D0 D1 ^ D2 D3", "D0 D2 L0 ^ D1 D3 L0")
    )
    line = f"monte-carlo --decoder {decoder} --max-shots 50 --shrink 0 --threads 1"
    first, second = pipe(f"{line} --checkpoint {tmp_path}", one), pipe(f"{line} --seed 1", other)
    assert "the decoder's model" in refusal(capfd, f"{line} --checkpoint {tmp_path}", other)
    assert "different models for the decoder" in refusal(capfd, "floor", first + second)
    ids = {
        next(csv.DictReader(pipe("demts-cat --format sinter", s).decode().splitlines()))["strong_id"]
        for s in (first, second)
    }
    assert len(ids) == 2


def test_a_checkpoint_knows_the_belief(tmp_path, capfd):
    line, build = (
        f"monte-carlo --decoder minsum --checkpoint {tmp_path}",
        f"dem-build {INPUTS}/true_noise.dem",
    )
    pipe(f"{build} | {line}")
    assert "the decoder's model" in refusal(
        capfd, line, pipe(f"{build} --believed {INPUTS}/believed_noise.dem")
    )


def test_an_old_checkpoint_of_a_bare_model_is_kept_and_not_used(tmp_path, capfd):
    """Its decoder had no coordinates, and so saw every detector."""
    saved = shutil.copytree(FIXTURES / "v2" / "window-checkpoint", tmp_path / "saved")
    before = {path: path.read_bytes() for path in saved.iterdir()}
    model = pipe(f"dem-build {INPUTS}/coordinates.dem --p 0.01")
    line = "monte-carlo --decoder plugins:window --max-shots 2000 --shrink 0 --threads 1"
    assert pipe(f"{line} --checkpoint {saved}", model) == pipe(line, model)
    assert "left as they are" in capfd.readouterr().err
    assert all(path.read_bytes() == content for path, content in before.items())
