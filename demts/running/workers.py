"""Splitting a batch among workers in other processes, each of which builds the decoder once."""

from __future__ import annotations

import threading
from collections.abc import Callable

import numpy as np

from demts import columns
from demts.decoders.spec import DecoderSpec
from demts.lanes.jobs import Decoded, Jobs
from demts.running.threads import Threads, Tick

Backend = Callable[[Jobs, Tick], Decoded]  # A backend decodes one batch, and waits for all of it.


def in_pieces(jobs: Jobs, count: int, submit: Callable[[Jobs], Callable[[], Decoded]], tick: Tick) -> Decoded:
    """Decode the jobs in at most `count` pieces, and give the results in the jobs' order.

    `submit` takes a piece, and gives a function that waits for its results. The jobs are dealt out
    round-robin, so that the pieces are about equally hard.
    """
    hands = [np.arange(k, len(jobs.keys), count) for k in range(min(count, len(jobs.keys)))]
    parts = []
    for result in [submit(columns.take(jobs, hand)) for hand in hands]:
        parts.append(result())
        tick(len(parts) / len(hands))
    return columns.take(columns.join(parts), np.argsort(np.concatenate(hands)))


# Each worker thread keeps its spec and its built decoder here, from one piece to the next.
_worker = threading.local()


def decode_on_worker(spec: DecoderSpec | None, jobs: Jobs) -> Decoded:
    """Decode a piece on this worker, and build the decoder first if its spec is new.

    If `spec` is None, the one that was given to `remember` is used.
    """
    spec = spec or _worker.spec
    if getattr(_worker, "token", None) != spec.token:
        _worker.compiled, _worker.token = spec.build(), spec.token
    return _worker.compiled.decode(jobs, Threads())


def remember(spec: DecoderSpec) -> None:
    """Keep a spec on this worker, for the pieces that come without one."""
    _worker.spec = spec
