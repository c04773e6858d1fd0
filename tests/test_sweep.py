"""`demts-sweep`, on repetition codes, whose rates are known."""

import io
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from exact import chain_text, majority_fails
from helpers import FIXTURES, INPUTS, ROOT, call, launch, pipe, refusal

import demts
from demts.model.names import metadata

SWEEP = "demts-sweep --decoder minsum --precision 0.3 --threads 1 --shrink 0"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def chains(*cases):
    names = [f"d={d},p={p},r=1.dem" for d, p in cases]
    for name, case in zip(names, cases):
        Path(name).write_text(chain_text(*case))
    return " ".join(names)


def stats_of(csv):
    return sinter.read_stats_from_csv_files(io.StringIO(csv.decode()))


def row_of(path):
    with open(path, "rb") as source:
        (row,) = demts.floor(demts.read(source))
    return row


def written():
    return {path.name: (path.stat().st_ino, path.read_bytes()) for path in Path("runs").glob("*.demts")}


def test_each_task_takes_the_cheaper_method_and_gets_its_rate():
    files = chains((3, 0.1), (7, 0.01))
    plain, split = stats_of(pipe(f"{SWEEP} {files} --precision 0.1"))
    assert (plain.errors, plain.json_metadata.get("estimate")) == (100, None)
    assert split.json_metadata["estimate"] is True
    for stats in plain, split:
        truth = majority_fails(stats.json_metadata["d"], stats.json_metadata["p"])
        assert stats.errors / stats.shots == pytest.approx(truth, rel=0.35)
    assert sorted(os.listdir("runs")) == [f"{name}.minsum.demts" for name in files.split()]


def test_priors_match_each_p_as_in_the_stages():
    files = chains((5, 0.01))
    swept = demts.sweep([files], "minsum", p=[0.02, 0.0001], precision=0.3, context=demts.Context(1))
    assert not swept.errors and [s.json_metadata["prior_p"] for s in stats_of(swept.csv.encode())] == [
        0.02,
        1e-4,
    ]
    header = next(demts.read(io.BytesIO(swept.streams[1].read_bytes())))
    by_hand = f"monte-carlo --decoder minsum --split --precision 0.3 --seed {header.samplings[0].seed}"
    assert pipe(f"dem-build {files} --at 0.0001 | {by_hand} | floor --format csv") == pipe(
        f"floor --format csv {swept.streams[1]}"
    )


def test_again_it_skips_redoes_and_tightens(capfd):
    files = chains((3, 0.1), (5, 0.1), (7, 0.01))
    first, before = pipe(f"{SWEEP} {files}"), written()
    assert pipe(f"{SWEEP} {files} --precision 0.5") == first and written() == before
    changed, damaged, deep = (f"{name}.minsum.demts" for name in files.split())
    Path(files.split()[0]).write_text(chain_text(3, 0.2))
    Path("runs", damaged).write_bytes(before[damaged][1][:-1])
    capfd.readouterr()
    pipe(f"{SWEEP} {files}")
    after, said = written(), capfd.readouterr().err
    assert after[deep] == before[deep] and after[damaged][1] == before[damaged][1]
    assert row_of(f"runs/{changed}")["monte_carlo"] == pytest.approx(majority_fails(3, 0.2), rel=0.6)
    assert "from another file" in said and "is damaged" in said
    assert before[changed][1] in {path.read_bytes() for path in Path("runs/outdated").iterdir()}
    stats = stats_of(pipe(f"{SWEEP} {files} --precision 0.05"))
    assert [each.errors for each in stats[:2]] == [400] * 2 and len(stats[2].custom_counts) > 1
    row = row_of(f"runs/{deep}")
    assert row["total_stderr"] <= 0.05 * row["total"]
    assert row["total"] == pytest.approx(majority_fails(7, 0.01), rel=0.2)


@pytest.mark.parametrize(
    "flags", ["--seed 1", "--rounds 2", "--postselect-detectors 0", "--believed other.dem"]
)
def test_other_settings_redo_the_task(flags):
    files = chains((3, 0.1))
    Path("other.dem").write_text(chain_text(3, 0.2))
    pipe(f"{SWEEP} {files}")
    assert (
        pipe(f"{SWEEP} {files} {flags}")
        == pipe(f"{SWEEP} {files} {flags} --out fresh")
        != pipe(f"{SWEEP} {files}")
    )


