"""Shots in stim's formats: cases written out, and recorded shots read in."""

import gzip
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stim
from helpers import INPUTS, ONE, SURFACE, encoded, pipe, refusal

import demts
from demts.model.dem import dem_text
from demts.replaying.belonging import require_own
from demts.stream import shot_files

SHOTS = 640  # ptb64 takes only multiples of 64
CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.02
)
# Its 24 detectors would fill their bytes, and hide what the spare bits of b8 can tell.
CIRCUIT += stim.Circuit("M 30\nDETECTOR rec[-1]")
EVENTS, FLIPS = CIRCUIT.compile_detector_sampler(seed=1).sample(SHOTS, separate_observables=True)
RECORDS = list(demts.dem_build(demts.from_circuit(CIRCUIT, symmetry=False)))
MODEL = encoded(RECORDS)


def written(folder, form, events=EVENTS, flips=FLIPS):
    paths = {"events": folder / f"events.{form}", "flips": folder / f"flips.{form}"}
    stim.write_shot_data_file(data=events, path=paths["events"], format=form, num_detectors=events.shape[1])
    stim.write_shot_data_file(data=flips, path=paths["flips"], format=form, num_observables=flips.shape[1])
    return paths


def flags(paths):
    return f"--events {paths['events']} --flips {paths['flips']} --threads 1"


@pytest.fixture(scope="module")
def failing():
    """The shots that PyMatching itself gets wrong."""
    matching = pytest.importorskip("pymatching").Matching(CIRCUIT.detector_error_model(decompose_errors=True))
    return np.flatnonzero((matching.decode_batch(EVENTS) != FLIPS).any(axis=1)).tolist()


def test_the_expected_count():
    files = f"--events {INPUTS}/recorded_events.01 --flips {INPUTS}/recorded_flips.01"
    line = f"dem-build {INPUTS}/three_bits.stim | demts-replay --decoder pymatching {files} --threads 1"
    assert pipe(line).startswith(b"52 of 400 recorded shots fail")


@pytest.mark.parametrize("form", ["01", "b8", "r8", "hits", "dets", "ptb64"])
def test_each_format_fails_where_pymatching_does(form, failing, tmp_path, monkeypatch):
    monkeypatch.setattr(shot_files, "_PIECE_BITS", 1)  # so that the files are read in many pieces
    monkeypatch.setattr("demts.replaying.recorded._LARGEST_BATCH", 100)
    rows = demts.replay(RECORDS, "pymatching", by="case", context=ONE, **written(tmp_path, form))
    assert [row["case"] for row in rows] == failing and len(failing) > 20


def test_one_gzipped_file_may_hold_the_events_and_the_flips(failing, tmp_path):
    both = np.hstack([EVENTS, FLIPS])
    stim.write_shot_data_file(
        data=both, path=tmp_path / "both", format="dets", num_detectors=25, num_observables=1
    )
    (path := tmp_path / "shots.gz").write_bytes(gzip.compress((tmp_path / "both").read_bytes()))
    line = f"demts-replay --decoder pymatching {flags({'events': path, 'flips': path})} --shot-format dets"
    (row,) = json.loads(pipe(f"{line} --format json", MODEL))
    assert (row["shots"], row["failures"]) == (SHOTS, len(failing))
    assert row["failing_share_low"] < row["failing_share"] == len(failing) / SHOTS < row["failing_share_high"]


def test_post_selection_discards_recorded_shots(failing, tmp_path):
    records = demts.dem_build(demts.from_circuit(CIRCUIT, symmetry=False, postselect_detectors=[5]))
    (row,) = demts.replay(records, "pymatching", context=ONE, **written(tmp_path, "b8"))
    kept = ~EVENTS[:, 5]
    assert row["discarded_share"] == pytest.approx(1 - kept.mean()) != 0
    assert row["failing_share"] == kept[failing].sum() / kept.sum()


def test_a_recorded_shot_is_traced_with_the_key_that_it_was_decoded_with(tmp_path):
    paths, decoder = written(tmp_path, "b8"), demts.Decoder("relay", {"pre_iter": 2, "set_max_iter": 3})
    rows = demts.replay(RECORDS, decoder, by="case", seed=3, **paths)
    longest = sorted(rows, key=lambda row: -row["mean_iterations"])[:3]
    for row in longest:
        assert len(demts.trace(RECORDS, row["case"], decoder, seed=3, **paths)) == row["mean_iterations"] > 5


