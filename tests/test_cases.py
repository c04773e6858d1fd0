"""A stream's cases: that they are its failures, that they last, and that they fail again."""

import io
import json
import shutil
import subprocess
from collections import defaultdict

import numpy as np
import pytest
from exact import MINSUM, WEAK_RELAY, chain, small
from helpers import FIXTURES, INJECT, ONE, call, catalogue, code, decode, encoded, pipe, refusal

import demts
from demts import Decoder
from demts.sampling.reservoir import MOST

WEAK = "--decoder relay --set pre_iter=3 --set num_sets=2 --set set_max_iter=3"


def read(stream):
    return list(demts.read(io.BytesIO(stream)))


def replayed(stream, flags=""):
    return json.loads(pipe(f"demts-replay --format json {flags}", stream))


def listed(stream):
    return [json.loads(line) for line in pipe("demts-cat --kind case", stream).splitlines()]


def same_cases(one, other):
    """Shares may differ in their last digits, as they are sums in another order."""
    shares = ([case.pop("share") for case in cases] for cases in (one, other))
    return len(one) > 0 and next(shares) == pytest.approx(next(shares)) and one == other


@pytest.fixture(scope="module")
def every_source():
    """A randomised decoder, so that a case fails again only with its own key."""
    sets = encoded(catalogue(small(2), 3))
    plain = "monte-carlo --p 0.02 --max-errors 40"
    return pipe(f"inject {WEAK} | {plain} | monte-carlo --split --p 0.002,0.01 --precision 0.25", sets)


def test_each_case_fails_with_its_key_as_it_says(every_source):
    header, cases, totals = read(every_source)[0], listed(every_source), defaultdict(float)
    keys = np.array([int(case["key"]) for case in cases])
    decoded, failed = decode(header.model, header.decoder, [case["faults"] for case in cases], keys)
    assert failed.all() and decoded.iterations.tolist() == [case["iterations"] for case in cases]
    assert (decoded.status > 0).tolist() == [case["outcome"] == "not_converged" for case in cases]
    assert not decode(header.model, header.decoder, [case["faults"] for case in cases], keys + 1)[1].all()
    assert [case["case"] for case in cases] == list(range(len(cases)))
    assert np.diff([case["share"] for case in cases]).max() < 1e-7
    for case in cases:
        totals[case["source"], case["p"]] += case["share"]
    assert set(totals) == {("inject", 0.01), ("plain", 0.02), ("split", 0.002), ("split", 0.01)}
    assert list(totals.values()) == pytest.approx([1] * 4)


@pytest.mark.parametrize("flags", ["", "--source inject", "--source plain", "--p 0.002", "--decoder relay"])
def test_with_its_own_decoder_every_case_fails_again(flags, every_source):
    (row,) = replayed(every_source, flags)
    assert row["failures"] == row["shots"] > 3
    assert (row["failing_share"], row["failing_share_stderr"]) == (1, 0)
    assert row["source"] == (flags.split()[1] if "source" in flags else "split")


def test_the_seed_of_a_layered_decoder_is_kept():
    sampled = demts.monte_carlo(
        demts.dem_build(code("bb72", 1)),
        Decoder("elms", {"max_iter": 2, "ensemble": 1}),
        p=[0.004],
        max_errors=30,
        seed=5,
        shrink=0,
    )
    assert [row["failures"] for row in demts.replay(sampled)] == [30]


