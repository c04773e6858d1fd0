"""Tasks that take turns on one thread. Each runs until it awaits decodes, and resumes when they arrive.

A task is an `async def` function. This is a small part of what asyncio does, but asyncio cannot start inside
a notebook, which has an event loop of its own.

The order in which tasks resume varies from run to run. To keep the results reproducible, a task may share
nothing with another but sums of whole numbers, and every result is awaited in a fixed order.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Coroutine, Generator, Iterable
from typing import Any, Generic, TypeVar, cast

T = TypeVar("T")


class Pending(Generic[T]):
    """A result that has yet to come. One task at a time may await it."""

    def __init__(self) -> None:
        self.is_done = False
        self.is_cancelled = False
        self.when_done: Callable[[], None] | None = None
        self._value: T | None = None
        self._error: Exception | None = None

    def settle(self, value: T | None, error: Exception | None = None) -> None:
        """Store the result or an error, and resume the task that awaits it, if there is one."""
        self.is_done = True
        self._value = value
        self._error = error
        waiter, self.when_done = self.when_done, None
        if waiter:
            waiter()

    def cancel(self) -> None:
        """Mark the result as no longer wanted, so that a queue can skip its jobs and no task is resumed."""
        self.is_cancelled = True
        self.when_done = None

    def result(self) -> T:
        """Give the value that was stored, or raise the error. It must be done already."""
        if self._error:
            raise self._error
        return cast(T, self._value)

    def __await__(self) -> Generator[Pending[T], None, T]:
        if not self.is_done:
            yield self
        return self.result()


class Task(Pending[T]):
    """A running coroutine, whose result can be awaited. It starts as soon as it is made."""

    def __init__(self, coroutine: Coroutine[Any, Any, T]) -> None:
        super().__init__()
        self._coroutine = coroutine
        self._awaited: Pending[Any] = Pending()
        self._go_on()

    def _go_on(self) -> None:
        try:
            self._awaited = self._coroutine.send(None)
        except StopIteration as end:
            outcome: tuple[Any, Exception | None] = end.value, None
        except Exception as error:
            outcome = None, error
        else:
            self._awaited.when_done = self._go_on
            return
        self._awaited = Pending()  # This frees the memory of the last decodes.
        self.settle(*outcome)

    def cancel(self) -> None:
        """Cancel the task and whatever it awaits, and close its coroutine."""
        super().cancel()
        self._awaited.cancel()
        self._coroutine.close()


async def together(coroutines: Iterable[Coroutine[Any, Any, T]], at_once: int | None = None) -> list[T]:
    """Run coroutines as concurrent tasks, at most `at_once` at a time, and give their results in order."""
    running: deque[Task[T]] = deque()
    results = []
    try:
        for coroutine in coroutines:
            running.append(Task(coroutine))
            if len(running) == at_once:
                results.append(await running.popleft())
        while running:
            results.append(await running.popleft())
    finally:
        for task in running:
            task.cancel()
    return results
