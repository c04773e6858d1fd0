"""A wrapper that runs any decoder which takes priors on the two halves of a CSS model in turn.

A half is the model as the detectors of one basis see it. A Y error flips detectors of both bases, so each
half's answer tells which of the other's faults are likely. One leg of Relay gives the first hints. A *turn*
is one hinted decode of a half, and the halves take further turns while their answers come slowly or not at
all. A job's cap holds for each turn by itself.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, vstack

from demts import columns
from demts.decoders.hinting import Beliefs, Hinting, Pairing
from demts.decoders.spec import Opener
from demts.errors import require
from demts.hashing import derive
from demts.lanes.jobs import CONVERGED, NOT_CONVERGED, Decoded, Jobs, Submit
from demts.model.gf2 import Solver
from demts.model.halves import Half, halves_of
from demts.model.model import Model
from demts.model.sums import sees_both_paulis
from demts.registry.decoder import Decoder
from demts.registry.kind import Settings
from demts.registry.ours import ARITHMETIC
from demts.sparse import Array, Ragged
from demts.tasks import together

# A request is decoded in pieces of so many jobs × faults, so many at once. That bounds the memory, as a
# decode that gives no answer can hint thousands of faults.
_CELLS, _PIECES_AT_ONCE = 1 << 22, 16


def wrap(model: Model, decoder: Decoder, opened: Opener) -> Submit:
    """Give the correlated decoder, or with a warning the inner one if the model has no second basis.

    A model that sees both X and Z errors but does not split is refused.
    """
    inner = decoder.inner
    if halves := halves_of(model):
        return Correlated(model, halves, decoder.settings, inner, opened).submit
    require(
        not sees_both_paulis(model),
        f"{decoder.name} needs a CSS model, and this one's detectors see both X and Z errors "
        f"but do not split into two bases: {inner.name} decodes it whole",
    )
    opened.context.warn(f"the model shows no second basis to take hints from, so this is plain {inner.name}")
    return opened(model, inner)


class _Answers(NamedTuple):
    """Each job's answer in one half. `found` says whether the decode converged."""

    found: Array
    flips: Array
    beliefs: Beliefs

    @staticmethod
    def of(decoded: Decoded, half: Half) -> _Answers:
        """Read the answers from a half's results, which must have their corrections."""
        found, faults = decoded.status == CONVERGED, decoded.correction
        shares = decoded.held.items / np.where(found, 1, decoded.iterations)[faults.owners()]
        beliefs = csr_matrix((shares, faults.items, faults.start), (faults.size, half.model.num_faults))
        return _Answers(found, decoded.flips, beliefs)

    def take(self, rows: Array) -> _Answers:
        """Give the answers in these rows."""
        return _Answers(*(column[rows] for column in self))

    def replaced(self, rows: Array, new: _Answers) -> _Answers:
        """Give a copy in which row rows[i] is row i of `new`."""
        places = np.arange(len(self.found))
        places[rows] = len(places) + np.arange(len(rows))
        both = _Answers(
            np.concatenate([self.found, new.found]),
            np.concatenate([self.flips, new.flips]),
            vstack([self.beliefs, new.beliefs], "csr"),
        )
        return both.take(places)


class _Side(NamedTuple):
    """One half, with the rule for its hints and its decoder."""

    half: Half
    hinting: Hinting
    submit: Submit

    @property
    def has_observables(self) -> bool:
        """Whether any fault of this half flips an observable."""
        return len(self.half.model.observables.items) > 0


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

    async def submit(self, jobs: Jobs, rank: int) -> Decoded:
        """Decode the jobs, and give their results in order. Iterations are summed over both halves."""
        count = len(jobs.keys)
        cells = count * max(side.half.model.num_faults for side in self.sides)
        pieces = np.array_split(np.arange(count), max(1, min(count, math.ceil(cells / _CELLS))))
        decoding = (self._decode(columns.take(jobs, rows), rank) for rows in pieces)
        return columns.join(await together(decoding, _PIECES_AT_ONCE))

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
                    slow |= (
                        capped | (iterations > self.settings["quick"]) | ~turns.answers[number].found[rows]
                    )
            rows = rows[slow]
            if not len(rows):
                break
        for answers in turns.answers[: 1 + both_count]:
            out.status[~answers.found] = NOT_CONVERGED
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
                if side.has_observables and not answers.found[job]:
                    beliefs = answers.beliefs[job]
                    held = np.ceil(beliefs.data * out.iterations[job]).astype(int)
                    corrections[job].update(zip(side.half.alone[beliefs.indices].tolist(), held.tolist()))
        counts = np.array([count for correction in corrections for count in correction.values()])
        return out.with_corrections(Ragged.from_lists(list(map(list, corrections))), counts)


class _Turns:
    """The turns that the halves take on some jobs, and each half's best answers so far."""

    def __init__(self, decoder: Correlated, jobs: Jobs, rank: int) -> None:
        self.decoder = decoder
        self.rank = rank
        count = len(jobs.keys)
        wanting = jobs._replace(wants_correction=np.ones(count, bool), wants_posterior=np.zeros(count, bool))
        self.jobs = [wanting._replace(syndromes=side.half.seen(jobs.syndromes)) for side in decoder.sides]
        flips = np.zeros((count, decoder.model.observable_words.shape[1]), np.int64)
        self.answers = [
            _Answers(np.zeros(count, bool), flips, csr_matrix((count, side.half.model.num_faults)))
            for side in decoder.sides
        ]

    async def open(self) -> Array:
        """Decode the second half without hints, and give each job's iterations.

        This is a single leg of Relay, so the cap has no effect on it.
        """
        decoded = await self.decoder.opening(self.jobs[1], self.rank)
        self.answers[1] = _Answers.of(decoded, self.decoder.sides[1].half)
        return decoded.iterations

    async def take(self, number: int, rows: Array, exchange: int) -> Array:
        """Decode half `number` of these jobs afresh, with hints from the other half, and give the iterations.

        Each job keeps whichever of its old and new answers is likelier under those hints.
        """
        side = self.decoder.sides[number]
        jobs = side.hinting.hinted(
            columns.take(self.jobs[number], rows), self.answers[1 - number].beliefs[rows]
        )
        decoded = await side.submit(jobs._replace(keys=derive(jobs.keys, exchange, number)), self.rank)
        old, new = self.answers[number].take(rows), _Answers.of(decoded, side.half)
        is_likelier = side.hinting.is_likelier(jobs, new.beliefs, old.beliefs)
        better = np.flatnonzero(~old.found | (new.found & is_likelier))
        self.answers[number] = self.answers[number].replaced(rows[better], new.take(better))
        return decoded.iterations

    def answer(self, number: int, job: int) -> Array:
        """Give the faults of a job's answer in half `number`.

        If message passing found none, Gaussian elimination gives some faults that have the syndrome.
        """
        if self.answers[number].found[job]:
            return self.answers[number].beliefs[job].indices
        return self.decoder.solvers[number].solve(self.jobs[number].syndromes.row(job).tolist())
