import csv
import io
import json
import os
import pty
import re
import subprocess
import sys
from html.parser import HTMLParser

import msgpack
import pytest
from helpers import FIXTURES, INJECT, INPUTS, ROOT, SURFACE, launch, pipe, refusal, row_at

from demts.cli.commands import COMMANDS
from demts.cli.console import Console
from demts.cli.main import parser_for
from demts.events import Progress


def lines(data):
    return [json.loads(line) for line in data.splitlines()]


def text_of(rows, **options):
    return "\n".join(json.dumps(row, **options) for row in rows).encode()


@pytest.mark.parametrize("command", COMMANDS)
def test_help_and_version_need_no_heavy_import(command):
    for flag, expected in ("--help", b"--quiet"), ("--version", b"demts 0."):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "demts", command, flag], capture_output=True
        )
        assert done.returncode == 0 and expected in done.stdout and b"numpy" not in done.stderr
    assert (ROOT / "bin" / command).exists()


@pytest.mark.parametrize(
    "command, given",
    [
        ("lets-cycles --a-max 2", "model"),
        ("lets-expand", "cycles"),
        ("lets-canon", "sets"),
        (f"{INJECT} --w-max 2", "sets"),
        ("monte-carlo --max-shots 100", "failures"),
    ],
)
def test_a_stage_takes_its_stream_as_a_file(command, given, stages, tmp_path, capfd):
    (tmp_path / "given").write_bytes(stages[given])
    assert pipe(f"{command} {tmp_path}/given") == pipe(command, stages[given])
    assert f"{tmp_path}/missing" in refusal(capfd, f"{command} {tmp_path}/missing")


def test_shrink_sets_the_number_of_cores(stages):
    stream = pipe("monte-carlo --decoder minsum --p 0.01 --max-errors 9 --shrink 3", stages["model"])
    assert row_at(stream, 0.01)["cores"] == 3


@pytest.mark.parametrize("flags", ["--max-errors 5", "--split --precision 0.3"])
def test_a_run_without_trapping_sets_says_nothing_of_them(flags):
    stream = pipe(f"dem-build {SURFACE} --basis z --at 0.01 | monte-carlo --decoder minsum {flags}")
    for command in "floor", "lets-table --by core", "demts-report":
        text = re.sub(r"base64,[^\"]*", "", pipe(command, stream).decode())
        assert not re.findall(r"trapping|catalogue|lets-expand|explained|Error floor", text)


def test_each_command_warns_once_of_an_approximate_model(tmp_path, capfd):
    circuit = f"{INPUTS}/erasure.stim --decoder minsum --precision 0.5 --threads 1"
    stream = pipe(f"dem-build {INPUTS}/erasure.stim | monte-carlo --split --decoder minsum --precision 0.5")
    assert capfd.readouterr().err.count("disjoint") == 1
    assert pipe("floor", stream).decode().count("disjoint") == 1 and "disjoint" not in capfd.readouterr().err
    pipe(f"demts-sweep {circuit} --decoder relay --out {tmp_path}")
    assert capfd.readouterr().err.count("disjoint") == 1


def test_help_lists_parameters_and_calls_impulse_a_reconstruction():
    text = launch("inject --help").communicate()[0].decode()
    assert "gamma0=0.125" in text and "reconstruction" in text


@pytest.mark.parametrize(
    "line, cause",
    [
        ("dem-build --code bb7", "bb144"),
        ("dem-build --p 0.7", "0.5"),
        ("dem-build --rounds 0", "--rounds"),
        ("dem-build --rounds 900000", "limit"),
        ("dem-build missing.stim", "missing.stim"),
        (f"dem-build {FIXTURES}/inputs/tags.dem --basis z", "circuit"),
        ("lets-cycles --a-max 1000", "limit"),
        ("lets-expand --shard 2/2", "--shard"),
        ("inject --decoder bp", "relay"),
        ("inject --set legs=3", "num_sets"),
        ("inject --set legs", "KEY=VALUE"),
        ("inject --threads 0", "--threads"),
        ("floor --p 1e-3,x", "'x'"),
        ("floor --plot a.gif", ".png"),
        ("floor --plot nowhere/a.png", "folder"),
        ("floor --frobnicate", "--frobnicate"),
    ],
)
def test_bad_flags(line, cause, capfd):
    assert cause in refusal(capfd, line)


