"""Decoding recorded shots, from hardware or from stim."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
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
from demts.model.names import RECORDED_FORMATS, shot_format_of
from demts.replaying.again import Outcomes, Replayer
from demts.replaying.belonging import require_own
from demts.running.engine import open_engine
from demts.sparse import Array, Ragged
from demts.stream.shot_files import Holds, Layout, read_shots

# A batch has this many bits of shots. That keeps the lanes full, and takes a few tens of megabytes.
_BATCH_BITS = 1 << 24
_LARGEST_BATCH = 1 << 16  # Shots of a small model take more memory for their results than for their bits.


class ShotFiles(NamedTuple):
    """The files of the detection events and of the observables' flips, and their format if it is given."""

    events: str | Path
    flips: str | Path | None  # If it is None, each shot of `events` ends with its observables.
    form: str | None


@dataclass
class _Spool:
    """Shots, bit-packed in a temporary file, so that all are checked before any is decoded."""

    file: IO[bytes]
    counts: Array  # For each bit, these are the shots in which it is set.
    shots: int = 0

    def add(self, bits: Array) -> None:
        """Append a matrix [shot, bit]."""
        self.file.write(np.packbits(bits, axis=1, bitorder="little").tobytes())
        self.counts += np.count_nonzero(bits, axis=0)
        self.shots += len(bits)

    def read(self, first: int, count: int) -> Array:
        """Give a matrix [shot, byte] of up to `count` shots."""
        size = -(-len(self.counts) // 8)
        self.file.seek(first * size)
        return np.frombuffer(self.file.read(count * size), np.uint8).reshape(-1, size)


def _format(path: str | Path, given: str | None) -> str:
    if (form := given or shot_format_of(str(path), RECORDED_FORMATS)) in RECORDED_FORMATS:
        return str(form)
    known = ", ".join(RECORDED_FORMATS)
    raise DemtsError(f"the format of {path} is unknown: give --shot-format, one of {known}")


def _pieces(path: str | Path, model: Model, holds: Holds, form: str | None) -> Iterator[Array]:
    layout, shots = Layout(model, holds, _format(path, form)), 0
    with open(path, "rb") as source, text.naming(path):
        for piece in read_shots(source, layout, str(path)):
            shots += len(piece)
            yield piece
        require(shots, "it holds no shots")


@dataclass(frozen=True)
class Recorded:
    """Recorded shots that fit a model."""

    model: Model
    events: _Spool
    flips: _Spool

    def batch(self, first: int, count: int, seed: int) -> tuple[Jobs, Array]:
        """Give the jobs of some shots, and their true flips in the form of `Decoded.flips`."""
        actual = self.model.words(Ragged.from_bits(self.flips.read(first, count)))
        keys = derive(seed, first + np.arange(len(actual)))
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
    """Read the files to their ends. Refuse them unless they fit the model and each other."""
    require(model.num_detectors and model.num_observables, "recorded shots need detectors and observables")
    with ExitStack() as stack:
        events, flips = (
            _Spool(stack.enter_context(TemporaryFile()), np.zeros(bits, int))
            for bits in (model.num_detectors, model.num_observables)
        )
        if files.flips is None or Path(files.flips) == Path(files.events):
            for piece in _pieces(files.events, model, "both", files.form):
                events.add(piece[:, : model.num_detectors])
                flips.add(piece[:, model.num_detectors :])
        else:
            for piece in _pieces(files.events, model, "detectors", files.form):
                events.add(piece)
            for piece in _pieces(files.flips, model, "observables", files.form):
                flips.add(piece)
        require(
            events.shots == flips.shots,
            f"{files.events} holds {events.shots:,} shots of {Layout(model, 'detectors', '')}, "
            f"and {files.flips} holds {flips.shots:,} of {Layout(model, 'observables', '')}",
        )
        names = files.events, files.flips or files.events
        require_own(model, events.shots, events.counts, flips.counts, names)
        yield Recorded(model, events, flips)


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
            iterations += int(decoded.iterations.sum() + decoded.further.sum())
            numbers.append(first + np.flatnonzero(failed))
            failures.append(columns.take(Outcomes.of(decoded, failed), failed))
            context.listen(Progress("shots", first + len(actual), total))
    return Tally(total, discards, iterations, np.concatenate(numbers), columns.join(failures))
