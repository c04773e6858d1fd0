import json
import subprocess
import sys
from pathlib import Path

import pytest
import sinter
import stim
from helpers import ROOT, catalogue, code, launch, pipe, refusal

import demts

SURFACE = ROOT / "data" / "surface3.stim"


def floor_of(line, data):
    return json.loads(pipe(f"{line} | floor --p 0.001 --format json", data))[0]


@pytest.fixture(scope="module")
def surface():
    return pipe(f"dem-build {SURFACE} --basis z --rounds 3 | lets-cycles | lets-expand")


@pytest.mark.parametrize("decoder", ["pymatching", "relay", "bposd", "bplsd", "elms", "impulse"])
def test_the_bound_on_a_surface_code_lies_below_monte_carlo(decoder, surface):
    row = floor_of(
        f"inject --decoder {decoder} --threads 1 | monte-carlo --max-errors 50 --cores 5 --threads 1", surface
    )
    assert row["monte_carlo"] / 20 < row["lower_bound"] < row["monte_carlo_high"]


def test_bposd_on_a_bicycle_code():
    one = demts.Context(1)
    failures = demts.inject(catalogue(code("bb72", 1), 4, 4), "bposd", budget=1500, context=one)
    (row,) = demts.floor(demts.monte_carlo(failures, p=[0.005], max_errors=20, cores=0, context=one), [0.005])
    assert 0 < row["lower_bound"] < row["monte_carlo_low"]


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
        ("ldpc", "--decoder bposd", "ldpc"),
        ("distributed", "--scheduler local", "dask"),
    ):
        monkeypatch.setitem(sys.modules, module, None)
        assert f"pip install '.[{extra}]'" in refusal(capfd, f"inject {flags} --threads 1", surface)


def test_sinter_collect_runs_ours(tmp_path):
    names = sorted(demts.sinter_decoders())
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
