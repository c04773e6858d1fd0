"""Running a decoder on many syndromes: on threads, in worker processes, or on Dask."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from demts.context import Context
from demts.decoders.spec import DecoderSpec
from demts.lanes.jobs import Decoded, Jobs
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.running.cluster import dask_backend
from demts.running.processes import process_backend
from demts.running.threads import Threads, Tick
from demts.running.workers import Backend


@dataclass(frozen=True)
class Engine:
    model: Model
    decoder: Decoder
    backend: Backend
    edges: int  # in an iteration

    def decode(self, jobs: Jobs, screen: bool = False, tick: Tick = lambda fraction: None) -> Decoded:
        """With `screen`, a decode that would enter its costly phase comes back UNFINISHED."""
        out = Decoded.blank(jobs, self.model)
        # Our decoders answer an empty syndrome with no correction. Light syndromes go first: they
        # hold most of the long decodes, which would otherwise finish last with the other lanes empty.
        weights = jobs.syndromes.lengths()
        order = np.lexsort((weights, np.arange(len(weights)) >= jobs.exempt))
        order = order[weights[order] > 0] if self.decoder.kind.on_lanes else order
        if len(order):
            for column, values in zip(out, self.backend(jobs.take(order), screen, tick)):
                column[order] = values
        return out


@contextmanager
def open_engine(model: Model, decoder: Decoder, seed: int, context: Context) -> Iterator[Engine]:
    spec = DecoderSpec.of(model, decoder, seed, context)
    if context.scheduler is not None:
        with dask_backend(spec, context) as backend:
            yield Engine(model, decoder, backend, spec.edges)
    elif decoder.kind.on_lanes or context.threads == 1:
        compiled = spec.build()
        yield Engine(
            model,
            decoder,
            lambda jobs, screen, tick: compiled.decode(jobs, screen, Threads(context.threads, tick)),
            spec.edges,
        )
    else:
        with process_backend(spec, context.threads) as backend:
            yield Engine(model, decoder, backend, spec.edges)
