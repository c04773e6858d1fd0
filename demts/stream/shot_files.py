"""Shots in stim's formats. stim reads and writes them, a piece at a time so that any number fit in memory."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Literal, NamedTuple

import numpy as np
import stim

from demts import text
from demts.errors import DemtsError, one_line, require
from demts.model.model import Model
from demts.sparse import Array, Ragged

_PIECE_BITS = 1 << 23  # A piece has about this many bits of shots, which take 8 MB as text.
_GROUP = 64  # The format ptb64 interleaves this many shots.
_LONGEST_RUN = 255  # In the format r8 this byte is so many zeros. Any other is its zeros and then a one.


class Layout(NamedTuple):
    """What a file holds for each shot of a model, and in which of stim's formats."""

    model: Model
    holds: Literal["detectors", "observables"]
    form: str

    @property
    def bits(self) -> int:
        """The bits of a shot."""
        return self.model.num_detectors if self.holds == "detectors" else self.model.num_observables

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
        hint = " (--basis has dropped some)" if self.model.halved and self.holds == "detectors" else ""
        return f"{found}, and the model has {self}{hint}"

    def __str__(self) -> str:
        return f"{self.bits:,} {self.holds.removesuffix('s' if self.bits == 1 else '')}"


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
    prefix = {"detectors": b"D", "observables": b"L"}[layout.holds] if layout.form == "dets" else b""
    indices = re.findall(prefix + rb"(\d{1,18})", piece) if layout.form in ("hits", "dets") else []
    if (largest := max(map(int, indices), default=-1)) >= layout.bits:
        return layout.misfit(f"a shot has at least {largest + 1:,} bits")
    return f"it is not in stim's format {layout.form}: {one_line(error)}"


def read_shots(source: IO[bytes], layout: Layout) -> Iterator[Array]:
    """Yield a file's shots in pieces, each a bit-packed matrix [shot, byte]. The file may be gzipped.

    A file in the format `dets` may hold both detectors and observables, as stim writes it.
    """
    model, cut = layout.model, {"b8": _blocks, "ptb64": _blocks, "r8": _runs}.get(layout.form, _lines)
    counts = {"num_detectors": model.num_detectors, "num_observables": model.num_observables}
    counts = {name: n if layout.form == "dets" or layout.holds in name else 0 for name, n in counts.items()}
    with text.unzipped(source) as content, TemporaryDirectory() as folder:
        path = Path(folder, "shots")
        for piece in cut(content, layout):
            path.write_bytes(piece)
            try:
                events, flips = stim.read_shot_data_file(
                    path=str(path), format=layout.form, bit_packed=True, separate_observables=True, **counts
                )
            except (ValueError, RuntimeError) as error:
                raise DemtsError(_misread(piece, layout, error)) from None
            yield events if layout.holds == "detectors" else flips
