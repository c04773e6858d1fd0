"""Reading the decodes of a checkpoint of version 1 or 2, which has a file for each request."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xxhash

from demts.context import Context
from demts.lanes.jobs import DISCARDED, NO_CAP, NOT_CONVERGED, Decoded, Jobs
from demts.running.engine import Engine
from demts.sparse import Ragged

_SCREENING, _WITH_CORRECTIONS = 1, 2  # bits of the byte with which a request's hash starts
_CAPPED = 2  # as a status


def has_old_batches(folder: Path) -> bool:
    return any(folder.glob("?" * 32 + ".batch"))  # named by a hash alone


class OldBatches:
    def __init__(self, folder: Path, engine: Engine, context: Context) -> None:
        self.folder = folder
        self.engine = engine
        self.context = context
        self.exist = has_old_batches(folder)

    def _digests(self, jobs: Jobs) -> Iterator[bytes]:
        """All jobs of a request were alike. `inject`'s first decodes had a flag in place of their cap."""
        cap = int(jobs.caps[0])
        flags = _WITH_CORRECTIONS * bool(jobs.wants_correction[0])
        openings = [bytes([flags]) + (str(cap).encode() if cap < NO_CAP else b"")]
        if cap == self.engine.decoder.easy_iterations:
            openings.append(bytes([flags | _SCREENING]))
        for opening in openings:
            asked = xxhash.xxh3_128(opening)
            for column in *jobs.syndromes, jobs.keys:
                asked.update(column.astype("<i8").tobytes())
            yield asked.digest()

    def load(self, jobs: Jobs) -> Decoded | None:
        for digest in self._digests(jobs) if self.exist else ():
            path = self.folder / f"{digest.hex()}.batch"
            if not path.exists():
                continue
            saved = path.read_bytes()
            if saved[:8] == xxhash.xxh3_64_digest(digest + saved[8:]):
                return self._decoded(zlib.decompress(saved[8:]), bool(jobs.wants_correction[0]))
            self.context.warn(f"{path} is damaged, and its decodes will be repeated")
        return None

    def _decoded(self, data: bytes, has_corrections: bool) -> Decoded:
        model = self.engine.model
        layout = [
            ("status", "u1"),
            ("iterations", "<i8"),
            ("flips", "<i8", (model.observable_words.shape[1],)),
            ("held", "<u2", (model.num_faults if has_corrections else 0,)),
        ]
        rows = np.frombuffer(data, np.dtype(layout))
        status = rows["status"].copy()
        if (
            not self.engine.decoder.kind.on_lanes
        ):  # these always answer, and version 1 saved a discard as none
            status[status == NOT_CONVERGED] = DISCARDED
        capped = status == _CAPPED
        status[capped] = NOT_CONVERGED
        jobs, faults = np.nonzero(rows["held"])
        correction = Ragged.from_pairs(jobs, faults, len(rows))
        held = Ragged.from_pairs(jobs, rows["held"][jobs, faults], len(rows))
        return Decoded(status, capped, rows["iterations"].copy(), rows["flips"].copy(), correction, held)
