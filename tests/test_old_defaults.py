"""What was stored when BP+OSD and BP+LSD had other defaults, and BP+OSD was ldpc's."""

import io
import os
import shutil
from pathlib import Path

import pytest
import sinter
from helpers import FIXTURES, INPUTS, pipe, refusal

import demts
from demts.running.checkpoint import _Store

STREAM = FIXTURES / "v4" / "sweep" / "chain5.txt.p=0.1.bposd.demts"
OLD = "bposd(max_iter=100, ms_scaling_factor=0.625, library=ldpc)"
SETTINGS = "--set max_iter=100 --set ms_scaling_factor=0.625"
SWEEP = f"demts-sweep {INPUTS / 'chain5.txt'} --shrink 0 --threads 1"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def swept(flags):
    return sinter.read_stats_from_csv_files(io.StringIO(pipe(f"{SWEEP} {flags}").decode()))


@pytest.mark.parametrize("flags", ["", "--decoder bposd", f"--decoder bposd {SETTINGS}"])
def test_a_stream_goes_on_with_its_own_settings_and_says_so(flags):
    longer = pipe(f"monte-carlo {flags} --shrink 0 --threads 1", STREAM.read_bytes())
    assert f"decoder {OLD}" in pipe("floor", longer).decode()


@pytest.mark.parametrize("flags", ["", SETTINGS])
def test_a_sweep_goes_on_with_its_own_settings_and_says_so(flags, capfd):
    shutil.copytree(STREAM.parent, "runs")
    old, new = swept(f"--decoder bposd {flags} --p 0.1,0.2 --precision 0.1")
    assert f"keeps an earlier release's {OLD}" in capfd.readouterr().err and old.decoder == new.decoder == OLD
    with open(f"runs/{STREAM.name}", "rb") as source:
        assert len(next(demts.read(source)).samplings) > 1 and not Path("runs/outdated").exists()


def test_a_new_folder_keeps_todays_defaults(capfd):
    flags = "--decoder bposd --decoder bplsd --p 0.1 --precision 0.3"
    assert swept(flags) == swept(flags) and [each.decoder for each in swept(flags)] == ["bposd", "bplsd"]
    assert "earlier release" not in capfd.readouterr().err and "outdated" not in os.listdir("runs")


def test_a_sweep_with_only_a_checkpoint_keeps_its_settings():
    shutil.copytree(FIXTURES / "v4" / "unfinished-sweep", "runs")
    (stats,) = swept("--decoder bplsd --p 0.1 --precision 0.2")
    assert stats.decoder == "bplsd(max_iter=100, ms_scaling_factor=0.625)"


def test_a_checkpoint_names_the_settings_that_resume_it(capfd, monkeypatch):
    shutil.copytree(FIXTURES / "v4" / "bposd-checkpoint", "saved")
    model = pipe(f"dem-build {INPUTS / 'chain5.txt'} --p 0.1")
    line = "monte-carlo --decoder bposd --shrink 0 --threads 1 --checkpoint saved"
    assert f"other settings (decoder {OLD})" in refusal(capfd, line, model)
    found, load = [], _Store.load
    monkeypatch.setattr(_Store, "load", lambda *given: found.append(load(*given)) or found[-1])
    pipe(f"{line} {SETTINGS} --set library=ldpc", model)
    assert found[0] is not None
