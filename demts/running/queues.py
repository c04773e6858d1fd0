"""The one queue from which a decoder serves all tasks."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Protocol

import numpy as np

from demts import columns
from demts.lanes.jobs import NO_CAP, Decoded, Jobs
from demts.lanes.loop import NO_FEED, Feed, LaneWorker, OnLanes
from demts.lanes.slots import Finished, in_ticket_order
from demts.running.tasks import Pending
from demts.running.workers import Backend

Report = Callable[[float], None]  # told how many decodes have ended, in requests that are not yet whole

_ROW_BITS = 32  # a ticket is its request's number, and then its job's
# A thread hands in its results, and looks for more urgent jobs, after this many seconds for each thread that
# there is. That takes Python about 0.1 ms, and Python runs on one thread at a time.
_TURN = 2.5e-3
_LONE_TURNS = 20  # at a stretch, while there is only one request, and so nothing to hold up
_SWEEP, _SWEEP_PER_EDGE = 5e-7, 3e-9  # rough seconds


class Queue(Protocol):
    def submit(self, jobs: Jobs, rank: int) -> Pending[Decoded]:
        """Ask for decodes. Requests of a lower rank go first."""

    def wait(self, report: Report) -> None:
        """Let the decoder get on, and settle the requests that are then whole."""


class BatchQueue:
    """For a decoder that takes a batch and returns when all of it is done. Requests share a batch."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.waiting: list[tuple[Jobs, Pending[Decoded]]] = []

    def submit(self, jobs: Jobs, rank: int) -> Pending[Decoded]:
        pending = Pending[Decoded]()
        self.waiting.append((jobs, pending))
        return pending

    def wait(self, report: Report) -> None:
        """A batch is as slow as its longest decode, so jobs with no cap wait until there are no others."""
        requests = [(jobs, pending) for jobs, pending in self.waiting if not pending.is_cancelled]
        capped = [request for request in requests if request[0].caps.max() < NO_CAP]
        uncapped = [request for request in requests if request[0].caps.max() == NO_CAP]
        batch, self.waiting = (capped, uncapped) if capped else (uncapped, [])
        merged = columns.join(jobs for jobs, _ in batch)
        decoded = self.backend(merged, lambda fraction: report(fraction * len(merged.keys)))
        done = 0
        for jobs, pending in batch:
            pending.settle(columns.take(decoded, done + np.arange(len(jobs.keys))))
            done += len(jobs.keys)
        if self.waiting:
            report(0)


@dataclass
class _Request:
    rank: int
    feed: Feed
    pending: Pending[Decoded]
    parts: list[Finished] = field(default_factory=list)
    finished: int = 0


class LaneQueue:
    """For a decoder on the lane loop. A free lane takes the next job of any request, so none waits."""

    def __init__(self, decoder: OnLanes, threads: int) -> None:
        self.requests: dict[int, _Request] = {}
        self.submitted = 0
        self.untaken: list[_Request] = []  # by rank. The threads share it, under the lock of `changed`
        self.changed = threading.Condition()
        self.is_closed = False
        self.inbox: SimpleQueue[Finished | Exception] = SimpleQueue()
        sweep = _SWEEP + _SWEEP_PER_EDGE * len(decoder.graph.checks)
        self.sweeps = 1 + int(threads * _TURN / sweep)
        self.threads = [
            threading.Thread(target=self._work, args=(decoder,), daemon=True) for _ in range(threads)
        ]

    def __enter__(self) -> LaneQueue:
        for thread in self.threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self.changed:
            self.is_closed = True
            self.changed.notify_all()

    def submit(self, jobs: Jobs, rank: int) -> Pending[Decoded]:
        self.submitted += 1
        request = _Request(rank, Feed(jobs, np.zeros(1, np.int64), self.submitted << _ROW_BITS), Pending())
        self.requests[self.submitted] = request
        with self.changed:
            self.untaken.append(request)
            self.untaken.sort(key=lambda request: request.rank)
            self.changed.notify_all()
        return request.pending

    def wait(self, report: Report) -> None:
        try:
            finished = self.inbox.get(timeout=1)
        except Empty:
            return
        if isinstance(finished, Exception):
            raise finished
        numbers = finished.tickets >> _ROW_BITS
        for number in set(numbers.tolist()):
            if number in self.requests:
                own = numbers == number
                self._deliver(number, Finished(finished.tickets[own], columns.take(finished.decoded, own)))
        self.requests = {number: r for number, r in self.requests.items() if not r.pending.is_cancelled}
        if self.requests:
            report(sum(request.finished for request in self.requests.values()))

    def _deliver(self, number: int, part: Finished) -> None:
        request = self.requests[number]
        request.parts.append(part)
        request.finished += len(part.tickets)
        if request.finished == len(request.feed.jobs.keys):
            del self.requests[number]
            request.pending.settle(in_ticket_order(request.parts))

    def _next_feed(self, is_busy: bool) -> Feed | None:
        """None once the queue is closed. A thread with empty lanes sleeps until there are jobs."""
        with self.changed:
            while not self.is_closed:
                while self.untaken and (
                    self.untaken[0].feed.is_used_up or self.untaken[0].pending.is_cancelled
                ):
                    del self.untaken[0]
                if self.untaken:
                    return self.untaken[0].feed
                if is_busy:
                    return NO_FEED
                self.changed.wait()
        return None

    def _work(self, decoder: OnLanes) -> None:
        try:
            worker = LaneWorker(decoder)
            while feed := self._next_feed(worker.is_busy):
                is_lone = len(self.requests) == 1 and feed is not NO_FEED
                finished = worker.advance(feed, self.sweeps * (_LONE_TURNS if is_lone else 1))
                if len(finished.tickets):
                    self.inbox.put(finished)
        except Exception as error:
            self.inbox.put(error)
