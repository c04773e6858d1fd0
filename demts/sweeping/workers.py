"""Running a sweep's jobs in this process, in processes of their own, or on Dask."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from demts.context import Context
from demts.decoders.users import require_sendable
from demts.errors import DemtsError, blaming, one_line
from demts.events import Event, LongRun, Work
from demts.running.cluster import Crew, dask_client, require_build, require_sendable_to_dask
from demts.sweeping.passes import Ending, Job
from demts.version import build

# A job reports its progress at most once in this many seconds. The parent process refreshes the progress at
# least that often while it waits for workers.
_HEARTBEAT = 1.0
_DIED = "died, perhaps for lack of memory or in the decoder"


class News(NamedTuple):
    """A message from a job. A job's last message has its ending or an error."""

    job: int  # This is the job's index.
    share: float = 0  # This is the fraction of its work that is done.
    warning: str | None = None
    ending: Ending | None = None
    error: str | None = None

    @property
    def is_last(self) -> bool:
        """Whether the job has ended."""
        return self.ending is not None or self.error is not None


Listen = Callable[[News], None]


def _attempt(number: int, job: Job, context: Context, listen: Listen) -> None:
    """Run a job, and send its progress, its warnings and then its stream or error to `listen`."""
    due = 0.0

    def warn(text: str) -> None:
        """Send a warning as news."""
        listen(News(number, warning=text))

    def pass_on(event: Event) -> None:
        """Send an event as news, unless it is progress that comes too soon after the last."""
        nonlocal due
        if isinstance(event, LongRun):
            warn(str(event))
        elif time.monotonic() >= due:
            due = time.monotonic() + _HEARTBEAT
            share = min(1, event.done / event.total) if event.total and event.work is Work.RATE else 0
            listen(News(number, share))

    try:
        last = News(number, ending=job.run(replace(context, listen=pass_on, warn=warn)))
    except DemtsError as error:
        last = News(number, error=str(error))
    except MemoryError:
        last = News(number, error=f"{job.task.label}: out of memory")
    except OSError as error:
        last = News(number, error=f"{job.task.label}: {one_line(error)}")
    listen(last)


