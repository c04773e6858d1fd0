"""Decoding in worker processes, for decoders that hold Python's global interpreter lock."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from demts.decoders.spec import DecoderSpec
from demts.decoders.users import require_sendable
from demts.errors import DemtsError
from demts.lanes.jobs import Decoded, Jobs
from demts.running.threads import Tick
from demts.running.workers import Backend, decode_on_worker, in_pieces, remember


def _start_worker(spec: DecoderSpec, stop: Any) -> None:
    def leave_with_parent() -> None:
        """End this process as soon as its parent stops it or dies."""
        stop.poll(None)  # This returns when the parent's end of the pipe closes, however the parent ends.
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    remember(spec)


@contextmanager
def process_backend(spec: DecoderSpec, workers: int) -> Iterator[Backend]:
    """Start a pool of worker processes, and give a backend that decodes each batch in them."""
    require_sendable(spec.decoder)
    spawn = multiprocessing.get_context("spawn")
    stop, keep_going = spawn.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, spawn, _start_worker, (spec, stop))

    def backend(jobs: Jobs, tick: Tick) -> Decoded:
        """Decode a batch in four pieces for each worker, and give the results in order."""
        try:
            return in_pieces(
                jobs, 4 * workers, lambda part: pool.submit(decode_on_worker, None, part).result, tick
            )
        except BrokenProcessPool:
            raise DemtsError(
                f"a process running decoder {spec.decoder.name} died; one thread runs it in this process"
            ) from None

    try:
        yield backend
    finally:
        keep_going.close()
        pool.shutdown()
