"""The queue of requests for decodes, from which a decoder serves all tasks. A request is a table of jobs."""

from __future__ import annotations

import threading
from bisect import insort
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue

import numpy as np

from demts import columns
from demts.context import Context
from demts.decoders.spec import DecoderSpec
from demts.errors import require
from demts.lanes.jobs import NO_CAP, Decoded, Jobs, Submit
from demts.lanes.loop import Feed, LaneWorker, OnLanes
from demts.lanes.simd import lane_count
from demts.lanes.slots import Finished, in_ticket_order
from demts.model.halves import Half
from demts.registry.kind import Can
from demts.running.batches import Backend, backend_on, executor_for
from demts.running.card_queue import CardQueue
from demts.running.executor import Executor
from demts.running.pace import Paced
from demts.tasks import Pending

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
# A waiting bank's claim grows by this power of its fill, so the fullest get most turns, and none starves.
_CLAIM_POWER = 4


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
        if not batch:
            return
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


@dataclass
class _Bank:
    """One vector of lanes for one of the decoders. Any thread may sweep it, but only one at a time."""

    part: int  # This is the index of its decoder among the queue's.
    worker: LaneWorker | None = None  # It is made when it first gets a job.
    busy: int = 0  # This many of its lanes held a decode after its last turn.
    claim: float = 0
    is_taken: bool = False


class LaneQueue:
    """The queue of all decoders on SIMD lanes. A free lane takes the next job of any request for its decoder.

    A sweep costs the same however few lanes are busy. So the threads take the fullest banks, and a wrapper's
    jobs gather in the others meanwhile.
    """

    def __init__(self, threads: int) -> None:
        self.parts: list[tuple[DecoderSpec, OnLanes]] = []
        self.requests: dict[int, _Request] = {}
        self.submitted = 0
        # For each decoder, these requests may have jobs that no lane has taken, and are sorted by rank. The
        # threads share them and the banks, under the lock of `changed`.
        self.untaken: list[list[_Request]] = []
        self.banks: list[_Bank] = []
        self.changed = threading.Condition()
        self.is_closed = False
        self.inbox: SimpleQueue[Finished | Exception] = SimpleQueue()
        self.threads = [threading.Thread(target=self._work, daemon=True) for _ in range(threads)]

    def add(self, spec: DecoderSpec, decoder: OnLanes) -> Submit:
        """Take one more decoder, and give its `Submit`. The threads start with the first."""
        with self.changed:
            self.banks += [_Bank(len(self.parts)) for _ in self.threads]
            self.parts.append((spec, decoder))
            self.untaken.append([])
        for thread in self.threads if len(self.parts) == 1 else ():
            thread.start()
        return partial(self.submit, len(self.parts) - 1)

    def close(self) -> None:
        """Let the threads end."""
        with self.changed:
            self.is_closed = True
            self.changed.notify_all()

    def submit(self, part: int, jobs: Jobs, rank: int) -> Pending[Decoded]:
        """Offer jobs for one of the decoders, and give their pending results. A lower rank goes first."""
        self.submitted += 1
        feed = Feed.of(jobs, self.parts[part][0].decoder.settings, self.submitted << _ROW_BITS)
        request = self.requests[self.submitted] = _Request(rank, feed, Pending())
        with self.changed:
            insort(self.untaken[part], request, key=lambda request: request.rank)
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

    def _feeds(self, part: int) -> Iterator[Feed]:
        """Yield the feeds that have jobs for a decoder, the most urgent first. The lock must be held."""
        untaken = self.untaken[part]
        while untaken and (untaken[0].feed.left == 0 or untaken[0].pending.is_cancelled):
            del untaken[0]
        return (request.feed for request in untaken)

    def _fills(self, part: int) -> Iterator[tuple[_Bank, float]]:
        """Yield each of a decoder's banks that has work, with the share of its lanes that it could fill.

        The jobs that wait go to the banks that are being swept, and then to the fullest.
        """
        width = lane_count(self.parts[part][1].graph.prior.dtype)
        waiting = left = sum(feed.left for feed in islice(self._feeds(part), width * len(self.threads)))
        for bank in sorted((b for b in self.banks if b.part == part), key=lambda b: (-b.is_taken, -b.busy)):
            added = min(left, width - bank.busy)
            left -= added
            if not bank.is_taken and (bank.busy or waiting):
                yield bank, (bank.busy + added) / width

    def _next_bank(self) -> _Bank | None:
        """Take the bank with the greatest claim. Sleep until one has work, or give None once closed."""
        with self.changed:
            while not self.is_closed:
                fills = [each for part in range(len(self.parts)) for each in self._fills(part)]
                for bank, fill in fills:
                    bank.claim += fill**_CLAIM_POWER
                if fills:
                    bank = max((bank for bank, _ in fills), key=lambda bank: bank.claim)
                    bank.claim, bank.is_taken = 0, True
                    return bank
                self.changed.wait()
        return None

    def _turn(self, bank: _Bank) -> None:
        """Sweep a bank for a turn, and fill its lanes from one request after another."""
        spec, decoder = self.parts[bank.part]
        worker = bank.worker = bank.worker or LaneWorker(decoder, spec.model, spec.decoder.settings)
        sweep = _SWEEP + _SWEEP_PER_EDGE * len(decoder.graph.checks)
        end = worker.sweeps + 1 + int(len(self.threads) * _TURN / sweep)
        while (left := end - worker.sweeps) > 0:
            with self.changed:
                feed = next(self._feeds(bank.part), None)
            if not (feed or worker.busy):
                break
            finished = worker.advance(feed, left * (_LONE_TURNS if feed and len(self.requests) == 1 else 1))
            if len(finished.tickets):
                self.inbox.put(finished)
        with self.changed:
            bank.busy, bank.is_taken = worker.busy, False

    def _work(self) -> None:
        try:
            while bank := self._next_bank():
                self._turn(bank)
        except Exception as error:
            self.inbox.put(error)


