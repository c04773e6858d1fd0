"""Saved decodes. A request's results are known by a hash of what was asked, so a rerun just finds them.

A file holds the results of the requests that were settled within a few seconds: a checksum, and then a
msgpack map from each hash to its compressed columns.
"""

from __future__ import annotations

import math
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import msgpack
import numpy as np
import xxhash

from demts.context import Context
from demts.files import replacing
from demts.lanes.jobs import Decoded, Jobs
from demts.migrations.old_batches import OldBatches
from demts.running.engine import Engine
from demts.running.queues import Report
from demts.sparse import Ragged

_SUFFIX = ".v3.batch"
_SAVING_INTERVAL = 5.0  # seconds: little to lose, and few files from a run of many small requests
_CHECKSUM = 8  # bytes
_OPEN_FILES = 8  # a rerun asks in about the order of the first run
_TYPES = "u1", "?", "<i8", "<i8", "<i8", "<i4", "<i4"  # of the arrays that `_packed` lists


def _digest(jobs: Jobs) -> bytes:
    asked = xxhash.xxh3_128()
    for column in *jobs.syndromes, jobs.keys, jobs.caps, jobs.wants_correction:
        asked.update(column.astype("<i8").tobytes())
    return asked.digest()


def _packed(decoded: Decoded) -> list[bytes]:
    status, capped, iterations, flips, correction, held = decoded
    arrays = status, capped, iterations, flips, correction.lengths(), correction.items, held.items
    return [zlib.compress(array.astype(kind).tobytes(), 1) for array, kind in zip(arrays, _TYPES)]


def _unpacked(packed: list[bytes]) -> Decoded:
    arrays = (np.frombuffer(zlib.decompress(data), kind).copy() for data, kind in zip(packed, _TYPES))
    status, capped, iterations, flips, lengths, faults, held = arrays
    corrections = Ragged.from_lengths(lengths, faults), Ragged.from_lengths(lengths, held)
    return Decoded(status, capped, iterations, flips.reshape(len(status), -1), *corrections)


class _Store:
    def __init__(self, folder: Path, context: Context) -> None:
        self.folder = folder
        self.context = context
        self.read = lru_cache(_OPEN_FILES)(self._read)
        self.homes = {
            digest: path for path in sorted(folder.glob(f"*{_SUFFIX}")) for digest in self.read(path)
        }
        self.unsaved: dict[bytes, list[bytes]] = {}
        self.saved_at = -math.inf

    def _read(self, path: Path) -> dict[bytes, list[bytes]]:
        saved = path.read_bytes()
        if saved[:_CHECKSUM] != xxhash.xxh3_64_digest(saved[_CHECKSUM:]):
            self.context.warn(f"{path} is damaged, and its decodes will be repeated")
            return {}
        return msgpack.unpackb(saved[_CHECKSUM:])

    def load(self, digest: bytes) -> Decoded | None:
        packed = self.read(self.homes[digest]).get(digest) if digest in self.homes else None
        return _unpacked(packed) if packed else None

    def save_if_due(self) -> None:
        if time.monotonic() - self.saved_at >= _SAVING_INTERVAL:
            self.save()

    def save(self) -> None:
        if not self.unsaved:
            return
        data = msgpack.packb(self.unsaved)
        with replacing(self.folder / f"{xxhash.xxh3_128_hexdigest(data)}{_SUFFIX}") as sink:
            sink.write(xxhash.xxh3_64_digest(data) + data)
        self.unsaved = {}
        self.saved_at = time.monotonic()


@contextmanager
def checkpointed(engine: Engine, folder: Path | None, context: Context) -> Iterator[Engine]:
    """An engine that decodes only what the folder lacks, if there is a folder."""
    if folder is None:
        yield engine
        return
    store = _Store(folder, context)
    old = OldBatches(folder, engine, context)

    async def submit(jobs: Jobs, rank: int) -> Decoded:
        digest = _digest(jobs)
        decoded = store.load(digest) or old.load(jobs)
        if decoded is None:
            decoded = await engine.submit(jobs, rank)
            store.unsaved[digest] = _packed(decoded)
        return decoded

    def wait(report: Report) -> None:
        def saving(decodes: float) -> None:  # a batch can take long, and reports as it goes
            store.save_if_due()
            report(decodes)

        engine.wait(saving)
        store.save_if_due()

    try:
        yield replace(engine, submit=submit, wait=wait)
    except BaseException:
        with suppress(OSError):  # the first error is the one to report
            store.save()
        raise
    store.save()
