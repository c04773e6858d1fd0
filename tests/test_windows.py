"""Sliding windows, against the plain decoders, a scalar version and qLDPC's."""

import json
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
import stim
from helpers import ONE, SURFACE, code, decode, encoded, pipe, refusal, same_results
from scalar_windows import Greedy, min_sum, slide
from scipy.sparse import csc_matrix

import demts
from demts import Decoder
from demts.decoders.users import inspected
from demts.lanes.jobs import CONVERGED, Jobs
from demts.model.syndromes import syndromes
from demts.model.windows import Windows
from demts.running.engine import open_engine
from demts.sampling.noise import Noise
from demts.sparse import Ragged

ROUNDS, CHECKS = 8, 4
SHAPES = [(1, 1), (2, 1), (3, 2), (3, 3), (4, 3), (6, 1)]
SMALL = "dem-build --code bb72 --rounds 6 --at 0.004"
WINDOWS = "--set window=3 --set commit=2 --set num_sets=3 --set arithmetic=int16"


@cache
def in_time(seed):
    """Random faults that span up to three rounds, on shuffled detectors, and each detector's round."""
    rng = np.random.default_rng(seed)
    rounds = rng.permutation(np.repeat(np.arange(ROUNDS), CHECKS))
    lines = [f"detector({d}, {2.5 * t - 1}) D{d}" for d, t in enumerate(rounds)]
    for start in np.repeat(np.arange(ROUNDS), 9):
        near = np.flatnonzero((rounds >= start) & (rounds <= start + rng.integers(3)))
        targets = [f"D{d}" for d in rng.choice(near, rng.integers(1, 4), replace=False)]
        lines.append(f"error({rng.uniform(0.005, 0.08)}) {' '.join(targets)}{' L0' * (rng.random() < 0.4)}")
    return demts.from_dem(stim.DetectorErrorModel("\n".join(lines)), p=0.01, symmetry=False), rounds


def answers(model, decoder, count, p=None):
    errors, keys = Noise.of(model, p or model.p, 0).draw(np.arange(count))
    with open_engine(model, inspected(decoder), 0, ONE) as engine:
        return errors, engine.decode(Jobs.of(syndromes(model, errors), keys, corrections=True))


def greedy(checks, priors, syndrome):
    decoder = Greedy(csc_matrix(checks), priors)
    return decoder.decode(syndrome), decoder.iterations


@pytest.mark.parametrize("size, commit", SHAPES)
@pytest.mark.parametrize("name", ["minsum", "a user's"])
def test_they_equal_a_scalar_version(name, size, commit):
    (model, rounds), shape = in_time(size), {"window": size, "commit": commit}
    decoder, scalar = Decoder("minsum", shape | {"max_iter": 4}), partial(min_sum, max_iter=4)
    if name != "minsum":
        decoder, scalar = Decoder.from_class(Greedy, shape), greedy
    (errors, decoded), (checks, flips) = answers(model, decoder, 40), (m.toarray() for m in model.matrices())
    for shot, error in enumerate(errors.lists()):
        syndrome = checks[:, error].sum(axis=1).astype(np.uint8) % 2
        correction, iterations = slide(checks, model.probability, rounds, syndrome, size, commit, scalar)
        assert decoded.correction.row(shot).tolist() == np.flatnonzero(correction).tolist()
        assert (decoded.status[shot] == CONVERGED) == np.array_equal(checks @ correction % 2, syndrome)
        assert decoded.flips[shot] == flips @ correction % 2
        assert decoded.iterations[shot] == max(iterations) == sum(iterations) - decoded.further[shot]
    assert 0 < (decoded.status == CONVERGED).sum() < 40


@pytest.mark.parametrize("name", ["relay", "bposd", "elms", "escape", "pymatching"])
@pytest.mark.parametrize("size", [3, 50])
def test_a_window_of_every_round_gives_the_plain_decoders_answers(name, size):
    model = demts.from_file(SURFACE, basis="z", at=0.02)
    plain, whole = (answers(model, Decoder(name, given), 100)[1] for given in ({}, {"window": size}))
    assert same_results(plain, whole) and plain.correction.items.size > 100


def surface(d, rounds, p):
    kinds = "after_clifford_depolarization", "before_measure_flip_probability"
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=d, rounds=rounds, **dict.fromkeys(kinds, p)
    )