def test_a_finished_task_of_version_3_is_still_skipped():
    file = chains((5, 0.01))
    Path("runs").mkdir()
    shutil.copy(FIXTURES / "v3" / "task.demts", f"runs/{file}.minsum.demts")
    before = written()
    assert pipe(f"{SWEEP} {file} --postselect-detectors 0") == (FIXTURES / "v3" / "task.csv").read_bytes()
    assert written() == before


def test_a_cap_is_said_and_can_be_lifted(capfd):
    files = chains((7, 0.01))
    pipe(f"{SWEEP} {files} --max-shots 300")
    before = written()
    capfd.readouterr()
    pipe(f"{SWEEP} {files} --max-shots 300")
    assert written() == before and "--max-shots 300 stopped" in capfd.readouterr().err
    (stats,) = stats_of(pipe(f"{SWEEP} {files}"))
    assert stats.errors / stats.shots == pytest.approx(majority_fails(7, 0.01), rel=0.6)


def test_a_bad_file_or_task_loses_no_other(capfd):
    files = chains((3, 0.1), (5, 0.1))
    Path("junk.stim").write_text("no circuit")
    Path("quiet.stim").write_text("M 0\nDETECTOR rec[-1]")
    Path("wide.dem").write_text("error(0.1) D0 D1 D2 L0\nerror(0.2) L0")
    status, csv = call(
        f"{SWEEP} junk.stim quiet.stim lost.stim wide.dem {files} --decoder pymatching --quiet"
    )
    named = [line.split(": ")[2] for line in capfd.readouterr().err.splitlines()]
    assert sorted(named) == ["junk.stim", "lost.stim", "quiet.stim", "wide.dem, pymatching"]
    assert status == 1 and len(stats_of(csv)) == len(written()) == 5


@pytest.mark.slow
def test_a_decoder_that_crashes_loses_no_other_task(capfd):
    flags = "--decoder plugins:several --set name=dies --threads 2 --quiet"
    status, csv = call(f"{SWEEP} {chains((3, 0.1), (5, 0.1))} {flags}")
    assert status == 1 and capfd.readouterr().err.count("its process died") == 2
    assert csv == pipe(f"{SWEEP} {chains((3, 0.1), (5, 0.1))} --out alone")


def test_dask_gives_the_same_streams():
    files = chains((3, 0.1), (7, 0.01))
    assert pipe(f"{SWEEP} {files} --scheduler local --out dask") == pipe(f"{SWEEP} {files}")
    assert {path.name: path.read_bytes() for path in Path("dask").iterdir()} == {
        name: content for name, (_, content) in written().items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
def test_killed_it_resumes_to_the_same_rates(threads, monkeypatch):
    line = f"demts-sweep {chains((3, 0.1), (6, 0.01))} --decoder plugins:counting --precision 0.3"

    def decodes(log, flags):
        monkeypatch.setenv("COUNT_IN", log)
        return pipe(f"{line} --threads 1 {flags}"), sum(map(int, Path(log).read_text().split()))

    whole, all_decodes = decodes("whole.log", "--out whole")
    killing = {
        "COUNT_IN": "killed.log",
        "KILL_AT": str(os.path.getsize("whole.log") // 3),
    }
    process = launch(
        f"{line} --threads {threads}", env=os.environ | killing | {"PYTHONPATH": str(ROOT / "tests")}
    )
    assert process.communicate(timeout=50)[0] == b""  # the pipe closes only once every worker has gone
    assert process.returncode == -signal.SIGKILL and any(Path("runs").glob(".checkpoints/*/*/*.batch"))
    resumed, other_decodes = decodes("resumed.log", "")
    assert resumed == whole and other_decodes < all_decodes and len(os.listdir("runs")) == 2


def test_progress_covers_the_whole_sweep():
    reports = []
    context = demts.Context(1, listen=reports.append)
    demts.sweep(chains((3, 0.1), (5, 0.1)).split(), "minsum", context=context)
    shares = [each.done / each.total for each in reports]
    assert shares == sorted(shares) and shares[-1] == 1 and "2 of 2 tasks" in reports[-1].note


def test_namesakes_codes_and_settings():
    for folder, p in ("old", 0.1), ("new", 0.2):
        Path(folder).mkdir()
        Path(folder, "d=3,p=0.1.dem").write_text(chain_text(3, p))
    stats = stats_of(pipe(f"{SWEEP} old/d=3,p=0.1.dem new/d=3,p=0.1.dem ./old/d=3,p=0.1.dem"))
    assert [each.json_metadata["model"] for each in stats] == ["old/d=3,p=0.1.dem", "new/d=3,p=0.1.dem"]
    flags = "--code bb72 --rounds 1 --p 0.02 --decoder relay --set num_sets=3"
    assert [each.decoder for each in stats_of(pipe(f"{SWEEP} {flags}"))] == ["minsum", "relay(num_sets=3)"]


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("", "at least one FILE"),
        ("a.dem --set tries=3", "no --decoder has that parameter"),
        ("a.dem --decoder nope", "unknown decoder"),
        ("a.dem --out a.dem", "is a file"),
        ("a.dem --p 0.7", "between 0 and 0.5"),
        ("a.dem --believed lost.dem", "No such file"),
        ("--code nope", "nope"),
    ],
)
def test_bad_flags(flags, cause, capfd):
    Path("a.dem").write_text(chain_text(3, 0.1))
    assert cause in refusal(capfd, f"{SWEEP} {flags}") and not written()


