"""The queue of the decoders on a card. Each request is a launch of its own, and several run side by side."""

from __future__ import annotations

import time
from bisect import insort
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NamedTuple

from demts.card import driver
from demts.card.decoder import OnCard, Running
from demts.card.part import Part
from demts.decoders.spec import DecoderSpec
from demts.errors import require
from demts.lanes.jobs import Decoded, Jobs, Recipe, Submit
from demts.lanes.loop import ForCard, OnLanes
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.registry.table import DECODERS
from demts.tasks import Pending

_MOST_SCRATCH = 1 << 29  # No further launch starts while the running ones hold this many bytes of scratch.
_NAP = 2e-5  # The host sleeps this many seconds before it asks the card again,
_PATIENCE = 0.5  # and after this many it reports progress, though no launch has ended.


def require_card_can_run(decoder: Decoder) -> None:
    """Refuse a decoder, or an arithmetic, that the card lacks."""
    able = ", ".join(name for name, kind in DECODERS.items() if Can.USE_CARD in kind.can)
    require(decoder.can(Can.USE_CARD), f"--device cuda cannot run {decoder.name}: it runs {able}")
    arithmetic = decoder.settings["arithmetic"]
    require(
        arithmetic == "int16",
        f"--device cuda cannot run {decoder.name} in {arithmetic}: add --set arithmetic=int16",
    )


class _Request(NamedTuple):
    rank: int
    decoder: OnCard
    work: Jobs | Recipe
    pending: Pending[Decoded]


class CardQueue:
    """The queue of a decoder and its parts. As one launch runs out of jobs, the next takes its processors."""

    def __init__(self) -> None:
        self.card = driver.Card()
        self.decoders: dict[Submit, OnCard] = {}  # Each `Submit` that leads straight to the card is here.
        self.waiting: list[_Request] = []  # These are sorted by rank.
        # Each stream that is in use has a request, its launch, and a function that tells if that has ended.
        self.running: dict[int, tuple[_Request, Running, Callable[[], bool]]] = {}

    def add(self, spec: DecoderSpec, built: OnLanes) -> Submit:
        """Take one more decoder, and give its `Submit`."""
        decoder = OnCard(self.card, spec.model, [Part.of(self.card, spec, built)])
        submit = partial(self.submit, decoder)
        self.decoders[submit] = decoder
        return submit

    def fuse(
        self, model: Model, wrapper: Submit, parts: Sequence[Submit], on_card: Callable[[], ForCard]
    ) -> Submit:
        """Give a `Submit` that runs a wrapper whole on the card, but for requests that want corrections."""
        if not all(part in self.decoders for part in parts):
            return wrapper
        decoder = OnCard(self.card, model, [self.decoders[part].parts[0] for part in parts], on_card())

        def submit(jobs: Jobs, rank: int) -> Awaitable[Decoded]:
            return wrapper(jobs, rank) if jobs.wants_correction.any() else self.submit(decoder, jobs, rank)

        self.decoders[submit] = decoder
        return submit

    def submit(self, decoder: OnCard, work: Jobs | Recipe, rank: int) -> Pending[Decoded]:
        """Offer jobs or the recipe of some plain shots, and give their pending results."""
        request = _Request(rank, decoder, work, Pending())
        self._offer(request)
        return request.pending

    def _offer(self, request: _Request) -> None:
        insort(self.waiting, request, key=lambda each: each.rank)
        self._launch()

    def _has_room(self) -> bool:
        scratch = sum(running.scratch.size for _, running, _ in self.running.values())
        return len(self.running) < driver.STREAMS and scratch < _MOST_SCRATCH

    def _launch(self) -> None:
        while self.waiting and self._has_room():
            request = self.waiting.pop(0)
            if not request.pending.is_cancelled:
                stream = next(number for number in range(driver.STREAMS) if number not in self.running)
                running = request.decoder.prepare(request.work)
                self.running[stream] = request, running, self.card.start(running.launch, stream)

    def _ended(self, patience: float) -> list[int]:
        """Wait up to these seconds for a launch to end, and give the streams of all that have."""
        for request, running, _ in self.running.values():
            if request.pending.is_cancelled:
                running.stop()
        due = time.monotonic() + patience
        while not (ended := [number for number, (*_, has_ended) in self.running.items() if has_ended()]):
            if time.monotonic() >= due:
                break
            time.sleep(_NAP)
        return ended

    def wait(self, report: Callable[[float], None]) -> None:
        """Wait a moment for launches to end, and deliver their results."""
        ended = [self.running.pop(stream) for stream in self._ended(_PATIENCE)]
        self._launch()
        for request, running, _ in ended:
            if request.pending.is_cancelled:
                continue
            if (decoded := request.decoder.results(running)) is None:
                self._offer(request)
            else:
                request.pending.settle(decoded)
        if self.running:
            report(sum(running.taken for _, running, _ in self.running.values()))

    def close(self) -> None:
        """Stop the launches, and wait for them to end, as they write to memory that is about to be freed."""
        for request, *_ in self.running.values():
            request.pending.cancel()
        while self.running:
            for stream in self._ended(_PATIENCE):
                del self.running[stream]
