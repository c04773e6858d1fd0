"""Decoding on a Dask cluster.

Once the decoder's spec has been sent, only syndromes and answers travel. The workers keep no state that
cannot be rebuilt.
"""

from __future__ import annotations

import itertools
import logging
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from demts.context import Context
from demts.decoders.spec import DecoderSpec
from demts.errors import DemtsError, missing_extra, one_line, require
from demts.lanes.jobs import Decoded, Jobs
from demts.running.threads import Tick
from demts.running.workers import Backend, decode_on_worker, in_pieces
from demts.version import VERSION


def _checked(spec: DecoderSpec, version: str) -> DecoderSpec:
    require(version == VERSION, f"a Dask worker has demts {VERSION}, and this is {version}")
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


@contextmanager
def dask_backend(spec: DecoderSpec, context: Context) -> Iterator[Backend]:
    """Give a backend that decodes each batch on the workers of the context's Dask scheduler."""
    with dask_client(context) as client:
        # A task, unlike scattered data, is recomputed when the worker that holds it dies.
        shared = client.submit(_checked, spec, VERSION, key=f"spec-{spec.token}")

        def backend(jobs: Jobs, tick: Tick) -> Decoded:
            """Decode a batch in two pieces for each thread of the cluster, and give the results in order."""

            def submit(part: Jobs) -> object:
                """Send a piece to the next worker in turn, and give its future."""
                # Left to itself, Dask can queue every piece on the one worker that holds the spec.
                return client.submit(
                    decode_on_worker,
                    shared,
                    part,
                    key=f"decode-{uuid.uuid4().hex}",
                    workers=next(turns, None),
                    allow_other_workers=bool(slots),
                )

            try:
                slots = [worker for worker, threads in client.nthreads().items() for _ in range(threads)]
                if not slots:
                    context.warn("waiting for the Dask scheduler to have a worker")
                turns = itertools.cycle(slots)
                return in_pieces(jobs, 2 * max(1, len(slots)), submit, tick)
            except DemtsError:
                raise
            except (Exception, CancelledError) as error:
                raise DemtsError(
                    f"the Dask cluster failed: {type(error).__name__}: {one_line(error)}"
                ) from None

        yield backend