@pytest.mark.parametrize("name", ["pymatching", "relay-correlated", "bposd", "escape"])
def test_wide_windows_fail_about_as_often_as_the_whole_history(name):
    model = demts.from_circuit(surface(3, 8, 0.004), p=0.004)
    errors, keys = Noise.of(model, model.p, 0).draw(np.arange(1500))
    whole, wide = (decode(model, Decoder(name, given), errors, keys)[1] for given in ({}, {"window": 5}))
    assert whole.sum() > 15 and wide.sum() - whole.sum() <= 3 * (whole != wide).sum() ** 0.5 < whole.sum()


def test_alike_windows_share_one_set_up():
    Greedy.made.clear()
    answers(code("bb72", 40), Decoder.from_class(Greedy, {"window": 4, "commit": 2}), 1)
    assert sorted(detectors for detectors, _ in Greedy.made) == [4 * 36, 4 * 36, 5 * 36]


def test_a_dems_coordinates_give_the_circuits_windows():
    model = code("bb72", 5)
    dem = demts.from_dem(stim.Circuit(model.circuit).detector_error_model(), p=model.p)
    events = stim.Circuit(code("bb72", 5).circuit).compile_detector_sampler(seed=0).sample(200)
    one, other = (Decoder("minsum", {"window": 2}).for_model(m).decode_batch(events) for m in (model, dem))
    assert np.array_equal(one.prediction, other.prediction) and np.array_equal(
        one.iterations, other.iterations
    )


def test_a_cap_holds_for_each_window_and_changes_no_other_result():
    model, decoder = code("bb72", 6), Decoder("relay", {"window": 3, "pre_iter": 5, "set_max_iter": 5})
    errors, keys = Noise.of(model, 0.003, 0).draw(np.arange(200))
    with open_engine(model, decoder, 0, ONE) as engine:
        capped, free = (engine.decode(Jobs.of(syndromes(model, errors), keys, cap)) for cap in (10, 2**62))
    assert np.array_equal(capped.capped, free.iterations > 10) and 0 < capped.capped.sum() < 150
    assert same_results(*(demts.columns.take(each, ~capped.capped) for each in (capped, free)))
    assert (free.iterations + free.further)[~capped.capped].max() > 10


def test_a_jobs_priors_reach_its_windows():
    (model, _), decoder = in_time(0), Decoder("minsum", {"window": 3, "max_iter": 6})
    errors, keys = Noise.of(model, model.p, 0).draw(np.arange(200))
    jobs, faults = (
        Jobs.of(syndromes(model, errors), keys, corrections=True),
        np.arange(0, model.num_faults, 3),
    )
    changed = model.probability.copy()
    changed[faults] *= 0.1
    hinted = jobs.with_priors(Ragged.from_matrix(np.tile(faults, (200, 1))), np.tile(changed[faults], 200))
    results = []
    for each, asked in (model, hinted), (replace(model, probability=changed), jobs), (model, jobs):
        with open_engine(each, decoder, 0, ONE) as engine:
            results.append(engine.decode(asked).iterations)
    # Hints add to a merged column's probability, where a model's faults can also cancel.
    assert (results[0] == results[1]).mean() > 0.9 > 0.8 > (results[0] == results[2]).mean()


def test_a_shot_is_lost_where_a_logical_error_or_an_odd_check_begins():
    lines = [f"detector({t}) D{t}" for t in range(9)] + [f"error(0.1) D{t} D{t + 1}" for t in range(8)]
    lines += [f"error(0.1) D{t}{flip}" for t in range(9) for flip in ("", " L0")]
    model = demts.from_dem(stim.DetectorErrorModel("\n".join(lines)), p=0.1)
    fault = {flipped: number for number, flipped in enumerate(model.signatures())}

    def loop(t, flip):
        return [fault[(t,), ()], fault[(t, t + 1), ()], fault[(t + 1,), flip]]

    misses = [loop(2, (0,)), loop(0, ()) + loop(5, (0,)), loop(0, ()) + [fault[(3,), ()]], loop(7, (0,))]
    assert Windows(model, 3, 2).lost_in(model, Ragged.from_lists(misses)).tolist() == [1, 2, 1, 3]


