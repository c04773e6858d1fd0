"""Decoding on a Dask cluster.

Once the decoder's spec has been sent, only syndromes and answers travel. The workers keep no state that
cannot be rebuilt.
"""

from __future__ import annotations

import itertools
import logging
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any

from demts.context import Context
from demts.decoders.spec import DecoderSpec
from demts.decoders.users import require_sendable
from demts.errors import DemtsError, blaming, missing_extra, one_line, require
from demts.lanes.jobs import Decoded, Jobs
from demts.registry.decoder import Decoder
from demts.running.threads import Tick
from demts.running.workers import Backend, decode_on_worker, in_pieces
from demts.version import build

# Dask restarts a dead worker within seconds. After this many with none at all, a run ends and does not hang.
_RESTART = 20.0
_FAILED = "the Dask cluster failed"


def require_build(theirs: str) -> None:
    """On a worker, refuse to work for a client that has other code."""
    require(theirs == build(), f"a Dask worker has demts {build()}, and this is {theirs}: install the same")


def _checked(spec: DecoderSpec, version: str) -> DecoderSpec:
    require_build(version)
    return spec


@contextmanager
def dask_client(context: Context) -> Iterator[Any]:
    """Give a client of the context's Dask scheduler. If its address is "local", start a cluster first."""
    try:
        import distributed
    except ImportError:
        raise missing_extra("--scheduler", "dask") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        address = context.scheduler
        try:
            if address == "local":
                cluster = distributed.LocalCluster(
                    n_workers=context.threads,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
                address = stack.enter_context(cluster).scheduler_address
            client = stack.enter_context(distributed.Client(address, timeout=10, set_as_default=False))
        except (OSError, ValueError, RuntimeError) as error:
            raise DemtsError(
                f"cannot reach the Dask scheduler {context.scheduler}: {one_line(error)}"
            ) from None
        yield client


def require_sendable_to_dask(decoder: Decoder) -> None:
    """Refuse a decoder's instance that Dask cannot pickle. It can pickle more than Python itself can."""
    if decoder.instance is not None:
        with suppress(ImportError):  # The missing extra is reported with the client.
            require_sendable(decoder, import_module("cloudpickle").dumps)


class Crew:
    """The workers of a scheduler, which come and go."""

    def __init__(self, client: Any, context: Context) -> None:
        self.client = client
        # No work is sent until a worker has been seen, or it could come, die and never be missed.
        with blaming(_FAILED):
            if not client.nthreads():
                context.warn("waiting for the Dask scheduler to have a worker")
                client.submit(int).result()  # An adaptive cluster starts a worker only for a task.
        self.last_seen = time.monotonic()  # This is when there last was a worker.

    def threads(self) -> dict[str, int]:
        """Give each worker's threads that can work. Raise an error if none is left, and none comes back.

        A worker that is paused for lack of memory ends what it is running, and starts nothing more.
        """
        with blaming(_FAILED):
            workers = self.client.scheduler_info(n_workers=-1)["workers"]
        threads = {
            address: count
            for address, worker in workers.items()
            if (count := _running(worker) if worker["status"] == "paused" else worker["nthreads"])
        }
        if threads:
            self.last_seen = time.monotonic()
        cure = "all are paused for lack of memory, so give them more" if workers else "start some"
        require(
            time.monotonic() < self.last_seen + _RESTART,
            f"the Dask cluster has had no worker for {_RESTART:g} s: {cure}, and run the command again",
        )
        return threads


def _running(worker: dict[str, Any]) -> int:
    return int(worker["metrics"].get("task_counts", {}).get("executing", 0))


@contextmanager
def dask_backend(spec: DecoderSpec, context: Context) -> Iterator[tuple[Backend, int]]:
    """Give a backend that decodes each batch on the context's Dask cluster, and its threads at the start."""
    require_sendable_to_dask(spec.decoder)
    with dask_client(context) as client:
        # A task, unlike scattered data, is recomputed when the worker that holds it dies.
        shared = client.submit(_checked, spec, build(), key=f"spec-{spec.token}")
        crew = Crew(client, context)

        def backend(jobs: Jobs, tick: Tick) -> Decoded:
            """Decode a batch in two pieces for each thread of the cluster, and give the results in order."""
            slots = [worker for worker, threads in crew.threads().items() for _ in range(threads)]
            turns = itertools.cycle(slots)

            def send(part: Jobs, worker: str | None) -> Any:
                # Left to itself, Dask can queue every piece on the one worker that holds the spec.
                place = {"workers": worker, "allow_other_workers": bool(worker)}
                key = f"decode-{uuid.uuid4().hex}"
                return client.submit(decode_on_worker, shared, part, key=key, **place)

            def result(part: Jobs, worker: str | None, future: Any) -> Decoded:
                """Wait for a piece. Dask leaves one on a paused worker, so it is then sent to another."""
                while not future.done():
                    with suppress(TimeoutError):
                        return future.result(timeout=1)
                    if (working := crew.threads()) and worker not in working and not future.done():
                        worker = next(iter(working))
                        future = send(part, worker)
                return future.result()

            def submit(part: Jobs) -> Callable[[], Decoded]:
                """Send a piece to the next worker in turn, and give a function that waits for its results."""
                worker = next(turns, None)
                return partial(result, part, worker, send(part, worker))

            with blaming(_FAILED):
                return in_pieces(jobs, 2 * max(1, len(slots)), submit, tick)

        yield backend, max(1, sum(crew.threads().values()))
