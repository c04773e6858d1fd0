"""Saved decodes. A batch's file is named by a hash of what was asked, so a rerun just finds it."""

from __future__ import annotations

import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import xxhash

from demts.context import Context
from demts.files import replacing
from demts.lanes.jobs import DISCARDED, NOT_CONVERGED, Decoded, Jobs
from demts.model.model import Model
from demts.running.engine import Engine
from demts.running.threads import Tick


class _BatchFile:
    """The file for one request's answers."""

    def __init__(self, folder: Path, jobs: Jobs, screen: bool, model: Model) -> None:
        empty = Decoded.blank(jobs.take(np.arange(0)), model)
        self.layout = np.dtype(
            [(name, c.dtype.newbyteorder("<"), c.shape[1:]) for name, c in empty._asdict().items()]
        )
        asked = xxhash.xxh3_128(
            bytes([screen | jobs.show << 1]) + (str(jobs.limit).encode() if jobs.limit else b"")
        )
        for column in *jobs.syndromes, jobs.keys:
            asked.update(column.astype("<i8").tobytes())
        self.digest = asked.digest()
        self.path = folder / f"{asked.hexdigest()}.batch"

    def load(self, context: Context) -> Decoded | None:
        if not self.path.exists():
            return None
        saved = self.path.read_bytes()
        if saved[:8] != xxhash.xxh3_64_digest(self.digest + saved[8:]):
            context.warn(f"{self.path} is damaged, and its decodes will be repeated")
            return None
        rows = np.frombuffer(zlib.decompress(saved[8:]), self.layout)
        return Decoded(*(rows[name].copy() for name in Decoded._fields))

    def save(self, decoded: Decoded) -> None:
        rows = np.empty(len(decoded.status), self.layout)
        for name, column in decoded._asdict().items():
            rows[name] = column
        packed = zlib.compress(rows.tobytes(), 1)
        with replacing(self.path) as sink:
            sink.write(xxhash.xxh3_64_digest(self.digest + packed) + packed)


def checkpointed(engine: Engine, folder: Path, context: Context) -> Engine:
    def backend(jobs: Jobs, screen: bool, tick: Tick) -> Decoded:
        # Exempt jobs are saved as a request of their own, so that either part is found whatever it ran with.
        front, back = np.split(np.arange(len(jobs.keys)), [jobs.exempt])
        requests = [(front, jobs.take(front)._replace(limit=0)), (back, jobs.take(back))]
        files = [
            (rows, _BatchFile(folder, part, screen, engine.model)) for rows, part in requests if len(rows)
        ]
        answers = [file.load(context) for _, file in files]
        missing = [rows for (rows, _), answer in zip(files, answers) if answer is None]
        if missing:
            todo = np.concatenate(missing)
            decoded = engine.backend(jobs.take(todo), screen, tick)
            for k, (rows, file) in enumerate(files):
                if answers[k] is None:
                    answers[k] = answer = decoded.take(rows - todo[0])
                    file.save(answer)
        decoded = Decoded.join(filter(None, answers))
        if not engine.decoder.kind.on_lanes:  # these always answer, and version 1 saved a discard as none
            decoded.status[decoded.status == NOT_CONVERGED] = DISCARDED
        return decoded

    return replace(engine, backend=backend)
