import io
import json
import random
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import xxhash
from helpers import FIXTURES, INJECT, call, encoded, pipe, refusal

import demts

CONSUMERS = {
    "lets-cycles": "model",
    "lets-expand": "cycles",
    "lets-canon": "sets",
    "inject": "sets",
    "monte-carlo": "failures",
    "floor": "failures",
    "lets-table": "failures",
    "demts-cat": "failures",
    "demts-report": "failures",
}


def messages(data):
    return list(msgpack.Unpacker(io.BytesIO(data)))


def resealed(maps):
    """A stream with valid checksums, written from the format's page alone."""
    running, pieces = xxhash.xxh3_64(), []
    for message in maps:
        body = msgpack.packb({**{k: v for k, v in message.items() if k != "xxh3"}, "xxh3": bytes(8)})[:-8]
        running.update(body)
        pieces.append(body + running.digest())
    return b"".join(pieces)


def test_the_format_is_plain_msgpack_as_specified(stages):
    data = stages["sampled"]
    assert resealed(messages(data)) == data == encoded(demts.read(io.BytesIO(data)))
    assert {m["type"] for m in messages(data)} == {
        "header",
        "sets",
        "tested",
        "failures",
        "near_misses",
        "shots",
        "cases",
        "cores",
        "guided",
        "iterations",
        "trailer",
    }


def test_version_1_still_opens():
    data = (FIXTURES / "v1" / "shard0.demts").read_bytes() + (FIXTURES / "v1" / "shard1.demts").read_bytes()
    expected = json.loads((FIXTURES / "v1" / "floor.json").read_text())
    for stream in data, (FIXTURES / "v1" / "sampled.demts").read_bytes():
        (row,) = json.loads(pipe("floor --p 0.001 --format json", stream))
        assert row["estimate"] == pytest.approx(expected[0]["estimate"])
    assert {key: row[key] for key in expected[0]} == pytest.approx(expected[0])


def test_version_2_still_opens():
    data = b"".join((FIXTURES / "v2" / f"seed{seed}.demts").read_bytes() for seed in (1, 2))
    for name, line in ("floor", "floor --p 0.001"), ("cores", "lets-table --by core"):
        expected = json.loads((FIXTURES / "v2" / f"{name}.json").read_text())
        rows = json.loads(pipe(f"{line} --format json", data))
        for row, saved in zip(rows, expected, strict=True):
            assert all(row[key] == pytest.approx(value) for key, value in saved.items())


def test_only_version_2_is_told_that_its_blame_weighs_whole_shots():
    old, new = ((FIXTURES / name).read_bytes() for name in ("v2/seed1.demts", "v3/split.demts"))
    assert b"whole shots" in pipe("floor", old) and b"whole shots" not in pipe("floor", new)


@pytest.mark.parametrize(
    "version, name, flags", [("v3", "split", ""), ("v4", "cases", "--p 0.01"), ("v5", "plain", "")]
)
def test_versions_3_to_5_still_open(version, name, flags):
    (row,) = json.loads(pipe(f"floor {flags} --format json {FIXTURES / version / name}.demts"))
    (saved,) = json.loads((FIXTURES / version / "floor.json").read_text())
    assert {key: row[key] for key in saved} == pytest.approx(saved)


def test_earlier_streams_pool_with_new_runs():
    injected = pipe("inject --decoder minsum", (FIXTURES / "v1" / "sets.demts").read_bytes())
    split = "monte-carlo --split --precision 0.4 --seed 3"
    plain = "monte-carlo --max-errors 10 --seed 3 | monte-carlo --guided --max-shots 2000 --seed 3"
    for name, line, field in ("v2/seed1", split, "total"), ("v1/sampled", plain, "monte_carlo"):
        old, new = (FIXTURES / f"{name}.demts").read_bytes(), pipe(line, injected)
        rows = [json.loads(pipe("floor --p 0.001 --format json", data))[0] for data in (old, new, old + new)]
        assert min(row[field] for row in rows[:2]) < rows[2][field] < max(row[field] for row in rows[:2])


