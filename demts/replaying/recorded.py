"""Decoding recorded shots, from hardware or from stim."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple

import numpy as np

from demts import columns, text
from demts.context import Context
from demts.errors import DemtsError, require
from demts.events import Progress
from demts.hashing import derive
from demts.lanes.jobs import Jobs
from demts.model.model import Model
from demts.model.names import SHOT_FORMATS, shot_format_of
from demts.replaying.again import Outcomes, Replayer
from demts.running.engine import open_engine
from demts.sparse import Array, Ragged
from demts.stream.shot_files import Layout, read_shots

# A batch has this many bits of shots. That keeps the lanes full, and takes a few tens of megabytes.
_BATCH_BITS = 1 << 24
_LARGEST_BATCH = 1 << 16  # Shots of a small model take more memory for their results than for their bits.


class ShotFiles(NamedTuple):
    """The files of the detection events and of the observables' flips, and their format if it is given."""

    events: str | Path
    flips: str | Path
    form: str | None


class _Spool(NamedTuple):
    """A file's shots, bit-packed in a temporary file, so that all are checked before any is decoded."""

    file: IO[bytes]
    layout: Layout
    shots: int

    def read(self, first: int, count: int) -> Array:
        """Give a matrix [shot, byte] of up to `count` shots."""
        self.file.seek(first * self.layout.bytes)
        return np.frombuffer(self.file.read(count * self.layout.bytes), np.uint8).reshape(
            -1, self.layout.bytes
        )


@contextmanager
def _spooled(path: str | Path, layout: Layout) -> Iterator[_Spool]:
    with TemporaryFile() as spool:
        with open(path, "rb") as source, text.naming(path):
            size = sum(spool.write(piece.tobytes()) for piece in read_shots(source, layout))
            require(size, "it holds no shots")
        yield _Spool(spool, layout, size // layout.bytes)


def _format(path: str | Path, given: str | None) -> str:
    if (form := given or shot_format_of(str(path))) in SHOT_FORMATS:
        return str(form)
    raise DemtsError(f"the format of {path} is unknown: give --shot-format, one of {', '.join(SHOT_FORMATS)}")


@dataclass(frozen=True)
class Recorded:
    """Recorded shots that fit a model."""

    events: _Spool
    flips: _Spool

    def batch(self, first: int, count: int, seed: int) -> tuple[Jobs, Array]:
        """Give the jobs of some shots, and their true flips in the form of `Decoded.flips`."""
        packed = self.flips.read(first, count)
        actual = np.zeros((len(packed), self.flips.layout.model.observable_words.shape[1]), np.int64)
        actual.view(np.uint8)[:, : packed.shape[1]] = packed
        keys = derive(seed, first + np.arange(len(packed)))
        return Jobs.of(Ragged.from_bits(self.events.read(first, count)), keys), actual

    def one(self, number: int, seed: int) -> tuple[Jobs, Array]:
        """Give what `batch` does, for the shot with this number."""
        require(
            0 <= number < self.events.shots,
            f"there is no shot {number}: they are 0 to {self.events.shots - 1}",
        )
        return self.batch(number, 1, seed)


@contextmanager
def open_recorded(model: Model, files: ShotFiles) -> Iterator[Recorded]:
    """Read both files to their ends. Refuse them unless they fit the model and each other."""
    require(model.num_detectors and model.num_observables, "recorded shots need detectors and observables")
    with (
        _spooled(files.events, Layout(model, "detectors", _format(files.events, files.form))) as events,
        _spooled(files.flips, Layout(model, "observables", _format(files.flips, files.form))) as flips,
    ):
        require(
            events.shots == flips.shots,
            f"{files.events} holds {events.shots:,} shots of {events.layout}, "
            f"and {files.flips} holds {flips.shots:,} of {flips.layout}",
        )
        yield Recorded(events, flips)


class Tally(NamedTuple):
    """The sums over all recorded shots, and those shots that failed."""

    shots: int
    discards: int
    iterations: int
    numbers: Array  # These are the failing shots' places in the files, from 0.
    outcomes: Outcomes


def decode_recorded(replayer: Replayer, recorded: Recorded, context: Context) -> Tally:
    """Decode each shot once, with a key that follows from the seed and the shot's place."""
    model, total = replayer.header.model, recorded.events.shots
    size = int(np.clip(_BATCH_BITS // model.num_detectors, 1, _LARGEST_BATCH))
    discards = iterations = 0
    numbers, failures = [], []
    with open_engine(model, replayer.decoder, replayer.seed, context) as engine:
        for first in range(0, total, size):
            jobs, actual = recorded.batch(first, size, replayer.seed)
            decoded = engine.decode(jobs, context.ticker("shots", first, len(actual), total)).judged(
                model, actual
            )
            failed = decoded.failed(actual)
            discards += int(decoded.discarded.sum())
            iterations += int(decoded.iterations.sum())
            numbers.append(first + np.flatnonzero(failed))
            failures.append(columns.take(Outcomes.of(decoded, failed), failed))
            context.report(Progress("shots", first + len(actual), total))
    return Tally(total, discards, iterations, np.concatenate(numbers), columns.join(failures))
