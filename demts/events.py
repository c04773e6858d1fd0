"""What a stage tells of its work while it runs. No event has a say in any result."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

# A run with more than these seconds left gets a warning, as its user may want to shorten it.
LONG_RUN, TAKES_LONG = 1800.0, "this will take over half an hour"
SHRINK_SPLITTING = (
    "a larger --precision, a higher --p or --max-shots N shortens it, and --checkpoint DIR saves it"
)


class Work(Enum):
    """What the amounts of a `Progress` stand for."""

    STEP = auto()  # One step of a stage, such as a pilot run.
    RATE = auto()  # The sampling of a rate, which is most of the work of a sweep's task.
    SHARE = auto()  # Tasks of different sizes, so that only `done / total` means anything.


class Progress(NamedTuple):
    """So many of a unit are done, out of a total if one is known. A new unit starts a new count."""

    unit: str
    done: float
    total: float | None = None
    note: str = ""  # This may change within a count, as the precision so far does.
    work: Work = Work.STEP


def long_run(advice: str, hours: float | None = None) -> str:
    """Give the warning about a forecast of more than `LONG_RUN`, with the flags that shorten the run."""
    return f"{TAKES_LONG}{f', about {hours:g} h' if hours else ''}: {advice}"
