"""The manual's examples run, and it keeps up with the commands."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, pipe

import demts
from demts.cli.commands import COMMANDS
from demts.cli.main import parser_for

DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(encoding="utf-8"), re.S | re.M)


def test_the_python_tutorial():
    results = doctest.testfile(str(DOCS / "python.md"), module_relative=False, encoding="utf-8")
    assert results.attempted and not results.failed


@pytest.mark.shell
@pytest.mark.parametrize(
    "name",
    [
        "../README",
        "sweep",
        "post-selection",
        "commands",
        "inputs",
        "decoders",
        "scaling",
        "whole-rate",
        "causes",
        "escape",
        "both-bases",
    ],
)
def test_shell_examples(name, tmp_path):
    script = "".join(blocks(DOCS / f"{name}.md", "sh"))
    if " jq " in script and not shutil.which("jq"):
        pytest.skip("jq is not installed")
    (tmp_path / "data").symlink_to(ROOT / "data")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert ("Error floor" if "| inject | floor" in script else " failure rate") in done.stdout


def test_the_reader_without_demts(tmp_path, monkeypatch, capsys):
    stream = pipe("dem-build --code bb72 | lets-cycles --a-max 2 | lets-expand")
    monkeypatch.chdir(tmp_path)
    Path("pairs.demts").write_bytes(stream)
    exec(blocks(DOCS / "stream-format.md", "python")[0], {})
    reference = [line.split(",") for line in (ROOT / "data" / "lets-counts.csv").read_text().split()]
    assert int(capsys.readouterr().out) == sum(int(row[3]) for row in reference if row[:2] == ["bb72", "2"])


def test_every_flag_and_public_name_is_in_the_manual():
    flags = {flag for name in COMMANDS for flag in re.findall(r"--[\w-]+", parser_for(name).format_usage())}
    assert flags <= set(re.findall(r"--[\w-]+", (DOCS / "commands.md").read_text(encoding="utf-8")))
    names = set(re.findall(r"`(\w+)`", (DOCS / "python.md").read_text(encoding="utf-8")))
    assert set(demts.__all__) - names == {"__version__"}


def test_links_lead_somewhere():
    for page in ROOT / "README.md", ROOT / "data" / "README.md", *DOCS.glob("*.md"):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
