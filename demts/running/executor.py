"""The one way to hand calls to workers: pieces of a batch of decodes, and a sweep's tasks alike.

A call is a function and its arguments. The function's first parameter is `tell`, by which it may send news.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from demts.context import ignore
from demts.errors import DemtsError

Call = tuple[Any, ...]
Listen = Callable[[Any], None]

_POLL = 0.5  # A run looks for news, and for workers that are gone, once in this many seconds.


class Executor:
    """Workers that take one call for each thread. This one is the calling thread, and the base of all."""

    place = "process"  # A message calls a worker this.
    is_caller = True  # Whether calls run on the calling thread.

    def threads(self) -> dict[str, int]:
        """Give the workers that can work now, each with its number of threads."""
        return {"here": 1}

    def shared(self, value: Any) -> Any:
        """Give an argument that stands for a value which many calls need, and that each worker gets once."""
        return value

    def close(self, is_early: bool) -> None:
        """Let the workers go. `is_early` says that calls may still be running."""

    def _start(self, worker: str, call: Call, listen: Listen) -> Any:
        """Start a call on a worker, and give its future."""
        future = Future[Any]()
        future.set_result(call[0](listen, *call[1:]))
        return future

    def _hear(self, listen: Listen) -> None:
        """Pass on the news that has come from running calls."""

    def _has_died(self, future: Any) -> bool:
        """Tell whether a future is done only because its worker is gone."""
        return False

    def _result(self, future: Any, listen: Listen) -> Any:
        """Give the result of a future that is done, after any news that came with it."""
        return future.result()

    def run(
        self, calls: Sequence[Call], listen: Listen = ignore, idle: Callable[[], None] = ignore
    ) -> Iterator[tuple[int, Any]]:
        """Start the calls in order, and yield each one's index as it ends, with its result or a `DemtsError`.

        A call that loses its worker gets one more try, after all others and on a worker to itself. So one
        that kills workers takes no other call with it. `idle` is called now and then.
        """
        waiting, suspects = deque(range(len(calls))), set[int]()
        running: dict[int, tuple[str, Any]] = {}
        ended, due = SimpleQueue[Any](), 0.0
        while waiting or running:
            if time.monotonic() >= due:
                workers, due = self.threads(), time.monotonic() + _POLL
                idle()
            over = {
                n: future.done() for n, (at, future) in running.items() if future.done() or at not in workers
            }
            self._hear(listen)
            for number, is_done in over.items():
                future = running.pop(number)[1]
                if is_done and not self._has_died(future):
                    try:
                        result = self._result(future, listen)
                    except DemtsError as error:
                        result = error
                    yield number, result
                elif number in suspects:
                    yield (
                        number,
                        DemtsError(f"its {self.place} died, perhaps for lack of memory or in the decoder"),
                    )
                else:
                    suspects.add(number)
                    waiting.append(number)
            while waiting and (worker := _free_worker(workers, running, suspects, waiting[0])):
                number = waiting.popleft()
                running[number] = worker, self._start(worker, calls[number], listen)
                running[number][1].add_done_callback(ended.put)
            with suppress(Empty):
                ended.get(bool(waiting or running), _POLL)


def _free_worker(
    workers: dict[str, int], running: dict[int, tuple[str, Any]], suspects: set[int], number: int
) -> str | None:
    """Choose a worker with a free thread for a call. One that has lost a worker has the next to itself."""
    for worker, threads in workers.items():
        there = [other for other, (at, _) in running.items() if at == worker]
        if not there or (len(there) < threads and suspects.isdisjoint([number, *there])):
            return worker
    return None


class Threads(Executor):
    """Threads of this process, for kernels that release Python's global interpreter lock."""

    is_caller = False

    def __init__(self, count: int) -> None:
        self.count, self.pool = count, ThreadPoolExecutor(count)

    def threads(self) -> dict[str, int]:
        """Give the one worker, which is this process."""
        return {"here": self.count}

    def close(self, is_early: bool) -> None:
        """Let the threads end, without waiting for a kernel."""
        self.pool.shutdown(wait=False)

    def _start(self, worker: str, call: Call, listen: Listen) -> Any:
        return self.pool.submit(call[0], listen, *call[1:])
