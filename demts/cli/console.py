"""Messages on stderr. Each is one whole line that names its command, so a pipeline's can interleave."""

from __future__ import annotations

import logging
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from demts.events import LONG_RUN, TAKES_LONG, Progress, Work, long_run

# A task shows no progress until it has its schedule. So a sweep's pace tells little before a tenth of the
# work is done, or ten minutes have passed.
_TELLING_SHARE = 0.1
_TELLING_SECONDS = 600
# A quick run should print nothing, and a long one about a line a minute. In between, the gap between lines
# grows by an eighth of the time so far.
_FIRST_LINE_SECONDS = 2
_LEAST_GAP_SECONDS = 3
_MOST_GAP_SECONDS = 60
_GAP_GROWTH = 1 / 8
# The time left is shown only if the last line's forecast of it has held to within this factor.
_STEADY = 1.5


class Reported(Exception):
    """The command has failed, and has already said why."""


def say(command: str, message: str) -> None:
    """Write the message on stderr as one line, under the command's name."""
    line = "".join(c if c.isprintable() else " " for c in f"{command}: {message}")
    with suppress(OSError):
        os.write(2, line.encode(errors="replace") + b"\n")


@contextmanager
def warnings_to(warn: Callable[[str], None]) -> Iterator[None]:
    """Send to `warn` whatever is logged by code that has no context, such as the kernels' cache."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            warn(record.getMessage())

    logging.getLogger("demts").addHandler(handler := Handler())
    try:
        yield
    finally:
        logging.getLogger("demts").removeHandler(handler)


def _amount(value: float) -> str:
    for size, prefix in (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if value >= 0.9995 * size:
            return f"{value / size:.3g}{prefix}"
    return f"{value:.3g}"


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


class Console:
    """Prints a command's events and warnings on stderr. `advice` says how to shorten a long run."""

    def __init__(self, command: str, advice: str = "", clock: Callable[[], float] = time.monotonic) -> None:
        self.command = command
        self.advice = advice
        self.clock = clock
        self.has_announced_long_run = False
        self.unit = ""
        self.marks: list[tuple[float, float]] = []  # The time and the count, at the start and at each line.
        self.foreseen_end = -math.inf  # The last line's forecast put the end of the count at this time.
        self.born = clock()
        self.due = self.born + _FIRST_LINE_SECONDS

    def warn(self, text: str) -> None:
        """Print one warning. That of a long run is given only once."""
        if not (text.startswith(TAKES_LONG) and self.has_announced_long_run):
            say(self.command, f"warning: {text}")
        self.has_announced_long_run |= text.startswith(TAKES_LONG)

    def listen(self, progress: Progress) -> None:
        """Print a line of progress, if one is due."""
        now = self.clock()
        if progress.unit != self.unit or not self.marks:
            self.unit = progress.unit
            self.marks = [(now, progress.done)]
            self.foreseen_end = -math.inf
        began, first_count = self.marks[0]
        is_stalled = progress.done <= first_count and progress.work is not Work.SHARE
        if now < max(self.due, began + 1) or is_stalled:
            return
        self.due = now + min(_MOST_GAP_SECONDS, _LEAST_GAP_SECONDS + _GAP_GROWTH * (now - self.born))
        if progress.work is Work.SHARE:
            line, seconds_left = _share_line(progress, now - began)
        else:
            line, seconds_left = _count_line(progress, self._speed(now, progress.done))
            self.marks.append((now, progress.done))
        foreseen, self.foreseen_end = self.foreseen_end - now, now + (seconds_left or -math.inf)
        if not (seconds_left and foreseen / _STEADY <= seconds_left <= foreseen * _STEADY):
            seconds_left = 0
        if seconds_left:
            line += f", {_duration(seconds_left)} left{' in this step' * (progress.work is Work.STEP)}"
        say(self.command, f"{line}; {progress.note}" if progress.note else line)
        if seconds_left > LONG_RUN and self.advice:
            self.warn(long_run(self.advice))

    def _speed(self, now: float, done: float) -> float:
        """Measure over the later half of the time, as a resumed run first races through its checkpoint."""
        halfway = (self.marks[0][0] + now) / 2
        since, base = max((then, count) for then, count in self.marks if then <= halfway and count < done)
        return (done - base) / (now - since)


def _count_line(progress: Progress, speed: float) -> tuple[str, float | None]:
    """Give the text for an amount, and the seconds left if its total is known."""
    done, total = round(progress.done), progress.total
    if not total:
        return f"{_amount(done)} {progress.unit}, {_amount(speed)}/s", None
    amounts = f"{_amount(done)} of {_amount(total)} {progress.unit}"
    return f"{amounts} ({min(1, done / total):.0%}), {_amount(speed)}/s", max(0, total - done) / speed


def _share_line(progress: Progress, elapsed: float) -> tuple[str, float | None]:
    """Give the text for a share of a sweep, and the seconds left once they can be told."""
    share = progress.done / progress.total if progress.total else 0
    if not share or (share < _TELLING_SHARE and elapsed < _TELLING_SECONDS):
        return "no forecast yet", None
    return f"about {share:.0%} {progress.unit}", elapsed * (1 - share) / share
