"""Saving decodes. A request's results are stored under a hash of its jobs, so a rerun simply finds them.

A file holds the results of the requests that finished within a few seconds. It has a checksum, and then a
msgpack map from each hash to its compressed columns, by name.
"""

from __future__ import annotations

import math
import time
import zlib
from collections.abc import Awaitable, Iterator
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
from demts.running.engine import Draws, Engine
from demts.running.old_batches import OldBatches
from demts.running.queues import Report
from demts.sparse import Ragged

# The suffix names the format's version, which tells these files from those that `OldBatches` reads.
_SUFFIX = ".v4.batch"
_COARSE = "coarse"  # An empty file of this name says that the requests were cut for a card.
# With this many seconds between saves, a crash loses little, and many small requests make few files.
_SAVING_INTERVAL = 5.0
_CHECKSUM = 8  # This is the length of a file's checksum, in bytes.
# Only this many files are cached, because a rerun makes its requests in about the order of the first run.
_OPEN_FILES = 8
# These are the columns, with their types. Version 3 has the first seven without names, in this order.
_TYPES = dict(status="u1", capped="?", iterations="<i8", flips="<i8", lengths="<i8", faults="<i4", held="<i4")
_TYPES |= dict(further="<i8", confidence="<f8")
Packed = dict[str, bytes]


def _digest(jobs: Jobs) -> bytes:
    asked = xxhash.xxh3_128()
    for column in (
        *jobs.syndromes,
        jobs.keys,
        jobs.caps,
        jobs.wants_correction,
        np.flatnonzero(~jobs.wants_confidence),
    ):
        asked.update(column.astype("<i8").tobytes())
    return asked.digest()


def _packed(decoded: Decoded) -> Packed:
    faults = decoded.correction
    arrays = decoded._asdict() | {
        "lengths": faults.lengths(),
        "faults": faults.items,
        "held": decoded.held.items,
    }
    return {name: zlib.compress(arrays[name].astype(kind).tobytes(), 1) for name, kind in _TYPES.items()}


def _unpacked(packed: Packed) -> Decoded:
    arrays = {
        name: np.frombuffer(zlib.decompress(data), _TYPES[name]).copy() for name, data in packed.items()
    }
    lengths, count = arrays.pop("lengths"), len(arrays["status"])
    return Decoded.of(
        flips=arrays.pop("flips").reshape(count, -1),
        correction=Ragged.from_lengths(lengths, arrays.pop("faults")),
        held=Ragged.from_lengths(lengths, arrays.pop("held")),
        posterior=Ragged.empty(count, float),
        **arrays,
    )


class _Store:
    """The results in a checkpoint's folder, and those that are still to be written there."""

    def __init__(self, folder: Path, context: Context) -> None:
        self.folder = folder
        self.context = context
        self.read = lru_cache(_OPEN_FILES)(self._read)
        self.homes = {
            digest: path for path in sorted(folder.glob("*.v[34].batch")) for digest in self.read(path)
        }
        self.unsaved: dict[bytes, Packed] = {}
        self.saved_at = -math.inf

    def _read(self, path: Path) -> dict[bytes, Packed]:
        saved = path.read_bytes()
        if saved[:_CHECKSUM] != xxhash.xxh3_64_digest(saved[_CHECKSUM:]):
            self.context.warn(f"{path} is damaged, and its decodes will be repeated")
            return {}
        found = msgpack.unpackb(saved[_CHECKSUM:])
        return found if path.name.endswith(_SUFFIX) else {k: dict(zip(_TYPES, v)) for k, v in found.items()}

    def load(self, digest: bytes) -> Decoded | None:
        """Give the saved results of the request with this hash, or None if there are none."""
        packed = self.read(self.homes[digest]).get(digest) if digest in self.homes else None
        return _unpacked(packed) if packed else None

    def save_if_due(self) -> None:
        """Save, if enough time has passed since the last save."""
        if time.monotonic() - self.saved_at >= _SAVING_INTERVAL:
            self.save()

    def save(self) -> None:
        """Write all unsaved results to one new file."""
        if not self.unsaved:
            return
        data = msgpack.packb(self.unsaved)
        with replacing(self.folder / f"{xxhash.xxh3_128_hexdigest(data)}{_SUFFIX}") as sink:
            sink.write(xxhash.xxh3_64_digest(data) + data)
        self.unsaved = {}
        self.saved_at = time.monotonic()


@contextmanager
def checkpointed(engine: Engine, folder: Path | None, context: Context) -> Iterator[Engine]:
    """Give an engine that decodes only what the folder lacks, and saves its results there.

    If `folder` is None, the engine is given as it is.
    """
    if folder is None:
        yield engine
        return
    store = _Store(folder, context)
    old = OldBatches(folder, engine, context)

    is_older = old.exist or any(folder.glob("*.v3.batch"))
    # Only the same requests find their results. So the first run decides how work is cut, for any device.
    if engine.is_coarse and not (store.homes or old.exist):
        (folder / _COARSE).touch()

    async def kept(digest: bytes, decoding: Awaitable[Decoded]) -> Decoded:
        """Give the results of a request, and keep them for saving."""
        decoded = await decoding
        store.unsaved[digest] = _packed(decoded)
        return decoded

    async def submit(jobs: Jobs, rank: int) -> Decoded:
        """Give the saved results of these jobs, or else decode them."""
        digest = _digest(jobs)
        return store.load(digest) or old.load(jobs) or await kept(digest, engine.submit(jobs, rank))

    async def mistakes(draws: Draws, rank: int) -> Decoded:
        """Give the saved results of these shots, or else draw and decode them."""
        digest = xxhash.xxh3_128_digest(draws.name)
        return store.load(digest) or await kept(digest, engine.mistakes(draws, rank))

    def sample(draws: Draws, rank: int) -> Awaitable[Decoded] | None:
        """Take on plain shots, unless an earlier release has saved some here, under their jobs."""
        return None if is_older else mistakes(draws, rank)

    def wait(report: Report) -> None:
        """Wait for the engine, and save whenever that is due."""

        def saving(decodes: float) -> None:
            """Pass a report on, and save if that is due, because one batch can take a long time."""
            store.save_if_due()
            report(decodes)

        engine.wait(saving)
        store.save_if_due()

    try:
        yield replace(engine, submit=submit, wait=wait, sample=sample, is_coarse=(folder / _COARSE).exists())
    except BaseException:
        with suppress(OSError):  # The first error is the one to report.
            store.save()
        raise
    store.save()
