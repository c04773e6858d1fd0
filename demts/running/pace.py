"""Feeding a decoder of unknown speed in turns of a few seconds, so that even a slow one reports progress."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from demts import columns
from demts.lanes.jobs import Decoded, Jobs
from demts.running.batches import Backend, Tick
from demts.sparse import Array

# A turn should last this many seconds. That is short enough for a progress report, and long beside the wait
# for the turn's last decode.
_TURN = 5.0
# A turn should also last this many times as long as the quickest one, whose time may all be the decoder's
# set-up.
_OVERHEADS = 10
# The first turn has `_FIRST` decodes for each worker, and a turn grows by a factor of at most `_GROWTH`.
_FIRST, _GROWTH = 4, 8


class Paced:
    """A backend that cuts each batch into turns of a few seconds, and passes those to another backend.

    How a batch is cut changes no result, so the clock may decide it.
    """

    def __init__(self, backend: Backend, workers: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.backend = backend
        self.clock = clock
        self.least = _FIRST * workers
        self.size = self.least
        self.quickest = math.inf

    def __call__(self, jobs: Jobs, tick: Tick) -> Decoded:
        """Decode a batch in turns, tell `tick` the fraction that is done, and give the results in order."""
        count = len(jobs.keys)
        parts: list[Decoded] = []
        done = 0
        while done < count:
            rows = np.arange(done, min(count, done + self.size))
            began = self.clock()
            parts.append(self._turn(jobs, rows, tick))
            self._learn(len(rows), self.clock() - began)
            done += len(rows)
            tick(done / count)
        return columns.join(parts)

    def _turn(self, jobs: Jobs, rows: Array, tick: Tick) -> Decoded:
        count = len(jobs.keys)
        part = jobs if len(rows) == count else columns.take(jobs, rows)
        return self.backend(part, lambda fraction: tick((rows[0] + fraction * len(rows)) / count))

    def _learn(self, decodes: int, seconds: float) -> None:
        """Set the size of the next turn from the time that this one took.

        A quick turn never lowers the size, because it may have been only the small remainder of a batch.
        """
        self.quickest = min(self.quickest, seconds)
        growth = min(_GROWTH, max(_TURN, _OVERHEADS * self.quickest) / max(seconds, 1e-9))
        fitting = max(self.least, int(decodes * growth))
        self.size = fitting if growth < 1 else max(self.size, fitting)
