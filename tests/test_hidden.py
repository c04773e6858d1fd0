"""Failures that added noise cures: the likeliest errors, the plain shots, and the bound that they give."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pymatching
import pytest
import stim
from awkward_decoders import OneBadEntry
from exact import chain, every_error, majority_fails, small
from helpers import ONE, encoded, pipe, row_at, sampling_only
from made_up import made_up_decoder
from scipy.stats import binomtest

import demts
from demts.hashing import derive
from demts.sampling.budget import Budget
from demts.sampling.event import Event
from demts.sampling.splitting.check import check
from demts.sampling.splitting.estimator import Estimator
from demts.sampling.splitting.likeliest import likeliest_errors, search_likeliest
from demts.stream.run import gather
from demts.stream.sample_records import Total


def split(model, decoder, warnings=None, **options):
    context = demts.Context(1, warn=(warnings if warnings is not None else []).append)
    options = {"split": True, "precision": 0.2, "shrink": 0, "context": context} | options
    return list(demts.monte_carlo(demts.dem_build(model), decoder, **options))


def text_of(run):
    return pipe("floor --quiet", encoded(run)).decode()


def wrong_entry(chances, faults, bystanders):
    """A model, a matching that is wrong on the syndrome of these faults, and its exact rate.

    The model is a chain with these chances, and then bystanders, each with a detector of its own.
    """
    n = len(chances)
    ends = [" ".join(f"D{d}" for d in (k - 1, k) if 0 <= d < n - 1) + " L0" * (k == 0) for k in range(n)]
    lines = [f"error({chance}) {targets}" for chance, targets in zip(chances, ends)]
    alone = stim.DetectorErrorModel("\n".join(lines))
    lines += [f"error({chance}) D{n - 1 + k}" for k, chance in enumerate(bystanders)]
    model = demts.from_dem(stim.DetectorErrorModel("\n".join(lines)), p=0.01, symmetry=False)
    planted = np.isin(np.arange(n + len(bystanders)), faults)
    entry = np.append(planted[: n - 1] ^ planted[1:n], planted[n:])
    errors = (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(np.uint8)
    syndromes = errors[:, :-1] ^ errors[:, 1:]
    fails = pymatching.Matching(alone).decode_batch(syndromes)[:, 0] != errors[:, 0]
    # The entry turns a failure into a success, and a success into a failure.
    is_entry = (syndromes == entry[: n - 1]).all(axis=1)
    turned = is_entry * np.where(planted[n:], bystanders, 1 - np.array(bystanders)).prod()
    truth = np.where(errors, chances, 1 - np.array(chances)).prod(axis=1) @ np.where(
        fails, 1 - turned, turned
    )
    return model, demts.Decoder.from_sinter(OneBadEntry(" ".join(map(str, np.flatnonzero(entry))))), truth


def random_entry(seed):
    """A shot has up to about two faults, so that stronger noise leaves next to none with the wrong entry."""
    rng = np.random.default_rng(seed)
    chances, bystanders = (
        10 ** rng.uniform(-3, -1.5, rng.integers(*sizes)) for sizes in ((7, 14), (20, 200))
    )
    faults = rng.choice(len(chances) + len(bystanders), 1 + seed % 3, replace=False)
    return wrong_entry(chances, faults, bystanders)


@pytest.mark.parametrize("least, most", [(1e-7, 10**6), (0, 500), (0, 1), (0, 10**6)])
def test_the_likeliest_errors_are_those_of_a_full_list(least, most):
    model = small(2)
    errors, chances = every_error(model)
    truth = dict(zip(map(tuple, errors), chances))
    listed, given = likeliest_errors(model.probability, least, most)
    found = [tuple(sorted(error)) for error in listed.lists()]
    assert given == pytest.approx([truth[error] for error in found]) and len(set(found)) == len(found)
    assert 0.98 * min(most, (chances >= least).sum()) <= len(found) <= most
    assert given == pytest.approx(np.sort(chances)[::-1][: len(found)], rel=0.01)


def test_a_limit_can_fall_among_equally_likely_errors():
    errors, _ = likeliest_errors(np.full(100, 0.001), 0, 1000)
    assert 900 < errors.size <= 1000 and np.bincount(errors.lengths())[:2].tolist() == [1, 100]


@pytest.mark.parametrize("share, is_exact", [(1, True), (0.9, False)])
def test_only_failures_that_always_repeat_count_exactly(share, is_exact):
    engine = made_up_decoder(lambda jobs, luck: (jobs.syndromes.lengths() >= 2) & (luck < share))
    search = search_likeliest(Budget(engine), Event(), engine.model.probability, 0, 1, 60, derive(0))
    found, seems_exact = engine.run(search)
    assert found.size and seems_exact == is_exact
    assert not is_exact or found.weight.sum() == pytest.approx(majority_fails(3, 0.3))


def test_the_exact_part_and_the_sampled_rest_add_up(monkeypatch):
    """The search takes the 64 errors of up to three faults, and about half of the 35 of four, which fail."""
    monkeypatch.setattr("demts.sampling.splitting.likeliest._MOST", 80)
    run, truth = split(chain(7, 0.05), "minsum", precision=0.03), majority_fails(7, 0.05)
    (row,) = demts.floor(run)
    assert abs(row["total"] - truth) < 3.5 * row["total_stderr"] < 0.11 * truth


def test_a_small_model_gets_its_exact_rate():
    (row,) = demts.floor(split(chain(5, 0.01), "minsum"))
    assert row["total"] == pytest.approx(majority_fails(5, 0.01), rel=0.01)


def test_a_wrong_entry_is_counted_shrunk_and_replayed():
    """The entry holds nearly all of the rate, and plain shots are far too few to meet it."""
    model, decoder, truth = wrong_entry([3e-4] * 7, [2, 5], [0.01] * 100)
    run = split(model, decoder, shrink=5)
    (row,), cores = demts.floor(run), demts.lets_table(run, "core")
    assert row["total"] == pytest.approx(truth, rel=0.05) and row["total_low"] < truth < row["total_high"]
    assert (cores[0]["weight"], cores[0]["total_share"]) == (2, pytest.approx(1, abs=0.01))
    right = split(model, "pymatching")
    (ratio,) = demts.compare(run, right, paired=True, decoders=[decoder, "pymatching"], context=ONE)
    assert ratio["ratio_high"] < 1e-3


@sampling_only()
def test_the_bound_holds_even_if_the_entry_is_missed():
    model, decoder, truth = wrong_entry([0.003] * 7, [7, 8], [5e-4] * 2 + [0.01] * 100)
    run = split(model, decoder)
    (row,), (total,) = demts.floor(run), gather(run).totals
    assert row["total_high"] < truth < row["total_upper_bound"] < 0.01
    assert row["total_upper_bound"] == pytest.approx(binomtest(0, total.plain_shots).proportion_ci().high)
    assert model.p < row["total_agreed_p"] <= total.top
    assert f"the rate is below {row['total_upper_bound']:.1e} (95%): 0 of " in text_of(run)


@sampling_only()
def test_plain_shots_that_disagree_make_the_run_start_again_from_them(monkeypatch):
    """The entry is right until the plain shots begin, so that nothing else can meet it."""

    def with_the_entry(*arguments):
        monkeypatch.setattr(OneBadEntry, "decode_shots_bit_packed", wrongly)
        return check(*arguments)

    def rightly(self, *, bit_packed_detection_event_data):
        packing = {"bit_packed_shots": True, "bit_packed_predictions": True}
        return self.matching.decode_batch(bit_packed_detection_event_data, **packing)

    wrongly, warnings = OneBadEntry.decode_shots_bit_packed, []
    monkeypatch.setattr(OneBadEntry, "decode_shots_bit_packed", rightly)
    monkeypatch.setattr("demts.sampling.splitting.total.check", with_the_entry)
    model, decoder, truth = wrong_entry([0.003] * 5, [5, 6], [0.05] * 2 + [0.01] * 100)
    (row,) = demts.floor(split(model, decoder, warnings))
    assert "plain shots disagree with the descent" in warnings[0]
    assert abs(row["total"] - truth) < 3.5 * row["total_stderr"] < 0.7 * truth and row["total_sound"]


@sampling_only()
def test_the_rounds_go_on_if_the_plain_shots_widen_the_error_bar(monkeypatch):
    def with_a_heavy_lineage(self, failures, shots):
        own = self.estimates[0]
        heavy = own.failures.take(np.arange(1))._replace(weight=np.full(1, own.mean))
        own.split.add(heavy, shots, own.split.effort)
        widened.append(own.stderr / own.mean)

    widened = []
    monkeypatch.setattr(Estimator, "add_plain", with_a_heavy_lineage)
    (total,) = gather(split(chain(9, 0.01), "minsum")).totals
    assert total.ending == "precise" and total.stderr / total.mean <= 0.2 < widened[0]


def test_a_rate_that_its_own_plain_shots_refute_is_not_given():
    run = split(chain(9, 0.01), "minsum")
    refuted = [replace(r, plain_shots=10_000, plain_errors=1) if isinstance(r, Total) else r for r in run]
    assert text_of(run).startswith("Whole") and text_of(refuted).startswith("No sound figure")
    assert "the rate is below 5.6e-04" in text_of(refuted)


def test_runs_pool_their_plain_shots():
    runs = [split(chain(5, 0.05), "minsum", seed=seed) for seed in (1, 2)]
    totals = [gather(run).totals[0] for run in runs]
    counts = sum(total.plain_errors for total in totals), sum(total.plain_shots for total in totals)
    row = row_at(b"".join(map(encoded, runs)), 0.05)
    assert counts[0] and row["total_upper_bound"] == pytest.approx(binomtest(*counts).proportion_ci().high)
    assert row["total_agreed_p"] == 0.05 and "they agree with the figure at this p" in text_of(runs[0])


def measured(seed):
    model, decoder, truth = random_entry(seed)
    (row,) = demts.floor(split(model, decoder, seed=seed, precision=0.1))
    return [row[f"total{end}"] / truth for end in ("", "_low", "_high", "_upper_bound")]


@pytest.mark.slow
def test_random_models_with_a_random_wrong_entry():
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        total, low, high, bound = np.transpose(list(pool.map(measured, range(50))))
    covered, held = np.mean((low < 1) & (high > 1)), np.mean(bound > 1)
    print(f"\n50 wrong entries: mean/exact {total.mean():.3f}, coverage {covered:.0%}, bounds {held:.0%}")
    assert covered >= 0.9 and held >= 0.95


def long_repetition(rounds):
    noise = {"before_round_data_depolarization": 0.003, "before_measure_flip_probability": 0.002}
    circuit = stim.Circuit.generated("repetition_code:memory", distance=9, rounds=rounds, **noise)
    return demts.from_circuit(circuit, rounds=rounds)


def chance_of(model, syndrome):
    """Of exactly this syndrome, from the errors of up to four faults that hold no closed loop."""
    columns, checks = [frozenset(column) for column in model.detectors.lists()], model.checks.lists()
    odds = model.probability / (1 - model.probability)

    def errors(left, taken):
        if not left:
            return {taken}
        further = (set(checks[min(left)]) - taken) if len(taken) < 4 else ()
        return {error for fault in further for error in errors(left ^ columns[fault], taken | {fault})}

    return np.prod(1 - model.probability) * sum(odds[list(e)].prod() for e in errors(syndrome, frozenset()))


def with_a_wrong_pair(rounds, seed):
    """The row of `floor`, and the chance of the entry."""
    model, columns = long_repetition(rounds), long_repetition(rounds).detectors.lists()
    one, other = np.random.default_rng(seed).choice(model.num_faults, 2, replace=False)
    entry = frozenset(columns[one]) ^ frozenset(columns[other]) if seed else frozenset({1, 2, 5, 6})
    decoder = demts.Decoder.from_sinter(OneBadEntry(" ".join(map(str, entry))))
    return demts.floor(split(model, decoder, seed=seed, precision=0.1))[0], chance_of(model, entry)


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [20, 40, 60, 200])
def test_a_wrong_pair_in_a_long_memory(rounds):
    """At 200 rounds no search reaches every pair, and only the bound is sure to hold."""
    matching = demts.floor(split(long_repetition(rounds), "pymatching"))[0]["total"]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for row, chance in pool.map(with_a_wrong_pair, [rounds] * 5, range(5)):
            truth, total, bound = matching + chance, row["total"], row["total_upper_bound"]
            print(f"\n{rounds} rounds: {truth:.3e}; {total:.3e} ± {row['total_stderr']:.1e}, < {bound:.1e}")
            assert truth < bound and (rounds == 200 or total == pytest.approx(truth, rel=0.02))