WIDER = np.hstack([EVENTS, np.ones((SHOTS, 1), bool)])


@pytest.mark.parametrize(
    "form, events, flips, sizes",
    [
        ("01", WIDER, FLIPS, ["26 bits", "25 detectors"]),
        ("01", EVENTS[:, :20], FLIPS, ["20 bits", "25 detectors"]),
        ("01", EVENTS, EVENTS, ["25 bits", "1 observable"]),
        ("b8", WIDER, FLIPS, ["26 bits", "25 detectors"]),
        ("b8", EVENTS[:101, :20], FLIPS[:101], ["303 bytes", "4 bytes"]),
        ("r8", WIDER, FLIPS, ["25 detectors"]),
        ("hits", WIDER, FLIPS, ["26 bits", "25 detectors"]),
        ("dets", WIDER, FLIPS, ["26 bits", "25 detectors"]),
        ("ptb64", WIDER, FLIPS, ["2,080 bytes", "200 bytes"]),
        ("01", EVENTS, FLIPS[:-1], ["640 shots", "639"]),
        ("b8", EVENTS[:0], FLIPS[:0], ["no shots"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_the_wrong_size_is_refused_with_both_sizes(form, events, flips, sizes, tmp_path, capfd):
    message = refusal(capfd, f"demts-replay {flags(written(tmp_path, form, events, flips))}", MODEL)
    assert all(size in message for size in sizes) and f".{form}" in message, message


@pytest.fixture(scope="module")
def sampled():
    return pipe(f"dem-build {SURFACE} --basis z | monte-carlo --split --precision 0.3 --decoder pymatching")


@pytest.mark.parametrize("form", ["01", "b8", "r8", "hits", "dets"])
def test_exported_cases_are_what_stim_makes_of_their_faults(form, sampled, tmp_path):
    cases = [json.loads(line) for line in pipe("demts-cat --kind case", sampled).splitlines()]
    (tmp_path / "d").write_bytes(
        pipe(f"demts-cat --kind case --format {form} --obs-out {tmp_path}/o", sampled)
    )
    dem = stim.DetectorErrorModel(dem_text(demts.from_file(SURFACE, basis="z")))
    errors = np.array([np.isin(np.arange(dem.num_errors), case["faults"]) for case in cases])
    events, flips, _ = dem.compile_sampler().sample(len(cases), recorded_errors_to_replay=errors)
    read = stim.read_shot_data_file
    assert np.array_equal(read(path=tmp_path / "d", format=form, num_detectors=dem.num_detectors), events)
    assert np.array_equal(read(path=tmp_path / "o", format=form, num_observables=1), flips)
    assert [case["detectors"] for case in cases] == [np.flatnonzero(row).tolist() for row in events]
    assert [case["observables"] for case in cases] == [np.flatnonzero(row).tolist() for row in flips]
    assert len(cases) > 20


def test_pymatching_predict_gets_every_exported_case_wrong(sampled, tmp_path):
    circuit = stim.Circuit(pipe("demts-cat --format stim", sampled).decode())
    circuit.detector_error_model(decompose_errors=True).to_file(tmp_path / "model.dem")
    (tmp_path / "d.b8").write_bytes(pipe(f"demts-cat --format b8 --obs-out {tmp_path}/o.b8", sampled))
    program = shutil.which("pymatching", path=Path(sys.executable).parent)
    line = "predict --dem model.dem --in d.b8 --in_format b8 --out p.b8 --out_format b8"
    subprocess.run([program, *line.split()], cwd=tmp_path, check=True)
    predicted, actual = (np.fromfile(tmp_path / name, np.uint8) for name in ("p.b8", "o.b8"))
    assert len(actual) > 20 and (predicted == 1 - actual).all()


def replaying(events, flips=None):
    flips = f"--flips {INPUTS / flips}" if flips else ""
    return f"demts-replay --decoder pymatching --threads 1 --events {INPUTS / events} {flips}"


@pytest.fixture(scope="module")
def appended():
    return pipe(f"dem-build {INPUTS}/appended.stim")


@pytest.mark.parametrize(
    "files",
    [
        ["appended.b8"],
        ["appended.b8", "appended.b8"],
        ["shots_events.npy", "shots_flips.npy"],
        ["events_only.dets", "flips_only.dets"],
    ],
)
def test_the_same_shots_in_each_form(files, appended):
    assert pipe(replaying(*files), appended).startswith(b"22 of 1,000 recorded shots fail")


@pytest.mark.parametrize(
    "files, cause",
    [
        (["events_only.dets", "events_only.dets"], "lacks observables"),
        (["events_only.dets"], "lacks observables"),
        (["flips_only.dets", "events_only.dets"], "swapped"),
        (["shots_flips.npy", "shots_events.npy"], "its shape is"),
    ],
)
def test_files_that_are_swapped_or_lack_their_observables(files, cause, appended, capfd):
    assert cause in refusal(capfd, replaying(*files), appended)


def test_shots_of_a_smaller_circuit(capfd):
    assert "any of D6 to D24" in refusal(capfd, replaying("events_only.dets", "flips_only.dets"), MODEL)


@pytest.mark.parametrize("form", ["01", "b8", "r8", "hits", "dets", "ptb64"])
def test_in_every_format_shots_must_be_the_models_own(form, failing, tmp_path, capfd):
    short = EVENTS & (np.arange(25) < 16)
    for events, flips, cause in (EVENTS, FLIPS & False, "has L0"), (short, FLIPS, "any of D16 to D24"):
        assert cause in refusal(capfd, f"demts-replay {flags(written(tmp_path, form, events, flips))}", MODEL)
    both = written(tmp_path, form, np.hstack([EVENTS, FLIPS]))["events"]
    if form != "dets":
        assert demts.replay(RECORDS, "pymatching", events=both, context=ONE)[0]["failures"] == len(failing)


def test_random_bits_are_no_detection_events(tmp_path, capfd):
    events, model = np.random.default_rng(0).random((SHOTS, 24)) < 0.5, pipe(f"dem-build {SURFACE}")
    assert "are not its" in refusal(capfd, f"demts-replay {flags(written(tmp_path, 'b8', events))}", model)


@pytest.mark.parametrize("overall", [0.05, 1, 8])
@pytest.mark.parametrize("shots", [1, 30, 1000, 30_000])
def test_hardware_that_drifts_passes(overall, shots):
    """Each fault is up to three times more or less likely than the overall drift says."""
    model = demts.from_file(SURFACE, symmetry=False)
    for seed in range(20):
        drift = overall * 3 ** np.random.default_rng(seed).uniform(-1, 1, model.num_faults)
        dem = stim.DetectorErrorModel(dem_text(model, model.probability * drift))
        events, flips, _ = dem.compile_sampler(seed=seed).sample(shots)
        assert require_own(model, shots, events.sum(axis=0), flips.sum(axis=0), ("", "")) is None


def test_shots_that_were_post_selected_already_pass(failing, tmp_path):
    records = demts.dem_build(demts.from_circuit(CIRCUIT, symmetry=False, postselect_detectors=[5]))
    kept = ~EVENTS[:, 5]
    (row,) = demts.replay(
        records, "pymatching", context=ONE, **written(tmp_path, "b8", EVENTS[kept], FLIPS[kept])
    )
    assert (row["failures"], row["discarded_share"]) == (kept[failing].sum(), 0)


def test_arrays_may_be_packed_or_flat(failing, tmp_path):
    np.save(events := tmp_path / "events.npy", np.packbits(EVENTS, axis=1, bitorder="little"))
    np.save(flips := tmp_path / "flips.npy", FLIPS.ravel().astype(float))
    (row,) = demts.replay(RECORDS, "pymatching", events=events, flips=flips, context=ONE)
    assert row["failures"] == len(failing)


def test_binary_shots_may_start_as_gzip_does_or_be_gzipped(tmp_path):
    events = EVENTS.copy()
    events[0] = np.unpackbits(np.frombuffer(b"\x1f\x8b\x08\0", np.uint8), bitorder="little")[:25]
    expected = demts.replay(RECORDS, "pymatching", context=ONE, **written(tmp_path, "01", events))
    paths = written(tmp_path, "b8", events)
    assert demts.replay(RECORDS, "pymatching", context=ONE, **paths) == expected
    paths["events"].write_bytes(gzip.compress(paths["events"].read_bytes()))
    assert demts.replay(RECORDS, "pymatching", context=ONE, **paths) == expected