def test_a_closed_pipe_is_quiet_and_a_terminal_gets_no_binary(stages, tmp_path):
    (tmp_path / "s").write_bytes(stages["sets"])
    with launch(f"demts-cat {tmp_path}/s") as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
    master, terminal = pty.openpty()
    assert b"binary" in launch("dem-build", stdout=terminal).communicate()[1]
    assert b"no input" in launch("floor", stdin=terminal).communicate()[1]
    os.close(master), os.close(terminal)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_one_line():
    with open("/dev/full", "wb") as full:
        process = launch("dem-build --code bb72 --rounds 1", stdout=full)
        assert (
            process.communicate()[1] == b"dem-build: error: No space left on device\n"
            and process.returncode == 1
        )


def test_progress_has_a_rate_and_a_time_left_once_that_has_held(capfd):
    console = Console("inject", clock=iter([0, 0, 1, 10, 11, 20]).__next__)
    for done in 0, 100, 5000, 5500, 10_000:
        console.listen(Progress("supports", done, 20_000))
    assert capfd.readouterr().err.splitlines() == [
        "inject: 5k of 20k supports (25%), 500/s",
        "inject: 10k of 20k supports (50%), 500/s, 20 s left in this step",
    ]


def test_a_total_that_keeps_moving_gives_no_time_left(capfd):
    console = Console("monte-carlo", clock=iter([0, 0, 10, 20, 30]).__next__)
    for done, total in (0, 170), (100, 170), (200, 8000), (300, 50_000):
        console.listen(Progress("decodes", done, total))
    said = capfd.readouterr().err
    assert said.count("10/s") == 3 and "left" not in said


@pytest.mark.parametrize("command", COMMANDS)
def test_out_of_memory_names_only_the_commands_own_flags(command, monkeypatch, capfd):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(COMMANDS[command], "run", exhausted)
    said = refusal(capfd, command)
    own = set(re.findall(r"--[\w-]+", parser_for(command).format_usage()))
    assert "out of memory" in said and set(re.findall(r"--[\w-]+", said)) <= own


def test_the_time_left_forgets_how_fast_a_checkpoint_was_read(capfd):
    console = Console("inject", clock=iter([0, 0, 10, 20, 30]).__next__)
    for done in 0, 9000, 9100, 9200:
        console.listen(Progress("supports", done, 10_000))
    assert capfd.readouterr().err.endswith("9.2k of 10k supports (92%), 10/s, 80 s left in this step\n")


def test_formats_agree(stages):
    for command in "floor", "lets-table", "lets-table --by topology":
        rows = json.loads(pipe(f"{command} --format json", stages["sampled"]))
        assert (
            list(msgpack.Unpacker(io.BytesIO(pipe(f"{command} --format msgpack", stages["sampled"])))) == rows
        )
        table = csv.DictReader(pipe(f"{command} --format csv", stages["sampled"]).decode().splitlines())
        assert [{k: v for k, v in row.items() if v} for row in table] == [
            {k: str(v) for k, v in r.items() if v is not None} for r in rows
        ]


def test_a_zero_floor_says_what_it_means(stages):
    assert b"no failure among these supports" in pipe("inject --w-max 1 | floor", stages["sets"])


def test_rows_have_their_fields(stages):
    fault, member, failure = (
        lines(pipe(f"demts-cat --kind {kind}", stages["failures"]))[0] for kind in ("fault", "set", "failure")
    )
    assert {"index", "detectors", "observables", "probability", "origin", "round"} <= fault.keys()
    assert {"a", "b", "faults", "orbit_size"} <= member.keys() and {
        "faults",
        "orbit_size",
        "outcome",
        "iterations",
    } <= failure.keys()
    explained = lines(pipe("demts-cat --kind failure --explain", stages["failures"]))[0]
    assert len(explained["gates"]) == len(failure["faults"]) and all(explained["gates"])


def test_json_lines_make_a_selection(stages, tmp_path, capfd):
    rows = lines(pipe("lets-canon | demts-cat", stages["sampled"]))
    whole = json.loads(pipe("demts-cat --from jsonl | floor --format json", text_of(rows)))
    assert whole == [
        row | {"selection": True} for row in json.loads(pipe("floor --format json", stages["sampled"]))
    ]
    header, *sets = [row for row in lines(pipe("demts-cat", stages["sets"])) if row.get("a", 3) == 3]
    chosen = pipe("demts-cat --from jsonl", text_of([header, *sets], indent=2))
    assert b"SELECTION" in pipe("inject --decoder minsum | floor", chosen)
    assert {row["a"] for row in json.loads(pipe("lets-table --format json", chosen))} == {3}
    (tmp_path / "s").write_bytes(stages["sets"])
    assert pipe(f"demts-cat --from jsonl --model {tmp_path}/s", text_of(sets)) == chosen
    for broken, cause in [
        (sets, "no header"),
        ([header, sets[0], sets[0]], "line 3: this orbit is already listed"),
        ([header, sets[0] | {"faults": [0, 1, 10**6]}], "line 2"),
        ([header, sets[0] | {"b": 77}], "line 2"),
        ([header, sets[0] | {"orbit_size": 5}], "orbit_size"),
        ([header, {"kind": "set"}], "lacks"),
        ([header, [1]], "line 2"),
    ]:
        assert cause in refusal(capfd, "demts-cat --from jsonl", text_of(broken))


