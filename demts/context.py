"""What a stage may use of the machine. Nothing here can change a result."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from demts.errors import require
from demts.events import Progress

T = TypeVar("T")
R = TypeVar("R")

DEVICES = "cpu", "cuda"


def available_cores() -> int:
    """Give the number of CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_memory() -> int:
    """Give the bytes of physical memory, or the container's allowance where that is less."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**34
    try:
        return min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory


def ignore(*_: object) -> None:
    """Do nothing."""


@dataclass(frozen=True)
class Context:
    """The machine's resources, and the callbacks that hear of a stage's progress and warnings.

    Attributes:
        threads: How many threads, or worker processes, may run at once.
        memory: The bytes that a search may plan to use.
        scheduler: The address of a Dask scheduler to decode on, or "local" to start a cluster.
        checkpoint: A folder in which decodes are saved, so that the same call can resume.
        listen: Called with each `Progress`, which has a `unit` in words, the amount `done`, a `total` or
            None, and a `note`.
        warn: Called with the text of each warning.
        device: Where our decoders run: "cpu", or "cuda" for an NVIDIA card.
    """

    threads: int = field(default_factory=available_cores)
    memory: int = field(default_factory=available_memory)
    scheduler: str | None = None
    checkpoint: Path | None = None
    listen: Callable[[Progress], None] = ignore
    warn: Callable[[str], None] = ignore
    device: str = "cpu"

    def __post_init__(self) -> None:
        require(self.device in DEVICES, f"device must be {' or '.join(DEVICES)}, not {self.device!r}")

    def ticker(self, unit: str, done: float, batch: float, total: float | None) -> Callable[[float], None]:
        """Give a callback that reports progress through a batch, from the fraction of it that is finished."""
        return lambda fraction: self.listen(Progress(unit, done + fraction * batch, total))

    def map(self, function: Callable[[T], R], items: Iterable[T], ahead: int | None = None) -> Iterator[R]:
        """Yield `function(item)` for each item in order. Work so many ahead, or four for each thread."""
        pool = ThreadPoolExecutor(self.threads)
        pending: deque[Future[R]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > (ahead or 4 * self.threads):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


# A caller who gives no context gets all cores and all memory, and hears of no progress or warning.
DEFAULT = Context()
