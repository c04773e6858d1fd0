"""The engine, through which the stages decode on threads, in worker processes, or on Dask."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from demts import columns
from demts.context import Context
from demts.decoders.spec import Opener, in_true_faults
from demts.errors import require
from demts.lanes.jobs import UNDECODED, Decoded, Jobs, Recipe, Submit
from demts.model.belief import explains_all
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.running.batches import Tick
from demts.running.card_queue import require_card_can_run
from demts.running.instances import Snapshot, same_throughout
from demts.running.queues import Report, open_queue
from demts.sparse import Array
from demts.tasks import Task

T = TypeVar("T")


class Draws(NamedTuple):
    """A stretch of plain shots that have yet to be drawn."""

    name: bytes  # This tells them from all other shots of the run.
    draw: Callable[[], tuple[Jobs, Array]]  # This gives their jobs, and their true flips.
    recipe: Recipe | None  # It is None if only the host can draw them.


@dataclass(frozen=True)
class Engine:
    """A decoder that is set up for a model and ready for jobs. `submit` and `wait` are its queue's."""

    model: Model
    decoder: Decoder
    submit: Submit
    wait: Callable[[Report], None]
    edges: int  # One iteration passes over this many edges of the Tanner graph, or of a wrapper's first part.
    before: Snapshot  # This is the decoder's object, if it has one, as it was before any use.
    # This may take on the work of `mistakes`. If it gives None, the shots are drawn here, and submitted.
    sample: Callable[[Draws, int], Awaitable[Decoded] | None] = lambda draws, rank: None
    is_coarse: bool = False  # Whether work is best cut into few large tasks, as it is for a card.

    async def answer(self, jobs: Jobs, rank: int = 0) -> Decoded:
        """Decode these jobs from within a task, and give a result for each. Jobs of a lower rank go first.

        A syndrome that post-selection discards is not decoded.
        """
        out = Decoded.blank(len(jobs.keys), self.model)
        # Light syndromes go first, because they hold most of the long decodes, which would otherwise finish
        # last with the other lanes empty.
        weights = jobs.syndromes.lengths()
        out.status[self.model.discards(jobs.syndromes)] = UNDECODED
        rows = np.flatnonzero(
            ~out.discarded & ((weights > 0) | jobs.wants_posterior | (not self.decoder.can(Can.SKIP_EMPTY)))
        )
        if not len(rows):
            return out
        order = rows[np.argsort(weights[rows], kind="stable")]
        return columns.put(out, order, await self.submit(columns.take(jobs, order), rank))

    async def mistakes(self, draws: Draws, rank: int = 0) -> Decoded:
        """Draw and decode plain shots from within a task. The results' `flips` are those that are wrong."""
        if sampling := self.sample(draws, rank):
            return await sampling
        jobs, actual = draws.draw()
        decoded = await self.answer(jobs, rank)
        return decoded._replace(flips=decoded.flips ^ actual)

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
def open_engine(model: Model, decoder: Decoder, seed: int, context: Context) -> Iterator[Engine]:
    """Set a decoder up for a model and give its engine. The threads or workers stop when the context ends.

    If the model has a `believed` one, the decoder is built from that.
    """
    if context.device == "cuda":
        require_card_can_run(decoder)
        require(context.scheduler is None, "--device cuda uses this machine's card: drop --scheduler")
    believed = model.believed
    if believed and decoder.can(Can.CORRECT) and not decoder.can(Can.GIVE_UP):
        # Such decoders always solve for the syndrome, so a solution must exist.
        require(
            explains_all(believed, model),
            f"the noise makes syndromes that no faults of {believed.name} explain, and {decoder.name} cannot "
            "take those: give the missing faults a small probability there",
        )
    given = replace(believed, postselected_detectors=model.postselected_detectors) if believed else model
    with same_throughout(decoder.instance) as before, open_queue(context) as queue:
        opener, card = Opener(queue.serve, seed, replace(context, warn=cache(context.warn))), queue.card
        submit = (replace(opener, fuse=card.fuse) if card else opener)(given, decoder)
        on_card, edges = card and card.decoders.get(submit), len(queue.specs[0].model.detectors.items)

        def sample(draws: Draws, rank: int) -> Awaitable[Decoded] | None:
            return card.submit(on_card, draws.recipe, rank) if card and on_card and draws.recipe else None

        submit = in_true_faults(submit, model, believed) if believed else submit
        yield Engine(model, decoder, submit, queue.wait, edges, before, sample, is_coarse=card is not None)
