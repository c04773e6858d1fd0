"""Sound files and settings, as other tools write them, and inputs past the limits."""

import bz2
import json
import pickle
from itertools import product

import numpy as np
import pytest
import stim
from awkward_decoders import Jitted
from helpers import INPUTS, code, decode, pipe, refusal

import demts
from demts.model.channels import channels_at
from demts.model.circuit import probabilities_at

CHAIN = INPUTS / "chain5.txt"


def exact_rate(model, decoder):
    """The decoder's rate, summed over every error."""
    errors = np.array(list(product((0, 1), repeat=model.num_faults)), bool)
    _, failed = decode(model, decoder, [np.flatnonzero(row).tolist() for row in errors], threads=1)
    return np.where(errors, model.probability, 1 - model.probability).prod(axis=1) @ failed


def test_priors_in_matrix_market(tmp_path, capfd):
    model = demts.from_file(CHAIN, priors=INPUTS / "priors_row.mtx")
    assert exact_rate(model, demts.Decoder("pymatching")) == pytest.approx(3.943e-3, rel=2e-4)
    (tmp_path / "twice.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n5 1 2\n2 1 .1\n2 1 .1"
    )
    assert "row 2, column 1 is repeated" in refusal(capfd, f"dem-build {CHAIN} --priors {tmp_path}/twice.mtx")


def test_repeated_entries_cancel():
    model = demts.from_file(CHAIN, observables=INPUTS / "twice_L.mtx", p=0.1)
    assert model.observables.lists() == [[0], [], [], [], []] and "column 3 is repeated" in model.notes[0]
    assert exact_rate(model, demts.Decoder("pymatching")) == pytest.approx(8.56e-3)


def test_an_empty_last_column_is_told_of():
    assert "last column is empty" in demts.from_file(INPUTS / "empty_column.csv").notes[0]
    assert "empty" not in "".join(demts.from_file(INPUTS / "dense.csv").notes)


MARKET = b"%%MatrixMarket matrix coordinate "