@pytest.mark.parametrize("command", CONSUMERS)
def test_broken_streams_are_refused_by_every_consumer(command, stages, capfd):
    data = stages[CONSUMERS[command]]
    trailer, middle = len(data) - len(msgpack.packb(messages(data)[-1])), len(data) // 2
    for broken, cause in [
        (b"", "empty"),
        (data[:middle], "cut"),
        (data[:trailer], "cut"),
        (data[:trailer] + data, "cut"),
        (data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :], "corrupted"),
        (data + b"junk", "after"),
        (b"error(0.1) D0\n", "not a demts stream"),
        (msgpack.packb({"a": 1}), "not a demts stream"),
        (resealed([messages(data)[0] | {"version": 99}]), "version"),
        (data + data, "repeated"),
    ]:
        assert cause in refusal(capfd, command, broken)


@pytest.mark.parametrize(
    "command, stage, advice",
    [
        ("lets-expand", "model", "lets-cycles"),
        ("lets-expand", "sets", "already"),
        ("lets-cycles", "sets", "already"),
        ("lets-canon", "cycles", "lets-expand"),
        ("inject", "model", "lets-cycles"),
        ("inject", "cycles", "lets-expand"),
        ("inject", "failures", "already"),
        ("floor", "sets", "inject"),
        ("lets-table", "cycles", "lets-expand"),
        ("demts-cat --kind failure", "sets", "inject"),
        ("monte-carlo --guided", "sets", "inject"),
        ("monte-carlo --decoder relay", "failures", "mixed"),
        ("dem-build -", "model", "demts stream"),
    ],
)
def test_stages_in_the_wrong_order(command, stage, advice, stages, capfd):
    assert advice in refusal(capfd, command, stages[stage])


def test_damage_anywhere_is_caught():
    data, rng = (FIXTURES / "v1" / "sampled.demts").read_bytes(), random.Random(0)
    for _ in range(1500):
        at, size = rng.randrange(len(data)), rng.choice([1, 1, 1, 3, 50])
        damaged = (
            data[:at] + rng.choice([b"", rng.randbytes(size), rng.randbytes(size + 1)]) + data[at + size :]
        )
        if damaged != data:
            with pytest.raises(demts.DemtsError):
                list(demts.read(io.BytesIO(damaged)))


def places(value):
    for key, item in (
        value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    ):
        yield value, key
        yield from places(item)


@pytest.mark.parametrize("seed", range(5))
def test_forged_streams_with_valid_checksums_give_a_result_or_one_error(seed, capfd):
    rng, odd = (
        random.Random(seed),
        [None, -1, 0, 1, 2**40, 2**64 - 1, 0.5, float("nan"), "", "os:abort", "<f8", [], {}, b"x", True],
    )
    model = pipe("dem-build --code 3,3,1+x,1+y --rounds 1 | lets-cycles --a-max 3")
    sampled, split = ((FIXTURES / name).read_bytes() for name in ("v1/sampled.demts", "v2/seed1.demts"))
    data, commands = [
        (model, ["lets-expand", "demts-cat --kind fault"]),
        (pipe("lets-expand", model), ["inject --decoder minsum", "lets-table"]),
        (sampled, ["floor --p 0.001,0.002", "lets-table --by topology"]),
        (sampled, ["demts-cat", "monte-carlo --guided --max-shots 100"]),
        (split, ["floor --p 0.001", "lets-table --by core", "demts-cat --kind logical"]),
    ][seed]
    refused, _ = 0, capfd.readouterr()
    for _ in range(150):
        maps = messages(data)
        holder, key = rng.choice(list(places(maps[:-1]))[1:])
        if isinstance(holder[key], bytes) and holder[key] and rng.random() < 0.8:
            at = rng.randrange(len(holder[key]))
            holder[key] = holder[key][:at] + rng.randbytes(1) + holder[key][at + 1 :]
        else:
            holder[key] = rng.choice(odd)
        status, _ = call(f"{rng.choice(commands)} --quiet", resealed(maps))
        assert capfd.readouterr().err.count("\n") == (status != 0)
        refused += status != 0
    assert refused > 60


