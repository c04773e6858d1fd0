"""Text as people save it: gzipped or not, in any Unicode encoding, with any line ending."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from demts import limits
from demts.errors import DemtsError, one_line, require

# These are the byte-order marks. UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# This matches a cell that starts like a number, which tells a row of data from a header.
_NUMBER = re.compile(r"[-+.]*\d|nan$|inf$", re.I)
# A # starts a comment, except in a spreadsheet's error such as #REF!, which is a bad cell.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")
# A user cannot see these characters, so they must not cause errors: a no-break space, a stray byte-order
# mark, a zero-width space, and the end-of-file mark of DOS.
_INVISIBLE = str.maketrans({"\xa0": " ", "\ufeff": None, "\u200b": None, "\x1a": None})


@contextmanager
def unzipped(source: IO[bytes]) -> Iterator[Any]:
    """Give a buffered reader of the source's content, which is decompressed if it is gzipped."""
    buffered: Any = source if hasattr(source, "peek") else io.BufferedReader(source)  # type: ignore[type-var]
    try:
        yield (
            io.BufferedReader(gzip.GzipFile(fileobj=buffered))
            if buffered.peek(2)[:2] == b"\x1f\x8b"
            else buffered
        )
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DemtsError(f"the gzip data is cut or corrupted: {one_line(error)}") from None


def starts_to_unzip(source: Any) -> bool:
    """Tell whether a buffered reader's first bytes unzip to something, which gzip's mark alone does not."""
    try:
        return bool(zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(source.peek(), 1 << 16))
    except zlib.error:
        return False


def read_bytes(source: IO[bytes]) -> bytes:
    """Give all of the source's content, unzipped. Refuse it once it passes the limit on a file's size."""
    data = bytearray()
    with unzipped(source) as content:
        while piece := content.read(1 << 20):
            data += piece
            limits.within("the size of the file in bytes", len(data), limits.FILE_BYTES)
    return bytes(data)


def _encoding(head: bytes) -> str:
    """Name the encoding from a file's first bytes. Without a byte-order mark, a zero byte means UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    return {1: "utf-16-le", 0: "utf-16-be"}.get(head[:2].find(0), "utf-8")


def lines(source: IO[bytes]) -> Iterator[str]:
    """Yield the source's lines, decoded and stripped.

    Bytes that cannot be decoded become U+FFFD, which is harmless in a comment and an error elsewhere.
    """
    with unzipped(source) as content:
        reader = io.TextIOWrapper(content, _encoding(content.peek(4)), errors="replace")
        for line in iter(lambda: reader.readline(limits.FILE_BYTES), ""):
            require("\0" not in line, "it holds binary data, not text")
            yield (line if line.isascii() and "\x1a" not in line else line.translate(_INVISIBLE)).strip()


def decode(data: bytes) -> str:
    """Give a file's bytes as text, with each line stripped and ended by a newline."""
    return "\n".join(lines(io.BytesIO(data))) + "\n"


def uncommented(line: str) -> str:
    """Give the line without its `#` comment."""
    return _COMMENT.split(line)[0] if "#" in line else line


def table_rows(source: IO[bytes]) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row of a table of numbers.

    Blank rows, comments and a header above the numbers are skipped. Lines count from 1.
    """
    started = False
    for number, line in enumerate(lines(source), 1):
        cells = uncommented(line).replace(",", " ").replace(";", " ").replace('"', " ").split()
        # A header is mostly words. A first row with one bad cell is data, and its reader will say so.
        started = started or 2 * sum(bool(_NUMBER.match(cell)) for cell in cells) >= len(cells) > 0
        if cells and started:
            yield number, cells


def whole_numbers(cells: list[str], line: int) -> list[int]:
    """Read cells as non-negative integers, or raise an error that names the line.

    Forms such as 45.0 and 4.5e+01 are accepted, because numpy's `savetxt` and spreadsheets write them.
    """
    try:
        values = list(map(float, cells))
        if all(value.is_integer() and 0 <= value < 2**53 for value in values):
            return list(map(int, values))
    except ValueError:
        pass
    raise DemtsError(f"line {line}: expected whole numbers, not {' '.join(cells)[:60]!r}")


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Put a name, such as a file's, before the message of any `DemtsError` that the `with` block raises."""
    try:
        yield
    except DemtsError as error:
        raise DemtsError(f"{name}: {error}") from None
