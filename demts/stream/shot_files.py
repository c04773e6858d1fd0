"""Shots in stim's formats. stim reads and writes them, a piece at a time so that any number fit in memory."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Literal, NamedTuple

import numpy as np
import stim

from demts import text
from demts.errors import DemtsError, one_line, require
from demts.model.model import Model
from demts.model.readers.arrays import is_array_file, read_array
from demts.sparse import Array, Ragged

_PIECE_BITS = 1 << 23  # A piece has about this many bits of shots, which take 8 MB as text.
_GROUP = 64  # The format ptb64 interleaves this many shots.
_LONGEST_RUN = 255  # In the format r8 this byte is so many zeros. Any other is its zeros and then a one.

Holds = Literal["detectors", "observables", "both"]  # With "both", each shot ends with its observables.


class Layout(NamedTuple):
    """What a file holds for each shot of a model, and in which format."""

    model: Model
    holds: Holds
    form: str

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of detectors and of observables in a shot, of those that it holds."""
        counts = {"detectors": self.model.num_detectors, "observables": self.model.num_observables}
        return {name: count for name, count in counts.items() if self.holds in (name, "both")}

    @property
    def bits(self) -> int:
        """The bits of a shot."""
        return sum(self.counts.values())

    @property
    def bytes(self) -> int:
        """The bytes of a bit-packed shot."""
        return -(-self.bits // 8)

    @property
    def shots_in_piece(self) -> int:
        """The shots to handle at a time."""
        return _GROUP * max(1, _PIECE_BITS // _GROUP // max(_GROUP, self.bits))

    def misfit(self, found: str) -> str:
        """Give the message for a file that does not fit the model. `found` says what the file has."""
        hint = " (--basis has dropped some)" if self.model.halved and self.holds != "observables" else ""
        hint += " (without --flips, each shot ends with its observables)" if self.holds == "both" else ""
        return f"{found}, and the model has {self}{hint}"

    def __str__(self) -> str:
        return " and ".join(f"{n:,} {name[:-1] if n == 1 else name}" for name, n in self.counts.items())


def encoded(rows: Ragged, layout: Layout) -> bytes:
    """Give the bytes of a file with a shot for each row, which lists its detectors or its observables."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "shots")
        counts = {f"num_{layout.holds}": layout.bits}
        stim.write_shot_data_file(data=rows.bits(layout.bytes), path=str(path), format=layout.form, **counts)
        return path.read_bytes()


def _lines(source: IO[bytes], layout: Layout) -> Iterator[bytes]:
    """Cut a text format into pieces. Only in `hits` is a blank line a shot."""
    lines = ((k, line) for k, line in enumerate(text.lines(source), 1) if line or layout.form == "hits")
    while some := list(islice(lines, layout.shots_in_piece)):
        for number, line in some if layout.form == "01" else ():
            if line.strip("01"):
                raise DemtsError(f"line {number} is not of 0s and 1s: {line[:40]!r}")
            if len(line) != layout.bits:
                raise DemtsError(layout.misfit(f"line {number} has {len(line):,} bits"))
        yield "".join(f"{line}\n" for _, line in some).encode()


def _blocks(source: IO[bytes], layout: Layout) -> Iterator[bytes]:
    """Cut `b8` or `ptb64` into pieces."""
    shots, size = (1, layout.bytes) if layout.form == "b8" else (_GROUP, 8 * layout.bits)
    total = 0
    while piece := source.read(size * layout.shots_in_piece // shots):
        total += len(piece)
        unit = "a shot" if shots == 1 else f"{shots} shots"
        require(
            len(piece) % size == 0,
            layout.misfit(f"it has {total:,} bytes") + f", which take {size:,} bytes for {unit}",
        )
        if (
            layout.form == "b8"
        ):  # stim ignores the bits that fill up the last byte, and they may tell of more.
            used = 8 * (size - 1) + max(piece[size - 1 :: size]).bit_length()
            require(used <= layout.bits, layout.misfit(f"a shot has at least {used:,} bits"))
        yield piece


def _runs(source: IO[bytes], layout: Layout) -> Iterator[bytes]:
    """Cut `r8` into pieces. Each shot ends in an extra one."""
    rest, total = b"", 0
    # A byte holds at most one whole shot.
    while piece := source.read(layout.shots_in_piece):
        runs = np.frombuffer(rest + piece, np.uint8).astype(np.int64)
        has_one = runs != _LONGEST_RUN
        bits = np.cumsum(runs + has_one)
        ends = np.flatnonzero(has_one & (bits % (layout.bits + 1) == 0))
        shots = total + len(ends)
        require(
            len(ends) == bits[-1] // (layout.bits + 1),
            layout.misfit(f"its runs do not add up to shots of {layout.bits:,} bits"),
        )
        cut = ends[-1] + 1 if len(ends) else 0
        whole, rest, total = (rest + piece)[:cut], (rest + piece)[cut:], shots
        yield whole
    require(not rest, layout.misfit(f"it ends within a shot, after {total:,} whole ones"))


def _misread(piece: bytes, layout: Layout, error: Exception) -> str:
    """Say why stim could not read a piece."""
    if layout.form in ("hits", "dets"):
        named = {b"D": layout._replace(holds="detectors"), b"L": layout._replace(holds="observables")}
        for prefix, part in (named if layout.form == "dets" else {b"": layout}).items():
            largest = max(map(int, re.findall(prefix + rb"(\d{1,18})", piece)), default=-1)
            if largest >= part.bits:
                return part.misfit(f"a shot has at least {largest + 1:,} bits")
    return f"it is not in stim's format {layout.form}: {one_line(error)}"


def _array_rows(source: IO[bytes], layout: Layout) -> Iterator[Array]:
    """Yield the pieces of an array with a row for each shot, which may be bit-packed as stim packs it."""
    data = text.read_bytes(source)
    require(is_array_file(data), "it is not a .npy file")
    array = read_array(data, None)
    array = array[:, None] if array.ndim == 1 and layout.bits == 1 else array
    is_packed = array.dtype == np.uint8 and array.shape[1:] == (layout.bytes,) != (layout.bits,)
    require(
        isinstance(array, np.ndarray) and (is_packed or array.shape[1:] == (layout.bits,)),
        layout.misfit(f"it should be dense with a row for each shot, but its shape is {array.shape}"),
    )
    for first in range(0, len(array), layout.shots_in_piece):
        bits = array[first : first + layout.shots_in_piece]
        bits = np.unpackbits(bits, axis=1, bitorder="little") if is_packed else bits
        require(np.isin(bits, (0, 1)).all(), "it has entries other than 0 and 1")
        require(not bits[:, layout.bits :].any(), layout.misfit("its packed shots have further bits"))
        yield bits[:, : layout.bits] != 0


def read_shots(source: IO[bytes], layout: Layout, name: str) -> Iterator[Array]:
    """Yield the shots of the file with this name in pieces, each a boolean matrix [shot, bit].

    The file may be gzipped. In the format `dets` it may hold more than the layout asks for.
    """
    if layout.form == "npy":
        yield from _array_rows(source, layout)
        return
    cut = {"b8": _blocks, "ptb64": _blocks, "r8": _runs}.get(layout.form, _lines)
    # Binary shots can start with any bytes, gzip's mark among them.
    is_plain = cut is not _lines and not name.lower().endswith(".gz") and not text.starts_to_unzip(source)
    held = layout._replace(holds="both") if layout.form == "dets" else layout
    counts = {f"num_{kind}": count for kind, count in held.counts.items()}
    with (
        nullcontext(source) if is_plain else text.unzipped(source) as content,
        TemporaryDirectory() as folder,
    ):
        path = Path(folder, "shots")
        for piece in cut(content, layout):
            path.write_bytes(piece)
            try:
                bits = stim.read_shot_data_file(path=str(path), format=layout.form, **counts)
            except (ValueError, RuntimeError) as error:
                raise DemtsError(_misread(piece, layout, error)) from None
            yield bits[:, -layout.bits :] if layout.holds == "observables" else bits[:, : layout.bits]