@pytest.mark.parametrize("name", ["d=5,p=0.001,r=5.stim", "a/b=X,p=1e-3,noise=si1000,n=-2.stim"])
def test_names_read_as_in_sinter(name):
    assert metadata(name) == metadata(f"{name}.gz") == sinter.comma_separated_key_values(name)
    assert metadata("surface3.stim") == {}


def test_a_name_gives_the_rounds_and_the_p():
    circuit = stim.Circuit.generated(
        "repetition_code:memory",
        distance=3,
        rounds=4,
        after_clifford_depolarization=0.002,
        before_measure_flip_probability=0.01,
    )
    named = demts.from_circuit(circuit, name="p=0.01,rounds=4.stim")
    assert (named.p, named.rounds, named.notes) == (0.01, 4, ())
    other = demts.from_circuit(circuit, name="p=0.001,r=4.stim")
    assert other.p == 0.001 and "no one instruction has that strength" in other.notes[0]
    assert demts.from_matrix(np.eye(2), name="p=0.02.txt").probability.tolist() == [0.02, 0.02]


IN_PARTS = INPUTS / "d=3,p=0.01,r=2.stim"


def test_noise_in_parts_is_scaled_from_the_names_p():
    """The expected rate is stim's and PyMatching's. An earlier release's stream, 140 times too high, goes."""
    shutil.copytree(FIXTURES / "v4" / "sweep", "runs")
    (stats,) = stats_of(pipe(f"demts-sweep {IN_PARTS} --decoder pymatching --p 0.01 --threads 1 --shrink 0"))
    assert stats.errors / stats.shots == pytest.approx(4.5e-4, rel=0.3)
    assert len(os.listdir("runs/outdated")) == 1


def test_a_task_that_chooses_plain_shots_has_its_blame_and_logical_errors():
    """On a chain of 4, matching fails by a tie or by a likelier answer, and the one logical error has 4."""
    pipe(f"demts-sweep {chains((4, 0.2))} --decoder pymatching --threads 1 --shrink 0")
    row = row_of(*Path("runs").glob("*.demts"))
    assert row["monte_carlo_errors"] == 100 and "total" not in row
    assert (row["blame_ambiguous"], row["blame_heavier"], row["lightest_logical"]) == (1, 0, 4)


def test_a_grid_past_the_limit_is_refused_before_it_is_made(capfd):
    values = ",".join(map(str, range(1, 221)))
    grid = " ".join(f"--set {key}={values}" for key in ("pre_iter", "num_sets", "set_max_iter"))
    assert "10,648,000, past the limit" in refusal(capfd, f"demts-sweep --code bb72 {grid}")
    with pytest.raises(demts.DemtsError, match="tasks is 100,001, past the limit"):
        demts.sweep(codes="bb72", p=np.linspace(0.001, 0.002, 100_001))
