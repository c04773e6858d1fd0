"""Discarded shots and single observables, against sums over every error, and against sinter."""

import json
import math
from functools import cache

import numpy as np
import pytest
import sinter
import stim
from exact import MINSUM, WEAK_RELAY, chain_text, every_error
from helpers import (
    ONE,
    SAMPLES,
    catalogue,
    code,
    decode,
    encoded,
    needs_samples,
    pipe,
    refusal,
    sampling_only,
)
from plugins import Guess, Unsure
from scipy.stats import binom

import demts
from demts.sparse import Ragged
from demts.stream.run import gather

# Two chains, and one fault that joins them.
PAIR = """
error(0.01) D0 L0 L1
error(0.02) D0 D1
error(0.01) D1 D2
error(0.02) D2 D3
error(0.01) D3
error(0.01) D4 L2
error(0.02) D4 D5
error(0.02) D5 D6
error(0.005) D6 L1
error(0.1) D7
error(0.02) D1 D5 D7
"""
MARKED = """
R 0 1 2 3
X_ERROR(0.01) 0 1
MZZ 0 1
DETECTOR[postselect](0, 0, 0, 1) rec[-1]
CX 0 2 0 3
X_ERROR(0.01) 0 2 3
M 0 2 3
DETECTOR(0, 0, 1) rec[-3] rec[-2]
DETECTOR[other](1, 0, 1, 0) rec[-2] rec[-1]
OBSERVABLE_INCLUDE(0) rec[-1]
"""
JUDGINGS = {
    "none": {},
    "some detectors": {"postselect_detectors": [2, 7]},
    "all detectors": {"postselect_detectors": range(8)},
    "an observable": {"postselect_observables": [1]},
    "one kept": {"keep_observables": [0]},
    "everything": {"postselect_detectors": [7], "postselect_observables": [2], "keep_observables": [0]},
}


def pair(name="none"):
    return demts.from_dem(stim.DetectorErrorModel(PAIR), p=0.01, **JUDGINGS[name])


@cache
def by_definition(name):
    """Each error with its chance, whether it is kept, and its mistakes. The decoder knows of no flag."""
    model, judging = pair(), JUDGINGS[name]
    errors, chances = every_error(model)
    bits = Ragged.from_lists(errors).bits(2)
    bits = np.unpackbits(bits, axis=1, count=model.num_faults, bitorder="little")
    checks, observables = (matrix.toarray().astype(int) for matrix in model.matrices())
    decoded, _ = decode(model, MINSUM, errors)
    answered = decoded.status == 0
    wrong = (decoded.flips >> np.arange(3) & 1) != bits @ observables.T % 2
    checked = list(judging.get("postselect_observables", []))
    kept = ~(bits @ checks.T % 2)[:, list(judging.get("postselect_detectors", []))].any(axis=1)
    kept &= ~(answered & wrong[:, checked].any(axis=1))
    fallible = judging.get("keep_observables", sorted({0, 1, 2} - set(checked)))
    mistakes = {k: kept & (wrong[:, k] | ~answered) for k in fallible}
    return errors, chances, kept, mistakes


def exact(name):
    """The rate per kept shot, the discard rate, and each observable's rate."""
    _, chances, kept, mistakes = by_definition(name)
    share = chances @ kept
    rates = {k: chances @ wrong / share for k, wrong in mistakes.items()}
    return chances @ np.any(list(mistakes.values()), axis=0) / share, max(0, 1 - share), rates


def sampled(model, decoder=MINSUM, **options):
    return list(demts.monte_carlo(demts.dem_build(model), decoder, context=ONE, **options))


def is_near(row, name, truth):
    return abs(row[name] - truth) <= 4 * row.get(f"{name}_stderr", 0) + 1e-12


@pytest.mark.parametrize("name", JUDGINGS)
@pytest.mark.parametrize("field", ["total", "monte_carlo"])
def test_rates_are_per_kept_shot(name, field):
    options = (
        {"split": True, "precision": 0.04} if field == "total" else {"max_errors": 2000, "max_shots": 10**5}
    )
    run = sampled(pair(name), shrink=0, **options)
    rate, discards, rates = exact(name)
    (row,) = demts.floor(run)
    assert row[f"{field}_low"] / 1.05 < rate < row[f"{field}_high"] * 1.05
    assert is_near(row, "discard_rate", discards)
    if row[field]:
        rows = demts.lets_table(run, by="observable")
        assert [each["observable"] for each in rows] == list(rates)
        assert all(is_near(each, "rate", rates[each["observable"]]) for each in rows)
        assert all(each["rate_low"] <= each["rate"] < each["rate_high"] for each in rows)


