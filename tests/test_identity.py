"""A user's decoder is told from another instance, and from its edited self."""

import enum
import functools
import importlib
import io
import json
import os
import subprocess
import sys
import types
from dataclasses import replace

import numpy as np
import pytest
from exact import chain
from helpers import FIXTURES, ONE, catalogue, encoded, launch, refusal
from plugins import Guess, Unsure

import demts
from demts import Decoder
from demts.decoders.identity import digest_of as identify
from demts.decoders.users import identity_of
from demts.migrations.streams import may_be_same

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
    assert identify(named[0]) == identify(named[1])


def test_a_decoder_that_changes_itself_stays_the_same_and_old_results_still_open(tmp_path):
    sets, guess, warnings = catalogue(chain(3, 0.1), leaves=True), Guess(), []
    saving = demts.Context(1, checkpoint=tmp_path, warn=warnings.append)
    header, *rest = demts.inject(sets, Decoder.from_sinter(guess), context=saving)
    assert guess.columns == 1
    assert identity_of(Decoder.from_sinter(guess)) == header.identity == identify(Guess())
    other = Decoder.from_sinter(Guess(lambda: 1))
    with pytest.raises(demts.DemtsError, match="another decoder"):
        list(demts.monte_carlo([header, *rest], other, context=ONE))
    settings = json.loads((tmp_path / "settings.json").read_text())
    del settings["identity"]
    for old in None, "c0a25e", "c0a25e.f19e":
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
    assert may_be_same(old, identify(Unsure())) and not may_be_same(old, identify(edited))


SOURCE = """
import dataclasses, enum, functools, pathlib
from math import floor

class Mode(enum.Enum):
    FAST = 1

@functools.cache
def scaled(x):
    return floor(x * SCALE)

SCALE = 0.5

@dataclasses.dataclass
class Mine:
    mode: Mode = Mode.FAST
    home: pathlib.Path = pathlib.Path("tables")

    def compile_decoder_for_dem(self, *, dem):
        self.sizes = [scaled(k) for k in range(dem.num_detectors) if k in {1, 2}]
        return f"{self.mode!r} of {dem}"
"""


def test_a_digest_is_the_same_on_every_python_and_with_any_comments(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def digest(source):
        (tmp_path / "plain.py").write_text(source)
        monkeypatch.delitem(sys.modules, "plain", raising=False)
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        return identify(importlib.import_module("plain").Mine())

    commented = SOURCE.replace("class Mine:", '# Mine.\n\n\nclass Mine:\n    """Mine."""')
    assert (
        digest(SOURCE)
        == digest(commented.replace("SCALE)", "SCALE)  # Half."))
        == "source:3f60dcbd650ff47cd86d84cc9f1f5134"
    )
    edits = ("0.5", "0.25"), ("x * SCALE", "x / SCALE"), ("{1, 2}", "{1, 3}"), ('"tables"', '"others"')
    assert len({digest(SOURCE), *(digest(SOURCE.replace(*edit)) for edit in edits)}) == 5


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
        lambda k: functools.lru_cache(k + 1)(nested),
        Sealed,
        Table,
    ],
)
def test_whatever_an_instance_holds_tells_it_apart(holding):
    first, again, second = (identify(Guess(holding(k))) for k in (0, 0, 1))
    assert first == again != second
