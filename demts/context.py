"""What a stage may use of the machine. Nothing here can change a result."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

LONG_RUN, TAKES_LONG = 1800.0, "this will take over half an hour"  # seconds, and how that warning starts
OF_THE_WORK = "of the work"  # a unit of progress whose amounts mean nothing, but as a share
SHRINK_SPLITTING = (
    "a larger --precision, a higher --p or --max-shots N shrinks it, and --checkpoint DIR saves it"
)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_memory() -> int:
    """Bytes of physical memory, or the container's allowance where that is less."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**34
    try:
        return min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory


def _ignore(*_: object) -> None:
    return None


@dataclass(frozen=True)
class Context:
    threads: int = field(default_factory=available_cores)
    memory: int = field(default_factory=available_memory)
    scheduler: str | None = None  # a Dask address, or "local"
    checkpoint: Path | None = None
    progress: Callable[[str, float, float | None], None] = _ignore  # (unit, done, total)
    warn: Callable[[str], None] = _ignore

    def ticker(self, unit: str, done: float, batch: float, total: float | None) -> Callable[[float], None]:
        """Reports progress through a batch, given the fraction of it that is finished."""
        return lambda fraction: self.progress(unit, done + fraction * batch, total)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Map on all threads, in order, reading only a little ahead."""
        pool = ThreadPoolExecutor(self.threads)
        pending: deque[Future[R]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > 4 * self.threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


DEFAULT = Context()