class Queue:
    """The one queue of a decoder and of all that it wraps, which chooses where each of them runs."""

    def __init__(self, context: Context, stack: ExitStack) -> None:
        self.context, self.stack = context, stack
        self.card = CardQueue() if context.device == "cuda" else None
        self.lanes = self.card or LaneQueue(context.threads)
        self.batches: list[BatchQueue] = []
        self.executors: dict[bool, Executor] = {}
        self.specs: list[DecoderSpec] = []
        stack.callback(self.lanes.close)

    def _place(self, spec: DecoderSpec) -> Submit:
        context, in_threads = self.context, spec.decoder.can(Can.SHARE_LANES)
        if in_threads and context.scheduler is None and isinstance(built := spec.build(), OnLanes):
            return self.lanes.add(spec, built)
        in_processes = not in_threads and context.threads > 1 and context.scheduler is None
        if in_processes not in self.executors:
            opening = executor_for([spec.decoder], context, context.threads, in_processes)
            self.executors[in_processes] = self.stack.enter_context(opening)
        executor = self.executors[in_processes]
        # Turns show progress, and Dask takes a worker for dead if a decoder holds its lock for minutes.
        paced = Paced(backend_on(executor, spec), max(1, sum(executor.threads().values())))
        self.batches.append(BatchQueue(paced))
        return self.batches[-1].submit

    def serve(self, spec: DecoderSpec, half: Half | None) -> Submit:
        """Give the `Submit` of a decoder that wraps no other."""
        self.specs.append(spec)
        placed, decoder = self._place(spec), spec.decoder

        async def submit(jobs: Jobs, rank: int) -> Decoded:
            is_plain = not (len(jobs.hinted.items) or jobs.wants_posterior.any())
            require(
                is_plain or decoder.can(Can.TAKE_PRIORS), f"{decoder.name} has no priors or posteriors by job"
            )
            return await placed(jobs, rank) if len(jobs.keys) else Decoded.blank(0, spec.model)

        if self.card and placed in self.card.decoders:
            self.card.decoders[submit] = self.card.decoders.pop(placed)
        return submit

    def wait(self, report: Report) -> None:
        """Let the decoders work for a while, and deliver the results of the requests that they complete."""
        waiting = next((batch for batch in self.batches if batch.waiting), self.lanes)
        # A wrapper's jobs are not those of its parts, so only its whole requests count as progress.
        waiting.wait(report if len(self.specs) == 1 else lambda decodes: report(0))


@contextmanager
def open_queue(context: Context) -> Iterator[Queue]:
    """Give a queue, whose threads and workers stop when the block ends."""
    with ExitStack() as stack:
        yield Queue(context, stack)
