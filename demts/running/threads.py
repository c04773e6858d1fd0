"""The threads that share a batch, for kernels that release Python's global interpreter lock."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from demts.lanes.watch import Watch
from demts.model.halves import Half
from demts.sparse import Array

Tick = Callable[[float], None]  # This callback is told what fraction of a batch is done.


class Threads(NamedTuple):
    """A number of threads, and the callback for their progress. This is the `Workers` that a decoder gets."""

    size: int = 1
    tick: Tick = lambda fraction: None
    watch: Watch | None = None

    def within(self, half: Half) -> Threads:
        """Give the same threads, for a decode of one half of the model."""
        return self._replace(watch=self.watch and self.watch._replace(half=half))

    def share(self, index: int, count: int) -> Threads:
        """Give the same threads for part `index` of a batch's `count` equal parts, with progress to match."""
        return self._replace(tick=lambda fraction: self.tick((index + fraction) / count))

    def drain(self, work: Callable[[Array], None], start: Array) -> None:
        """Run `work(cursors)` on every thread, and report the progress each second until all have returned.

        Queue i has the jobs from `start[i]` up to `start[i + 1]`. The threads share `cursors`, in which
        `work` advances `cursors[i]` as it takes those jobs.
        """
        cursors = start[:-1].copy()
        pool = ThreadPoolExecutor(self.size)
        try:
            running = [pool.submit(work, cursors) for _ in range(self.size)]
            while wait(running, timeout=1).not_done:
                self.tick((np.minimum(cursors, start[1:]) - start[:-1]).sum() / max(1, start[-1]))
            for future in running:
                future.result()
        finally:
            cursors[:] = start[1:]  # After an interrupt, the threads finish what is in their lanes and stop.
            pool.shutdown(wait=False)
