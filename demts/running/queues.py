"""The queues of requests for decodes. A decoder serves all tasks from one queue."""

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

# This callback is told how many decodes have ended in the requests that are not yet complete.
Report = Callable[[float], None]

# A ticket identifies a job. Its low bits, this many, are the job's row, and the rest are its request's
# number.
_ROW_BITS = 32
# A thread hands in its results, and looks for more urgent jobs, after this many seconds times the number of
# threads. Doing so takes Python about 0.1 ms, and Python runs on one thread at a time.
_TURN = 2.5e-3
# While there is only one request, a thread runs this many turns at a stretch, as it holds up no other.
_LONE_TURNS = 20
# One iteration on the lanes takes roughly these seconds: a fixed part, and a part for each edge. They convert
# a turn to a number of iterations.
_SWEEP, _SWEEP_PER_EDGE = 5e-7, 3e-9


class Queue(Protocol):
    """What the engine needs of a queue. A request is one table of jobs."""

    def submit(self, jobs: Jobs, rank: int) -> Pending[Decoded]:
        """Ask for decodes, and give their pending results. Requests of a lower rank go first."""

    def wait(self, report: Report) -> None:
        """Let the decoder work for a while, and deliver the results of the requests that it completes."""


class BatchQueue:
    """The queue of a decoder that takes a batch and returns when it is all done. Requests share a batch."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.waiting: list[tuple[Jobs, Pending[Decoded]]] = []

    def submit(self, jobs: Jobs, rank: int) -> Pending[Decoded]:
        """Keep the jobs for a later batch, and give their pending results. The rank is ignored."""
        pending = Pending[Decoded]()
        self.waiting.append((jobs, pending))
        return pending

    def wait(self, report: Report) -> None:
        """Decode one batch of the waiting requests, and deliver their results.

        A batch is as slow as its longest decode, so requests with uncapped jobs wait until there are no
        others.
        """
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
    """The queue of a decoder on SIMD lanes. A free lane takes the next job of any request, so none is idle.

    It is a context manager, and its threads run while it is open.
    """

    def __init__(self, decoder: OnLanes, threads: int) -> None:
        self.requests: dict[int, _Request] = {}
        self.submitted = 0
        # These requests may have jobs that no lane has taken, and are sorted by rank. The threads share the
        # list, under the lock of `changed`.
        self.untaken: list[_Request] = []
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
        """Offer the jobs to the threads, and give their pending results. A lower rank goes first."""
        self.submitted += 1
        request = _Request(rank, Feed(jobs, np.zeros(1, np.int64), self.submitted << _ROW_BITS), Pending())
        self.requests[self.submitted] = request
        with self.changed:
            self.untaken.append(request)
            self.untaken.sort(key=lambda request: request.rank)
            self.changed.notify_all()
        return request.pending

    def wait(self, report: Report) -> None:
        """Wait up to a second for results from a thread, and deliver the requests that they complete."""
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
        """Give the jobs that a thread should take next, or None once the queue is closed.

        If there are no jobs, a busy thread gets `NO_FEED`, and one with empty lanes sleeps until there are
        some.
        """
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
