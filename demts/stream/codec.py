"""Streams as bytes. Each record is a msgpack map that ends in a running checksum, and a trailer is last."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import IO, Any

import msgpack
import xxhash

from demts import limits
from demts.errors import DemtsError, require
from demts.stream.checks import check_record
from demts.stream.pooling import Pool
from demts.stream.records import NAMES, TYPES, Batch, Header, Record, Stream
from demts.stream.values import from_plain, to_plain
from demts.version import VERSION

# Earlier versions are read too. They lack some records and keys, and a missing key takes its default.
FORMAT_VERSION = 5
# This is "format": "demts" in msgpack. It follows a stream's first byte, which opens the header's map.
MAGIC = b"\xa6format\xa5demts"
# Each map ends in an XXH3-64 checksum, which has this many bytes.
_SEAL = 8


def _count(counts: Counter[str], record: Record) -> None:
    counts[NAMES[type(record)]] += len(record) if isinstance(record, Batch) else 1


def encode(records: Stream) -> Iterator[bytes]:
    """Yield the bytes of each record, and then a trailer, but only if the records run to their end."""
    running, counts = xxhash.xxh3_64(), Counter[str]()

    def sealed(message: dict[str, Any]) -> bytes:
        """Pack a map so that it ends in the checksum of the stream so far, without the earlier checksums."""
        body = msgpack.packb({**message, "xxh3": bytes(_SEAL)})[:-_SEAL]
        limits.within("the size of a record in bytes", len(body), limits.RECORD_BYTES)
        running.update(body)
        return body + running.digest()

    for record in records:
        opening = {"format": "demts", "version": FORMAT_VERSION, "producer": f"demts {VERSION}"}
        _count(counts, record)
        yield sealed(
            {
                **(opening if isinstance(record, Header) else {}),
                "type": NAMES[type(record)],
                **to_plain(record),
            }
        )
    yield sealed({"type": "trailer", "counts": dict(counts)})


def write(records: Stream, sink: IO[bytes]) -> None:
    """Write a stream in the format that the commands read.

    Args:
        records: The stream, starting with its header.
        sink: A file that is open for binary writing. It is flushed after each record, and is left open.

    Returns:
        None. If `records` raises an error, the file gets no trailer, so that readers refuse it.
    """
    for piece in encode(records):
        sink.write(piece)
        sink.flush()


def _messages(pieces: Iterator[bytes]) -> Iterator[dict[str, Any]]:
    """Yield the maps of one or more concatenated streams, each only after its checksum has been verified."""
    unpacker = msgpack.Unpacker(max_buffer_size=limits.RECORD_BYTES + 2**21)
    raw, offset, running, first = bytearray(), 0, xxhash.xxh3_64(), True
    cut = "the stream is cut short or corrupted: it has no trailer, so an earlier stage may have failed"
    while True:
        require(
            not first or (MAGIC.startswith(raw[1 : 1 + len(MAGIC)]) and (not raw or raw[0] >> 4 == 8)),
            "there is foreign data after the stream's trailer"
            if offset
            else "the input is not a demts stream, or is corrupted; dem-build reads circuits and models",
        )
        try:
            unpacker.skip()
            size = unpacker.tell() - offset
            message = msgpack.unpackb(raw[:size])
        except msgpack.OutOfData:
            if piece := next(pieces, b""):
                raw += piece
                limits.within("the size of a record in bytes", len(raw) - len(piece), limits.RECORD_BYTES)
                unpacker.feed(piece)
                continue
            require(raw or offset, "the input is empty: an earlier stage failed, or there is none")
            require(first and not raw, cut)
            return
        except (ValueError, TypeError, OverflowError):
            raise DemtsError(f"the stream is corrupted: the record at byte {offset} is not msgpack") from None
        require(
            isinstance(message, dict), f"the stream is corrupted: the record at byte {offset} is not a map"
        )
        require(first or "format" not in message, cut)
        if first and message.get("version") not in range(1, FORMAT_VERSION + 1):
            raise DemtsError(
                f"the stream has format version {str(message.get('version'))[:20]!r}, "
                f"and this demts reads up to version {FORMAT_VERSION}: it is newer, or corrupted"
            )
        running.update(raw[: max(0, size - _SEAL)])
        require(
            message.pop("xxh3", None) == running.digest(),
            f"the stream is corrupted or cut: bad checksum in the record at byte {offset}",
        )
        require(
            first == (message.get("type") == "header"), "the stream is invalid: its header is out of place"
        )
        del raw[:size]
        offset, first = offset + size, message.get("type") == "trailer"
        if first:
            running.reset()
        yield message


def record_from(message: dict[str, Any], header: Header | None) -> Record:
    """Build a record from its map, and check it against the stream's header, which is None for the first."""
    name = message.get("type")
    require(isinstance(name, str) and name in TYPES, f"unknown record type {str(name)[:40]!r}")
    body = {
        key: value for key, value in message.items() if key not in ("type", "format", "version", "producer")
    }
    try:
        record = from_plain(TYPES[str(name)], body, str(name))
    except RecursionError:
        raise DemtsError(f"the {name} is nested too deeply") from None
    check_record(record, header or record)
    return record


def read(source: IO[bytes]) -> Iterator[Record]:
    """Read a stream that `write` or a command wrote.

    Concatenated shards of a run, or runs that differ only in their sampling seeds, are read as one stream
    with one header.

    Args:
        source: A file that is open for binary reading. It must stay open until the last record is read.

    Returns:
        A lazy iterator over the records, starting with the header. It verifies each record, and raises
        `DemtsError` where the stream is cut short, corrupted or invalid.
    """
    take = getattr(source, "read1", source.read)
    return decode(iter(lambda: take(1 << 20), b""))


def decode(pieces: Iterator[bytes]) -> Iterator[Record]:
    """Yield the records of a stream, as `read` does, from its bytes in non-empty pieces of any size."""
    pool: Pool | None = None
    counts, first = Counter[str](), None
    for message in _messages(pieces):
        if pool and message.get("type") == "trailer":
            require(
                message.get("counts") == counts, "the stream is corrupted: its trailer's counts are wrong"
            )
            pool.end()
            counts.clear()
            continue
        try:
            # A header that equals the first is not built again, so that many shards check the model once.
            record = (
                pool.header
                if pool and message == first
                else record_from(message, pool.header if pool else None)
            )
        except DemtsError as error:
            raise DemtsError(f"the stream is invalid: {error}") from None
        _count(counts, record)
        if not isinstance(record, Header):
            if pool and (kept := pool.take(record)) is not None:
                yield kept
        elif pool:
            pool.begin(record)
        else:
            pool, first = Pool(record), message
            yield record
