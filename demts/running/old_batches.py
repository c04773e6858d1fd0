"""Reading the decodes of a checkpoint of version 1 or 2, which has a file for each request."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xxhash

from demts.context import Context
from demts.lanes.jobs import DISCARDED, NO_CAP, NOT_CONVERGED, Decoded, Jobs
from demts.registry.kind import Can
from demts.running.engine import Engine
from demts.sparse import Ragged

# A request's hash starts with a byte of these flags. The first stands for a cap at the near-miss threshold.
_NEAR_MISS_CAP, _WITH_CORRECTIONS = 1, 2
_CAPPED = 2  # These files have this status for a decode that hit its cap.


def has_old_batches(folder: Path) -> bool:
    """Tell whether a checkpoint's folder has files of version 1 or 2, which are named by a hash alone."""
    return any(folder.glob("?" * 32 + ".batch"))


class OldBatches:
    """A reader of the decodes that versions 1 and 2 saved in a checkpoint's folder."""

    def __init__(self, folder: Path, engine: Engine, context: Context) -> None:
        self.folder = folder
        self.engine = engine
        self.context = context
        self.exist = has_old_batches(folder)

    def _digests(self, jobs: Jobs) -> Iterator[bytes]:
        """Yield each hash under which these jobs may have been saved.

        All jobs of a request have the same cap and flags. `inject`'s first decodes have a flag in place of
        their cap.
        """
        cap = int(jobs.caps[0])
        flags = _WITH_CORRECTIONS * bool(jobs.wants_correction[0])
        openings = [bytes([flags]) + (str(cap).encode() if cap < NO_CAP else b"")]
        if cap == self.engine.decoder.easy_iterations:
            openings.append(bytes([flags | _NEAR_MISS_CAP]))
        for opening in openings:
            asked = xxhash.xxh3_128(opening)
            for column in *jobs.syndromes, jobs.keys:
                asked.update(column.astype("<i8").tobytes())
            yield asked.digest()

    def load(self, jobs: Jobs) -> Decoded | None:
        """Give the saved results of these jobs, or None if their file is missing or damaged."""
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
        # Outside decoders always answer, and version 1 saved their discards as decodes with no answer.
        if not self.engine.decoder.can(Can.OURS):
            status[status == NOT_CONVERGED] = DISCARDED
        capped = status == _CAPPED
        status[capped] = NOT_CONVERGED
        jobs, faults = np.nonzero(rows["held"])
        correction = Ragged.from_pairs(jobs, faults, len(rows))
        held = Ragged.from_pairs(jobs, rows["held"][jobs, faults], len(rows))
        return Decoded.of(
            status,
            capped=capped,
            iterations=rows["iterations"].copy(),
            flips=rows["flips"].copy(),
            correction=correction,
            held=held,
            posterior=Ragged.empty(len(rows), float),
        )