def test_the_causes_name_the_window_of_the_noisy_round():
    lines = [f"detector({t}) D{t}" for t in range(9)]
    lines += [f"error({0.1 if t == 5 else 1e-9}) D{t} L0\nerror(0.2) D{t}" for t in range(9)]
    stream = encoded(demts.dem_build(demts.from_dem(stim.DetectorErrorModel("\n".join(lines)), p=0.1)))
    for how in "--split", "--max-errors 20":
        run = pipe(
            f"monte-carlo {how} --set window=3 --set commit=2 | demts-cat | demts-cat --from jsonl", stream
        )
        (row,) = json.loads(pipe("lets-table --by window --format json", run))
        assert [row[key] for key in ("window", "first_round", "last_round", "total_share")] == [2, 4, 5, 1]


@pytest.mark.parametrize("name", ["minsum", "relay-correlated"])
def test_a_trace_follows_the_window_in_which_the_shot_was_lost(name):
    model = demts.from_code("bb72", rounds=6, p=0.004, both_bases=name != "minsum")
    settings = {"max_iter": 6} if name == "minsum" else {"num_sets": 0, "pre_iter": 6, "hint_iter": 3}
    decoder = Decoder(name, settings | {"window": 3, "commit": 2})
    run = encoded(demts.monte_carlo(demts.dem_build(model), decoder, max_errors=4, shrink=4))
    cores, cases = (
        list(map(json.loads, pipe(f"demts-cat --kind {k}", run).splitlines())) for k in ("core", "case")
    )
    lost = {tuple(core["whole"]): core["window"] for core in cores}
    rounds = [json.loads(line)["round"] for line in pipe("demts-cat --kind fault", run).splitlines()]
    for case in cases:
        line, window = f"demts-replay --case {case['case']} --trace", lost[tuple(case["faults"])]
        steps = json.loads(pipe(f"{line} --format json", run))
        held = {min(5, rounds[fault]) for step in steps for fault in step["estimate"]}
        assert f"of window {window}".encode() in pipe(line, run)
        assert held and held <= set(range(2 * window, 2 * window + 3))


def test_sinter_gets_the_windows_and_the_discards():
    dem = stim.Circuit(code("bb72", 4).circuit).detector_error_model()
    events = dem.compile_sampler(seed=0).sample(300, bit_packed=True)[0]
    decoder = Decoder("minsum", {"window": 2, "max_iter": 4, "min_confidence": 1})
    compiled = demts.SinterDecoder(decoder).compile_decoder_for_dem(dem=dem)
    packed = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)
    bits = np.unpackbits(events, axis=1, count=dem.num_detectors, bitorder="little")
    kept = decoder.for_model(code("bb72", 4)).decode_batch(bits).converged
    assert packed.shape == (300, 3) and np.array_equal(packed[:, 2] == 0, kept) and 0 < kept.sum() < 300


def test_the_tail_is_of_the_slowest_window_and_the_mean_of_all():
    model, decoder = code("bb72", 12), Decoder("minsum", {"window": 3, "max_iter": 5})
    run = list(demts.monte_carlo(demts.dem_build(model), decoder, max_shots=2000, shrink=0, tail=[4, 5]))
    four, five = demts.lets_table(run, "iterations")
    decoded = answers(model, decoder, 2000)[1]
    total, (row,) = decoded.iterations + decoded.further, demts.floor(run, [model.p])
    assert five["exceeds"] == 0 < four["exceeds"] and total.mean() > 10
    assert abs(row["mean_iterations"] - total.mean()) < 4 * row["mean_iterations_stderr"]
    assert row["mean_iterations_stderr"] == pytest.approx(
        total.std() / row["monte_carlo_shots"] ** 0.5, rel=0.25
    )


