"""A sweep loses no work to another sweep, a missing module, a decoder's state or a dying worker."""

import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import plugins
import pytest
from exact import chain, chain_text
from helpers import FIXTURES, INPUTS, ONE, ROOT, call, launch, pipe, refusal
from test_sweep import SWEEP, chains, here, stats_of, written  # noqa: F401

import demts
from demts import Decoder
from demts.running.cluster import Cluster, require_build
from demts.sweeping.folder import Place

WITH_PLUGINS = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
MINE = "import plugins\ndef make():\n    return plugins.Guess()"


def swept(decoder, files, precision=0.3, context=ONE, **options):
    return demts.sweep(files.split(), decoder, precision=precision, shrink=0, context=context, **options)


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Write a module where it can be imported."""
    monkeypatch.syspath_prepend(tmp_path)

    def write(name, text):
        Path(f"{name}.py").write_text(text)

    return write


def test_a_decoder_that_cannot_be_imported_leaves_its_streams_alone(module, monkeypatch, capfd):
    files = chains((3, 0.1))
    module("elsewhere", MINE)
    first, before = swept("elsewhere:make", files), written()
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "elsewhere", None)
        assert "ModuleNotFoundError" in refusal(capfd, f"demts-sweep {files} --decoder elsewhere:make")
    assert os.listdir("runs") == list(before)
    assert swept("elsewhere:make", files) == first and written() == before


def test_an_edited_decoder_is_named_as_the_reason():
    files, warnings = chains((3, 0.1)), []
    swept(Decoder.from_sinter(decoder := plugins.Keeping()), files)
    decoder.damping = 0.5
    swept(Decoder.from_sinter(decoder), files, context=demts.Context(1, warn=warnings.append))
    assert "was made before plugins:Keeping changed" in warnings[0]


def test_a_second_sweep_does_its_own_tasks_and_waits_for_a_shared_one():
    shared, own = chains((3, 0.1), (5, 0.1)).split()
    place, is_waiting, results = Place(Path(f"runs/{shared}.minsum.demts")), threading.Event(), []
    context = demts.Context(1, warn=lambda text: "waiting for another" in text and is_waiting.set())
    second = threading.Thread(
        target=lambda: results.append(swept("minsum", f"{shared} {own}", context=context))
    )
    with place.claimed() as is_ours:
        saved = place.checkpoints / "pass" / "decodes.batch"
        saved.parent.mkdir()
        saved.touch()
        second.start()
        assert is_ours and is_waiting.wait(30)
        assert saved.exists() and [path.name for path in Path("runs").glob("*.demts")] == [
            f"{own}.minsum.demts"
        ]
    second.join()
    assert (
        results[0].csv == swept("minsum", f"{shared} {own}", out="alone").csv and len(os.listdir("runs")) == 2
    )


@pytest.mark.slow
def test_two_sweeps_at_once_in_one_folder():
    line = f"demts-sweep {chains((5, 0.01), (7, 0.01), (9, 0.01))} --decoder minsum --threads 1 --quiet"
    both = [launch(line), launch(line)]
    assert [process.communicate() for process in both] == [(pipe(f"{line} --out alone"), b"")] * 2


def test_a_decoder_with_state_is_the_same_in_workers():
    files, decoder = chains((3, 0.1), (7, 0.01)), Decoder.from_sinter(plugins.Keeping())
    alone = swept(decoder, files, out="alone")
    assert decoder.instance.uses and swept(decoder, files, context=demts.Context(2)).csv == alone.csv
    tighter = swept(decoder, files, 0.1)
    assert not tighter.errors and not Path("runs/outdated").exists()
    assert [each.strong_id for each in stats_of(tighter.csv.encode())] == [
        each.strong_id for each in stats_of(alone.csv.encode())
    ]


@pytest.mark.slow
def test_ldpcs_decoder_is_the_same_in_workers():
    sinter_decoders = pytest.importorskip("ldpc.sinter_decoders")
    files, decoder = chains((3, 0.1), (5, 0.1)), Decoder.from_sinter(sinter_decoders.SinterBpOsdDecoder())
    in_workers, tighter = (swept(decoder, files, goal, demts.Context(2)) for goal in (0.3, 0.2))
    assert in_workers.csv == swept(decoder, files, out="alone").csv and not tighter.errors


def test_an_earlier_releases_folder_keeps_a_users_task():
    file, warnings = chains((3, 0.1)), []
    Path("runs").mkdir()
    shutil.copy(FIXTURES / "v3" / "users-task.demts", f"runs/{file}.plugins-kept.demts")
    before, context = written(), demts.Context(1, warn=warnings.append)
    assert (
        swept("plugins:kept", file, context=context).csv
        == (FIXTURES / "v3" / "users.csv").read_bytes().decode()
    )
    assert written() == before and "too old" in warnings[0]
    (tighter,) = stats_of(swept("plugins:kept", file, 0.1).csv.encode())
    before = written()
    assert (
        len(tighter.custom_counts) == 2
        and not swept("plugins:kept", file, 0.1).errors
        and written() == before
    )
    shutil.copy(FIXTURES / "v3" / "users-task.demts", f"runs/{file}.plugins-kept.demts")
    Path(file).write_text(chain_text(3, 0.2))
    assert swept("plugins:kept", file) and Path("runs/outdated").exists()


def test_an_earlier_releases_checkpoint_of_a_users_task_is_found(module):
    file, warnings = chains((3, 0.1)), []
    module("halt", MINE)
    shutil.copytree(FIXTURES / "v3" / "sweep-checkpoint", f"runs/.checkpoints/{file}.halt-make")
    assert not swept("halt:make", file, 0.02, demts.Context(1, warn=warnings.append)).errors
    assert "the checkpoint" in warnings[0] and "too old" in warnings[0]


def test_an_earlier_releases_approximate_rate_is_measured_again(capfd):
    Path("runs").mkdir()
    shutil.copy(FIXTURES / "v3" / "erasure-task.demts", "runs/erasure_postselected.stim.minsum.demts")
    (stats,) = stats_of(pipe(f"{SWEEP} {INPUTS}/erasure_postselected.stim --postselect-detectors tag:herald"))
    assert stats.errors / (stats.shots - stats.discards) < 1e-5 and "approximate" not in stats.json_metadata
    assert "took disjoint errors as independent" in capfd.readouterr().err


def test_a_decoder_that_exits_quietly_is_an_error_with_one_thread():
    flags = "--decoder plugins:several --set name=leaves --threads 1 --quiet"
    process = launch(f"demts-sweep {chains((3, 0.1))} {flags}", env=WITH_PLUGINS)
    assert b"its process died" in process.communicate()[1] and process.returncode == 1


@pytest.mark.parametrize("most", [1, 2])
def test_the_least_caps_end(most):
    (stats,) = stats_of(pipe(f"{SWEEP} {chains((3, 0.1))} --max-shots {most}"))
    assert stats.errors == 0 and stats.shots == 1


@pytest.mark.slow
def test_on_dask_a_task_that_kills_its_worker_fails_alone(capfd):
    files = chains((3, 0.1), (5, 0.1), (7, 0.1), (9, 0.1))
    status, csv = call(f"demts-sweep {files} --decoder plugins:picky --threads 1 --scheduler local --quiet")
    assert status == 1 and [each.json_metadata["d"] for each in stats_of(csv)] == [3, 7, 9]
    assert capfd.readouterr().err.count("d=5,p=0.1,r=1.dem, plugins:picky: its Dask worker died") == 1


@pytest.mark.slow
@pytest.mark.parametrize("is_sweep", [True, False])
def test_a_cluster_with_no_worker_left_ends_the_run(is_sweep, monkeypatch):
    import distributed

    monkeypatch.setattr("demts.running.cluster._RESTART", 2.0, raising=False)
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        line = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        worker = subprocess.Popen(
            [*line, "--no-nanny", "--no-dashboard", "--nthreads", "1"], env=WITH_PLUGINS
        )
        context = demts.Context(1, scheduler=cluster.scheduler_address)
        try:
            if is_sweep:
                result = swept("plugins:picky", chains((5, 0.1), (7, 0.1)), context=context)
                assert len(result.streams) == 1 and "no worker" in result.errors[0]
            else:
                with pytest.raises(demts.DemtsError, match="no worker"):
                    list(demts.monte_carlo(demts.dem_build(chain(5, 0.1)), "plugins:picky", context=context))
        finally:
            worker.kill()


@pytest.mark.slow
def test_on_dask_a_slow_decoder_gets_short_pieces(monkeypatch):
    monkeypatch.setenv("COUNT_IN", "pieces.log")
    flags = "--decoder plugins:plodding --max-shots 12000 --max-errors 100000 --threads 1 --scheduler local"
    pipe(f"dem-build {chains((9, 0.01))} | monte-carlo {flags}")
    assert max(map(int, Path("pieces.log").read_text().split())) * 0.002 < 3


@pytest.mark.parametrize("is_sweep", [True, False])
def test_an_instance_that_cannot_be_pickled_is_named(is_sweep):
    decoder, two = Decoder.from_sinter(plugins.Guess(lambda: None)), demts.Context(2)
    with pytest.raises(demts.DemtsError, match="cannot be pickled.*MODULE:NAME"):
        if is_sweep:
            swept(decoder, chains((3, 0.1), (5, 0.1)), context=two)
        else:
            list(demts.monte_carlo(demts.dem_build(chain(3, 0.1)), decoder, context=two))


def test_a_sampler_is_refused_with_the_reason(capfd):
    line = "monte-carlo --split --threads 1 --decoder plugins:several --set name=sampler"
    said = refusal(capfd, line, pipe(f"dem-build {chains((3, 0.1))}"))
    assert "draws its own shots" in said and "give the sinter.Decoder" in said


def test_our_own_decoders_come_back_through_sinter():
    flags = "--decoder demts:sinter_decoders --set name=demts-relay --threads 1"
    stream = pipe(f"dem-build {chains((3, 0.1))} | monte-carlo {flags}")
    assert json.loads(pipe("floor --format json", stream))[0]["monte_carlo"] == pytest.approx(0.028, rel=0.4)


def test_a_repeated_setting_is_a_grid_in_a_sweep_and_a_warning_elsewhere(capfd):
    file, twice = chains((3, 0.1)), "--set max_iter=5 --set max_iter=9"
    assert [each.decoder for each in stats_of(pipe(f"{SWEEP} {file} {twice}"))] == [
        "minsum(max_iter=5)",
        "minsum(max_iter=9)",
    ]
    for stage in "monte-carlo", "lets-cycles | lets-expand | inject":
        capfd.readouterr()
        pipe(f"dem-build {file} | {stage} --decoder minsum {twice}")
        assert "--set max_iter is repeated" in capfd.readouterr().err


def test_every_key_of_a_name_reaches_the_csv():
    name = "r=1,d=3,p=0.1,nkd=[[3,1,3]],model=bits.stim"
    shutil.copy(INPUTS / "three_bits.stim", name)
    (stats,) = stats_of(pipe(f"{SWEEP} {name}"))
    keys = {"r": 1, "d": 3, "p": 0.1, "nkd": "[[3,1,3]]", "model": "bits", "demts_model": name}
    assert stats.json_metadata.items() >= keys.items()


@pytest.fixture
def cluster():
    """Two workers in this process, and a function that pauses some as Dask does when memory is short."""
    import distributed

    options = {"processes": False, "threads_per_worker": 1, "memory_limit": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster) as client:

        def pause(*numbers):
            def stop(dask_worker):
                dask_worker.status = distributed.core.Status.paused

            client.run(stop, workers=[cluster.workers[number].address for number in numbers])

        yield demts.Context(1, scheduler=cluster.scheduler_address), pause


def test_a_paused_worker_holds_up_nothing(cluster, monkeypatch):
    (context, pause), files = cluster, chains((3, 0.1), (5, 0.1))
    expected = swept("minsum", files, out="alone").csv
    threads, calls = Cluster.threads, iter(range(10**9))

    def pausing_once_chosen(crew):
        working = threads(crew)
        if next(calls) == 0:
            pause(0)
        return working

    monkeypatch.setattr(Cluster, "threads", pausing_once_chosen)
    assert swept("minsum", files, context=context).csv == expected
    stream = demts.dem_build(chain(3, 0.1))
    assert demts.floor(demts.monte_carlo(stream, "minsum", shrink=0, context=context))[0]["monte_carlo"]
    monkeypatch.setattr("demts.running.cluster._RESTART", 0.5)
    pause(1)
    assert "paused for lack of memory" in swept("minsum", files, context=context, out="none").errors[0]


def test_a_worker_with_other_source_is_refused(tmp_path):
    shutil.copytree(ROOT / "demts", tmp_path / "demts", ignore=shutil.ignore_patterns("__pycache__"))

    def theirs():
        line = [sys.executable, "-c", "from demts.version import build; print(build(), end='')"]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    require_build(theirs())
    (tmp_path / "demts" / "limits.py").write_text("FAULTS = 1")
    with pytest.raises(demts.DemtsError, match="a Dask worker has demts"):
        require_build(theirs())
