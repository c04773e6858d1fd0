"""Messages on stderr. Each is one whole line that names its command, so a pipeline's can interleave."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from demts.context import LONG_RUN, OF_THE_WORK, SHRINK_SPLITTING, TAKES_LONG

# A task shows no progress until it has its schedule. So a sweep's pace tells little before either of these.
_TELLING_SHARE, _TELLING_TIME = 0.1, 600
_SEARCH = "a lower --a-max or --b-max, dem-build --basis or fewer --rounds shrinks the search"
_ADVICE = {
    "lets-cycles": _SEARCH,
    "lets-expand": f"{_SEARCH}, and --shard splits it",
    "inject": "--budget N decodes a sample, --w-max lowers the weight, and --shard splits the work",
    "monte-carlo": "--max-shots or --max-errors stops sooner, and --split needs fewer shots at a low rate",
    "demts-sweep": "a larger --precision or --max-shots N shrinks it, and the same command resumes it",
}


def say(command: str, message: str) -> None:
    line = "".join(c if c.isprintable() else " " for c in f"{command}: {message}")
    with suppress(OSError):
        os.write(2, line.encode(errors="replace") + b"\n")


@contextmanager
def warnings_to(warn: Callable[[str], None]) -> Iterator[None]:
    """For what is logged from below any stage, as by the kernels' cache."""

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
    return (
        f"{seconds:.0f} s"
        if seconds < 100
        else f"{seconds / 60:.0f} min"
        if seconds < 6000
        else f"{seconds / 3600:.1f} h"
    )


class Progress:
    """Reports after 2 s, then ever less often. What follows "; " in a unit is a note, and may change."""

    def __init__(
        self, command: str, clock: Callable[[], float] = time.monotonic, splitting: bool = False
    ) -> None:
        self.command, self.clock = command, clock
        self.advice = SHRINK_SPLITTING if splitting else _ADVICE.get(command)  # until it has been given
        self.unit = ""
        self.marks: list[tuple[float, float]] = []  # the time and the count: at the start, and at each report
        self.born = clock()
        self.due = self.born + 2

    def warn(self, text: str) -> None:
        if text.startswith(TAKES_LONG):  # by the stage's forecast or by the clock, whichever is first
            if self.advice is None:
                return
            self.advice = None
        say(self.command, f"warning: {text}")

    def _rate(self, now: float, done: float) -> float:
        """Over the later half of the time, as a run that resumes begins by racing through its checkpoint."""
        halfway = (self.marks[0][0] + now) / 2
        since, base = max((then, count) for then, count in self.marks if then <= halfway and count < done)
        return (done - base) / (now - since)

    def __call__(self, unit: str, done: float, total: float | None) -> None:
        now, (unit, mark, note) = self.clock(), unit.partition("; ")
        if unit != self.unit or not self.marks:
            self.unit = unit
            self.marks = [(now, done)]
        began, base = self.marks[0]
        if now < max(self.due, began + 1) or (done <= base and unit != OF_THE_WORK):
            return
        self.due = now + min(60, 3 + (now - self.born) / 8)
        if unit == OF_THE_WORK and total:
            return self._of_the_work(done / total, now - began, mark + note)
        rate = self._rate(now, done)
        self.marks.append((now, done))
        if not total:
            return say(self.command, f"{_amount(done)} {unit}, {_amount(rate)}/s{mark}{note}")
        left = max(0, total - done) / rate
        share = f"{_amount(done)} of {_amount(total)} {unit} ({min(1, done / total):.0%}), {_amount(rate)}/s"
        self._forecast(share, left, mark + note)

    def _of_the_work(self, share: float, elapsed: float, note: str) -> None:
        if not share or (share < _TELLING_SHARE and elapsed < _TELLING_TIME):
            return say(self.command, f"no forecast yet{note}")
        self._forecast(f"about {share:.0%} {OF_THE_WORK}", elapsed * (1 - share) / share, note)

    def _forecast(self, share: str, left: float, note: str) -> None:
        say(self.command, f"{share}, {_duration(left)} left{note}")
        if left > LONG_RUN:
            self.warn(f"{TAKES_LONG}: {self.advice}")
