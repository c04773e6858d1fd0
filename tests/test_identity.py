"""A user's decoder is told from another instance, and from its edited self."""

import enum
import functools
import json
import os
import subprocess
import types
from dataclasses import replace

import numpy as np
import pytest
from exact import chain
from helpers import catalogue, encoded, launch, refusal
from plugins import Guess

import demts
from demts import Decoder
from demts.decoders.identity import identify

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
    assert guess.columns == 1 and identify(guess) == header.identity == identify(Guess())
    other = Decoder.from_sinter(Guess(lambda: 1))
    with pytest.raises(demts.DemtsError, match="another decoder"):
        list(demts.monte_carlo([header, *rest], other, context=demts.Context(1)))
    assert demts.floor(
        demts.monte_carlo([replace(header, identity=None), *rest], other, context=demts.Context(1))
    )
    settings = json.loads((tmp_path / "settings.json").read_text())
    coarse = settings.pop("identity").partition(".")[0]
    for known in {}, {"identity": coarse}:
        warnings.clear()
        (tmp_path / "settings.json").write_text(json.dumps(settings | known | {"version": 1}))
        again = demts.inject(sets, Decoder.from_sinter(Guess()), context=saving)
        assert encoded(again) == encoded([header, *rest]) and "too old" in warnings[0]
    (tmp_path / "settings.json").write_text(json.dumps(settings | {"identity": coarse, "version": 1}))
    with pytest.raises(demts.DemtsError, match="another decoder"):
        list(demts.inject(sets, other, context=saving))
    old = [replace(header, identity=coarse), *rest]
    assert demts.floor(demts.monte_carlo(old, Decoder.from_sinter(Guess()), context=demts.Context(1)))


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


def test_the_first_part_of_a_digest_is_what_earlier_releases_wrote():
    held = types.SimpleNamespace(demts_identity=[{"a": {1, 2}}, np.arange(3.0), nested(1, 40), ["FAST"]])
    assert identify(held).partition(".")[0] == "5db49e19d1f4eacd1ec8382cf69ce83e"