def test_another_decoder_gives_the_weighted_share_and_says_what_it_leaves_out(every_source, capfd):
    cases = [case for case in listed(every_source) if (case["source"], case["p"]) == ("split", 0.01)]
    failed = decode(small(2), MINSUM, [case["faults"] for case in cases])[1]
    flags = "--decoder minsum --set max_iter=8"
    (row,) = replayed(every_source, flags)
    assert "new failures are not in this figure" in capfd.readouterr().err
    assert (row["shots"], row["failures"], row["repeats"]) == (len(cases), failed.sum(), 1)
    assert 0.05 < row["failing_share"] == pytest.approx(failed @ [case["share"] for case in cases]) != 1
    each = replayed(every_source, f"{flags} --by case")
    assert [(row["case"], row["failures"]) for row in each] == list(zip((c["case"] for c in cases), failed))
    assert replayed(every_source, f"{flags} --case {cases[3]['case']}") == [each[3]]
    text = pipe(f"demts-replay {flags}", every_source).decode()
    assert "new failures are not in this figure" in text and "luck cures the rest" in text


def test_a_changed_setting_keeps_the_others_and_gets_several_decodes(every_source):
    (row,) = replayed(every_source, "--set num_sets=9")
    assert row["decoder"] == "relay(pre_iter=3, num_sets=9, set_max_iter=3)" and row["repeats"] == 8
    changed = Decoder("relay", {"pre_iter": 3, "num_sets": 9, "set_max_iter": 3})
    assert (
        [row]
        == demts.replay(read(every_source), changed)
        != demts.replay(read(every_source), changed, seed=1)
    )


def test_by_core_has_the_rows_of_the_table_of_cores(every_source):
    table = json.loads(pipe("lets-table --by core --top 99 --format json", every_source))
    rows = replayed(every_source, "--by core")
    assert {row["topology"]: (row["shots"], pytest.approx(row["total_share"])) for row in rows} == {
        row["topology"]: (row["cores"], row["total_share"]) for row in table
    }
    assert len(rows) > 1 and all(row["failing_share"] == 1 for row in rows)


def test_a_few_thousand_of_many_failures_keep_their_shares(stages):
    records = list(demts.inject(read(stages["sets"]), Decoder("minsum", {"max_iter": 1})))
    cases, (floor,) = demts.cases(records), demts.floor(records, [0.001])
    assert sum(len(r.faults) for r in records if isinstance(r, demts.Failures)) > len(cases) == MOST
    for weight in 2, 3:
        share = sum(case["share"] for case in cases if len(case["faults"]) == weight)
        assert share == pytest.approx(floor[f"estimate_w{weight}"] / floor["estimate"], rel=0.1)


def test_long_decodes_leave_fewer_supports_which_stand_for_the_rest(stages, monkeypatch):
    records = read(stages["failures"])
    (whole,) = demts.replay(records, Decoder("minsum", {"scale": 0.8}))
    monkeypatch.setattr("demts.analysis.cases._ITERATIONS_OF_SUPPORTS", 1)
    (few,) = demts.replay(records, Decoder("minsum", {"scale": 0.8}))
    assert whole["shots"] > 2 * few["shots"] == 200
    assert few["failing_share"] == pytest.approx(whole["failing_share"], abs=0.03)


def test_shards_give_the_cases_of_the_whole(stages):
    shards = b"".join(pipe(f"{INJECT} --shard {k}/2", stages["sets"]) for k in (1, 0))
    assert same_cases(listed(shards), listed(stages["failures"]))


def test_pooled_seeds_keep_the_cases_of_both_by_their_failures():
    model = encoded(demts.dem_build(small(2)))
    runs = [pipe(f"monte-carlo {WEAK} --p 0.02 --max-shots 3000 --seed {seed}", model) for seed in (1, 2)]
    pooled, apart = listed(b"".join(runs)), [*listed(runs[0]), *listed(runs[1])]
    assert sorted(case["key"] for case in pooled) == sorted(case["key"] for case in apart)
    assert [case["share"] for case in pooled] == pytest.approx([1 / len(apart)] * len(apart))
    assert replayed(b"".join(runs))[0]["failures"] == len(apart)


def test_a_resumed_run_has_the_same_cases(tmp_path):
    line = f"monte-carlo {WEAK} --split --precision 0.3"
    model = encoded(demts.dem_build(small(2)))
    first, resumed = (pipe(f"{line} --checkpoint {tmp_path}/saved", model) for _ in range(2))
    assert listed(first) == listed(resumed) == listed(pipe(line, model)) != []


