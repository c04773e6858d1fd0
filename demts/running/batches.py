"""Decoding whole batches on an executor's workers, each of which builds a decoder once."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np

from demts import columns
from demts.context import Context
from demts.decoders.spec import DecoderSpec
from demts.decoders.users import require_sendable
from demts.errors import DemtsError
from demts.lanes.jobs import Compiled, Decoded, Jobs
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.running.cluster import Cluster
from demts.running.executor import Executor, Listen, Threads
from demts.running.processes import Processes

Tick = Callable[[float], None]  # This callback is told what fraction of a batch is done.
Backend = Callable[[Jobs, Tick], Decoded]  # A backend decodes one batch, and waits for all of it.

# A kernel's lanes need a large piece of a batch. Any other decoder gets this many, to even out the times.
_PIECES_FOR_A_THREAD = 4

# For each spec that is still in use, these are the decoders that the threads have built from it.
_built = WeakKeyDictionary[DecoderSpec, dict[int, Compiled]]()


@contextmanager
def executor_for(
    decoders: Iterable[Decoder], context: Context, count: int, in_processes: bool
) -> Iterator[Executor]:
    """Give the context's cluster if it has one, or else so many processes or threads, for these decoders."""
    for decoder in decoders if in_processes or context.scheduler else ():
        require_sendable(decoder, cloudpickle.dumps if context.scheduler else pickle.dumps)
    if context.scheduler is not None:
        executor: Executor = Cluster(context)
    else:
        executor = Processes(count) if in_processes else Threads(count) if count > 1 else Executor()
    is_early = True
    try:
        yield executor
        is_early = False
    finally:
        executor.close(is_early)


def _compiled(spec: DecoderSpec) -> Compiled:
    own = _built.setdefault(spec, {})
    if threading.get_ident() not in own:
        own[threading.get_ident()] = spec.for_one_thread()
    return own[threading.get_ident()]


def _decode(tell: Listen, spec: DecoderSpec, jobs: Jobs) -> Decoded:
    return _compiled(spec).decode(jobs)


def backend_on(executor: Executor, spec: DecoderSpec) -> Backend:
    """Give a backend that deals each batch out to the workers, so that the pieces are about equally hard."""
    shared: Any = executor.shared(spec)
    if executor.is_caller:
        _compiled(spec)  # A decoder that cannot be set up is then refused before any output.

    def backend(jobs: Jobs, tick: Tick) -> Decoded:
        threads, each = sum(executor.threads().values()), spec.decoder.can(Can.SHARE_LANES)
        count = min(
            len(jobs.keys), max(1, threads * (1 if each or executor.is_caller else _PIECES_FOR_A_THREAD))
        )
        hands = [np.arange(k, len(jobs.keys), count) for k in range(count)]
        parts: dict[int, Decoded] = {}
        for number, part in executor.run([(_decode, shared, columns.take(jobs, hand)) for hand in hands]):
            if isinstance(part, DemtsError):
                name = f"decoder {spec.decoder.name}"
                raise part if name in str(part) else DemtsError(f"{name}: {part}")
            parts[number] = part
            tick(len(parts) / count)
        return columns.take(columns.join(parts[k] for k in range(count)), np.argsort(np.concatenate(hands)))

    return backend