@sampling_only()
def calibrated(name, seeds):
    rate, discards, rates = exact(name)
    runs = [sampled(pair(name), split=True, precision=0.2, seed=seed, shrink=0) for seed in range(seeds)]
    rows = [demts.floor(run)[0] for run in runs]
    totals = np.array([row["total"] for row in rows]) / rate
    coverage = np.mean([row["total_low"] < rate < row["total_high"] for row in rows])
    discards = np.mean([row["discard_rate_low"] < discards < row["discard_rate_high"] for row in rows])
    firsts = [demts.lets_table(run, by="observable")[0] for run in runs]
    single = np.mean([row["rate_low"] < rates[0] < row["rate_high"] for row in firsts])
    noise = totals.std() / seeds**0.5
    print(f"\n{name}: mean/exact {totals.mean():.3f} ± {noise:.3f}, coverage {coverage:.1%}")
    print(f"  of the discard rate {discards:.1%}, of L0's rate {single:.1%}")
    assert abs(totals.mean() - 1) < 3.5 * noise + 0.01
    return min(coverage, discards, single)


def test_a_few_seeds():
    assert calibrated("some detectors", 8) >= 0.75


@pytest.mark.slow
@pytest.mark.parametrize("name", ["some detectors", "all detectors", "an observable"])
def test_many_seeds(name):
    assert calibrated(name, 200) >= 0.9


@pytest.mark.parametrize("name", ["some detectors", "an observable", "everything"])
def test_inject_and_the_causes_meet_only_kept_failures(name):
    errors, _, _, mistakes = by_definition(name)
    failing = {tuple(e) for e, fails in zip(errors, np.any(list(mistakes.values()), axis=0)) if fails}
    injected = list(demts.inject(catalogue(pair(name), 5, 9, leaves=True), MINSUM, w_max=3, context=ONE))
    found = {tuple(row) for r in injected if isinstance(r, demts.Failures) for row in r.faults.tolist()}
    assert found and found <= failing
    (row,) = demts.floor(injected, [0.01])
    assert 0 < row["lower_bound"] <= exact(name)[0]
    for options in {"split": True}, {}:
        cores = demts.lets_table(demts.monte_carlo(injected, context=ONE, **options), by="core")
        assert cores and {tuple(core["faults"]) for core in cores} <= failing


def test_inject_counts_per_kept_shot():
    model = demts.from_dem(stim.DetectorErrorModel(chain_text(3, 0.1)), p=0.1, postselect_detectors="all")
    (row,) = demts.floor(demts.inject(catalogue(model, 3, leaves=True), MINSUM), [0.1])
    assert row["estimate"] == pytest.approx(0.1**3 / (0.1**3 + 0.9**3), rel=0.002)


def test_guided_shots_count_per_kept_shot():
    run = sampled(pair("some detectors"), max_errors=300, shrink=300)
    (row,) = demts.floor(demts.monte_carlo(run, guided=True, max_errors=5000, context=ONE))
    assert 0.93 < row["guided"] / exact("some detectors")[0] < 1.05


@pytest.mark.parametrize("options", [{"split": True, "precision": 0.05}, {"max_errors": 500}])
def test_a_decoder_may_discard(options):
    model = demts.from_dem(stim.DetectorErrorModel(chain_text(4, 0.15)), p=0.15)
    (row,) = demts.floor(sampled(model, demts.Decoder.from_sinter(Unsure()), **options))
    ties = binom.pmf(2, 4, 0.15)
    assert is_near(row, "total" if "split" in options else "monte_carlo", binom.sf(2, 4, 0.15) / (1 - ties))
    assert is_near(row, "discard_rate", ties)


def test_discards_are_counted_up_to_the_last_error():
    """Relay's stalled shots end out of turn. The counts are those of a run that stops there by its shots."""
    (stopped,) = gather(sampled(pair("everything"), WEAK_RELAY, max_errors=40, shrink=0)).shots
    capped = sampled(pair("everything"), WEAK_RELAY, max_errors=10**6, max_shots=stopped.shots, shrink=0)
    assert [stopped] == gather(capped).shots and stopped.discards > 0


def test_a_discarded_shot_is_not_decoded():
    class Watching(Guess):
        demts_identity = "watching"
        seen = 0

        def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
            Watching.seen |= int(np.bitwise_or.reduce(bit_packed_detection_event_data, axis=None))
            return np.zeros_like(bit_packed_detection_event_data)

    for options in {"split": True}, {}:
        sampled(pair("some detectors"), demts.Decoder.from_sinter(Watching()), **options)
    assert Watching.seen == 0b0111_1011


def test_as_sinter_does_it():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=2, after_clifford_depolarization=0.02
    )
    circuit += stim.Circuit(  # a second observable, on two bits with one check
        "M(0.1) 30\nM(0.2) 31\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(1) rec[-2]"
    )
    dem = circuit.detector_error_model(decompose_errors=True)
    task = sinter.Task(
        circuit=circuit,
        detector_error_model=dem,
        decoder="pymatching",
        postselection_mask=np.packbits(np.arange(dem.num_detectors) < 3, bitorder="little"),
        postselected_observables_mask=np.array([2], np.uint8),
    )
    (theirs,) = sinter.collect(num_workers=1, tasks=[task], max_shots=10**5)
    model = demts.from_circuit(circuit, postselect_detectors="0-2", postselect_observables="1")
    (row,) = demts.floor(sampled(model, "pymatching", max_shots=10**5, max_errors=10**5, shrink=0))
    for ours, count in (
        (row["monte_carlo_errors"], theirs.errors),
        (row["monte_carlo_discards"], theirs.discards),
    ):
        assert count > 300 and abs(ours - count) < 5 * math.sqrt(2 * count)


