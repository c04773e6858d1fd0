import gzip
import io
import random

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import FIXTURES, ROOT, call, pipe, refusal

import demts

HAMMING = scipy.sparse.csr_matrix([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])
ALIST = "7 3\n3 4\n1 1 2 1 2 2 3\n4 4 4\n"
ALIST += "1 0 0\n2 0 0\n1 2 0\n3 0 0\n1 3 0\n2 3 0\n1 2 3\n1 3 5 7\n2 3 6 7\n4 5 6 7\n"


def saved(save, value):
    save(buffer := io.BytesIO(), value)
    return buffer.getvalue()


TEXTS = {
    "stim": (ROOT / "data" / "surface3.stim").read_text(),
    "dem": (FIXTURES / "inputs" / "tags.dem").read_text(),
    "alist": ALIST,
    "dense": "\n".join(",".join(map(str, row)) for row in HAMMING.toarray()) + "\n",
    "qc": (FIXTURES / "inputs" / "base.qc").read_text(),
    "mtx": saved(scipy.io.mmwrite, HAMMING).decode(),
}
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("kind", TEXTS)
def test_text_as_people_save_it(kind, way, tmp_path):
    expected = pipe("dem-build - | demts-cat --format dem", TEXTS[kind].encode())
    for name in "MODEL." + kind.upper(), "model":
        (tmp_path / name).write_bytes(SAVED_AS[way](TEXTS[kind]))
        assert pipe(f"dem-build {tmp_path / name} | demts-cat --format dem") == expected


def test_matrix_formats_agree():
    unpadded = ALIST.replace(" 0", "").encode()
    for data in ALIST.encode(), unpadded, TEXTS["mtx"].encode(), saved(scipy.sparse.save_npz, HAMMING):
        assert (demts.from_file(io.BytesIO(data)).matrices()[0] != HAMMING).nnz == 0


def test_observables_and_priors(tmp_path, capfd):
    priors = np.linspace(0.01, 0.07, 7)
    scipy.sparse.save_npz(tmp_path / "l.npz", scipy.sparse.csr_matrix([[1, 1, 1, 0, 0, 0, 0]]))
    for data in (
        saved(np.save, priors),
        ("prior\n" + "\n".join(map(str, priors))).encode(),
        ",".join(map(str, priors)).encode(),
    ):
        model = demts.from_file(
            io.BytesIO(ALIST.encode()), observables=tmp_path / "l.npz", priors=io.BytesIO(data)
        )
        assert model.probability.tolist() == priors.tolist() and model.observables.lengths().tolist() == [
            1,
            1,
            1,
            0,
            0,
            0,
            0,
        ]
    for text, cause in (
        ("0.1\n0.1", "2 priors for 7"),
        ("0,1\n0,2", "line 1"),
        ("0.1\n0.7", "line 2"),
        ("0.1\nx", "line 2"),
    ):
        (tmp_path / "p").write_text(text)
        assert cause in refusal(capfd, f"dem-build - --priors {tmp_path}/p", ALIST.encode())


@pytest.mark.parametrize(
    "data, cause",
    [
        (b"", "empty"),
        (b"error(0.1) D0\nerror(0.1) Q3\n", "line 2"),
        (b"R 0\nREPEAT 2 {\nM 0\n}\nHH 0\n", "line 5"),
        (b"repeat 1000000000000 {\nerror(0.1) D0\n}", "limit"),
        (b"REPEAT 1000000000000 {\nX_ERROR(0.1) 0\nM 0\n}", "limit"),
        (b"repeat 65536 {\n" * 4 + b"error(0.1) D0\n" + b"}\n" * 4, "limit"),
        (b"REPEAT 1 {\n" * 100_000 + b"}\n" * 100_000, "limit"),
        (b"error(0.1) D99999999999", "limit"),
        (b"error(0.1) D0 L4000000000", "limit"),
        (b"X_ERROR(0.1) 16000000", "limit"),
        (b"%%MatrixMarket matrix coordinate integer general\n9999999999 3 1\n1 1 1\n", "limit"),
        (b"%%MatrixMarket matrix coordinate integer general\n2 2 1\n2 1 3\n", "row 2, column 1"),
        (ALIST[:-4].encode(), "line 14"),
        (ALIST.replace("4 5 6 7", "3 5 6 7").encode(), "disagree"),
        (gzip.compress(ALIST.encode())[:-9], "gzip"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "binary"),
        (saved(np.save, np.array([None])), "Python objects"),
        (saved(np.save, np.ones((2, 2, 2))), "two dimensions"),
        (saved(np.save, np.eye(2)).replace(b"(2, 2), }" + b" " * 10, b"(999999, 999999), }"), "limit"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "-v7"),
        (b"1 0 1\n0 1\n1 1 0\n", "line 2"),
        (b"1 0 1\n0 2 1\n", "line 2: the entry in column 2"),
        (b"1 x 1\n0 1 1\n", "line 1"),
        (b"1,,1,0\n,1,1,0\n", "empty"),
        (b"[[1 0 0 ... 0 1]\n [0 1 0 ... 1 1]]", "..."),
        (b"[[1 0 1]\n [0 1 1]", "brackets"),
        (b"A = [1 0];\nB = [0 1];", "more than one"),
        (b"2 1 5\n0 7\n", "line 2: a shift of 7"),
        (b"2 2 5\n0 1\n", "2 rows"),
        (b"99999 1 99999\n0\n", "limit"),
        (b"Dear diary,\nnothing to decode.\n", "a stim DEM, or a matrix as alist"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", ".mat"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_by_cause(data, cause, capfd):
    assert cause in refusal(capfd, "dem-build -", data)


@pytest.mark.parametrize("kind", [*TEXTS, "npz", "npy"])
def test_mutated_files_give_a_model_or_one_error(kind, capfd):
    rng, outcomes = random.Random(kind), set()
    binary = {"npz": saved(scipy.sparse.save_npz, HAMMING), "npy": saved(np.save, HAMMING.toarray())}
    data = binary.get(kind) or TEXTS[kind].encode()
    for _ in range(200):
        at = rng.randrange(len(data))
        mutated = (
            data[:at]
            + rng.choice([b"", b"9", b"0", b"-", b"\n", b" ", b"[", b"{", rng.randbytes(2)])
            + data[at + rng.choice([0, 1, 4]) :]
        )
        status, stream = call("dem-build - --quiet", mutated)
        assert capfd.readouterr().err.count("\n") == (status != 0)
        outcomes.add(status)
        if status == 0:
            model = next(demts.read(io.BytesIO(stream))).model
            assert kind not in ("alist", "npz") or (model.matrices()[0] != HAMMING).nnz == 0
    assert outcomes == {0, 1}


@pytest.mark.parametrize("form", ["dem", "stim"])
def test_exports_read_back_the_same(form):
    stream = pipe("dem-build --code bb72 --rounds 2 --p 0.00123456789")
    assert pipe(f"demts-cat --format {form} | dem-build - | demts-cat --format dem", stream) == pipe(
        "demts-cat --format dem", stream
    )
