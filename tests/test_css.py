"""The circuit of any CSS code: its schedule, the schedule's file, and its noise."""

import gzip
import io
import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from css_codes import colour, gross_family, hypergraph_product, lifted_product, rotated_surface, shuffled
from helpers import FIXTURES, SAMPLES, SURFACE, call, needs_samples, pipe, refusal

import demts
from demts.model.bicycle import usual_schedule
from demts.model.codes import CODES
from demts.model.from_file import code_from
from demts.model.schedule import Schedule
from demts.scheduling.screen import default_schedule

# The [[4,2,2]] code, with its X check before its Z check.
FOUR = np.ones((1, 4), int), np.ones((1, 4), int)
SERIAL = [
    "basis,check,qubit,layer",
    *(f"{b},0,{q},{4 * k + q}" for k, b in enumerate("xz") for q in range(4)),
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, matrices in ("four", FOUR), ("surface", rotated_surface(3)):
        for basis, matrix in zip("xz", matrices):
            np.savetxt(f"{name}_h{basis}.txt", matrix, "%d")
    Path("serial.csv").write_text("\n".join(SERIAL))


def four(lines=SERIAL, **options):
    return demts.from_css(*FOUR, schedule=io.BytesIO("\n".join(lines).encode()), **{"rounds": 3} | options)


def distance(model):
    return next(demts.lets_logicals(demts.dem_build(model))).lightest.high


@pytest.mark.parametrize("basis", "xz")
def test_a_bicycle_code_is_a_case_of_it(basis):
    schedule = io.BytesIO(usual_schedule(CODES["bb72"]).csv().encode())
    options = {"rounds": 2, "basis": basis, "both_bases": True, "symmetry": False}
    ours, named = (
        demts.from_css(*gross_family(6, 6), schedule=schedule, **options),
        demts.from_code("bb72", **options),
    )
    assert ours.signatures() == named.signatures() and np.allclose(
        ours.probability, named.probability, 1e-12, 0
    )


def test_a_stream_of_the_last_release_pools_with_todays():
    old = (FIXTURES / "v4" / "bicycle.demts").read_bytes()
    new = pipe(
        "dem-build --code 3,3,1+x,1+y --rounds 2 --p 0.01 | monte-carlo --max-shots 500 --shrink 0 --seed 1"
    )
    assert json.loads(pipe("floor --format json", old + new))[0]["monte_carlo_shots"] == 1000


def test_detectors_have_their_check_their_basis_and_their_round():
    places = stim.Circuit(four(both_bases=True).circuit).get_detector_coordinates().values()
    assert list(places) == [[0, 1, 0], [0, 1, 1], [0, 0, 1], [0, 1, 2], [0, 0, 2], [0, 1, 3]]


def test_a_schedule_is_valid_exactly_if_stim_finds_its_detectors_certain(monkeypatch):
    rng, verdicts = np.random.default_rng(0), Counter()
    for layers in (rng.permutation(8) for _ in range(40)):
        lines = [SERIAL[0], *(f"{line[:-1]}{layer}" for line, layer in zip(SERIAL[1:], layers))]
        said = []
        for check in Schedule.__post_init__, lambda self: None:
            with monkeypatch.context() as patched:
                patched.setattr(Schedule, "__post_init__", check)
                try:
                    said.append(four(lines, both_bases=True) and "")
                except demts.DemtsError as error:
                    said.append(str(error))
        verdicts["anticommute" in said[0], "non-deterministic" in said[1]] += 1
    assert set(verdicts) == {(True, True), (False, False)}


@pytest.mark.parametrize(
    "lines, words",
    [
        (SERIAL[:-1], "the gate of Z check 0 and qubit 3 is missing"),
        ([*SERIAL, "x,0,2,9"], "line 10: the gate of X check 0 and qubit 2 is listed twice"),
        ([*SERIAL, "z,1,2,9"], "line 10: there is no Z check 1"),
        ([*SERIAL, "z,0,4,9"], "line 10: Z check 0 does not hold qubit 4"),
        ([*SERIAL[:-1], "z,0,3,6"], "Z check 0 has more than one gate in layer 6"),
        ([*SERIAL[:-1], "z,0,3,3"], "qubit 3 has more than one gate in layer 3"),
        ([*SERIAL[:-1], "z,0,3,0"], "X check 0 and Z check 0 anticommute"),
        ([*SERIAL[:-1], "z,0,3,-1"], "line 9: expected whole numbers"),
        ([*SERIAL[:-1], "y,0,3,7"], "line 9: the basis is x or z"),
        ([*SERIAL[:-1], "z,0,3"], "line 9 lacks"),
        (SERIAL[1:], "starts with the header"),
    ],
)
def test_a_bad_schedule_is_refused_with_its_place(lines, words, capfd):
    Path("bad.csv").write_text("\n".join(lines))
    said = refusal(capfd, "dem-build --hx four_hx.txt --hz four_hz.txt --rounds 2 --schedule bad.csv")
    assert "bad.csv: " in said and words in said


@pytest.mark.parametrize(
    "saved",
    [
        lambda lines: "\r\n".join(lines).upper().encode("utf-8-sig"),
        lambda lines: gzip.compress(
            "\n\n".join(["My schedule", "# of today", *lines]).replace(",", ", ").encode()
        ),
        lambda lines: "\n".join(
            ";".join(f'"{cell}"' for cell in line.split(",")[::-1]) for line in lines
        ).encode("utf-16"),
        lambda lines: "\n".join(
            f"{k or ''},{line}" for k, line in enumerate([lines[0], *lines[:0:-1]])
        ).encode(),
    ],
)
def test_a_schedule_as_people_save_it(saved):
    assert demts.from_css(*FOUR, schedule=io.BytesIO(saved(SERIAL)), rounds=3).circuit == four().circuit


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--hx four_hx.txt --rounds 2", "go together"),
        ("--hx four_hx.txt --hz four_hz.txt", "needs --rounds"),
        ("--hx four_hx.txt --hz surface_hz.txt --rounds 2", "H_X has 4 columns, and H_Z has 9"),
        ("--hx surface_hx.txt --hz surface_hx.txt --rounds 2", "do not commute: X check 0 and Z check"),
        ("--hx four_hx.txt --hz four_hz.txt --code bb72", "take the place"),
        (f"{SURFACE} --noise uniform", "a FILE has its own"),
        ("--code bb72 --bias 0", "--bias must be above 0"),
        ("--code bb72 --noise si1000 --p 0.2", "at most 0.1"),
    ],
)
def test_bad_flags(flags, words, capfd):
    assert words in refusal(capfd, f"dem-build {flags}")