@pytest.mark.parametrize(
    "which, numbers", [("all", (0, 1, 2)), ("coord4", (0,)), ("tag:other", (2,)), ("2,0-1", (0, 1, 2))]
)
def test_which_detectors(which, numbers):
    circuit = stim.Circuit(MARKED)
    for model in (
        demts.from_circuit(circuit, postselect_detectors=which),
        demts.from_dem(circuit.detector_error_model(), postselect_detectors=which),
    ):
        assert model.postselected_detectors == numbers
        assert sum("can mark post-selection" in note for note in model.notes) == (0 if 0 in numbers else 2)


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--postselect-detectors 8", "there are 8 detectors"),
        ("--postselect-detectors 3-1", "takes all, coord4"),
        ("--postselect-detectors coord4", "no detector has a non-zero fourth"),
        ("--postselect-detectors tag:x", "no detector has that tag"),
        ("--postselect-observables 0-2", "none is left to fail"),
        ("--postselect-observables 1 --keep-observables 0,1", "observable 1 cannot be"),
        ("--keep-observables L0", "takes a list"),
    ],
)
def test_bad_choices(flags, cause, capfd):
    assert cause in refusal(capfd, f"dem-build - {flags}", PAIR.encode())


def test_basis_keeps_the_detectors_that_were_named():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.01
    )
    rows = [
        demts.floor(sampled(model, "pymatching", max_shots=20_000, max_errors=10**5, shrink=0))[0]
        for model in (demts.from_circuit(circuit, basis=b, postselect_detectors="4-11") for b in (None, "z"))
    ]
    assert abs(rows[0]["discard_rate"] - rows[1]["discard_rate"]) < 6 * rows[0]["discard_rate_stderr"]


def test_symmetry_must_keep_what_is_postselected():
    assert code("bb72", 1).group.order == 36
    assert demts.from_code("bb72", rounds=1, postselect_detectors="0-35").group.order == 36
    assert demts.from_code("bb72", rounds=1, postselect_detectors="0").group.order == 1
    assert demts.from_code("bb72", rounds=1, keep_observables="0").group.order < 36


def test_the_text_and_sinters_row():
    stream = encoded(sampled(pair("everything"), split=True))
    text = pipe("floor", stream).decode()
    assert "per kept shot" in text.splitlines()[0] and "of shots are discarded" in text
    assert "only these observables can fail: L0" in text
    assert "L0" in pipe("lets-table --by observable", stream).decode()
    (row,) = json.loads(pipe("floor --format json", stream))
    shots, errors, discards = map(
        int, pipe("demts-cat --format sinter", stream).split(b"\n")[1].split(b",")[:3]
    )
    assert errors / (shots - discards) == pytest.approx(row["total"], rel=1e-3)
    assert discards / shots == pytest.approx(row["discard_rate"], rel=1e-3)


@pytest.mark.parametrize("flags", ["--max-shots 1000", "--split --max-shots 5000"])
def test_nothing_kept_is_no_rate(flags):
    model = pipe("dem-build - --p 0.01", chain_text(3, 0.01).encode())
    stream = pipe(f"monte-carlo --decoder plugins:several --set name=discards --threads 1 {flags}", model)
    assert "per kept shot is unknown, not zero" in pipe("floor", stream).decode().splitlines()[0]


def test_other_postselection_shares_nothing(tmp_path, capfd):
    first, second = (encoded(demts.dem_build(pair(name))) for name in ("none", "one kept"))
    line = "monte-carlo --decoder minsum --shrink 0"
    streams = [pipe(f"{line} --checkpoint {tmp_path}", first), pipe(f"{line} --seed 1", second)]
    assert "post-selection" in refusal(capfd, f"{line} --checkpoint {tmp_path}", second)
    assert "different models" in refusal(capfd, "floor", b"".join(streams))
    assert len({pipe("demts-cat --format sinter", s).split(b"\n")[1].split(b",")[5] for s in streams}) == 2


@needs_samples
def test_each_observable_of_a_lattice_surgery():
    circuit = stim.Circuit.from_file(SAMPLES / "tqec-cnot.stim")
    events, flips = circuit.compile_detector_sampler(seed=1).sample(20_000, separate_observables=True)
    dem = circuit.detector_error_model(decompose_errors=True)
    truth = (sinter.predict_observables(dem=dem, dets=events, decoder="pymatching") != flips).mean(axis=0)
    run = sampled(demts.from_circuit(circuit), "pymatching", split=True, precision=0.05, shrink=0)
    for row, rate in zip(demts.lets_table(run, by="observable"), truth, strict=True):
        assert abs(row["rate"] - rate) < 4 * math.hypot(row["rate_stderr"], math.sqrt(rate / 20_000))