def test_they_serve_inject_replay_checkpoints_and_for_model(tmp_path):
    model = pipe(SMALL)
    injected = pipe("lets-cycles --a-max 2 | lets-expand | inject --decoder minsum --set window=1", model)
    assert json.loads(pipe("floor --p 0.004 --format json", injected))[0]["estimate"] > 0
    line = f"monte-carlo {WINDOWS} --max-errors 10 --shrink 2 --checkpoint {tmp_path}"
    run = pipe(line, model)
    assert run == pipe(f"{line} --threads 1", model)
    same, wider = (
        json.loads(pipe(f"demts-replay {x} --format json", run))[0] for x in ("", "--set window=6")
    )
    assert same["failing_share"] == 1 > wider["failing_share"]
    built = code("bb72", 6)
    error = np.isin(np.arange(built.num_faults), [5, 900, 2000])
    found = Decoder("relay", {"window": 3}).for_model(built).decode(built.matrices()[0] @ error % 2)
    assert np.array_equal(found, error)


def test_a_sweep_varies_the_window(tmp_path):
    sweep = "demts-sweep --code bb72 --rounds 4 --at 0.005 --decoder minsum --precision 0.2 --shrink 0"
    pipe(f"{sweep} --set window=1,4 --out {tmp_path} --threads 1")
    rows = json.loads(pipe(f"floor {' '.join(map(str, tmp_path.glob('*.demts')))} --format json"))
    rates = {row["settings"]["window"]: row["monte_carlo"] for row in rows}
    assert rates[1] > rates[4] > 0


class OwnWindow(Greedy):
    def __init__(self, check_matrix, priors, window=0):
        super().__init__(check_matrix, priors)
        self.made.append(window)


def test_a_users_own_keyword_comes_first():
    Greedy.made.clear()
    model = in_time(0)[0]
    stream = list(
        demts.monte_carlo(
            demts.dem_build(model),
            Decoder.from_class(OwnWindow, {"window": 2}),
            context=ONE,
            max_shots=5,
            shrink=0,
        )
    )
    assert Greedy.made == [(model.num_detectors, model.num_faults), 2] and not stream[0].decoder.wrapping


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--set commit=2", "commit goes with window"),
        ("--set window=2 --set commit=3", "commit must not exceed window"),
        ("--set window=0", "window must lie between 1"),
        ("--decoder vacuous --set window=2", "windows need corrections"),
        ("--decoder plugins:matching --set window=2", "windows need corrections"),
        ("--decoder scalar_windows:Greedy --set window=two", "window must be a whole number"),
        ("--set window=2", "windows need each detector's round"),
    ],
)
def test_refusals(capfd, flags, words):
    model = demts.from_dem(stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1"), p=0.1)
    assert words in refusal(capfd, f"monte-carlo {flags}", encoded(demts.dem_build(model)))


@pytest.mark.slow
@pytest.mark.parametrize("size, commit", [(2, 1), (3, 2), (4, 2)])
@pytest.mark.parametrize("name", ["pymatching", "bposd"])
def test_they_agree_in_rate_with_qldpcs_windows(name, size, commit, count=6000):
    """The windows end on the last round. Otherwise qLDPC's last one would be larger than the others."""
    decoders = pytest.importorskip("qldpc.decoders")
    settings, theirs = {}, {"with_MWPM": True}
    model = demts.from_circuit(surface(5, size + 6, 0.008), p=0.008, basis="z")
    if name == "bposd":
        settings = {"max_iter": 30, "ms_scaling_factor": 0.9, "osd_method": "osd_0", "osd_order": 0}
        theirs = {"with_BP_OSD": True, "bp_method": "minimum_sum", **settings}
        model = demts.from_code("bb72", rounds=size + 4, p=0.003)
    dem = stim.Circuit(model.circuit).detector_error_model()
    events, flips, _ = dem.compile_sampler(seed=0).sample(count)
    ours = Decoder(name, settings | {"window": size, "commit": commit}).for_model(model).decode_batch(events)
    times = {d: int(place[-1]) for d, place in dem.get_detector_coordinates().items()}
    last = max(times.values()) - 1
    sliding = decoders.SlidingWindowDecoder(
        size, commit, detector_to_time=lambda d: min(times[d], last), **theirs
    )
    predictions = sliding.compile_decoder_for_dem(dem).decode_shots(events.astype(np.uint8))
    one, other = ((each != flips).any(axis=1) for each in (ours.prediction, predictions))
    print(f"{name}, window {size}, commit {commit}: {one.sum()} and qLDPC's {other.sum()} of {count}")
    assert other.sum() > 50 and abs(one.sum() - other.sum()) <= 3 * (one != other).sum() ** 0.5
