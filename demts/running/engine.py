"""The engine, through which the stages decode on threads, in worker processes, or on Dask."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from demts import columns
from demts.context import Context
from demts.decoders.spec import DecoderSpec
from demts.errors import require
from demts.lanes.jobs import UNDECODED, Decoded, Jobs
from demts.lanes.loop import OnLanes
from demts.model.belief import counterparts, explains_all
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.running.cluster import dask_backend
from demts.running.instances import Snapshot, same_throughout
from demts.running.pace import Paced
from demts.running.processes import process_backend
from demts.running.queues import BatchQueue, LaneQueue, Queue, Report
from demts.running.tasks import Task
from demts.running.threads import Threads, Tick
from demts.sparse import Ragged

T = TypeVar("T")
Submit = Callable[[Jobs, int], Awaitable[Decoded]]  # This is the type of `Queue.submit`.


@dataclass(frozen=True)
class Engine:
    """A decoder that is set up for a model and ready for jobs. `submit` and `wait` are its queue's."""

    model: Model
    decoder: Decoder
    submit: Submit
    wait: Callable[[Report], None]
    edges: int  # One iteration passes over this many edges of the Tanner graph.
    before: Snapshot  # This is the decoder's object, if it has one, as it was before any use.

    async def answer(self, jobs: Jobs, rank: int = 0) -> Decoded:
        """Decode these jobs from within a task, and give a result for each. Jobs of a lower rank go first.

        A syndrome that post-selection discards is not decoded.
        """
        out = Decoded.blank(len(jobs.keys), self.model)
        # Decoders on lanes answer an empty syndrome with no correction, so they need not be asked. Light
        # syndromes go first, because they hold most of the long decodes, which would otherwise finish last
        # with the other lanes empty.
        weights = jobs.syndromes.lengths()
        out.status[self.model.discards(jobs.syndromes)] = UNDECODED
        rows = np.flatnonzero(~out.discarded & ((weights > 0) | (not self.decoder.kind.on_lanes)))
        if not len(rows):
            return out
        order = rows[np.argsort(weights[rows], kind="stable")]
        return columns.put(out, order, await self.submit(columns.take(jobs, order), rank))

    def run(self, coroutine: Coroutine[Any, Any, T], report: Report = lambda decodes: None) -> T:
        """Run a coroutine as a task, decode for it and for the tasks that it starts, and give its result."""
        task = Task(coroutine)
        while not task.is_done:
            self.wait(report)
        return task.result()

    def decode(self, jobs: Jobs, tick: Tick = lambda fraction: None) -> Decoded:
        """Decode these jobs and wait for their results. This is for a caller that is not a task."""
        return self.run(self.answer(jobs), lambda decodes: tick(decodes / len(jobs.keys)))


@contextmanager
def _queue(spec: DecoderSpec, context: Context) -> Iterator[Queue]:
    """Choose where the decoder runs, and give the queue that feeds it."""
    on_lanes = spec.decoder.kind.on_lanes
    if context.scheduler is not None:
        with dask_backend(spec, context) as (backend, workers):
            # Dask takes a worker for dead if a decoder holds its interpreter lock for minutes.
            yield BatchQueue(backend if on_lanes else Paced(backend, workers))
    elif not on_lanes and context.threads > 1:
        with process_backend(spec, context.threads) as backend:
            yield BatchQueue(Paced(backend, context.threads))
    elif isinstance(compiled := spec.build(), OnLanes):
        with LaneQueue(compiled, context.threads) as queue:
            yield queue
    else:

        def here(jobs: Jobs, tick: Tick) -> Decoded:
            """Decode a batch in this process."""
            return compiled.decode(jobs, Threads(context.threads, tick))

        yield BatchQueue(here if on_lanes else Paced(here, 1))


def _in_true_faults(submit: Submit, model: Model, believed: Model) -> Submit:
    """Wrap `submit` so that its corrections name the true model's faults, and not the believed model's.

    A fault that only the believed model has is left out. The correction then fails its check against the
    syndrome.
    """
    true_fault = counterparts(believed, model)

    async def translated(jobs: Jobs, rank: int) -> Decoded:
        """Decode the jobs, and translate their corrections."""
        decoded = await submit(jobs, rank)
        faults = true_fault[decoded.correction.items]
        is_true = faults >= 0
        correction = Ragged.from_pairs(decoded.correction.owners()[is_true], faults[is_true], len(jobs.keys))
        return decoded.with_corrections(correction, decoded.held.items[is_true])

    return translated


@contextmanager
def open_engine(model: Model, decoder: Decoder, seed: int, context: Context) -> Iterator[Engine]:
    """Set a decoder up for a model and give its engine. The threads or workers stop when the context ends.

    If the model has a `believed` one, the decoder is built from that.
    """
    believed = model.believed
    if believed and decoder.kind.gives_correction and not decoder.kind.may_not_converge:
        # Such decoders always solve for the syndrome, so a solution must exist.
        require(
            explains_all(believed, model),
            f"the noise makes syndromes that no faults of {believed.name} explain, and {decoder.name} cannot "
            "take those: give the missing faults a small probability there",
        )
    given = replace(believed, postselected_detectors=model.postselected_detectors) if believed else model
    spec = DecoderSpec.of(given, decoder, seed, context)
    with same_throughout(decoder.instance) as before, _queue(spec, context) as queue:
        submit = _in_true_faults(queue.submit, model, believed) if believed else queue.submit
        yield Engine(model, decoder, submit, queue.wait, spec.edges, before)