def test_an_index_out_of_range_never_reaches_a_kernel(stages, capfd):
    for stage, command in ("cycles", "lets-expand"), ("sets", "inject"), ("sets", "lets-canon"):
        header, sets, *_ = demts.read(io.BytesIO(stages[stage]))
        for shift in header.model.num_faults, -1000:
            forged = encoded([header, replace(sets, faults=sets.faults.astype(np.int64) + shift)])
            assert "out of range" in refusal(capfd, command, forged)


def test_a_stream_cannot_import_a_module(stages, tmp_path, monkeypatch, capfd):
    (tmp_path / "planted.py").write_text("open(__file__ + '.ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    maps = messages(stages["failures"])
    maps[0]["decoder"] = {"name": "planted:make", "settings": {}}
    pipe("floor", resealed(maps))
    for command in "monte-carlo", "monte-carlo --set name=x":
        assert "--decoder" in refusal(capfd, command, resealed(maps))
    assert not (tmp_path / "planted.py.ran").exists()


def test_threads_do_not_change_a_byte(stages):
    line = "lets-cycles --threads {0} | lets-expand --threads {0} | inject --set num_sets=3 --threads {0}"
    assert pipe(line.format(1), stages["model"]) == pipe(line.format(3), stages["model"])


def test_the_block_size_does_not_change_a_byte(stages, monkeypatch):
    monkeypatch.setattr(demts.Decoder, "kind", demts.Decoder("minsum").kind._replace(block=16))
    assert pipe(INJECT, stages["sets"]) == stages["failures"]


def results(data):
    return [
        pipe(line, data)
        for line in ("floor", "floor --format json", "lets-table --by topology", "lets-table")
    ]


@pytest.mark.parametrize(
    "flags",
    ["--set num_sets=3", "--set num_sets=3 --budget 2000", "--decoder minsum --w-max 3 --every-member"],
)
def test_inject_shards_add_up_exactly(flags, stages):
    shards = [pipe(f"inject {flags} --shard {i}/3", stages["sets"]) for i in (2, 0, 1)]
    assert results(b"".join(shards)) == results(pipe(f"inject {flags}", stages["sets"]))


def test_catalogue_shards_add_up_exactly_before_or_after_inject(stages):
    shards = [pipe(f"lets-expand --shard {i}/2", stages["cycles"]) for i in range(2)]
    expected = results(stages["failures"])
    assert results(pipe(INJECT, shards[1] + pipe("lets-canon", shards[0]))) == expected
    apart = b"".join(pipe(f"{INJECT} --shard {j}/2", shard) for shard in shards for j in range(2))
    assert results(apart) == results(pipe("lets-canon", apart)) == expected


def test_shards_that_do_not_add_up_are_named(stages, capfd):
    def shard(flags):
        return pipe(f"{INJECT} --w-max 2 --shard {flags}", stages["sets"])

    first, other_model = (
        shard("0/3"),
        pipe(f"dem-build --code bb90 --rounds 1 | lets-cycles --a-max 2 | lets-expand | {INJECT}"),
    )
    for data, cause in [
        (first + shard("2/3"), "missing inject shard 1/3"),
        (first + first, "shard 0/3 is repeated"),
        (first + shard("1/2"), "numbers of shards differ"),
        (first + shard("1/3 --seed 1"), "seed"),
        (first + shard("1/3 --set scale=0.5"), "decoder settings"),
        (first + other_model, "models"),
    ]:
        for command in "floor", "lets-table", "monte-carlo":
            assert cause in refusal(capfd, command, data)
    pieces = [pipe(f"lets-expand --shard {i}/3", stages["cycles"]) for i in range(2)]
    assert "missing lets-expand shard 2/3" in refusal(capfd, INJECT, b"".join(pieces))
    assert "whole catalogue" in refusal(capfd, "inject --budget 5", pieces[0])
