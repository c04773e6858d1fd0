"""Decoding a wrapper's request in pieces, which bounds its memory and lets its parts work side by side."""

from __future__ import annotations

import math
from collections.abc import Callable, Coroutine
from typing import Any

import numpy as np

from demts import columns
from demts.lanes.jobs import Decoded, Jobs
from demts.tasks import together

_CELLS, _AT_ONCE = 1 << 22, 16  # A piece has so many jobs × cells of each, and so many run at once.


async def in_pieces(
    decode: Callable[[Jobs, int], Coroutine[Any, Any, Decoded]], cells: int, jobs: Jobs, rank: int
) -> Decoded:
    """Decode the jobs, each of which may need room for so many numbers, and give their results in order."""
    count = len(jobs.keys)
    pieces = np.array_split(np.arange(count), max(1, min(count, math.ceil(count * cells / _CELLS))))
    return columns.join(await together((decode(columns.take(jobs, rows), rank) for rows in pieces), _AT_ONCE))
