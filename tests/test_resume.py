import errno
import io
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from exact import chain, majority_fails
from helpers import FIXTURES, INJECT, ROOT, encoded, launch, pipe, refusal, row_at, sampling_only

import demts
from demts.running.queues import LaneQueue
from demts.stream.run import gather

SLOW = "inject --decoder plugins:several --set name=slow --threads 1"


def never(*_):
    pytest.fail("a saved decode was made again")


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes_to_the_same_bytes(stop, stages, tmp_path):
    (tmp_path / "sets").write_bytes(stages["sets"])
    line = f"{SLOW} --checkpoint {tmp_path}/saved"
    with open(tmp_path / "sets") as source:
        reset = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
        process = launch(
            f"{line} --quiet", stdin=source, stdout=subprocess.DEVNULL, cwd=ROOT / "tests", **reset
        )
        wait_for(lambda: any(tmp_path.glob("saved/*.batch")))
        process.send_signal(stop)
        assert process.communicate()[1] == (b"inject: interrupted\n" if stop == signal.SIGINT else b"")
    before = {path: path.stat().st_ino for path in tmp_path.glob("saved/*.batch")}
    assert process.returncode != 0 and pipe(line, stages["sets"]) == pipe(SLOW, stages["sets"])
    assert before.items() < {path: path.stat().st_ino for path in tmp_path.glob("saved/*.batch")}.items()


@pytest.mark.parametrize(
    "flags",
    [
        pytest.param("--max-shots 3000", marks=pytest.mark.slow),
        pytest.param("--guided --max-shots 500", marks=pytest.mark.slow),
        "--split --precision 0.3",
    ],
)
def test_killed_sampling_resumes_to_the_same_bytes(flags, stages, tmp_path):
    decoder = "--decoder plugins:several --set name=halting --threads 1"
    (tmp_path / "in").write_bytes(given := pipe(f"inject {decoder} --w-max 1", stages["sets"]))
    line = f"monte-carlo {decoder} {flags} --shrink 3"
    with open(tmp_path / "in") as source:
        options = {"stdin": source, "stdout": subprocess.DEVNULL, "cwd": ROOT / "tests"}
        halting = os.environ | {"HALT_ONCE_SAVED": str(tmp_path / "saved")}
        process = launch(f"{line} --checkpoint {tmp_path}/saved", env=halting, **options)
        process.communicate()
    before = {path: path.stat().st_ino for path in tmp_path.glob("saved/*.batch")}
    assert process.returncode == -signal.SIGKILL and before
    assert pipe(f"{line} --checkpoint {tmp_path}/saved", given) == pipe(line, given)
    assert before.items() < {path: path.stat().st_ino for path in tmp_path.glob("saved/*.batch")}.items()


def test_a_full_disk_damage_and_other_settings(stages, tmp_path, monkeypatch, capfd):
    line, real = f"{INJECT} --checkpoint {tmp_path}", os.fsync

    def fills_up(descriptor):
        if any(tmp_path.glob("*.batch")):
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fills_up)
        assert "No space left" in refusal(capfd, line, stages["sets"])
    (batch,) = tmp_path.glob("*.batch")
    assert len(list(tmp_path.iterdir())) == 2
    batch.write_bytes(batch.read_bytes()[:-1])
    assert pipe(line, stages["sets"]) == stages["failures"] and "damaged" in capfd.readouterr().err
    for flags, cause in ("--seed 1", "injection"), ("--set scale=0.9", "decoder"), ("--shard 0/2", "shard"):
        assert f"other settings ({cause}" in refusal(capfd, f"{line} {flags}", stages["sets"])


def test_a_version_1_checkpoint_is_resumed_without_decoding(tmp_path, monkeypatch):
    sets = (FIXTURES / "v1" / "sets.demts").read_bytes()
    expected = pipe("inject --decoder minsum", sets)
    shutil.copytree(FIXTURES / "v1" / "checkpoint", tmp_path / "saved")
    monkeypatch.setattr(LaneQueue, "submit", never)
    assert pipe(f"inject --decoder minsum --checkpoint {tmp_path}/saved", sets) == expected


