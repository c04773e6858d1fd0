"""Running a decoder on many syndromes: on threads, in worker processes, or on Dask."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from demts.context import Context
from demts.decoders.spec import DecoderSpec
from demts.errors import require
from demts.lanes.jobs import UNDECODED, Decoded, Jobs
from demts.model.belief import counterparts, explains_all
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.running.cluster import dask_backend
from demts.running.pace import Paced
from demts.running.processes import process_backend
from demts.running.threads import Threads, Tick
from demts.running.workers import Backend
from demts.sparse import Array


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
        out.status[self.model.discards(jobs.syndromes)] = UNDECODED
        rows = np.flatnonzero(~out.discarded & ((weights > 0) | (not self.decoder.kind.on_lanes)))
        order = rows[np.lexsort((weights[rows], rows >= jobs.exempt))]
        if len(order):
            for column, values in zip(out, self.backend(jobs.take(order), screen, tick)):
                column[order] = values
        return out

    def judge(self, jobs: Jobs, actual: Array, tick: Tick) -> tuple[Array, Decoded]:
        """Which of these shots fail, given the observables that they really flip."""
        decoded = self.decode(jobs, tick=tick).judged(self.model, actual)
        return decoded.failed(actual), decoded


@contextmanager
def _backend(spec: DecoderSpec, context: Context) -> Iterator[Backend]:
    on_lanes = spec.decoder.kind.on_lanes
    if context.scheduler is not None:
        with dask_backend(spec, context) as backend:
            yield backend
    elif on_lanes or context.threads == 1:
        compiled = spec.build()

        def here(jobs: Jobs, screen: bool, tick: Tick) -> Decoded:
            return compiled.decode(jobs, screen, Threads(context.threads, tick))

        yield here if on_lanes else Paced(here, 1)
    else:
        with process_backend(spec, context.threads) as backend:
            yield Paced(backend, context.threads)


def _in_true_faults(backend: Backend, model: Model, believed: Model) -> Backend:
    """A correction's faults that are only believed in are left out, and it then fails its check."""
    sources = counterparts(model, believed)

    def translated(jobs: Jobs, screen: bool, tick: Tick) -> Decoded:
        decoded = backend(jobs, screen, tick)
        return decoded._replace(chosen=decoded.chosen[:, sources] * (sources >= 0)) if jobs.show else decoded

    return translated


@contextmanager
def open_engine(model: Model, decoder: Decoder, seed: int, context: Context) -> Iterator[Engine]:
    believed = model.believed
    if believed and decoder.kind.shows and not decoder.kind.on_lanes:  # these always solve for the syndrome
        require(
            explains_all(believed, model),
            f"the noise makes syndromes that no faults of {believed.name} explain, and {decoder.name} cannot "
            "take those: give the missing faults a small probability there",
        )
    given = replace(believed, postselected_detectors=model.postselected_detectors) if believed else model
    spec = DecoderSpec.of(given, decoder, seed, context)
    with _backend(spec, context) as backend:
        yield Engine(
            model, decoder, _in_true_faults(backend, model, believed) if believed else backend, spec.edges
        )
