"""A sweep's folder, which holds a stream for each finished task and the checkpoints of the others."""

from __future__ import annotations

import io
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import xxhash

from demts.errors import DemtsError
from demts.files import replacing
from demts.stream import codec
from demts.stream.run import Run, gather

# These subfolders hold the saved decodes, and the streams that were moved aside.
_CHECKPOINTS, _OUTDATED = ".checkpoints", "outdated"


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

    def saved(self, digest: str, warn: Callable[[str], None]) -> tuple[bytes, Run] | None:
        """Give the saved stream, as bytes and as a run, if it is of the task with this digest, or else None.

        Any other stream is moved aside with a warning, so that it cannot be taken for this task's.
        """
        if not self.path.exists():
            return None
        stream = self.path.read_bytes()
        cause = "is damaged"
        with suppress(DemtsError):
            run = run_of(stream)
            if run.header.task == digest and run.header.samplings:
                return stream, run
            cause = "was made from another file, or with other settings"
        aside = self.path.parent / _OUTDATED / f"{self.path.stem}.{xxhash.xxh32_hexdigest(stream)}.demts"
        aside.parent.mkdir(exist_ok=True)
        self.path.replace(aside)
        warn(f"{self.path} {cause}: it goes to {aside.parent}, and the task starts afresh")
        return None

    def save(self, stream: bytes) -> None:
        """Write the task's stream, and delete its checkpoints."""
        with replacing(self.path) as sink:
            sink.write(stream)
        self.tidy()

    def tidy(self) -> None:
        """Delete the task's checkpoints."""
        shutil.rmtree(self.checkpoints, ignore_errors=True)
        self.tidy_if_empty()

    def tidy_if_empty(self) -> None:
        """Remove the task's folder of checkpoints, and then its parent, if they are empty."""
        for folder in self.checkpoints, self.checkpoints.parent:
            with suppress(OSError):
                folder.rmdir()
