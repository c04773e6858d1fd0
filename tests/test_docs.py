"""The manual's examples run and print what it shows, and its figures are those of the data."""

import doctest
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import DOCS, INJECT, ROOT, SURFACE, blocks, pipe

import demts
from demts.cli.commands import COMMANDS
from demts.cli.main import parser_for

README = ROOT / "README.md"
PAGES = [README, *sorted(DOCS.rglob("*.md")), ROOT / "data" / "README.md", ROOT / "experiments" / "README.md"]


def text_of(page):
    return page.read_text(encoding="utf-8")


def without_figures(line):
    """A sampled figure can differ from one kind of CPU to another."""
    return " ".join(re.sub(r"\d[\d.,]*(e[-+]\d+)?", "#", line).split())


def figures_agree(shown, printed):
    """Sampled rates agree within a factor of two, and shares within 15 points. Sampled counts may differ."""
    pattern = r"(\d[\d.,]*(?:e[-+]\d+)?)(%?)"
    for (ours, percent), (theirs, _) in zip(re.findall(pattern, shown), re.findall(pattern, printed)):
        a, b = (float(each.replace(",", "").rstrip(".")) for each in (ours, theirs))
        if (
            abs(a - b) > 15
            if percent
            else ("." in ours.rstrip(".") or "e" in ours) and not a / 2 <= b <= 2 * a
        ):
            return False
    return True


def is_printed(shown, lines, is_sampled):
    if not is_sampled:
        return shown.split() in [line.split() for line in lines]
    return any(
        without_figures(shown) == without_figures(line) and figures_agree(shown, line) for line in lines
    )


def test_a_wrong_figure_is_not_taken_for_the_printed_one():
    printed = ["rate 4.04e-05 ± 10% from 688 cases"]
    assert is_printed("rate 3.9e-05 ± 12% from 700 cases", printed, is_sampled=True)
    for wrong in "rate 4.04e-06 ± 10% from 688 cases", "rate 4.04e-05 ± 40% from 688 cases":
        assert not is_printed(wrong, printed, is_sampled=True)
    assert not is_printed("rate 4.04e-05 ± 10% from 689 cases", printed, is_sampled=False)


def run_examples(page, folder):
    """Run a page's shell examples as one script, and check that it prints each line that the page shows."""
    script = "".join(blocks(page, "sh"))
    if " jq " in script and not shutil.which("jq"):
        pytest.skip("jq is not installed")
    if "data/" in script:
        (folder / "data").symlink_to(ROOT / "data")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert " failure rate" in done.stdout or "No failure found" in done.stdout
    missing, is_sampled = [], False
    for language, block in re.findall(r"^```(sh|text)\n(.*?)^```$", text_of(page), re.S | re.M):
        is_sampled |= language == "sh" and bool(re.search("monte-carlo|sweep|inject|stim detect", block))
        shown = [line for line in block.splitlines() if language == "text" and line != "..."]
        missing += [line for line in shown if not is_printed(line, done.stdout.splitlines(), is_sampled)]
    assert missing == []
    return done.stdout


@pytest.mark.shell
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.stem)
def test_shell_examples(page, tmp_path):
    run_examples(page, tmp_path)


@pytest.mark.parametrize("page", ["python.md", "library.md"])
def test_the_python_pages(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    results = doctest.testfile(str(DOCS / page), module_relative=False, encoding="utf-8")
    assert results.attempted and not results.failed


def test_the_optimisers_winner_is_confirmed(capsys):
    script = {}
    exec(blocks(DOCS / "settings.md", "python")[0], script)
    assert 0 < script["best"].x < 0.5 and script["best"].fun < 0.6 and script["fresh"]["b_is_better"] == "yes"
    shown = text_of(DOCS / "settings.md").splitlines()
    assert all(is_printed(line, shown, is_sampled=True) for line in capsys.readouterr().out.splitlines())


def test_the_reader_without_demts(tmp_path, monkeypatch, capsys):
    stream = pipe("dem-build --code bb72 | lets-cycles --a-max 2 | lets-expand")
    monkeypatch.chdir(tmp_path)
    Path("pairs.demts").write_bytes(stream)
    exec(blocks(DOCS / "stream-format.md", "python")[0], {})
    reference = [line.split(",") for line in (ROOT / "data" / "lets-counts.csv").read_text().split()]
    assert int(capsys.readouterr().out) == sum(int(row[3]) for row in reference if row[:2] == ["bb72", "2"])


def test_the_figures_for_the_gross_code_are_those_of_the_data():
    pooled = runpy.run_path(str(ROOT / "experiments" / "pooled.py"))["pooled"]
    figures = pooled("escape") | pooled("both-bases")

    def written(figure):
        return f"{figure.rate:.1e} ± {figure.stderr / figure.rate:.0%}".replace("e-0", "e-")

    readme, results = text_of(README), text_of(DOCS / "results" / "decoders.md")
    for name in "bposd", "relay", "escape", "escape-correlated":
        assert re.search(rf"^\| `{name}` \|[^|]*\| {written(figures[name, 0.001])} \|", readme, re.M)
    for (name, p), figure in figures.items():
        assert f"| `{name}` | {p:g} | {written(figure)} | {figure.runs} |" in results
    gain = f"fails {figures['relay', 0.001].rate / figures['escape', 0.001].rate:.0f} times less often"
    assert gain in " ".join(readme.split()) and gain in " ".join(results.split())


def test_every_flag_and_public_name_is_in_the_manual():
    flags = {flag for name in COMMANDS for flag in re.findall(r"--[\w-]+", parser_for(name).format_usage())}
    assert flags <= set(re.findall(r"--[\w-]+", text_of(DOCS / "commands.md")))
    names = set(re.findall(r"`(\w+)`", text_of(DOCS / "python.md")))
    assert set(demts.__all__) - names == {"__version__"}


def test_the_glossary_has_every_word_that_heads_a_column(stages):
    sets = pipe(
        f"dem-build {SURFACE} --basis z --rounds 3 --at 0.005 | lets-cycles --a-max 2 | lets-expand --leaves"
    )
    run = pipe(f"{INJECT} --budget 100 | monte-carlo --split --precision 0.3", sets)
    page = pipe("demts-report", run) + pipe("demts-report", stages["sampled"])
    words = set(
        re.findall(
            r"[a-z]+", " ".join(re.findall("<th>(.*?)</th>", page.decode().lower().replace("&lt;", "")))
        )
    )
    assert (
        len(words) > 50 and words - set(re.findall(r"[a-z]+", text_of(DOCS / "glossary.md").lower())) == set()
    )


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).strip().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
