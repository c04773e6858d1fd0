"""The card gives the very answers of the lanes. Without `--card`, its kernels run on an emulation."""

import shutil
import sys
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import stim
from emulated_card import EmulatedCard
from helpers import SURFACE, call, code, encoded, pipe, random_model, refusal, same_results
from scalar_correlated import FAULTS, RandomCss

import demts
from demts import columns
from demts.card import driver
from demts.card.decoder import OnCard
from demts.lanes.jobs import CONVERGED, Jobs, Recipe
from demts.model.syndromes import syndromes
from demts.running.engine import open_engine
from demts.sampling import budget
from demts.sampling.noise import Noise
from demts.sparse import Ragged
from demts.tasks import Task, together

INT16 = {"arithmetic": "int16"}
SHORT_RELAY = INT16 | {"pre_iter": 6, "num_sets": 4, "set_max_iter": 5}
SHORT_ESCAPE = {"max_iter": 60, "leg_iter": 7, "trust": 2, "doubt": 3, "patience": 20, "a_max": 4}
SMALL = "dem-build --code bb72 --rounds 1"
QUICK = "--set arithmetic=int16 --set pre_iter=5 --set num_sets=2 --set set_max_iter=4"


@pytest.fixture
def card(request, monkeypatch):
    """The class of the card that `--device cuda` uses."""
    if not request.config.getoption("card"):
        if not shutil.which("g++"):
            pytest.skip("the emulation of a card needs g++")
        monkeypatch.setattr(driver, "Card", EmulatedCard)
    return driver.Card


@pytest.fixture
def launches(monkeypatch):
    """The work of each launch that is made."""
    made, prepare = [], OnCard.prepare
    monkeypatch.setattr(OnCard, "prepare", lambda self, work: made.append(work) or prepare(self, work))
    return made


def decoded_on(device, model, decoder, jobs):
    with open_engine(model, decoder, 0, demts.Context(2, device=device)) as engine:
        return engine.decode(jobs)


def same_on_both(model, decoder, jobs):
    on_cpu, on_card = (decoded_on(device, model, decoder, jobs) for device in ("cpu", "cuda"))
    assert same_results(on_cpu, on_card)
    return on_cpu


def noisy_jobs(model, p, count):
    errors, keys = Noise.of(model, p, 1).errors(np.arange(count))
    return Jobs.of(syndromes(model, errors), keys)