@pytest.mark.parametrize(
    "content, kind",
    [
        ((INPUTS / "five_gf4.alist").read_bytes(), "non-binary alist"),
        (b"3 2 4\n2 2\n1 2 1\n2 2\n1 3\n1 1 2 2\n2 1\n1 3 2 1\n2 2 3 1\n", "non-binary alist"),
        ((INPUTS / "supports.json").read_bytes(), "JSON"),
        (b"0 2 4 6\n1 2 5 6\n3 4 5 6\n", "lists of each check's qubits"),
        (MARKET + b"integer general\n% Field: GF(4)\n1 2 2\n1 1 0\n1 2 1\n", "GF(4)"),
        (MARKET + b"complex general\n1 2 1\n1 1 1 0\n", "both X and Z"),
        (b"XZZXI\nIXZZX\nXIXZZ\nZXIXZ\n", "Pauli strings"),
        (b"OPENQASM 2.0;\nqreg q[2];\nh q[0];\ncx q[0],q[1];\n", "OpenQASM"),
        (pickle.dumps(np.eye(3)), "pickle"),
        (bz2.compress(CHAIN.read_bytes()), "bzip2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_kind_that_is_not_read_is_named(content, kind, tmp_path, capfd):
    (tmp_path / "file").write_bytes(content)
    assert kind in refusal(capfd, f"dem-build {tmp_path}/file")
    assert kind in refusal(capfd, f"dem-build {CHAIN} --observables {tmp_path}/file")


@pytest.mark.parametrize("name", ["many_ticks.stim", "many_erasures.stim"])
def test_a_circuit_that_is_nearly_all_loop_is_refused(name, capfd):
    assert "past the limit of 501,000" in refusal(capfd, f"dem-build {INPUTS / name}")


@pytest.mark.parametrize("p", [0.02, 0.001, 0.001234])
@pytest.mark.parametrize("more", ["", "HERALDED_ERASE(0.001) 2\nDETECTOR rec[-1]"])
def test_independent_flips_in_one_channel_stay_independent(p, more):
    """stim's six digits of the product leave it nothing, a trace of a third fault, or a disjoint channel."""
    channel = f"({p * (1 - p):.6g},{p * p:.6g},{p * (1 - p):.6g})"
    text = (INPUTS / "independent_xz.stim").read_text().replace("(0.0196,0.0004,0.0196)", channel)
    model = demts.from_circuit(stim.Circuit(f"{text}\n{more}"), p=p)
    for factor in 0.1, 2:
        noise = channels_at(model, factor * p)
        for chances in probabilities_at(model, factor * p), noise.by_fault(noise.chance):
            by_effect = dict(zip(model.signatures(), chances))
            assert [by_effect[(0,), ()], by_effect[(), (0,)]] == pytest.approx([factor * p] * 2, rel=1e-5)
            assert by_effect.get(((0,), (0,)), 0) == 0


def test_such_a_channel_has_a_rate_at_another_p():
    line = "monte-carlo --decoder pymatching --split --p 0.04 --threads 1 | floor --p 0.04 --format json"
    (row,) = json.loads(pipe(f"dem-build {INPUTS}/independent_xz.stim --p 0.02 | {line}"))
    assert row["total"] == pytest.approx(0.04, rel=0.3)


def test_splitting_refuses_what_floating_point_cannot_hold(capfd, monkeypatch):
    model = pipe(f"dem-build {CHAIN} --p 0.1")
    assert "the limit of --split" in refusal(capfd, "monte-carlo --decoder minsum --split --p 1e-300", model)
    monkeypatch.setattr("demts.limits.LEAST_RATE", 1e-9)
    assert "is below 1e-09" in refusal(capfd, "monte-carlo --decoder minsum --split --p 1e-5", model)


@pytest.mark.parametrize("name", ["bposd"])
def test_ldpcs_zeros_have_its_meaning(name):
    decoder = demts.Decoder(name, {"ms_scaling_factor": 0, "max_iter": 0})
    model = demts.from_file(INPUTS / "cyclic15.txt", p=0.05)
    assert exact_rate(model, decoder) == pytest.approx(2.7405e-2, rel=2e-5)


@pytest.mark.parametrize("name, theirs", [("bposd", "BpOsdDecoder"), ("bplsd", "BpLsdDecoder")])
def test_ldpcs_own_spellings_and_schedule(name, theirs, capfd):
    import ldpc

    search = {"osd_method": "OSD0"} if name == "bposd" else {"lsd_method": "LSD_0"}
    settings = {"bp_method": "ms", "schedule": "serial", "ms_scaling_factor": 0.0, "max_iter": 2, **search}
    model, rng = code("bb72", 1), np.random.default_rng(0)
    checks, observables = model.matrices()
    errors = rng.random((40, model.num_faults)) < 0.03
    direct = getattr(ldpc, theirs)(checks, error_channel=list(model.probability), **settings)
    answers = np.array([direct.decode(checks @ error % 2) for error in errors])
    _, failed = decode(model, demts.Decoder(name, settings), [e.nonzero()[0] for e in errors], threads=1)
    assert failed.tolist() == ((answers ^ errors) @ observables.T % 2).any(axis=1).tolist() and failed.any()
    assert demts.Decoder(name, {"bp_method": "MS"}) == demts.Decoder(name)
    said = refusal(capfd, f"monte-carlo --decoder ldpc:{theirs} --threads 1", pipe(f"dem-build {CHAIN}"))
    assert "--decoder bposd" in said


class Compiled:
    """As with a class from C++, its signature cannot be read."""

    __signature__ = "unreadable"

    def __init__(self, checks, priors, gives_up=False):
        self.voter, self.gives_up = Jitted(checks, priors), gives_up

    def decode(self, syndrome):
        return None if self.gives_up else self.voter.decode(syndrome)


@pytest.mark.parametrize("gives_up, rate", [(False, 8.56e-3), (True, 1)])
def test_a_compiled_class_gets_its_settings(gives_up, rate):
    decoder = demts.Decoder(f"{__name__}:Compiled", {"gives_up": gives_up})
    assert exact_rate(demts.from_file(CHAIN, p=0.1), decoder) == pytest.approx(rate)