def _serve(pipe: Any, context: Context) -> None:
    """Run each job that comes through the pipe, and send its news back. This is a worker's main loop."""

    def leave_with_parent() -> None:
        """End this process as soon as its parent ends."""
        wait([parent.sentinel] if (parent := multiprocessing.parent_process()) else [])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    threading.Thread(target=leave_with_parent, daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        while True:
            number, job = pipe.recv()
            _attempt(number, job, context, pipe.send)


class _Worker:
    """A process that takes one job after another, so that a crash costs only the job that it was on."""

    def __init__(self, context: Context) -> None:
        spawn = multiprocessing.get_context("spawn")
        self.pipe, theirs = spawn.Pipe()
        self.process = spawn.Process(target=_serve, args=(theirs, context))
        self.process.start()
        theirs.close()
        self.number = -1

    def give(self, number: int, job: Job) -> None:
        """Send the process its next job."""
        self.number = number
        with suppress(ConnectionError):  # If the process has died, that is found when its news is read.
            self.pipe.send((number, job))

    def stop(self) -> None:
        """Kill the process, and close its pipe."""
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _in_processes(jobs: Sequence[Job], context: Context, listen: Listen) -> None:
    count = min(context.threads, len(jobs))
    own = Context(context.threads // count, context.memory // count)
    waiting = list(enumerate(jobs))[::-1]
    workers: list[_Worker] = []
    try:
        while waiting or workers:
            while waiting and len(workers) < count:
                workers.append(_Worker(own))
                workers[-1].give(*waiting.pop())
            ready = wait([worker.pipe for worker in workers], _HEARTBEAT)
            listen(News(workers[0].number))
            for worker in [worker for worker in workers if worker.pipe in ready]:
                try:
                    news, is_alive = worker.pipe.recv(), True
                except (EOFError, ConnectionError):
                    cause = f"its process {_DIED}"
                    news, is_alive = (
                        News(worker.number, error=f"{jobs[worker.number].task.label}: {cause}"),
                        False,
                    )
                listen(news)
                if news.is_last and is_alive and waiting:
                    worker.give(*waiting.pop())
                elif news.is_last:
                    worker.stop()
                    workers.remove(worker)
    finally:
        for worker in workers:
            worker.stop()


def _on_dask_worker(number: int, job: Job, version: str) -> list[News]:
    require_build(version)
    heard: list[News] = []
    _attempt(number, job, Context(threads=1), heard.append)
    return [news for news in heard if news.warning or news.is_last]


class _Running(NamedTuple):
    """A job on a Dask worker."""

    number: int
    worker: str
    future: Any


def _free_worker(
    crew: dict[str, int], running: list[_Running], suspects: set[int], number: int
) -> str | None:
    """Choose a worker with a free thread for a job. A job that has lost a worker has the next to itself."""
    for worker, threads in crew.items():
        there = [each.number for each in running if each.worker == worker]
        if not there or (len(there) < threads and suspects.isdisjoint([number, *there])):
            return worker
    return None


def _on_dask(jobs: Sequence[Job], context: Context, listen: Listen) -> None:
    """Hand each job to one worker, when that has a thread for it.

    Left to itself, Dask queues jobs behind one that kills its worker, blames them all, and tries the killer
    on one worker after another. Here a job that loses its worker gets one more try, after all other jobs.
    """
    with dask_client(context) as client:
        crew, waiting = Crew(client, context), deque(range(len(jobs)))
        running, suspects = list[_Running](), set[int]()
        while waiting or running:
            try:
                workers = crew.threads()
            except DemtsError as error:
                for number in [*waiting, *(each.number for each in running)]:
                    listen(News(number, error=str(error)))
                return
            for each in [each for each in running if each.future.done() or each.worker not in workers]:
                running.remove(each)
                if each.future.done():
                    for news in _result(each, jobs[each.number]):
                        listen(news)
                    continue
                each.future.cancel()
                if each.number in suspects:
                    listen(
                        News(each.number, error=f"{jobs[each.number].task.label}: its Dask worker {_DIED}")
                    )
                else:
                    suspects.add(each.number)
                    waiting.append(each.number)
            while waiting and (worker := _free_worker(workers, running, suspects, waiting[0])):
                number, key = waiting.popleft(), f"sweep-{uuid.uuid4().hex}"
                future = client.submit(
                    _on_dask_worker, number, jobs[number], build(), key=key, workers=[worker]
                )
                running.append(_Running(number, worker, future))
            if waiting or running:
                listen(News(running[0].number if running else waiting[0]))
                time.sleep(_HEARTBEAT / 20)


def _result(running: _Running, job: Job) -> list[News]:
    try:
        with blaming("the Dask cluster failed"):
            return running.future.result()
    except DemtsError as error:
        return [News(running.number, error=f"{job.task.label}: {error}")]


def run_jobs(jobs: Sequence[Job], context: Context, listen: Listen, isolated: bool = False) -> None:
    """Start the jobs in this order, and pass their news to `listen` until all have ended.

    Where they run changes no result. With `isolated`, a user's decoder never runs in this process.
    """
    decoders = {str(job.task.decoder): job.task.decoder for job in jobs}.values()
    is_guarded = isolated and any(decoder.is_users for decoder in decoders)
    if context.scheduler is not None and jobs:
        for decoder in decoders:
            require_sendable_to_dask(decoder)
        _on_dask(jobs, context, listen)
    elif is_guarded or (context.threads > 1 and len(jobs) > 1):
        for decoder in decoders:
            require_sendable(decoder)
        _in_processes(jobs, context, listen)
    else:
        for number, job in enumerate(jobs):
            _attempt(number, job, context, listen)
