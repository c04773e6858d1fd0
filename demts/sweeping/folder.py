"""A sweep's folder, which holds a stream for each finished task and the checkpoints of the others."""

from __future__ import annotations

import fcntl
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import xxhash

from demts import text
from demts.errors import DemtsError
from demts.files import replacing
from demts.stream import codec
from demts.stream.run import Run, gather
from demts.sweeping.old_sweeps import has_model, has_old_digest, overruled_its_name, saved_decoders
from demts.sweeping.tasks import Task, stream_names

# These subfolders hold the saved decodes, and the streams that were moved aside.
_CHECKPOINTS, _OUTDATED = ".checkpoints", "outdated"
# For a stream whose own identity is too old, this subfolder has the one that its decoder had when first seen.
_IDENTITIES = ".identities"
_LOCK = "lock"  # A sweep holds this file, among a task's checkpoints, while the task is its own.
_OTHER = "was made from another file, or with other settings"


class Saved(NamedTuple):
    """A task's stream so far."""

    stream: bytes
    run: Run


def run_of(stream: bytes) -> Run:
    """Read a whole stream from its bytes."""
    return gather(codec.read(io.BytesIO(stream)))


@dataclass(frozen=True)
class Place:
    """Where one task's files lie. `path` is that of its stream."""

    path: Path

    @property
    def checkpoints(self) -> Path:
        """The folder that holds a checkpoint for each of the task's passes."""
        return (self.path.parent / _CHECKPOINTS / self.path.stem).absolute()

    def read(self, task: Task) -> Saved | str | None:
        """Give the saved stream if it is of this task, or else why it is not, or None if there is none."""
        if not self.path.exists():
            return None
        stream = self.path.read_bytes()
        try:
            run = run_of(stream)
        except DemtsError:
            return "is damaged"
        return _objection(run, task) or Saved(stream, run)

    def has_begun(self, task: Task) -> bool:
        """Tell whether there is a stream or a checkpoint of this task."""
        return isinstance(self.read(task), Saved) or task.decoder in saved_decoders(self.checkpoints)

    def _pin(self, stream: bytes) -> Path:
        return self.path.parent / _IDENTITIES / xxhash.xxh3_128_hexdigest(stream)

    def pinned(self, stream: bytes) -> str | None:
        """Give the identity that has been noted for this stream, if one has."""
        return self._pin(stream).read_text(encoding="ascii") if self._pin(stream).exists() else None

    def pin(self, stream: bytes, identity: str) -> None:
        """Note an identity for this stream, so that a later change of its decoder is seen."""
        self._pin(stream).parent.mkdir(exist_ok=True)
        with replacing(self._pin(stream)) as sink:
            sink.write(identity.encode())

    def set_aside(self) -> Path:
        """Move the saved stream to where it cannot be taken for the task's, and give that folder."""
        digest = xxhash.xxh32_hexdigest(self.path.read_bytes())
        aside = self.path.parent / _OUTDATED / f"{self.path.stem}.{digest}.demts"
        aside.parent.mkdir(exist_ok=True)
        self.path.replace(aside)
        return aside.parent

    def save(self, stream: bytes) -> None:
        """Write the task's stream, and delete its checkpoints."""
        with replacing(self.path) as sink:
            sink.write(stream)
        for folder in self.checkpoints.glob("*/"):
            shutil.rmtree(folder, ignore_errors=True)

    @contextmanager
    def claimed(self) -> Iterator[bool]:
        """Lock the task's files against other sweeps, and give whether that worked. It does not wait.

        The lock ends with the block or with the process. Its file, and any folders left empty, are removed.
        """
        lock = self.checkpoints / _LOCK
        with ExitStack() as stack:
            try:
                self.checkpoints.mkdir(parents=True, exist_ok=True)
                file = stack.enter_context(lock.open("ab"))
                # The sweep that held the lock may have removed its file in the meantime.
                is_ours = _lock(file) and os.path.samestat(os.fstat(file.fileno()), lock.stat())
            except FileNotFoundError:
                is_ours = False
            if is_ours:
                stack.callback(self._tidy)
            yield is_ours

    def _tidy(self) -> None:
        with suppress(OSError):
            (self.checkpoints / _LOCK).unlink()
            self.checkpoints.rmdir()
            self.checkpoints.parent.rmdir()


def places_of(folder: Path, tasks: list[Task]) -> dict[Place, Task]:
    """Give each task its place in the folder."""
    return {Place(folder / name): task for name, task in zip(stream_names(tasks), tasks)}


def _lock(file: IO[bytes]) -> bool:
    """Take a file's lock, unless another holds it. A file system without locks leaves it to the user."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _objection(run: Run, task: Task) -> str | None:
    """Say why a run is not this task's, or give None if it is."""
    header = run.header
    if not header.samplings:
        return _OTHER
    if has_old_digest(header):
        with text.naming(task.model_label):
            is_same = has_model(header, task.model())
        if not is_same or (header.decoder, header.samplings[0].seed) != (task.decoder, task.seed):
            return _OTHER
    elif header.task != task.digest:
        return _OTHER
    if overruled_its_name(header.model):
        return "is from an earlier release, which overruled the p in the file's name"
    if header.model.approximate and run.totals:
        return "has an earlier release's rate, which took disjoint errors as independent"
    return None
