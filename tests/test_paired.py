"""Paired ratios, against sums over every error."""

import io
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import pytest
from exact import MINSUM, SUMMED, VARIED, chain, every_decode, every_error, small
from helpers import ONE, code, encoded, pipe, refusal, sampling_only
from plugins import MinSum
from scipy.stats import binom
from test_tail import judged

import demts
from demts.estimate import per_round
from demts.sparse import Ragged
from demts.stream.sample_records import Total

DECODERS = SUMMED | VARIED
SPLIT, PLAIN = {"split": True, "precision": 0.2}, {"max_errors": 60}
# Each has a model, a p, the decoders A and B, and how they are sampled.
CASES = {
    "deterministic": (small(2), 0.0005, "minsum", "scaled minsum", SPLIT),
    "randomised": (small(2), 0.0005, "relay", "wide relay", SPLIT),
    "one of each": (small(2), 0.0005, "minsum", "relay", SPLIT),
    "far apart": (small(2), 0.0005, "minsum", "short minsum", SPLIT),
    "plain shots": (small(2), 0.02, "minsum", "relay", PLAIN),
    # The rates are high, so that those per round are far from a third of them, and the discards differ.
    "post-selected": (judged(postselect_observables=[1]), 0.15, "short minsum", "relay", {"max_errors": 200}),
}


@cache
def exact_ratio(case):
    model, p, *names, _ = CASES[case]
    errors, chance = every_error(model, p)
    rates = []
    for name in names:
        owner, part, _, decoded = every_decode(model, name)
        actual = model.flips(Ragged.from_lists(errors))[owner]
        decoded = decoded.judged(model, actual)
        rate = np.average(decoded.failed(actual), weights=chance[owner] * part * ~decoded.discarded)
        rates.append(per_round(rate, model.rounds) or rate)
    return rates[1] / rates[0]


def run_of(model, decoder, seed, p=None, **options):
    stream = demts.dem_build(model)
    return list(demts.monte_carlo(stream, decoder, p=p and [p], seed=seed, shrink=0, context=ONE, **options))


def both_rows(runs, seed=0):
    """The paired row, and that from the two rates alone."""
    (paired,), (direct,) = demts.compare(*runs, paired=True, seed=seed, context=ONE), demts.compare(*runs)
    return [[row[f"ratio{end}"] for end in ("", "_stderr", "_low", "_high")] for row in (paired, direct)]


@sampling_only()
def measured(case, seed):
    model, p, *names, options = CASES[case]
    runs = [run_of(model, DECODERS[name], 2 * seed + k, p, **options) for k, name in enumerate(names)]
    return both_rows(runs, seed)


def calibrate(case, seeds, mapper=map):
    rows = np.array(list(mapper(partial(measured, case), range(5000, 5000 + seeds)))) / exact_ratio(case)
    (mean, stderr, low, high), (direct, direct_stderr, direct_low, direct_high) = rows.transpose(1, 2, 0)
    logs = np.log(mean)
    coverage, noise = np.mean((low <= 1) & (high >= 1)), logs.std() / seeds**0.5
    print(
        f"\n{case}: exact {exact_ratio(case):.3f}, geometric mean over that {np.exp(logs.mean()):.3f} "
        f"± {noise:.3f}, mean {mean.mean():.3f}, coverage {coverage:.1%}, spread {logs.std():.1%} "
        f"against {np.log(direct).std():.1%}, stated {np.mean(stderr / mean):.1%}"
    )
    assert abs(logs.mean()) < 3.5 * noise + 0.01  # The exact sums of a randomised decoder are sampled.
    assert (stderr / mean <= 1.001 * direct_stderr / direct).all()
    assert (high / low <= 1.001 * direct_high / direct_low).all()
    return coverage, np.mean(stderr / mean) / np.mean(direct_stderr / direct)


def test_a_few_seeds():
    coverage, narrowing = calibrate("post-selected", 12)
    assert coverage >= 0.8 and narrowing < 0.85


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_many_seeds(case):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        assert calibrate(case, 200, pool.map)[0] >= 0.9