def noise_on(model, qubit):
    """The strengths of one-qubit noise on a qubit, with loops unrolled."""
    ops = (op for op in stim.Circuit(model.circuit).flattened() if op.name.endswith(("_ERROR", "1")))
    return Counter(
        (op.name, *op.gate_args_copy()) for op in ops for t in op.targets_copy() if t.value == qubit
    )


def test_uniform_noise_idles_in_every_layer_and_si1000_has_gidneys_strengths():
    """A round has eight layers. Qubit 0 has a gate in two of them, and the ancilla 5 in four."""
    assert noise_on(four(noise="uniform"), 0) == {("X_ERROR", 0.001): 1, ("DEPOLARIZE1", 0.001): 3 * 6}
    assert noise_on(four(noise="uniform"), 5) == {("X_ERROR", 0.001): 3 * 2}
    resting = 3 * (4 + 2)
    assert noise_on(four(noise="si1000"), 5) == {
        ("X_ERROR", 0.002): 3,
        ("X_ERROR", 0.005): 3,
        ("DEPOLARIZE1", 1e-4): resting,
    }
    assert noise_on(four(noise="si1000"), 0)["DEPOLARIZE1", 0.002] == 5


@needs_samples
def test_uniform_noise_is_that_of_ibms_circuit_but_for_the_first_and_last_round():
    ours = demts.from_code("bb72", noise="uniform", symmetry=False)
    theirs = demts.from_file(SAMPLES / "ibm-bb72-memory-z.stim", basis="z", symmetry=False)
    one, other = (Counter(model.probability.round(9).tolist()) for model in (ours, theirs))
    assert one.total() == other.total() and (one - other).total() <= 4 * 36
    assert ours.probability.sum() == pytest.approx(theirs.probability.sum(), rel=1e-4)


def test_a_bias_keeps_each_channels_strength():
    assert four(bias=0.5).circuit == four().circuit
    ops = {op.name: op.gate_args_copy() for op in stim.Circuit(four(bias=10).circuit).flattened()}
    (x, y, z), two = ops["PAULI_CHANNEL_1"], ops["PAULI_CHANNEL_2"]
    assert z == pytest.approx(10 * (x + y)) and [x + y + z, sum(two)] == pytest.approx([0.001] * 2)
    assert np.flatnonzero(np.array(two) > two[0]).tolist() == [2, 11, 14]  # These are IZ, ZI and ZZ.