def test_a_checkpoint_of_sampling_is_resumed_without_decoding_its_shots(tmp_path, monkeypatch):
    injected = pipe("inject --decoder minsum", (FIXTURES / "v1" / "sets.demts").read_bytes())
    shutil.copytree(FIXTURES / "v2" / "checkpoint", tmp_path / "saved")
    monkeypatch.setattr(LaneQueue, "submit", never)
    monkeypatch.setattr(
        "demts.sampling.monte_carlo.PlainCauses.add", lambda *_: None
    )  # causes are found anew
    monkeypatch.setattr("demts.sampling.causes.analysis._PLAIN_BLAMED", 0)
    line = (
        f"monte-carlo --max-errors 5 --shrink 2 --checkpoint {tmp_path}/saved | floor --p 0.001 --format json"
    )
    assert json.loads(pipe(line, injected))[0]["monte_carlo_errors"] == 5


def test_a_version_2_checkpoint_is_resumed_without_decoding(tmp_path, monkeypatch):
    shutil.copytree(FIXTURES / "v3" / "checkpoint", tmp_path / "saved")
    monkeypatch.setattr(LaneQueue, "submit", never)
    monkeypatch.setattr("demts.sampling.causes.analysis._PLAIN_BLAMED", 0)  # it had no blame to save
    line = f"monte-carlo --decoder minsum --max-shots 1000 --shrink 0 --checkpoint {tmp_path}/saved"
    stream = pipe(line, (FIXTURES / "v3" / "model.demts").read_bytes())
    assert json.loads(pipe("floor --format json", stream))[0]["monte_carlo"] == pytest.approx(0.1, rel=0.3)


SHORT_RELAY = "--set pre_iter=2 --set num_sets=6 --set set_max_iter=2"


@pytest.mark.parametrize(
    "folder, before, line",
    [
        ("v3/relay-checkpoint", "", f"inject {SHORT_RELAY}"),
        ("v3/guided-checkpoint", f"inject {SHORT_RELAY}", "monte-carlo --guided --max-shots 300"),
        ("v4-checkpoint", "", f"monte-carlo {SHORT_RELAY} --split --precision 0.4 --shrink 0"),
        ("v3-checkpoint", "", f"monte-carlo {SHORT_RELAY} --max-shots 300 --shrink 4"),
    ],
)
def test_saved_decodes_of_each_kind_are_found_again(folder, before, line, tmp_path, monkeypatch):
    given = (FIXTURES / "v1" / "sets.demts").read_bytes()
    given = pipe(before, given) if before else given
    expected = pipe(line, given)
    shutil.copytree(FIXTURES / folder, tmp_path / "saved")
    monkeypatch.setattr(LaneQueue, "submit", never)
    assert pipe(f"{line} --checkpoint {tmp_path}/saved", given) == expected


def test_stalled_decodes_of_an_earlier_release_are_found_again(tmp_path, monkeypatch):
    model = pipe("dem-build --code bb72 --rounds 1")
    shutil.copytree(FIXTURES / "v2" / "stalled-checkpoint", tmp_path / "saved")
    line = "monte-carlo --p 0.004 --set pre_iter=1 --set num_sets=6 --set set_max_iter=2 --max-shots 12000"
    line += " --max-errors 12000 --shrink 0"
    expected = pipe(line, model)
    assert json.loads(pipe("floor --format json", expected))[0]["monte_carlo_errors"] == 2366
    assert pipe(f"{line} --checkpoint {tmp_path}/new", model) == expected
    monkeypatch.setattr(LaneQueue, "submit", never)
    for folder in "saved", "new":
        assert pipe(f"{line} --checkpoint {tmp_path}/{folder}", model) == expected


