import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from helpers import ROOT, SURFACE, catalogue, code, decode, launch, pipe, random_model, refusal

import demts

OURS_ALONE = "library", "arithmetic", "step"


def floor_of(line, data):
    return json.loads(pipe(f"{line} | floor --p 0.001 --format json", data))[0]


@pytest.fixture(scope="module")
def surface():
    return pipe(f"dem-build {SURFACE} --basis z --rounds 3 | lets-cycles | lets-expand")


@pytest.mark.parametrize("decoder", ["pymatching", "relay", "bposd", "bplsd", "elms", "impulse"])
def test_the_bound_on_a_surface_code_lies_below_monte_carlo(decoder, surface):
    row = floor_of(
        f"inject --decoder {decoder} --threads 1 | monte-carlo --max-errors 50 --shrink 5 --threads 1",
        surface,
    )
    assert row["monte_carlo"] / 20 < row["lower_bound"] < row["monte_carlo_high"]


@pytest.mark.slow
def test_bposd_on_a_bicycle_code():
    one = demts.Context(1)
    failures = demts.inject(catalogue(code("bb72", 1), 4, 4), "bposd", budget=1500, context=one)
    (row,) = demts.floor(
        demts.monte_carlo(failures, p=[0.005], max_errors=20, shrink=0, context=one), [0.005]
    )
    assert 0 < row["lower_bound"] < row["monte_carlo_low"]


@pytest.mark.parametrize(
    "name, settings",
    [
        ("bposd", {"max_iter": 1, "osd_method": "osd_0", "osd_order": 0, "ms_scaling_factor": 0.2}),
        ("bposd", {"max_iter": 2, "osd_method": "osd_e", "osd_order": 6, "bp_method": "product_sum"}),
        ("bplsd", {"max_iter": 1, "lsd_method": "lsd_e", "lsd_order": 3}),
    ],
)
def test_ldpc_gets_the_priors_and_the_settings(name, settings):
    ldpc = pytest.importorskip("ldpc")

    model, decoder = random_model(3, faults=60, checks=24, p=(0.001, 0.3)), demts.Decoder(name, settings)
    (checks, observables), rng = model.matrices(), np.random.default_rng(0)
    errors = (rng.random((300, model.num_faults)) < 0.1).astype(np.uint8)
    ours = decode(model, decoder, [np.flatnonzero(error) for error in errors], threads=1)[0].flips[:, 0]

    def theirs(priors, settings):
        oracle = {"bposd": ldpc.BpOsdDecoder, "bplsd": ldpc.BpLsdDecoder}[name](
            checks, error_channel=priors, **{k: v for k, v in settings.items() if k not in OURS_ALONE}
        )
        return [(observables @ oracle.decode(checks @ error % 2))[0] % 2 for error in errors]

    priors = model.probability.tolist()
    assert ours.tolist() == theirs(priors, decoder.settings) != theirs([0.1] * len(priors), decoder.settings)
    assert ours.tolist() != theirs(priors, demts.Decoder(name).settings)


@pytest.mark.parametrize(
    "flags",
    [
        "bposd --set library=ldpc --set osd_method=osd_e --set osd_order=31",
        "bplsd --set lsd_method=lsd_e --set lsd_order=31",
        "bplsd --set lsd_order=25",
    ],
)
def test_settings_that_ldpc_gets_wrong_are_refused(flags, surface, capfd):
    assert "_order to" in refusal(capfd, f"inject --decoder {flags}", surface)


def test_a_discarded_shot_is_no_failure(surface):
    plain, kept, discarded = (
        floor_of(f"inject --decoder plugins:several --set name={name} --threads 1", surface)
        for name in ("files", "keeps", "discards")
    )
    assert kept["estimate"] == plain["estimate_logical"] > 0
    assert discarded["estimate"] == 0


def test_ours_in_sinter_take_any_probability():
    dem = stim.DetectorErrorModel(
        "error(0.5) D0 D1\nerror(0.5) D0 D1\nerror(0.01) D1 L0\nerror(0.99) D2 L1\nerror(1) D0 L0"
    )
    events, flips, _ = dem.compile_sampler(seed=0).sample(500, bit_packed=True)
    for decoder in demts.sinter_decoders().values():
        compiled = decoder.compile_decoder_for_dem(dem=dem)
        assert np.array_equal(compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events), flips)


def test_a_sinter_decoder_in_processes_equals_the_named_one(surface):
    named = floor_of("inject --decoder pymatching --threads 1", surface)
    assert (
        floor_of("inject --decoder plugins:matching --threads 2", surface)["estimate"]
        == named["estimate"]
        > 0
    )


def test_a_decoder_that_prints_or_only_takes_files(stages):
    process = launch(
        "inject --decoder plugins:several --set name=chatty --threads 1",
        stdin=subprocess.PIPE,
        cwd=ROOT / "tests",
    )
    out, err = process.communicate(stages["sets"])
    in_files = floor_of("inject --decoder plugins:several --set name=files --threads 1", stages["sets"])
    assert b"thinking" in err and floor_of("lets-canon", out)["estimate"] == in_files["estimate"] > 0


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--set name=raises --threads 1", "ZeroDivisionError"),
        ("--set name=raises --threads 2", "ZeroDivisionError"),
        ("--set name=wide --threads 1", "shape"),
        ("--set name=dies --threads 2", "died"),
        ("--set name=number --threads 1", "no sinter.Decoder"),
        ("--threads 1", "--set name="),
    ],
)
def test_a_bad_decoder_is_named(flags, cause, surface, capfd):
    message = refusal(capfd, f"inject --decoder plugins:several {flags}", surface)
    assert cause in message and "plugins:several" in message


def test_missing_modules_and_unsuitable_models(surface, stages, monkeypatch, capfd):
    assert "nowhere" in refusal(capfd, "inject --decoder nowhere:make --threads 1", surface)
    assert "at most 2 detectors" in refusal(capfd, "inject --decoder pymatching --threads 1", stages["sets"])
    for module, flags, extra in (
        ("ldpc", "--decoder bposd --set schedule=serial", "ldpc"),
        ("distributed", "--scheduler local", "dask"),
    ):
        monkeypatch.setitem(sys.modules, module, None)
        assert f"-m pip install '{extra}" in refusal(capfd, f"inject {flags} --threads 1", surface)


@pytest.mark.parametrize(
    "names", [["demts-relay"], pytest.param(sorted(demts.sinter_decoders()), marks=pytest.mark.slow)]
)
def test_sinter_collect_runs_ours(names, tmp_path):
    command = [
        Path(sys.executable).with_name("sinter"),
        "collect",
        "--circuits",
        SURFACE,
        "--decoders",
        *names,
    ]
    command += [
        "--custom_decoders_module_function",
        "demts:sinter_decoders",
        "--max_shots",
        "2000",
        "--processes",
        "1",
    ]
    subprocess.run([*command, "--quiet", "--save_resume_filepath", tmp_path / "s.csv"], check=True)
    stats = sinter.read_stats_from_csv_files(tmp_path / "s.csv")
    undecoded = (
        stim.Circuit.from_file(SURFACE)
        .compile_detector_sampler(seed=0)
        .sample(2000, separate_observables=True)[1]
        .sum()
    )
    assert sorted(s.decoder for s in stats) == names and all(
        s.shots == 2000 and s.errors < undecoded * 0.6 for s in stats
    )
