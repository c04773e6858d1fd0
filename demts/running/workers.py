"""A batch dealt out to workers in other processes, each of which builds the decoder once."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from demts import columns
from demts.decoders.spec import DecoderSpec
from demts.lanes.jobs import Decoded, Jobs
from demts.running.threads import Threads, Tick

Backend = Callable[[Jobs, Tick], Decoded]  # decodes one batch, and waits for all of it


def in_pieces(jobs: Jobs, count: int, submit: Callable[[Jobs], Any], tick: Tick) -> Decoded:
    """Deal the jobs out like cards, so that pieces are equally hard, and gather their futures."""
    hands = [np.arange(k, len(jobs.keys), count) for k in range(min(count, len(jobs.keys)))]
    parts = []
    for future in [submit(columns.take(jobs, hand)) for hand in hands]:
        parts.append(future.result())
        tick(len(parts) / len(hands))
    return columns.take(columns.join(parts), np.argsort(np.concatenate(hands)))


_worker = threading.local()


def decode_on_worker(spec: DecoderSpec | None, jobs: Jobs) -> Decoded:
    spec = spec or _worker.spec
    if getattr(_worker, "token", None) != spec.token:
        _worker.compiled, _worker.token = spec.build(), spec.token
    return _worker.compiled.decode(jobs, Threads())


def remember(spec: DecoderSpec) -> None:
    """For the jobs that come without one."""
    _worker.spec = spec
