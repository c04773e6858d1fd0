"""Workers on a Dask cluster. They keep no state that cannot be rebuilt."""

from __future__ import annotations

import logging
import time
import uuid
from contextlib import ExitStack
from typing import Any

from demts.context import Context
from demts.errors import DemtsError, blaming, missing_extra, one_line, require
from demts.running.executor import Call, Executor, Listen
from demts.version import build

# Dask restarts a dead worker within seconds. After this many with none at all, a run ends and does not hang.
_RESTART = 20.0
_FETCH = 120.0  # A result that is ready has come within this many seconds, unless its worker has just died.
_FAILED = "the Dask cluster failed"


def require_build(theirs: str) -> None:
    """On a worker, refuse to work for a client that has other code."""
    require(theirs == build(), f"a Dask worker has demts {build()}, and this is {theirs}: install the same")


def _called(version: str, function: Any, *arguments: Any) -> tuple[list[Any], Any]:
    require_build(version)
    told: list[Any] = []
    return told, function(told.append, *arguments)


def _itself(value: Any) -> Any:
    return value


def _running(worker: dict[str, Any]) -> int:
    return int(worker["metrics"].get("task_counts", {}).get("executing", 0))


class Cluster(Executor):
    """The workers of the context's scheduler, which come and go. If its address is "local", it is started.

    Each call is tied to one worker. Left to itself, Dask queues calls behind one that kills its worker,
    blames them all, and leaves them waiting on a worker that is paused.
    """

    place, is_caller = "Dask worker", False

    def __init__(self, context: Context) -> None:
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
                self.client = stack.enter_context(
                    distributed.Client(address, timeout=10, set_as_default=False)
                )
            except (OSError, ValueError, RuntimeError) as error:
                cause = one_line(error)
                raise DemtsError(f"cannot reach the Dask scheduler {context.scheduler}: {cause}") from None
            # No work is sent until a worker has been seen, or it could come, die and never be missed.
            with blaming(_FAILED):
                if not self.client.nthreads():
                    context.warn("waiting for the Dask scheduler to have a worker")
                    self.client.submit(int).result()  # An adaptive cluster starts a worker only for a task.
            self.stack = stack.pop_all()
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

    def shared(self, value: Any) -> Any:
        """Send the value as a task, which unlike scattered data is made again if its worker dies."""
        return self.client.submit(_itself, value, key=f"shared-{uuid.uuid4().hex}")

    def close(self, is_early: bool) -> None:
        """Leave the scheduler, and stop a local cluster."""
        self.stack.close()

    def _start(self, worker: str, call: Call, listen: Listen) -> Any:
        return self.client.submit(_called, build(), *call, key=f"demts-{uuid.uuid4().hex}", workers=[worker])

    def _result(self, future: Any, listen: Listen) -> Any:
        with blaming(_FAILED):
            told, result = future.result(_FETCH)
        for news in told:
            listen(news)
        return result
