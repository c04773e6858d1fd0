"""Files of arrays: .npy, .npz (dense, or from scipy.sparse.save_npz) and MATLAB's .mat."""

from __future__ import annotations

import io
import math
import re
import struct
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from demts import limits
from demts.errors import DemtsError, one_line, require

# The first bytes of a file tell its kind. A .npz file is a zip archive, and an empty one has its own mark.
_KINDS = {b"\x93NUMPY": ".npy", b"PK\x03\x04": ".npz", b"PK\x05\x06": ".npz", b"MATLAB ": ".mat"}
# A .mat file of version 4 has 20 bytes before an array's name. Its highest type code is 52, which stands for
# a sparse matrix of bytes.
_MAT4_HEAD, _MAT4_LAST_CODE = 20, 52


def _is_mat4(data: bytes) -> bool:
    """Tell whether the data look like a .mat file of version 4, which has no identifying mark.

    Such a file opens with a type code, the shape, a flag, and the length and text of a name.
    """
    for order, machine in ("<", 0), (">", 1000):
        code, rows, columns, is_complex, length = struct.unpack_from(f"{order}5i", data)
        name = data[_MAT4_HEAD : _MAT4_HEAD + length]
        is_plausible = 0 <= code - machine <= _MAT4_LAST_CODE and min(rows, columns) >= 0
        if is_plausible and is_complex in (0, 1) and re.fullmatch(rb"\w+\0", name):
            return True
    return False


def _kind(data: bytes) -> str | None:
    if len(data) > _MAT4_HEAD and _is_mat4(data):
        return ".mat"
    kind = next((kind for mark, kind in _KINDS.items() if data.startswith(mark)), None)
    return None if kind == ".mat" and b"MAT-file" not in data[:40] else kind


def is_array_file(data: bytes) -> bool:
    """Tell whether these are the bytes of a .npy, .npz or .mat file."""
    return _kind(data) is not None


def _choose(shapes: Mapping[str, tuple[int, ...]], name: str | None) -> str:
    """Give the name of the array to read: the one asked for, or else the only one with several entries."""
    listed = ", ".join(
        f"{key[:30]} ({' × '.join(map(str, shape)) or 'a number'})"
        for key, shape in list(shapes.items())[:20]
    )
    if name is not None:
        require(name in shapes, f"it has no array {name!r}: it holds {listed or 'none'}")
        return name
    arrays = [key for key, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    require(arrays, "it holds no array")
    require(len(arrays) == 1, f"it holds several arrays, {listed}: choose one, as in FILE:{arrays[0][:30]}")
    return arrays[0]


def _shape(source: Any) -> tuple[int, ...]:
    """Read the shape from a .npy header. Its size is checked, as it may promise more than any file holds."""
    version = np.lib.format.read_magic(source)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(source)
    limits.within("the size of an array in bytes", math.prod(shape) * dtype.itemsize, limits.FILE_BYTES)
    return tuple(shape)


def _npy(data: bytes, name: str | None) -> Any:
    require(name is None, f"a .npy file has no named arrays, so none is called {name!r}")
    _shape(io.BytesIO(data))
    return np.load(io.BytesIO(data), allow_pickle=False)


def _npz(data: bytes, name: str | None) -> Any:
    archive = zipfile.ZipFile(io.BytesIO(data))
    limits.within(
        "the unpacked size in bytes", sum(entry.file_size for entry in archive.infolist()), limits.FILE_BYTES
    )
    members = [member for member in archive.namelist() if member.endswith(".npy")]
    is_sheet = {"[Content_Types].xml", "content.xml"}.intersection(archive.namelist())
    require(not is_sheet, "this is a spreadsheet or a document, which is not read: save it as CSV")
    require(members, "this zip archive holds no numpy array: unpack it, and give the file inside")
    shapes = {member.removesuffix(".npy"): _shape(archive.open(member)) for member in members}
    # Parts of a sparse matrix must never pass for a dense one, even if the archive has lost some.
    if name is None and len(shapes.keys() & {"format", "shape", "data", "indices", "indptr"}) > 1:
        return scipy.sparse.load_npz(io.BytesIO(data))
    return _npy(archive.read(f"{_choose(shapes, name)}.npy"), None)


def _mat(data: bytes, name: str | None) -> Any:
    require(
        not data.startswith(b"MATLAB 7.3"), "version 7.3 of .mat is HDF5, which is not read: save with -v7"
    )
    listed = scipy.io.whosmat(io.BytesIO(data))
    name = _choose(
        {key: shape for key, shape, kind in listed if kind not in ("char", "cell", "struct")}, name
    )
    for key, shape, kind in listed:
        if key == name and kind not in ("sparse", "logical"):
            limits.within("the size of an array in bytes", math.prod(shape), limits.FILE_BYTES)
    return scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]


def read_array(data: bytes, name: str | None) -> Any:
    """Read a dense or sparse array of real numbers from a file's bytes. `name` chooses one of several."""
    kind = _kind(data)
    try:
        array = {".npy": _npy, ".npz": _npz, ".mat": _mat}[str(kind)](data, name)
        if hasattr(array, "check_format"):
            array.check_format(full_check=True)
    except (DemtsError, MemoryError):
        raise
    except Exception as error:  # A damaged file makes zipfile, numpy and scipy raise many kinds.
        if "allow_pickle" in str(error):
            raise DemtsError(
                "it holds Python objects: save a plain array, or use scipy.sparse.save_npz"
            ) from None
        raise DemtsError(f"this {kind} file is damaged: {one_line(error)}") from None
    require(array.dtype.kind in "biuf", f"the array holds {array.dtype}, not numbers")
    return array