def test_json_lines_keep_the_mark_of_a_budget(stages):
    stream = pipe("inject --decoder minsum --budget 500", stages["sets"])
    rows = lines(pipe("demts-cat", stream))
    (mark,) = (line for line in pipe("floor", stream).splitlines() if b"SAMPLED" in line)
    assert mark in pipe("demts-cat --from jsonl | floor", text_of(rows))
    failures = [row for row in rows if row["kind"] in ("header", "failure")]
    assert json.loads(pipe("demts-cat --from jsonl | floor --format json", text_of(failures)))[0]["sampled"]


def test_a_long_search_is_announced_by_the_clock(capfd):
    console = Console("lets-expand", COMMANDS["lets-expand"].ADVICE, iter([0, 0, 10, 20]).__next__)
    for done in 0, 1, 2:
        assert "warning" not in capfd.readouterr().err
        console.listen(Progress("steps", done, 1000))
    assert "warning: this will take over half an hour: a lower --a-max" in capfd.readouterr().err


def test_make_computes_again_when_the_source_changes(tmp_path):
    for name in "Makefile", "experiments", "pyproject.toml", "requirements-dev.txt":
        (tmp_path / name).symlink_to(ROOT / name)
    for name in "demts/part.py", ".venv/installed", "out/floor.txt":
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    asking = ["make", "--dry-run", "-C", tmp_path]
    assert b"inject" not in subprocess.check_output(asking)
    os.utime(tmp_path / "demts/part.py", (later := (tmp_path / "out/floor.txt").stat().st_mtime + 1, later))
    assert b"inject" in subprocess.check_output(asking)


def test_several_runs_are_compared_and_drawn(stages, tmp_path):
    (tmp_path / "a").write_bytes(stages["sampled"])
    (tmp_path / "b").write_bytes(pipe("inject --set num_sets=1 --budget 3000", stages["sets"]))
    text = pipe(f"lets-table {tmp_path}/a {tmp_path}/b --draw {tmp_path}/t.png").decode()
    assert "Ranks across decoders" in text and text.count("SAMPLED") == 1
    pipe(f"floor {tmp_path}/a {tmp_path}/b --plot {tmp_path}/f.svg")
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
    assert all(
        label in (tmp_path / "f.svg").read_text()
        for label in ("minsum(max_iter=20)", "relay(num_sets=1)", "Monte Carlo", "guided")
    )


def test_the_report_is_offline_and_keeps_users_text_as_text(tmp_path):
    name = tmp_path / "<img src=x onerror=alert(1)>$\\x$.stim"
    name.write_bytes((ROOT / "data" / "surface3.stim").read_bytes())
    page = pipe(
        f"dem-build '{name}' --basis z | lets-cycles | lets-expand | inject --decoder minsum | demts-report"
    ).decode()
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    assert [a["src"][:5] for tag, a in tags if tag == "img"] == ["data:"] * 2
    assert (
        not {"script", "link", "a"} & {tag for tag, _ in tags}
        and "&lt;img src=x" in page
        and "max_iter = 100" in page
    )


@pytest.mark.parametrize("name", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", " =1", "\t=1"])
def test_a_users_text_is_no_formula_in_a_csv(name, tmp_path):
    for file, text in {name: "error(0.1) L0", "other": "error(0.2) L0"}.items():
        (tmp_path / file).write_text(text)
        model = pipe(f"dem-build '{tmp_path}/{file}'")
        (tmp_path / f"{file}.run").write_bytes(pipe("monte-carlo --decoder minsum --max-errors 2", model))
    for command in "floor", "lets-table --by core":
        text = pipe(f"{command} --format csv '{tmp_path}/{name}.run' {tmp_path}/other.run").decode()
        cell = next(csv.DictReader(text.splitlines()))["run"]
        assert cell[0] in "'?" and name.strip() in cell
