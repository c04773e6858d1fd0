"""One matrix in every form that people save it in, and the logical operators that go with it."""

import io
import json
from functools import partial

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import INPUTS, pipe, refusal

import demts

H = np.loadtxt(INPUTS / "dense.txt", int)
ALIST = (INPUTS / "qc15x20.alist").read_text()


def saved(save, *values, **options):
    save(buffer := io.BytesIO(), *values, **options)
    return buffer.getvalue()


def rows(glue, cell=str, label=None, matrix=H):
    lines = [glue.join(map(cell, row)) for row in matrix.tolist()]
    return "\n".join(label(k) + glue + line if label else line for k, line in enumerate(lines))


NUMBERS, NAMES = ",".join(map(str, range(20))), ",".join(f"q{k}" for k in range(20))
FORMS = {
    "savetxt": saved(np.savetxt, H, header="checks"),
    "savetxt with commas": saved(np.savetxt, H, fmt="%.1f", delimiter=", "),
    "tabs": rows("\t"),
    "semicolons and decimal commas": rows(";", "{},0".format),
    "quoted, with a last comma": rows(",", '"{}"'.format).replace("\n", ",\n") + ",",
    "spreadsheet truth": rows(",", lambda bit: str(bool(bit)).upper()),
    "named columns": f"{NAMES}\n{rows(',')}",
    "named rows and columns": f"check,{NAMES}\n{rows(',', label='c{}'.format)}",
    "pandas": f",{NUMBERS}\n{rows(',', label=str)}",
    "pandas without an index": f"{NUMBERS}\n{rows(',')}",
    "pandas without a header": rows(",", label=str),
    "shape first": f"15 20\n{rows(' ')}",
    "bit strings": rows(""),
    "print of a list": str(H.tolist()),
    "print of rows": "[" + ",\n".join(str(list(row)) for row in H) + "]",
    "print of an array": str(H),
    "print of floats, wrapped": np.array2string(H.astype(float), 30),
    "print of truth": str(H.astype(bool)),
    "repr": "H = np." + repr(H.astype(np.uint8)),
    "matlab literal": "% checks\nH = [" + rows(" ").replace("\n", "; ") + "];",
    "matlab lines": "H = [ ...\n" + rows(", ").replace("\n", ";\n") + "\n];",
    "matlab display": f"H =\n\n Columns 1 through 13\n\n{rows('   ', matrix=H[:, :13])}\n\n"
    f" Columns 14 through 20\n\n{rows('   ', matrix=H[:, 13:])}",
    "alist under a title": f"[[20, 7, 6]] code of 2024\n{ALIST}",
    "alist under a word": f"H\n{ALIST}",
    "alist as csv": ALIST.replace(" ", ",").replace("\n", ",,\n"),
    "base matrix under a title": "base matrix\n" + (INPUTS / "base.qc").read_text().replace(" ", "\t"),
    "npy of truth": saved(np.save, H.astype(bool)),
    "npy, big-endian, by columns": saved(np.save, np.asfortranarray(H.astype(">f4"))),
    "npz": saved(np.savez_compressed, H=H, n=20),
    "sparse mat": saved(
        scipy.io.savemat, {"H": scipy.sparse.csc_matrix(H * 1.0), "note": "x"}, do_compression=True
    ),
    **{
        name: (INPUTS / name).read_bytes()
        for name in ("dense.txt", "dense.csv", "dense.npy", "dense.mat", "base.qc")
    },
}


