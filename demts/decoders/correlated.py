"""A wrapper that runs any decoder which takes priors on the two halves of a CSS model in turn.

A half is the model as the detectors of one basis see it. A Y error flips detectors of both bases, so each
half's answer tells which of the other's faults are likely. One leg of Relay gives the first hints. A *turn*
is one hinted decode of a half, and the halves take further turns while their answers come slowly or not at
all. A job's cap holds for each turn by itself.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from demts import columns
from demts.decoders.hinting import Hinting, HintingOnCard, Pairing
from demts.decoders.pieces import in_pieces
from demts.decoders.spec import Opener
from demts.errors import require
from demts.hashing import derive
from demts.lanes.jobs import CONVERGED, NOT_CONVERGED, Decoded, Jobs, Submit
from demts.lanes.loop import ForCard
from demts.model.gf2 import Solver
from demts.model.halves import Half, halves_of
from demts.model.model import Model
from demts.model.sums import sees_both_paulis
from demts.registry.decoder import Decoder
from demts.registry.kind import Settings
from demts.registry.ours import ARITHMETIC
from demts.sparse import Array, Ragged


def wrap(model: Model, decoder: Decoder, opened: Opener) -> Submit:
    """Give the correlated decoder, or with a warning the inner one if the model has no second basis.

    A model that sees both X and Z errors but does not split is refused.
    """
    inner = decoder.inner
    if halves := halves_of(model):
        built = Correlated(model, halves, decoder.settings, inner, opened)
        return opened.fuse(
            model, built.submit, [*(side.submit for side in built.sides), built.opening], built.on_card
        )
    require(
        not sees_both_paulis(model),
        f"{decoder.name} needs a CSS model, and this one's detectors see both X and Z errors "
        f"but do not split into two bases: {inner.name} decodes it whole",
    )
    opened.context.warn(f"the model shows no second basis to take hints from, so this is plain {inner.name}")
    return opened(model, inner)


def _beliefs(answers: Decoded) -> Array:
    """Give the belief in each fault of a half's corrections, as `Hinting` defines it."""
    iterations = np.where(answers.status == CONVERGED, 1, answers.iterations)
    return answers.held.items / iterations[answers.correction.owners()]


class _Side(NamedTuple):
    """One half, with the rule for its hints and its decoder."""

    half: Half
    hinting: Hinting
    submit: Submit

    @property
    def has_observables(self) -> bool:
        """Whether any fault of this half flips an observable."""
        return len(self.half.model.observables.items) > 0


class _OnCard(NamedTuple):
    """What the card reads, to take all of a job's turns by itself."""

    first: HintingOnCard
    second: HintingOnCard
    both_count: int  # Whether the second half has observables too.
    exchanges: int
    quick: int