def on_bb72(rounds, seed):
    decoders = demts.Decoder("relay"), demts.Decoder("relay", {"gamma_max": 0.9})
    return both_rows([run_of(code("bb72", rounds), d, 2 * seed + k, **SPLIT) for k, d in enumerate(decoders)])


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [1, 6])
def test_a_small_change_to_relay(rounds):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        rows = np.array(list(pool.map(partial(on_bb72, rounds), range(100, 100 + 24 // min(2, rounds)))))
    spread, stated = np.log(rows[:, :, 0]).std(axis=0, ddof=1), (rows[:, :, 1] / rows[:, :, 0]).mean(axis=0)
    print(f"\n{rounds} rounds: ratio {rows[:, 0, 0].mean():.3f}; paired and not: {spread=}, {stated=}")
    assert spread[0] < spread[1] / 2


def test_the_shares_are_of_each_runs_own_cases():
    """A shorter min-sum fails wherever the longer one does, and on more."""
    runs = [run_of(small(2), decoder, 1, 0.001, **SPLIT) for decoder in (MINSUM, VARIED["short minsum"])]
    (row,) = demts.compare(*runs, paired=True, context=ONE)
    (back,) = demts.replay(runs[1], MINSUM, p=0.001, context=ONE)
    assert row["b_fails_on_a"] == 1 and row["a_fails_on_b"] == pytest.approx(back["failing_share"])
    assert row["b_is_better"] == "no"


def test_the_ratio_is_of_rates_per_kept_shot():
    """On a chain of four, both fail on three faults or more. Matching loses half of the ties, too."""
    unsure, p = demts.Decoder("plugins:unsure"), 0.3
    runs = [run_of(chain(4, p), decoder, 1, max_errors=2000) for decoder in ("pymatching", unsure)]
    (row,) = demts.compare(*runs, paired=True, decoders=[unsure], context=ONE)
    tie, most = binom.pmf(2, 4, p), binom.sf(2, 4, p)
    assert row["paired"] and row["ratio"] == pytest.approx(most / (1 - tie) / (most + tie / 2), rel=0.06)


@cache
def plain_run(decoder="minsum", seed=0, model=None):
    return run_of(model or small(2), DECODERS[decoder], seed, max_errors=40)


def files_of(runs, folder):
    for k, run in enumerate(runs):
        (folder / f"{k}.demts").write_bytes(encoded(run))
    return " ".join(f"{folder}/{k}.demts" for k in range(len(runs)))


def test_the_command_gives_the_fields_of_floor(tmp_path):
    files = files_of([plain_run(), plain_run("scaled minsum", 1)], tmp_path)
    (row,), (direct,) = (
        json.loads(pipe(f"{c} --compare --format json {files}")) for c in ("demts-replay", "floor")
    )
    assert row["paired"] and row["ratio_stderr"] < direct["ratio_stderr"]
    assert all(row[key] == value for key, value in direct.items() if not key.startswith(("ratio", "b_is")))
    assert b"also fails on" in pipe(f"demts-replay --compare {files}")


def test_one_decoder_against_itself_gets_fresh_keys():
    (row,) = demts.compare(plain_run("relay"), plain_run("relay", 1), paired=True, context=ONE)
    assert row["key"] == "run" and 0.3 < row["b_fails_on_a"] < 0.99


def test_a_users_decoder_must_be_named(tmp_path, capfd):
    own = demts.Decoder.from_class(MinSum, {"max_iter": 8})
    runs = [run_of(small(2), own, 2, 0.03, max_errors=10), run_of(small(2), MINSUM, 3, 0.03, max_errors=10)]
    files = files_of(runs, tmp_path)
    assert "name it with --decoder" in refusal(capfd, f"demts-replay --compare {files}")
    line = f"demts-replay --compare {files} --decoder plugins:MinSum --threads 1 --format json"
    (row,) = json.loads(pipe(line))
    assert (row["b_fails_on_a"], row["a_fails_on_b"]) == (1, 1)
    assert demts.compare(*runs, paired=True, decoders=[own], context=ONE) == [row]
    edited = [replace(runs[0][0], identity="observed:0..."), *runs[0][1:]]
    with pytest.raises(demts.DemtsError, match="has been edited"):
        demts.compare(edited, runs[1], paired=True, decoders=[own], context=ONE)


def test_runs_that_cannot_be_paired(tmp_path, capfd):
    model = small(2)
    others = {
        "needs one model": plain_run("relay", 1, replace(model, probability=1.1 * model.probability)),
        "lacks its cases": list(
            demts.read(io.BytesIO(pipe("demts-cat | demts-cat --from jsonl", encoded(plain_run("relay")))))
        ),
    }
    for cause, other in others.items():
        assert cause in refusal(capfd, f"demts-replay --compare {files_of([plain_run(), other], tmp_path)}")
        warnings = []
        context = demts.Context(1, warn=warnings.append)
        rows = demts.compare(plain_run(), plain_run("escape"), other, paired=True, context=context)
        assert [row["paired"] for row in rows] == [True, False] and cause in warnings[0]
    assert "two or more" in refusal(capfd, f"demts-replay --compare {tmp_path}/0.demts")
    assert "takes no --case" in refusal(capfd, "demts-replay --compare a b --case 0")


def test_a_rate_that_the_replays_contradict_is_warned_of():
    runs = [run_of(small(2), decoder, 1, **SPLIT) for decoder in (MINSUM, VARIED["scaled minsum"])]
    low = [
        replace(r, mean=r.mean / 9, stderr=r.stderr / 9, plain_errors=0) if isinstance(r, Total) else r
        for r in runs[1]
    ]
    for other, count in (runs[1], 0), (low, 1):
        warnings = []
        demts.compare(runs[0], other, paired=True, context=demts.Context(1, warn=warnings.append))
        assert ["contradict" in warning for warning in warnings] == [True] * count