def test_a_sweep_keeps_cases(tmp_path):
    (path := tmp_path / "d=7,p=0.01.dem").write_bytes(
        pipe("demts-cat --format dem", encoded(demts.dem_build(chain(7, 0.01))))
    )
    swept = demts.sweep([path], decoders=["minsum"], precision=0.3, out=tmp_path / "runs", context=ONE)
    (row,) = replayed(swept.streams[0].read_bytes())
    assert row["failures"] == row["shots"] > 10


@pytest.mark.skipif(not shutil.which("jq"), reason="jq is not installed")
def test_cases_survive_jq(every_source, tmp_path):
    def jq(program, rows):
        return subprocess.run(["jq", program], input=rows, capture_output=True, check=True).stdout

    again = pipe("demts-cat --from jsonl", jq(".", pipe("demts-cat", every_source)))
    assert same_cases(listed(again), listed(every_source))
    assert replayed(again, "--by core")[0]["failing_share"] == 1
    (tmp_path / "run").write_bytes(every_source)
    rows = jq(
        'select(.source == "plain" and (.faults | length) == 2)', pipe("demts-cat --kind case", every_source)
    )
    (row,) = replayed(pipe(f"demts-cat --from jsonl --model {tmp_path}/run", rows))
    assert row["failures"] == row["shots"] == rows.count(b'"case"') > 3 and row["selection"]


@pytest.mark.parametrize("source", ["inject", "plain", "split"])
def test_the_cases_of_version_4_still_fail_again(source):
    (row,) = replayed((FIXTURES / "v4" / "cases.demts").read_bytes(), f"--source {source}")
    assert row["failures"] == row["shots"] > 0


@pytest.mark.parametrize(
    "name, source, lack",
    [
        ("v1/sampled", "inject", "kept no keys"),
        ("v2/seed1", "core", "their cores stand in"),
        ("v3/split", "core", "their cores stand in"),
    ],
)
def test_an_older_stream_gives_what_it_has_and_says_what_it_lacks(name, source, lack, capfd):
    stream = (FIXTURES / f"{name}.demts").read_bytes()
    assert source in {case["source"] for case in listed(stream)} and lack in capfd.readouterr().err
    (row,) = replayed(stream, "--source inject" if source == "inject" else "")
    assert row["failing_share"] > 0.5 and lack in capfd.readouterr().err


@pytest.mark.parametrize(
    "stage, line, cause",
    [
        ("sets", "demts-replay", "run inject or monte-carlo first"),
        ("failures", "demts-replay --source split", "only those of inject at p = 0.001"),
        ("sampled", "demts-replay --source plain --p 0.3", "plain at p = 0.004"),
        ("failures", "demts-replay --set gamma0=1", "no parameter 'gamma0'"),
        ("failures", "demts-replay --by core --case 0", "drop --case"),
        ("failures", "demts-cat --obs-out flips", "--obs-out goes with"),
        ("failures", "demts-cat --kind set --format b8", "writes cases"),
    ],
)
def test_refusals(stage, line, cause, stages, capfd):
    assert cause in refusal(capfd, line, stages[stage])


@pytest.mark.parametrize("field, value", [("faults", [999]), ("share", -1), ("source", "x"), ("key", "1e99")])
def test_a_damaged_case_is_refused(field, value, every_source, tmp_path):
    (tmp_path / "run").write_bytes(every_source)
    row = json.dumps(listed(every_source)[0] | {field: value}).encode()
    assert call(f"demts-cat --from jsonl --model {tmp_path}/run", row)[0] == 1


def test_a_run_with_no_failure_says_so():
    records = demts.monte_carlo(demts.dem_build(chain(9, 1e-4)), WEAK_RELAY, max_shots=100)
    with pytest.raises(demts.DemtsError, match="nothing failed"):
        demts.replay(records)
