"""A user's decoder is told from another instance, and from its edited self."""

import enum
import functools
import io
import json
import os
import shutil
import subprocess
import types
from dataclasses import replace
from pathlib import Path

import awkward_decoders
import numpy as np
import pytest
from exact import chain
from helpers import FIXTURES, INPUTS, ONE, catalogue, encoded, launch, pipe, refusal
from plugins import Guess, Unsure
from test_sweep import here, stats_of, written  # noqa: F401

import demts
from demts import Decoder
from demts.running.engine import open_engine
from demts.running.identity import identity_of
from demts.running.instances import digest_of as identify
from demts.running.instances import snapshot
from demts.stream.identities import may_be_same

CHAIN = INPUTS / "chain5.txt"


def identity(decoder):
    with open_engine(chain(5, 0.1), decoder, 0, ONE) as engine:
        return identity_of(engine, ONE)


MINE = """
import numpy as np

class Mine:
    def __init__(self):
        self.rng, self.names = np.random.default_rng(), {"a", "b", "c"}

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        from tuning import ANSWER

        return np.full((len(bit_packed_detection_event_data), 1), ANSWER + 0, np.uint8)

def make():
    return Mine()
"""


@pytest.mark.slow
def test_an_edited_module_is_refused_by_checkpoints_shards_and_later_passes(tmp_path, capfd):
    def run(line, data):
        options = {
            "stdin": subprocess.PIPE,
            "cwd": tmp_path,
            "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        }
        return launch(f"{line} --decoder mine:make --threads 1 --quiet", **options).communicate(data)

    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "tuning.py").write_text("ANSWER = 0")
    sets, line = encoded(catalogue(chain(3, 0.1), leaves=True)), "inject --checkpoint saved"
    first, half = run(line, sets), run("inject --shard 0/2", sets)[0]
    assert first[1] == b"" and run(line, sets) == first
    (tmp_path / "tuning.py").write_text("ANSWER = 1")
    assert b"before mine:make changed" in run(line, sets)[1]
    (tmp_path / "tuning.py").write_text("ANSWER = 0")
    (tmp_path / "mine.py").write_text(MINE.replace("+ 0", "+ 1"))
    assert b"before it changed" in run("monte-carlo", first[0])[1]
    assert "was changed between them" in refusal(capfd, "floor", half + run("inject --shard 1/2", sets)[0])


def test_instances_differ_by_what_they_hold():
    def answering(value):
        return Guess(lambda: value)

    assert identify(answering(np.arange(3))) == identify(answering(np.arange(3)))
    assert (
        len(
            {
                identify(d)
                for d in (answering(np.arange(3)), answering(np.arange(4)), Guess(), Guess(columns=1))
            }
        )
        == 4
    )
    named = [answering(1), answering(2)]
    named[0].demts_identity = named[1].demts_identity = "v1"
    assert identity(Decoder.from_sinter(named[0])) == identity(Decoder.from_sinter(named[1]))


def test_a_decoder_that_changes_itself_stays_the_same_and_old_results_still_open(tmp_path):
    sets, guess, warnings = catalogue(chain(3, 0.1), leaves=True), Guess(), []
    saving = demts.Context(1, checkpoint=tmp_path, warn=warnings.append)
    header, *rest = demts.inject(sets, Decoder.from_sinter(guess), context=saving)
    assert guess.columns == 1
    assert snapshot(guess).digest == identify(Guess())
    other = Decoder.from_sinter(Guess(lambda: 1))
    with pytest.raises(demts.DemtsError, match="another decoder"):
        list(demts.monte_carlo([header, *rest], other, context=ONE))
    settings = json.loads((tmp_path / "settings.json").read_text())
    del settings["identity"]
    for old in None, "c0a25e.f19e", "source:c0a25e":
        warnings.clear()
        known = {"identity": old} if old else {}
        (tmp_path / "settings.json").write_text(json.dumps(settings | known | {"version": 1}))
        again = demts.inject(sets, Decoder.from_sinter(Guess()), context=saving)
        assert encoded(again) == encoded([header, *rest]) and "too old" in warnings[0]
        stream = [replace(header, identity=old), *rest]
        assert demts.floor(demts.monte_carlo(stream, Decoder.from_sinter(Guess()), context=ONE))


def test_a_declared_identity_is_still_checked_against_an_old_stream():
    old = next(demts.read(io.BytesIO((FIXTURES / "v3" / "declared.demts").read_bytes()))).identity
    edited = Unsure()
    edited.demts_identity = "unsure 2"
    same, other = (identity(Decoder.from_sinter(each)) for each in (Unsure(), edited))
    later = next(demts.read(io.BytesIO(next(FIXTURES.glob("v4/sweep/*unsure*")).read_bytes()))).identity
    for stored in old, later:
        assert may_be_same(stored, same) and not may_be_same(stored, other)
    assert not may_be_same("observed:a.b.c.d", same)


def swept(decoder, precision=0.2, warn=lambda text: None):
    result = demts.sweep(
        CHAIN, decoder, p=[0.1], precision=precision, shrink=0, context=demts.Context(1, warn=warn)
    )
    assert not result.errors
    return stats_of(result.csv.encode())


def test_a_sweep_sees_a_file_that_the_decoder_reads():
    Path("limit.txt").write_text("1")
    (first,), before = swept("awkward_decoders:ReadsAFile", 0.1), written()
    assert swept("awkward_decoders:ReadsAFile", 0.1) == [first] and written() == before
    Path("limit.txt").write_text("2")
    (second,) = swept("awkward_decoders:ReadsAFile", 0.1)
    assert [each.errors / each.shots for each in (first, second)] == pytest.approx(
        [8.146e-2, 8.56e-3], rel=0.3
    )
    assert first.strong_id != second.strong_id and len(os.listdir("runs/outdated")) == 1


