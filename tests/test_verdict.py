"""`floor` leads with one answer, says whether it is the whole, and never shows a rate of zero."""

import json
from dataclasses import replace

import pytest
import stim
from helpers import INPUTS, ROOT, pipe

import demts
from demts.model.bases import basis_of

SEARCH = "lets-cycles | lets-expand | inject"


def text_of(line, data=b""):
    text = pipe(f"{line} | floor", data).decode()
    assert "0.00e+00" not in text
    return text


def test_a_part_is_called_a_part(stages):
    first, *rest = text_of("lets-canon", stages["failures"]).split("\n\n")[0].splitlines()
    assert first.startswith("Part of the failure rate at p = 0.001") and "--split" in " ".join(rest)


def test_the_whole_rate_leads_with_its_interval_and_share(stages):
    stream = pipe("monte-carlo --split --precision 0.2", stages["failures"])
    (row,) = json.loads(pipe("floor --p 0.001 --format json", stream))
    first = text_of("lets-canon", stream).splitlines()[0]
    assert first.startswith(f"Whole failure rate at p = 0.001: {row['total']:.2e} per shot")
    assert (
        f"{row['total_low']:.1e} to {row['total_high']:.1e}" in first
        and f"explain {row['explained']:.0%}" in first
    )
    page = pipe("demts-report", stream).decode()
    assert page.index(first) < page.index("<img")


@pytest.mark.parametrize("file", ["chain3.dem --p 0.01", "empty_catalogue.alist"])
def test_nothing_found_is_not_a_zero(file, capfd):
    stream = pipe(f"dem-build {INPUTS}/{file} | {SEARCH}")
    assert "catalogue is empty" in capfd.readouterr().err
    text = text_of("lets-canon", stream)
    assert text.startswith("No failure found") and all(
        word in text for word in ("--leaves", "--a-max", "--split")
    )
    assert {row["estimate"] for row in json.loads(pipe("floor --format json", stream))} == {0}
    assert "rate is below" in text_of("monte-carlo --max-shots 10", stream)


def test_the_chain_of_three_has_its_rate():
    stream = pipe(f"dem-build {INPUTS}/chain3.dem --p 0.01 | {SEARCH} | monte-carlo --split")
    (row,) = json.loads(pipe("floor --p 0.01 --format json", stream))
    assert row["total_low"] < 2.98e-4 < row["total_high"] and row["explained"] == 0


def test_a_fault_that_no_set_holds_is_decoded():
    (row,) = json.loads(
        pipe(f"dem-build {INPUTS}/single_fault.dem | {SEARCH} | floor --p 0.001 --format json")
    )
    assert row["estimate"] == row["estimate_w1"] == pytest.approx(2e-3)


def test_only_a_graphlike_model_is_warned_of(stages):
    surface = f"dem-build {ROOT}/data/surface3.stim --basis z | lets-cycles | lets-expand"
    assert "mostly graphlike" in text_of(f"{surface} | inject")
    assert "graphlike" not in text_of(f"{surface} --leaves | inject") + text_of(
        "lets-canon", stages["failures"]
    )


def test_a_rate_says_its_memory_and_its_rounds(tmp_path):
    sampling = "monte-carlo --decoder minsum --max-errors 20 --shrink 0"
    for basis in "xz":
        stream = pipe(f"dem-build --code bb72 --rounds 2 --p 0.01 --basis {basis} | {sampling}")
        (tmp_path / basis).write_bytes(stream)
        second = pipe("floor", stream).decode().splitlines()[1]
        assert second.startswith(f"  {basis.upper()} memory; ") and "per round, over 2 rounds" in second
    both = pipe(f"floor {tmp_path}/z {tmp_path}/x").decode()
    assert "Is basis=x better than basis=z?" in both and "run=" not in both and "#" not in both


@pytest.mark.parametrize("task, basis", [("rotated_memory_x", "x"), ("unrotated_memory_z", "z")])
def test_a_circuits_basis_is_found_in_a_stream_that_lacks_it_too(task, basis):
    circuit = stim.Circuit.generated(
        f"surface_code:{task}", distance=3, rounds=2, after_clifford_depolarization=0.01
    )
    for model in demts.from_circuit(circuit), demts.from_circuit(circuit, basis=basis):
        assert basis_of(model) == basis_of(replace(model, bases=None)) == basis


def test_no_basis_is_claimed_where_the_letter_is_a_convention():
    assert basis_of(demts.from_file(INPUTS / "choi.stim")) == "xz"
    assert basis_of(demts.from_file(INPUTS / "cz_memory_x.stim")) != "z"
    assert basis_of(demts.from_file(INPUTS / "chain3.dem")) is None