def test_the_default_schedule_keeps_a_surface_codes_distance_whatever_the_order_of_its_rows(capfd):
    one, other = (default_schedule(code_from(*shuffled(*rotated_surface(5), seed))[0]) for seed in (0, 1))
    assert sorted(one.layer) == sorted(other.layer) and one.layers <= 6
    for basis in "xz":
        given = {"schedule": io.BytesIO(one.csv().encode()), "rounds": 3, "basis": basis}
        model = demts.from_css(*shuffled(*rotated_surface(5)), **given)
        assert distance(model) == len(stim.Circuit(model.circuit).shortest_graphlike_error()) == 5
    pipe("dem-build --hx surface_hx.txt --hz surface_hz.txt --rounds 2")
    assert "[[9, 1]], and got the default schedule, with 4 layers" in capfd.readouterr().err


@pytest.mark.parametrize(
    "matrices",
    [
        colour(3),
        lifted_product([[0, 0], [0, 1]], 3),
        hypergraph_product([[1, 1, 0], [0, 1, 1], [1, 0, 1]]),
        ([[1, 1, 1, 1, 0], [0, 0, 0, 0, 0], [1, 1, 1, 1, 0]], [[1, 1, 0, 0, 0]]),  # idle, and repeated
        (np.zeros((0, 3), int), [[1, 1, 0], [0, 1, 1]]),
    ],
)
def test_any_code_gets_a_circuit_that_stim_accepts(matrices):
    model = demts.from_css(*matrices, rounds=2, both_bases=True, noise="uniform")
    assert stim.Circuit(model.circuit).detector_error_model().num_errors >= model.num_faults > 5


def test_a_sweep_of_both_memories_gives_the_rate_at_which_either_fails():
    Path("other.csv").write_text("\n".join(SERIAL).replace("z,0,0,4", "z,0,0,8"))
    line = "demts-sweep --hx four_hx.txt --hz four_hz.txt --rounds 2 --basis z,x --threads 1 --shrink 0"
    csv = pipe(f"{line} --schedule serial.csv --schedule other.csv --noise uniform")
    rates = {
        (s.json_metadata["model"], s.json_metadata["basis"]): s.errors / s.shots
        for s in sinter.read_stats_from_csv_files(io.StringIO(csv.decode()))
    }
    x, z, either = (rates["four+other+uniform", basis] for basis in ("x", "z", "either"))
    assert len(rates) == 6 and either == pytest.approx(1 - (1 - x) * (1 - z), rel=1e-3)
    streams = " ".join(map(str, Path("runs").glob("*other*.demts")))
    rows = json.loads(pipe(f"floor --compare --format json {streams}"))
    assert [row["rate"] for row in rows if row["kind"] == "either"] == [pytest.approx(either, rel=1e-3)]
    assert "Either memory fails" in pipe(f"floor {streams}").decode()


def test_the_search_beats_a_serial_schedule_and_resumes(capfd):
    line = "demts-schedule --code 4,4,1+x,1+y --rounds 2 --p 0.003 --decoder pymatching"
    line += " --precision 0.15 --threads 1"
    best = pipe(f"{line} --checkpoint saved")
    assert "times better, by a fresh seed" in capfd.readouterr().err
    written = {path: path.stat().st_mtime_ns for path in Path("saved").rglob("*.demts")}
    assert pipe(f"{line} --checkpoint saved") == best and written == {
        p: p.stat().st_mtime_ns for p in written
    }
    model = demts.from_code("4,4,1+x,1+y", rounds=2, schedule=io.BytesIO(best))
    assert distance(model) == 4 and "with 4 layers" in model.notes[0]


def test_the_search_says_so_if_it_gains_nothing_or_finds_nothing(capfd):
    line = "demts-schedule --hx four_hx.txt --hz four_hz.txt --rounds 1 --p 0.01 --precision 0.3 --threads 1"
    assert call(line)[1].startswith(b"basis,check,qubit,layer\n") and "no gain" in capfd.readouterr().err
    assert "no schedule of 3 layers was found" in refusal(capfd, f"{line} --layers 3")
