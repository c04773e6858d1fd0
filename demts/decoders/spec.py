"""The step from a decoder's name and settings to a decoder that is set up for one model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

from demts.context import Context
from demts.lanes.jobs import Compiled, Decoded, Iteration, Jobs, Submit
from demts.lanes.loop import ForCard, LaneWorker, OnLanes
from demts.model.belief import counterparts
from demts.model.halves import Half
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.sparse import Ragged
from demts.tasks import Task


@dataclass(frozen=True, eq=False)
class DecoderSpec:
    """All that a worker needs to build a decoder that wraps no other."""

    model: Model
    decoder: Decoder
    seed: int
    prepared: Any = None  # This is what the `prepare` of the decoder's module gave, if it has one.

    def build(self) -> Compiled | OnLanes:
        """Import the decoder's module, and give the decoder, set up for the model."""
        return import_module(self.decoder.module).build(self)

    def for_one_thread(self) -> Compiled:
        """Build the decoder, with lanes of its own if it needs some."""
        built = self.build()
        return LaneWorker(built, self.model, self.decoder.settings) if isinstance(built, OnLanes) else built


# This takes a wrapper's model, its `Submit`, those of its parts, and what a card needs to run it whole.
Fuse = Callable[[Model, Submit, Sequence[Submit], Callable[[], ForCard]], Submit]


@dataclass(frozen=True)
class Opener:
    """What sets decoders up. A wrapper's module has `wrap(model, decoder, opened)`, and is given one.

    Calling it gives the `Submit` of a decoder on a model, which may be any part of the wrapper's own. All
    that one opener has set up share one queue, wherever they run.
    """

    serve: Callable[[DecoderSpec, Half | None], Submit]  # This finds a place for a decoder that wraps none.
    seed: int
    context: Context
    # A wrapper may pass its `Submit` through this, if it also has a kernel that spares the host its work.
    fuse: Fuse = lambda model, submit, parts, on_card: submit
    half: Half | None = None
    enter: Callable[[int], None] = lambda window: None  # This tells a trace which window is decoded next.

    def __call__(
        self, model: Model, decoder: Decoder, half: Half | None = None, like: Model | None = None
    ) -> Submit:
        """Set a decoder up, which may warn or refuse.

        `half` tells a trace that the model is that half. If the jobs will raise some priors, `like` may have
        their means, for a decoder that prepares tables.
        """
        module, opened = import_module(decoder.module), replace(self, half=half or self.half)
        return (
            module.wrap(model, decoder, opened)
            if hasattr(module, "wrap")
            else opened.unwrapped(model, decoder, like)
        )

    def unwrapped(self, model: Model, decoder: Decoder, like: Model | None = None) -> Submit:
        """Set up what the `build` of a decoder's module gives. A wrapper may have a part of its own there."""
        prepare = getattr(import_module(decoder.module), "prepare", None)
        prepared = prepare(like or model, decoder.settings, self.context) if prepare else None
        # The model is copied without its cached tables, so that they are not sent to the workers.
        return self.serve(DecoderSpec(replace(model), decoder, self.seed, prepared), self.half)


def in_true_faults(submit: Submit, model: Model, believed: Model) -> Submit:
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


class Here:
    """A decoder that runs on the calling thread, with no queue."""

    def __init__(self, model: Model, decoder: Decoder, seed: int, context: Context) -> None:
        self.see: Callable[[Half | None, Iteration], None] | None = None
        self.window = 0  # This one is being decoded, if the decoder has windows.
        self.submit = Opener(self._serve, seed, context, enter=partial(setattr, self, "window"))(
            model, decoder
        )

    def _serve(self, spec: DecoderSpec, half: Half | None) -> Submit:
        compiled = spec.for_one_thread()

        async def submit(jobs: Jobs, rank: int) -> Decoded:
            return compiled.decode(jobs, self.see and partial(self.see, half))

        return submit

    def decode(self, jobs: Jobs, see: Callable[[Half | None, Iteration], None] | None = None) -> Decoded:
        """Decode the jobs. If there is one, `see` may follow its iterations, and the half that each is of."""
        self.see = see

        async def decoding() -> Decoded:
            return await self.submit(jobs, 0)

        return Task(decoding()).result()