def test_discards_that_an_earlier_release_saved_as_failures_are_discards(tmp_path):
    saved = shutil.copytree(FIXTURES / "v2" / "discard-checkpoint", tmp_path / "saved")
    before = sorted(saved.glob("*.batch"))
    model = (FIXTURES / "v2" / "chain4.demts").read_bytes()
    line = "monte-carlo --decoder plugins:unsure --max-shots 1000 --max-errors 1000 --shrink 0 --threads 1"
    resumed = pipe(f"{line} --checkpoint {saved}", model)
    assert resumed == pipe(line, model) and sorted(saved.glob("*.batch")) == before
    assert json.loads(pipe("floor --format json", resumed))[0]["monte_carlo_discards"] > 0


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_a_checkpoint_of_an_earlier_splitting_is_left_whole(version, tmp_path, capfd):
    saved = shutil.copytree(FIXTURES / version / "split-checkpoint", tmp_path / "saved")
    before = {path: path.read_bytes() for path in saved.iterdir()}
    model = pipe(f"dem-build {FIXTURES}/inputs/chain3.dem --p 0.05")
    line = "monte-carlo --split --decoder minsum --precision 0.3 --shrink 0"
    for first in True, False:
        capfd.readouterr()
        assert pipe(f"{line} --checkpoint {saved}", model) == pipe(line, model)
        assert ("starts afresh" in capfd.readouterr().err) == first
    assert before.items() < {path: path.read_bytes() for path in saved.iterdir()}.items()


@pytest.mark.slow
def test_dask_survives_a_killed_worker(stages, tmp_path):
    from distributed import Client, LocalCluster

    (tmp_path / "sets").write_bytes(stages["sets"])
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        start = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        start += [
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--name",
        ]
        workers = {
            name: subprocess.Popen([*start, name], cwd=ROOT / "tests", stderr=subprocess.DEVNULL)
            for name in ("a", "b")
        }
        try:
            client.wait_for_workers(2, timeout=120)
            assert (
                pipe(f"{INJECT} --scheduler {cluster.scheduler_address}", stages["sets"])
                == stages["failures"]
            )
            with open(tmp_path / "sets") as source, open(tmp_path / "out", "wb") as sink:
                process = launch(
                    f"{SLOW} --scheduler {cluster.scheduler_address}",
                    stdin=source,
                    stdout=sink,
                    cwd=ROOT / "tests",
                )
                (victim,) = (worker for worker in cluster.scheduler.workers.values() if worker.name == "a")
                wait_for(lambda: any(task.key.startswith("demts-") for task in list(victim.processing)))
                workers["a"].kill()
                assert process.poll() is None
                process.communicate(timeout=120)
            assert process.returncode == 0 and (tmp_path / "out").read_bytes() == pipe(SLOW, stages["sets"])
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


@sampling_only()
def test_a_later_method_pools_the_rounds_that_a_stopped_run_finished(tmp_path, monkeypatch):
    def split(**given):
        context = demts.Context(1, checkpoint=tmp_path, **given)
        options = {"split": True, "precision": 0.05, "shrink": 0, "context": context}
        return encoded(demts.monte_carlo(demts.dem_build(chain(7, 0.01)), "minsum", **options))

    def stop(progress):
        if any(tmp_path.glob("splitting-*.json")):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        split(listen=stop)
    (saved,), warnings = json.loads((tmp_path / "splitting-4.json").read_text()), []
    monkeypatch.setattr("demts.running.results.METHOD", "splitting-later")
    stream = split(warn=warnings.append)
    old, new = gather(demts.read(io.BytesIO(stream))).totals
    assert (old.mean, old.ending, new.ending) == (
        saved["mean"],
        "capped",
        "precise",
    ) and "pooled" in warnings[0]
    pooled = np.average([old.mean, new.mean], weights=[old.effort, new.effort])
    assert (
        row_at(stream, 0.01)["total"]
        == pytest.approx(pooled)
        == pytest.approx(majority_fails(7, 0.01), rel=0.2)
    )
