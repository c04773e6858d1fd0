"""Running a decoder on many syndromes: on threads, in worker processes, or on Dask."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from demts.context import Context
from demts.decoders.batch import Compiled, Crew, Decoded, Jobs
from demts.decoders.elms import Elms
from demts.decoders.external import External, check_ldpc
from demts.decoders.impulse import Impulse
from demts.decoders.relay import Relay
from demts.decoders.settings import Decoder
from demts.errors import DemtsError
from demts.model.model import Model

Tick = Callable[[float], None]
Backend = Callable[[Jobs, bool, Tick], Decoded]
_VECTOR: dict[str, Callable[[Model, Decoder, int], Compiled]] = {
    "relay": Relay,
    "minsum": Relay,
    "elms": Elms,
    "impulse": Impulse,
}


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to build the decoder."""

    model: Model
    decoder: Decoder
    seed: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def build(self) -> Compiled:
        return _VECTOR.get(self.decoder.name, External)(self.model, self.decoder, self.seed)


@dataclass(frozen=True)
class Engine:
    model: Model
    decoder: Decoder
    backend: Backend

    def decode(self, jobs: Jobs, screen: bool = False, tick: Tick = lambda fraction: None) -> Decoded:
        """With `screen`, a decode that would enter its costly phase comes back UNFINISHED."""
        out = Decoded.blank(jobs, self.model)
        # Our decoders answer an empty syndrome with no correction. Light syndromes go first: they
        # hold most of the long decodes, which would otherwise finish last with the other lanes empty.
        weights = jobs.syndromes.lengths()
        order = np.argsort(weights, kind="stable")
        order = order[weights[order] > 0] if self.decoder.kind.vector else order
        if len(order):
            for column, values in zip(out, self.backend(jobs.take(order), screen, tick)):
                column[order] = values
        return out


@contextmanager
def open_engine(model: Model, decoder: Decoder, seed: int, context: Context) -> Iterator[Engine]:
    if decoder.name in ("bposd", "bplsd"):
        check_ldpc(model, decoder, context)
    recipe = Recipe(replace(model), decoder, seed)  # the copy leaves cached tables behind
    if context.scheduler is not None:
        from demts.decoders.cluster import dask_backend

        with dask_backend(recipe, context) as backend:
            yield Engine(model, decoder, backend)
    elif decoder.kind.vector or context.threads == 1:
        compiled = recipe.build()
        yield Engine(
            model,
            decoder,
            lambda jobs, screen, tick: compiled.decode(jobs, screen, Crew(context.threads, tick)),
        )
    else:
        with _process_backend(recipe, context.threads) as backend:
            yield Engine(model, decoder, backend)


def in_pieces(jobs: Jobs, count: int, submit: Callable[[Jobs], Any], tick: Tick) -> Decoded:
    """Deal the jobs out like cards, so that pieces are equally hard, and gather their futures."""
    hands = [np.arange(k, len(jobs.keys), count) for k in range(min(count, len(jobs.keys)))]
    parts = []
    for future in [submit(jobs.take(hand)) for hand in hands]:
        parts.append(future.result())
        tick(len(parts) / len(hands))
    return Decoded.join(parts).take(np.argsort(np.concatenate(hands)))


_worker = threading.local()


def decode_on_worker(recipe: Recipe | None, jobs: Jobs, screen: bool) -> Decoded:
    recipe = recipe or _worker.recipe
    if getattr(_worker, "token", None) != recipe.token:
        _worker.compiled, _worker.token = recipe.build(), recipe.token
    return _worker.compiled.decode(jobs, screen, Crew())


def _start_worker(recipe: Recipe, stop: Any) -> None:
    def leave_with_parent() -> None:
        stop.poll(None)  # returns when the parent's end closes, however the parent ends
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    _worker.recipe = recipe


@contextmanager
def _process_backend(recipe: Recipe, workers: int) -> Iterator[Backend]:
    spawn = multiprocessing.get_context("spawn")
    stop, keep_going = spawn.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, spawn, _start_worker, (recipe, stop))

    def backend(jobs: Jobs, screen: bool, tick: Tick) -> Decoded:
        try:
            return in_pieces(
                jobs, 4 * workers, lambda part: pool.submit(decode_on_worker, None, part, screen), tick
            )
        except BrokenProcessPool:
            raise DemtsError(
                f"a process running decoder {recipe.decoder.name} died; one thread runs it in this process"
            ) from None

    try:
        yield backend
    finally:
        keep_going.close()
        pool.shutdown()