def varied(jobs, model, hints=True):
    """Some of the jobs get a cap, priors of their own, or a wish for their correction or posteriors."""
    rng, count = np.random.default_rng(0), len(jobs.keys)
    jobs = jobs._replace(
        caps=np.where(rng.random(count) < 0.3, rng.integers(1, 20, count), jobs.caps),
        wants_correction=rng.random(count) < 0.6,
    )
    if not hints:
        return jobs
    sizes = rng.integers(0, 2, count) * (1 + model.num_faults // 10)
    hinted = Ragged.from_lists([rng.choice(model.num_faults, size, replace=False).tolist() for size in sizes])
    jobs = jobs.with_priors(hinted, rng.uniform(1e-4, 0.45, len(hinted.items)))
    return jobs._replace(wants_posterior=rng.random(count) < 0.5)


@pytest.mark.parametrize(
    "name, settings",
    [
        ("minsum", INT16 | {"max_iter": 12, "scale": 0.7}),
        ("relay", SHORT_RELAY),
        ("relay", SHORT_RELAY | {"stop_nconv": 3, "clip": 9}),
        ("relay", SHORT_RELAY | {"step": 0.0005, "clip": 16.3835, "gamma_min": -1, "gamma_max": 1}),
        ("relay", SHORT_RELAY | {"osd_method": "osd_cs"}),
        ("escape", SHORT_ESCAPE),
        ("escape", SHORT_ESCAPE | {"stop_weight": 3, "reach": 9, "crowded": 0.02}),
    ],
)
def test_each_decoder_gives_the_answers_of_the_lanes(card, name, settings):
    model = code("bb72", 1)
    decoded = same_on_both(model, demts.Decoder(name, settings), varied(noisy_jobs(model, 0.015, 150), model))
    assert 0 < np.mean(decoded.status == CONVERGED) < 1
    assert decoded.capped.any() or name == "minsum"


@pytest.mark.parametrize(
    "seed, copies, degrees", [(0, 1, (0, 1, 2, 3, 5)), (1, 4, (2, 2, 3)), (2, 6, (1, 2, 3, 9, 17))]
)
def test_escape_on_random_models(card, seed, copies, degrees):
    """Some of their syndromes are symmetric, and some of their faults have unusual degrees."""
    model = random_model(seed, faults=20, checks=7, degrees=degrees, copies=copies)
    jobs = varied(noisy_jobs(model, 0.012, 300), model)
    same_on_both(model, demts.Decoder("escape", SHORT_ESCAPE | {"step": 0.001}), jobs)


@pytest.mark.parametrize(
    "module, test, arguments",
    [
        ("decoders", "int16_equals_its_scalar_version_to_the_bit", ("relay", SHORT_RELAY, (1, 2, 3, 7))),
        ("decoders", "int16_takes_any_degree_and_any_prior", ()),
        ("escape", "escape_equals_its_scalar_version", ({},)),
        ("correlated", "it_equals_its_scalar_version", ("escape-correlated", "int16", (FAULTS, 0))),
    ],
)
def test_the_card_passes_the_lanes_own_tests(card, launches, monkeypatch, module, test, arguments):
    """Most of these compare a decoder with its scalar version."""
    test = getattr(pytest.importorskip(f"test_{module}"), f"test_{test}")
    monkeypatch.setattr(demts, "Context", partial(demts.Context, device="cuda"))
    test(*arguments)
    assert launches


def test_escape_breaks_ties_as_the_lanes_do(card):
    model = random_model(3, faults=40, checks=24, degrees=(2, 2, 3), p=(0.08, 0.08))
    decoder = demts.Decoder("escape", SHORT_ESCAPE | {"trust": 0, "a_max": 2, "b_max": 3})
    same_on_both(model, decoder, varied(noisy_jobs(model, 0.012, 300), model, hints=False))


def test_a_model_with_no_detector(card):
    stream, line = pipe("dem-build - --p 0.1", b"error(0.1) L0"), f"monte-carlo {QUICK} --shrink 0"
    assert pipe(f"{line} --device cuda", stream) == pipe(line, stream)


def test_a_model_with_many_observables_and_slots(card):
    """Its flips take two words, and its slots need 32 bits."""
    lines = [f"error(0.0{1 + j % 7}) D0 D{1 + j} L{j % 70}" for j in range(260)]
    lines += [f"error(0.02) D{1 + j} D{2 + j}" for j in range(259)]
    model = demts.from_dem(stim.DetectorErrorModel("\n".join(lines)), p=0.01, rounds=1)
    decoded = same_on_both(
        model, demts.Decoder("relay", SHORT_RELAY), varied(noisy_jobs(model, 0.01, 12), model)
    )
    assert decoded.flips.any(axis=0).all()


@pytest.mark.parametrize("shared_bytes", [0, 2000])
def test_a_model_too_large_for_shared_memory(card, monkeypatch, shared_bytes):
    def small_card():
        made = card()
        made.shared_bytes = shared_bytes
        return made

    monkeypatch.setattr(driver, "Card", small_card)
    model = demts.from_file(SURFACE, basis="z")
    same_on_both(model, demts.Decoder("escape", SHORT_ESCAPE), varied(noisy_jobs(model, 0.02, 25), model))


def test_a_wrapper_runs_on_the_card(card, launches):
    model = demts.from_file(SURFACE)
    jobs = varied(noisy_jobs(model, 0.02, 100), model, hints=False)
    same_on_both(model, demts.Decoder("escape-correlated", SHORT_ESCAPE | {"quick": 3, "hint_iter": 4}), jobs)
    assert any(len(work.hinted.items) for work in launches)


@pytest.mark.parametrize(
    "name, settings, second",
    [
        ("escape", SHORT_ESCAPE | {"a_max": 3, "leg_iter": 3, "max_iter": 9, "trust": 1, "quick": 1}, 0),
        ("relay", SHORT_RELAY | {"pre_iter": 3, "num_sets": 2, "stop_nconv": 2, "quick": 4}, FAULTS - 1),
    ],
)
def test_a_correlated_decoder_takes_all_its_turns_in_one_launch(card, launches, name, settings, second):
    """So many faults of the second half flip an observable."""
    model = RandomCss(2, (FAULTS, second)).joint
    jobs = varied(noisy_jobs(model, model.p, 600), model, hints=False)
    jobs = jobs._replace(wants_correction=np.zeros(600, bool))
    decoder = demts.Decoder(f"{name}-correlated", settings | {"hint_iter": 4, "step": 0.004})
    decoded = same_on_both(model, decoder, jobs)
    assert len(launches) == 1 and decoded.capped.any() and 0 < np.mean(decoded.status == CONVERGED) < 1


def test_corrections_that_outgrow_their_room_are_whole(card, launches):
    model = code("bb72", 1)
    jobs = noisy_jobs(model, 0.1, 5)._replace(wants_correction=np.ones(5, bool))
    same_on_both(model, demts.Decoder("relay", SHORT_RELAY), jobs)
    assert len(launches) == 2


def test_a_launch_that_is_no_longer_wanted_stops_early(card, monkeypatch):
    made, prepare = [], OnCard.prepare
    monkeypatch.setattr(OnCard, "prepare", lambda self, work: made.append(prepare(self, work)) or made[0])
    model = code("bb72", 1)
    jobs = columns.take(noisy_jobs(model, 0.2, 1), np.zeros(50_000, int))
    decoder = demts.Decoder("minsum", INT16 | {"max_iter": 5 if card is EmulatedCard else 20_000})
    with open_engine(model, decoder, 0, demts.Context(device="cuda")) as engine:
        Task(engine.answer(jobs))
    assert 0 < made[0].taken < 25_000


def test_more_requests_than_streams(card):
    model, decoder = code("bb72", 1), demts.Decoder("relay", SHORT_RELAY)
    jobs = noisy_jobs(model, 0.01, 3 * driver.STREAMS)
    with open_engine(model, decoder, 0, demts.Context(device="cuda")) as engine:
        each = (engine.answer(columns.take(jobs, np.array([row])), -row) for row in range(len(jobs.keys)))
        decoded = columns.join(engine.run(together(each)))
    assert same_results(decoded, decoded_on("cpu", model, decoder, jobs))


@pytest.mark.parametrize(
    "model, line",
    [
        (f"{SMALL} | lets-cycles --a-max 3 | lets-expand", f"inject {QUICK} --budget 300 --repeats 4"),
        (f"dem-build {SURFACE}", f"monte-carlo --decoder relay-correlated {QUICK} --p 0.02 --max-errors 9"),
        (SMALL, f"monte-carlo {QUICK} --p 0.001,0.01 --max-shots 900 --max-errors 20 --shrink 2 --tail 3"),
        (f"{SMALL} --postselect-detectors 0-5 --postselect-observables 1", f"monte-carlo {QUICK} --p 0.01"),
        (
            f"dem-build {SURFACE} --basis z",
            f"monte-carlo {QUICK} --p 0.01 --split --precision 0.4 --shrink 2",
        ),
    ],
)
def test_streams_are_the_same_byte_for_byte(card, launches, model, line):
    stream = pipe(model)
    assert pipe(f"{line} --device cuda", stream) == pipe(line, stream) and launches


def test_plain_shots_are_drawn_on_the_card_with_the_true_noise(card, launches):
    model = code("bb72", 1)
    wrong = demts.believing(model, replace(model, probability=model.probability[::-1].copy()))
    runs = (
        demts.monte_carlo(
            demts.dem_build(wrong), demts.Decoder("relay", SHORT_RELAY), p=[0.01], shrink=0, context=context
        )
        for context in (demts.Context(device="cuda"), demts.Context())
    )
    assert encoded(next(runs)) == encoded(next(runs))
    assert isinstance(launches[0], Recipe)


def test_shots_of_channels_are_drawn_by_the_host(card, launches, tmp_path):
    text = "R 0 1\nHERALDED_ERASE(0.1) 0 1\nX_ERROR(0.1) 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\n"
    (tmp_path / "erased.stim").write_text(f"{text}DETECTOR rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    stream, line = pipe(f"dem-build {tmp_path}/erased.stim --p 0.1"), f"monte-carlo {QUICK} --shrink 0"
    assert pipe(f"{line} --device cuda", stream) == pipe(line, stream)
    assert launches and all(isinstance(work, Jobs) for work in launches)


@pytest.mark.parametrize("first, second", [("cpu", "cuda"), ("cuda", "cpu")])
@pytest.mark.parametrize("how", ["--max-errors 30", "--split --precision 0.4"])
def test_a_checkpoint_resumes_on_the_other_device(card, monkeypatch, tmp_path, first, second, how):
    monkeypatch.setattr(budget, "TASK_COST", 1e-4)  # The two devices then cut even this small run otherwise.
    stream = pipe(f"dem-build {SURFACE} --basis z")
    line = f"monte-carlo {QUICK} {how} --p 0.01 --shrink 2 --checkpoint {tmp_path} --device"
    whole = pipe(f"{line} {first}", stream)
    saved = set(tmp_path.iterdir())
    assert pipe(f"{line} {second}", stream) == whole and set(tmp_path.iterdir()) == saved
    min(tmp_path.glob("*.batch"), key=lambda path: path.stat().st_size).unlink()
    assert pipe(f"{line} {second}", stream) == whole


def test_replays_and_sweeps_use_the_card(card, launches, tmp_path):
    stream = pipe(f"{SMALL} | monte-carlo {QUICK} --p 0.01 --max-errors 10 --shrink 0")
    line = "demts-replay --set num_sets=4 --format json"
    assert pipe(f"{line} --device cuda", stream) == pipe(line, stream) and launches
    launches.clear()
    for device in "cpu", "cuda":
        line = f"demts-sweep {SURFACE} --basis z {QUICK} --at 0.01 --precision 0.4 --shrink 0 --threads 1"
        pipe(f"{line} --device {device} --out {tmp_path / device}")
    assert launches
    assert len({path.read_bytes() for path in tmp_path.glob("*/*.demts")}) == 1


def test_a_callers_own_syndromes(card, launches):
    model, decoder = code("bb72", 1), demts.Decoder("relay", SHORT_RELAY)
    syndromes = noisy_jobs(model, 0.01, 40).syndromes.matrix(model.num_detectors).toarray()
    on_cpu, on_card = (
        decoder.for_model(model, demts.Context(device=device)).decode_batch(syndromes, posterior=True)
        for device in ("cpu", "cuda")
    )
    assert launches and all(map(np.array_equal, on_cpu, on_card))


@pytest.mark.parametrize(
    "line, words",
    [
        ("monte-carlo", "add --set arithmetic=int16"),
        ("monte-carlo --decoder elms", "cannot run elms: it runs relay, minsum, escape"),
        ("monte-carlo --decoder pymatching", "cannot run pymatching"),
        ("monte-carlo --decoder escape --scheduler local", "drop --scheduler"),
        ("demts-replay --case 0 --trace", "drop --device"),
    ],
)
def test_what_the_card_lacks_is_refused(capfd, stages, line, words):
    stream = stages["sampled" if "replay" in line else "model"]
    assert words in refusal(capfd, f"{line} --device cuda", stream)


def cupy_that_fails(status):
    def properties(number):
        raise (
            type("CUDARuntimeError", (RuntimeError,), {"status": status})("it broke")
            if status
            else MemoryError
        )

    return SimpleNamespace(cuda=SimpleNamespace(runtime=SimpleNamespace(getDeviceProperties=properties)))


@pytest.mark.parametrize(
    "cupy, words",
    [
        (None, "pip install 'cupy-cuda13x"),
        (cupy_that_fails(35), "no NVIDIA driver"),
        (cupy_that_fails(100), "no card"),
        (cupy_that_fails(2), "too little free memory"),
        (cupy_that_fails(0), "too little free memory"),
        (cupy_that_fails(999), "the card failed: CUDARuntimeError: it broke"),
    ],
)
def test_a_card_that_cannot_be_used_gets_one_line(capfd, monkeypatch, tmp_path, stages, cupy, words):
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setenv("CUDA_DEVICE_MAX_CONNECTIONS", "32")
    sweep = f"demts-sweep --code bb72,bb90 --decoder escape --device cuda --out {tmp_path}"
    assert words in refusal(capfd, sweep)
    line = "monte-carlo --decoder escape --device cuda"
    assert words in refusal(capfd, line, stages["model"]) and call(line, stages["model"]) == (1, b"")
