"""Running a sweep's jobs in this process, in processes of their own, or on Dask."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from demts.context import Context
from demts.errors import DemtsError, one_line
from demts.events import Progress, Work
from demts.running.batches import executor_for
from demts.sweeping.passes import Ending, Job

_HEARTBEAT = 1.0  # A job reports its progress at most once in this many seconds.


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


def _attempt(tell: Listen, number: int, job: Job, threads: int, memory: int, device: str) -> News:
    """Run a job, and tell of its progress and its warnings. Give its last news."""
    due = 0.0

    def warn(text: str) -> None:
        """Send a warning as news."""
        tell(News(number, warning=text))

    def pass_on(event: Progress) -> None:
        """Send progress as news, unless it comes too soon after the last."""
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _HEARTBEAT
            share = min(1, event.done / event.total) if event.total and event.work is Work.RATE else 0
            tell(News(number, share))

    try:
        return News(
            number, ending=job.run(Context(threads, memory, listen=pass_on, warn=warn, device=device))
        )
    except DemtsError as error:
        return News(number, error=str(error))
    except (MemoryError, OSError) as error:
        cause = "out of memory" if isinstance(error, MemoryError) else one_line(error)
        return News(number, error=f"{job.task.label}: {cause}")


def run_jobs(jobs: Sequence[Job], context: Context, listen: Listen, isolated: bool = False) -> None:
    """Start the jobs in this order, and pass their news to `listen` until all have ended.

    Where they run changes no result. With `isolated`, a user's decoder never runs in this process.
    """
    if not jobs:
        return
    decoders = {str(job.task.decoder): job.task.decoder for job in jobs}.values()
    count, left = min(context.threads, len(jobs)), dict.fromkeys(range(len(jobs)))
    each = 1 if context.scheduler else context.threads // count, context.memory // count
    calls = [(_attempt, number, job, *each, context.device) for number, job in enumerate(jobs)]
    in_processes = count > 1 or (isolated and any(decoder.is_users for decoder in decoders))
    with executor_for(decoders, context, count, in_processes) as executor:
        try:
            for number, last in executor.run(calls, listen, lambda: listen(News(next(iter(left))))):
                del left[number]
                is_news = isinstance(last, News)
                listen(last if is_news else News(number, error=f"{jobs[number].task.label}: {last}"))
        except DemtsError as error:  # No worker is left.
            for number in left:
                listen(News(number, error=str(error)))