def file_of(form):
    return io.BytesIO(FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_the_same_matrix(form):
    checks = demts.from_file(file_of(form), symmetry=False).matrices()[0]
    _, observables = demts.from_file(
        io.BytesIO(saved(np.save, np.eye(20))), observables=file_of(form), symmetry=False
    ).matrices()
    assert np.array_equal(checks.toarray(), H) and np.array_equal(observables.toarray(), H)


def sets_of(flags):
    return sum(
        row["sets"]
        for row in json.loads(
            pipe(f"dem-build {flags} | lets-cycles | lets-expand | lets-table --format json")
        )
    )


def test_a_shift_of_minus_one_is_a_zero_block():
    checks = demts.from_file(io.BytesIO(b"2 2 3\n1 -1\n0 2\n")).matrices()[0].toarray()
    turn = partial(np.roll, np.eye(3), axis=1)
    assert np.array_equal(checks, np.block([[turn(1), np.zeros((3, 3))], [turn(0), turn(2)]]))


def test_an_alist_written_rows_first(tmp_path, capfd):
    assert sets_of(f"{INPUTS}/qc15x20.alist") == 280 and "transpose" not in capfd.readouterr().err
    assert sets_of(f"{INPUTS}/rows_first.alist") == 0 and "add --transpose" in capfd.readouterr().err
    assert (
        sets_of(f"{INPUTS}/rows_first.alist --transpose") == 280 and "transpose" not in capfd.readouterr().err
    )
    (tmp_path / "l").write_text("1" + " 0" * 19)
    assert sets_of(f"{INPUTS}/rows_first.alist --observables {tmp_path}/l") == 280
    assert "read rows first" in capfd.readouterr().err


@pytest.mark.parametrize("save", [np.savez, lambda file, **arrays: scipy.io.savemat(file, arrays)])
def test_one_array_of_several_is_chosen_by_name(save, tmp_path, capfd):
    hx, hz = (scipy.io.mmread(INPUTS / f"toric5_{name}.mtx").toarray() for name in ("hx", "hz"))
    (code := tmp_path / "code").write_bytes(saved(save, hx=hx, hz=hz, chances=np.full(50, 0.02)))
    for name in "", ":hy":
        assert "hx (25 × 50), hz (25 × 50)" in refusal(capfd, f"dem-build {code}{name}")
    model = demts.from_file(f"{code}:hx", stabilizers=f"{code}:hz", priors=f"{code}:chances")
    assert (model.num_observables, set(model.probability)) == (2, {0.02})


def test_stabilizers_give_the_failures_that_the_logical_operators_give():
    search = (
        "lets-cycles --a-max 3 | lets-expand --leaves | inject --decoder pymatching --threads 1 "
        "--every-member"
    )
    derived, given = (
        json.loads(
            pipe(f"dem-build {INPUTS}/toric5_hx.mtx {flags} | {search} | floor --p 0.001 --format json")
        )[0]
        for flags in (f"--stabilizers {INPUTS}/toric5_hz.mtx", f"--observables {INPUTS}/toric5_lx.mtx")
    )
    assert derived["estimate_w2"] == 0 < derived["estimate"] == pytest.approx(given["estimate"])


def test_matrices_in_the_wrong_role(capfd):
    checks = f"dem-build {INPUTS}/toric5_hx.mtx"
    assert "--stabilizers" in refusal(capfd, f"{checks} --observables {INPUTS}/toric5_hz.mtx")
    assert "do not commute" in refusal(capfd, f"{checks} --stabilizers {INPUTS}/toric5_lx.mtx")
    assert "20 columns" in refusal(capfd, f"{checks} --stabilizers {INPUTS}/dense.npy")


def test_logical_operators_that_do_commute_with_the_checks_pass():
    steane = np.arange(1, 8) >> np.arange(3)[:, None] & 1
    for checks in steane, (np.eye(7) + np.eye(7, k=1))[:6]:
        assert "commute" not in " ".join(demts.from_matrix(checks, observables=np.ones((1, 7))).notes)
    with pytest.raises(demts.DemtsError, match="--stabilizers"):
        demts.from_matrix(steane, observables=steane)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csc_matrix])
def test_version_4_of_mat(form, tmp_path):
    checks = np.array([[1.0, 1, 0], [0, 1, 1]])
    scipy.io.savemat(tmp_path / "old.mat", {"H": form(checks), "n": 3}, format="4")
    assert np.array_equal(demts.from_file(tmp_path / "old.mat").matrices()[0].toarray(), checks)