class Correlated:
    """A decoder of both halves in turn, set up for one model. The first half has the more observables."""

    def __init__(
        self, model: Model, halves: tuple[Half, Half], settings: Settings, inner: Decoder, opened: Opener
    ) -> None:
        self.model = model
        self.settings = settings
        self.sides = []
        for own, other in zip(halves, halves[::-1]):
            hinting = Hinting.of(model, own, other, settings["faith"])
            self.sides.append(_Side(own, hinting, opened(hinting.base, inner, own, like=own.model)))
        opening = {key: settings[key] for key in (*ARITHMETIC, "clip")}
        opening |= {"pre_iter": settings["hint_iter"], "num_sets": 0}
        self.opening = opened(halves[1].model, Decoder("relay", opening), halves[1])
        self.solvers = [Solver(half.model.detectors) for half in halves]

    @cached_property
    def pairing(self) -> Pairing:
        """The `Pairing` that joins the halves' answers. It is built only if a correction is wanted."""
        return Pairing(self.model, (self.sides[0].half, self.sides[1].half))

    def on_card(self) -> ForCard:
        """Give what the card needs."""
        first, second = (side.hinting.on_card(side.half, self.settings["step"]) for side in self.sides)
        settings = (self.settings[key] for key in ("exchanges", "quick"))
        return ForCard("correlated", _OnCard(first, second, self.sides[1].has_observables, *settings), {})

    async def submit(self, jobs: Jobs, rank: int) -> Decoded:
        """Decode the jobs, and give their results in order. Iterations are summed over both halves."""
        # A decode that gives no answer can hint most of a half's faults.
        return await in_pieces(
            self._decode, max(side.half.model.num_faults for side in self.sides), jobs, rank
        )

    async def _decode(self, jobs: Jobs, rank: int) -> Decoded:
        turns = _Turns(self, jobs, rank)
        out = Decoded.blank(len(jobs.keys), self.model)
        out.iterations[:] = await turns.open()
        both_count = self.sides[1].has_observables
        rows = np.arange(len(jobs.keys))
        for exchange in range(self.settings["exchanges"]):
            slow = np.zeros(len(rows), bool)
            for number in self._turn_order(exchange):
                iterations = await turns.take(number, rows, exchange)
                out.iterations[rows] += iterations
                capped = iterations >= jobs.caps[rows]
                out.capped[rows] |= capped
                if number == 0 or both_count:
                    unanswered = turns.answers[number].status[rows] != CONVERGED
                    slow |= capped | (iterations > self.settings["quick"]) | unanswered
            rows = rows[slow]
            if not len(rows):
                break
        for answers in turns.answers[: 1 + both_count]:
            out.status[answers.status != CONVERGED] = NOT_CONVERGED
            out.flips[:] ^= answers.flips
        return await self._with_corrections(turns, out, jobs.wants_correction)

    def _turn_order(self, exchange: int) -> tuple[int, ...]:
        """Give the halves that take a turn in an exchange, which ends on a half with observables.

        If the second half has none, the opening leg of Relay stands in for its first turn.
        """
        if self.sides[1].has_observables:
            return 0, 1
        return (1, 0) if exchange else (0,)

    async def _with_corrections(self, turns: _Turns, out: Decoded, wanted: Array) -> Decoded:
        """Give the results with corrections in the joint model's faults, for the jobs that want them.

        The prediction needs no answer from a half without observables, so such a half gets its last turn
        here.
        """
        if not wanted.any():
            return out
        if not self.sides[1].has_observables:
            await turns.take(
                1, np.flatnonzero(wanted & (out.status == CONVERGED)), self.settings["exchanges"]
            )
        corrections: list[dict[int, int]] = [{} for _ in wanted]
        for job in np.flatnonzero(wanted).tolist():
            if out.status[job] == CONVERGED:
                faults = self.pairing.faults(turns.answer(0, job), turns.answer(1, job))
                corrections[job] = dict.fromkeys(faults.tolist(), 1)
                continue
            for side, answers in zip(self.sides, turns.answers):
                if side.has_observables and answers.status[job] != CONVERGED:
                    own = columns.take(answers, np.array([job]))
                    held = np.ceil(_beliefs(own) * out.iterations[job]).astype(int)
                    corrections[job].update(
                        zip(side.half.alone[own.correction.items].tolist(), held.tolist())
                    )
        counts = np.array([count for correction in corrections for count in correction.values()])
        return out.with_corrections(Ragged.from_lists(list(map(list, corrections))), counts)


class _Turns:
    """The turns that the halves take on some jobs, and each half's best answers so far."""

    def __init__(self, decoder: Correlated, jobs: Jobs, rank: int) -> None:
        self.decoder = decoder
        self.rank = rank
        count = len(jobs.keys)
        every = np.ones(count, bool)
        wanting = jobs._replace(wants_correction=every, wants_held=every, wants_posterior=~every)
        self.jobs = [wanting._replace(syndromes=side.half.seen(jobs.syndromes)) for side in decoder.sides]
        self.answers = [Decoded.blank(count, decoder.model) for _ in decoder.sides]
        self.answers[0].status[:] = NOT_CONVERGED

    async def open(self) -> Array:
        """Decode the second half without hints, and give each job's iterations.

        This is a single leg of Relay, so the cap has no effect on it.
        """
        self.answers[1] = await self.decoder.opening(self.jobs[1], self.rank)
        return self.answers[1].iterations

    async def take(self, number: int, rows: Array, exchange: int) -> Array:
        """Decode half `number` of these jobs afresh, with hints from the other half, and give the iterations.

        Each job keeps whichever of its old and new answers is likelier under those hints.
        """
        side, hints = self.decoder.sides[number], columns.take(self.answers[1 - number], rows)
        jobs = side.hinting.hinted(columns.take(self.jobs[number], rows), hints.correction, _beliefs(hints))
        new = await side.submit(jobs._replace(keys=derive(jobs.keys, exchange, number)), self.rank)
        is_better = self.answers[number].status[rows] != CONVERGED
        if not is_better.all():
            costs = [
                side.hinting.cost(jobs, each)
                for each in (new.correction, self.answers[number].correction.take(rows))
            ]
            is_better |= (new.status == CONVERGED) & (costs[0] < costs[1])
        self.answers[number] = columns.put(
            self.answers[number], rows[is_better], columns.take(new, is_better)
        )
        return new.iterations

    def answer(self, number: int, job: int) -> Array:
        """Give the faults of a job's answer in half `number`.

        If message passing found none, Gaussian elimination gives some faults that have the syndrome.
        """
        if self.answers[number].status[job] == CONVERGED:
            return self.answers[number].correction.row(job)
        return self.decoder.solvers[number].solve(self.jobs[number].syndromes.row(job).tolist())
