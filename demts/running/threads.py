"""The threads that share a batch, for kernels that release the interpreter."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from demts.sparse import Array

Tick = Callable[[float], None]  # told what fraction of a batch is done


class Threads(NamedTuple):
    size: int = 1
    tick: Tick = lambda fraction: None

    def share(self, index: int, count: int) -> Threads:
        return Threads(self.size, lambda fraction: self.tick((index + fraction) / count))

    def drain(self, work: Callable[[Array], None], start: Array) -> None:
        cursors = start[:-1].copy()
        pool = ThreadPoolExecutor(self.size)
        try:
            running = [pool.submit(work, cursors) for _ in range(self.size)]
            while wait(running, timeout=1).not_done:
                self.tick((np.minimum(cursors, start[1:]) - start[:-1]).sum() / max(1, start[-1]))
            for future in running:
                future.result()
        finally:
            cursors[:] = start[1:]  # after an interrupt, the threads finish what is in their lanes and stop
            pool.shutdown(wait=False)