def test_a_decoder_may_call_numba():
    line = "monte-carlo --decoder awkward_decoders:Jitted --threads 1 --shrink 0 | floor --format json"
    (row,) = json.loads(pipe(f"dem-build {CHAIN} --p 0.1 | {line}"))
    assert row["monte_carlo"] == pytest.approx(8.56e-3, rel=0.3)
    assert identify(Guess(awkward_decoders._vote)) != identify(Guess())


def test_the_last_releases_tasks_stay_finished_until_their_decoder_changes():
    shutil.copytree(FIXTURES / "v4" / "sweep", "runs")
    names = ["awkward_decoders:ReadsAFile", "bposd", "plugins:unsure"]
    before, warnings = written(), []
    Path("limit.txt").write_text("1")
    now, then = swept(names, warn=warnings.append), stats_of(Path("runs/sweep.csv").read_bytes())
    assert [each.with_edits(decoder="", strong_id=each.strong_id) for each in now] == [
        each.with_edits(decoder="", strong_id=each.strong_id) for each in then
    ]
    assert written() == before and sum("too old" in warning for warning in warnings) == 1
    Path("limit.txt").write_text("1.0")  # Its answers are the same, so only the noted identity shows this.
    assert swept(names[0]) and len(os.listdir("runs/outdated")) == 1


def test_an_old_streams_own_cases_show_that_its_decoder_has_changed():
    shutil.copytree(FIXTURES / "v4" / "sweep", "runs")
    Path("limit.txt").write_text("2")
    (stats,) = swept("awkward_decoders:ReadsAFile")
    assert stats.errors / stats.shots < 0.02 and len(os.listdir("runs/outdated")) == 1


NOISY = """
import ctypes, logging, os, pathlib, random, time
import numpy as np
import library

STEP = ctypes.CDLL("./step.so").step()
logging.basicConfig(filename="decoder.log", level="INFO")

class Noisy:
    def __init__(self, check_matrix, priors):
        logging.info("set up at %s", time.time())
        if not os.path.exists("cache.txt"):
            pathlib.Path("cache.txt").write_text("table")
        else:
            pathlib.Path("cache.txt").read_text()
        self.size = len(priors)

    def decode(self, syndrome):
        return np.append(0, np.cumsum(syndrome) % 2) ^ random.getrandbits(1)
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_a_random_decoder_is_known_by_its_source_its_extension_and_its_libraries(monkeypatch):
    def build(step):
        source = f"int step(void) {{ return {step}; }}".encode()
        subprocess.run(["cc", "-shared", "-xc", "-", "-o", "new.so"], input=source, check=True)
        os.replace("new.so", "step.so")

    def release(version):
        Path("library-1.dist-info/METADATA").write_text(f"Name: library\nVersion: {version}\n")

    monkeypatch.syspath_prepend(os.getcwd())
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    Path("library-1.dist-info").mkdir()
    Path("library-1.dist-info/top_level.txt").write_text("library")
    Path("library.py").touch()
    Path("noisy.py").write_text(NOISY)
    build(1)
    release("1.0")
    seen = [identity(Decoder("noisy:Noisy"))]
    Path("noisy.py").write_text(NOISY.replace("class Noisy:", '# Mine.\n\nclass Noisy:\n    """Mine."""'))
    assert identity(Decoder("noisy:Noisy")) == seen[0] and seen[0].endswith(".")
    for change in lambda: build(2), lambda: release("1.1"), lambda: Path("library.py").write_text("x = 1"):
        change()
        seen.append(identity(Decoder("noisy:Noisy")))
        assert not may_be_same(*seen[-2:])


class FromEnvironment(awkward_decoders.ReadsAFile):
    def __init__(self, check_matrix, priors):
        self.limit = int(os.environ["LIMIT"])


def test_its_answers_show_what_no_file_does(monkeypatch):
    seen = []
    for limit in "112":
        monkeypatch.setenv("LIMIT", limit)
        seen.append(identity(Decoder.from_class(FromEnvironment)))
    assert seen[0] == seen[1] and not may_be_same(*seen[1:])


def test_a_scripts_class_counts_by_its_own_code_and_not_by_the_rest_of_the_script():
    def defined(source):
        names = {"__name__": "__main__"}
        exec(source, names)
        return identify(names["Mine"])

    source = "STEP = 1\ndef helper(): return STEP + 2\nclass Mine:\n def decode(self): return helper()\n"
    assert defined(source) == defined(f"precision = 0.1\n{source}")
    assert len({defined(source), defined(source.replace("1", "3")), defined(source.replace("2", "3"))}) == 3


class Mode(enum.Enum):
    FAST = 1
    EXACT = 2


class Sealed:
    """As a wrapper of compiled code, it cannot be pickled."""

    __slots__ = ("order",)

    def __init__(self, order):
        self.order = order

    def __reduce_ex__(self, protocol):
        raise TypeError


class Table(dict):
    def __init__(self, order):
        self.order = order


def nested(value, depth):
    return nested(types.SimpleNamespace(inner=value), depth - 1) if depth else value


@pytest.mark.parametrize(
    "holding",
    [
        lambda k: list(Mode)[k],
        lambda k: (both := [Guess(), Guess(columns=1)], both[k]),
        lambda k: nested(k, 40),
        lambda k: functools.lru_cache(functools.partial(nested, k)),
        Sealed,
        Table,
    ],
)
def test_whatever_an_instance_holds_tells_it_apart(holding):
    first, again, second = (identify(Guess(holding(k))) for k in (0, 0, 1))
    assert first == again != second
