"""Run any of our decoders that takes hints on the two halves of a CSS model in turn.

A half is the model as the detectors of one basis see it. A Y error flips detectors of both bases, so each
half's answer tells which of the other's faults are likely. One leg of Relay gives the first hints. A *turn*
is one hinted decode of a half, and the halves take further turns while their answers come slowly or not at
all. A job's cap holds for each turn by itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_matrix, vstack

from demts import columns
from demts.context import Context
from demts.decoders.hinting import Beliefs, Hinting, Pairing
from demts.decoders.relay import Relay
from demts.decoders.spec import DecoderSpec
from demts.errors import require
from demts.hashing import derive
from demts.lanes.hints import Hints
from demts.lanes.jobs import CONVERGED, NO_CAP, NOT_CONVERGED, Compiled, Decoded, Jobs, Workers
from demts.model.gf2 import Solver
from demts.model.halves import Half, halves_of
from demts.model.model import Model
from demts.model.sums import sees_both_paulis
from demts.registry.decoder import Decoder
from demts.registry.kind import Settings
from demts.registry.ours import ARITHMETIC
from demts.sparse import Array, Ragged

# Jobs are decoded in pieces, so that jobs × faults stays below this. That bounds the memory, as a decode that
# gives no answer can hint thousands of faults. Smaller pieces would leave more lanes idle, as each piece
# waits for its longest decode.
_CELLS = 1 << 26
# Pieces are smaller under an iteration cap, where more decodes give no answer and none is long.
_CELLS_UNDER_CAP = 1 << 24


class Hinted(Protocol):
    """A decoder that can take priors which differ from job to job."""

    def decode(self, jobs: Jobs, workers: Workers, hints: Hints | None = None) -> Decoded:
        """Decode the jobs, each under its own hints, and give their results in order."""


class Plain(NamedTuple):
    """How to make the decoder of one half. Its `build` gets what its `prepare` gave as the last argument."""

    name: str
    prepare: Callable[[Model, Settings, Context], Any]
    build: Callable[[Model, Settings, Any], Hinted]


class Prepared(NamedTuple):
    """What `prepare_halves` works out once, for all workers."""

    halves: tuple[Half, Half] | None  # It is None if the model has no second basis.
    plain: list[Any]  # This is what the plain decoder prepared for each half, or else for the whole model.
    edges: int  # An iteration passes over this many edges: those of the first half, or else of the whole.


def prepare_halves(plain: Plain, model: Model, settings: Settings, context: Context) -> Prepared:
    """Split the model into its halves, and prepare the plain decoder for each.

    A model with one basis is prepared whole, with a warning. One that sees both X and Z errors but does not
    split is refused.
    """
    halves = halves_of(model)
    if halves is None:
        require(
            not sees_both_paulis(model),
            f"{plain.name}-correlated needs a CSS model, and this one's detectors see both X and Z errors "
            f"but do not split into two bases: {plain.name} decodes it whole",
        )
        context.warn(f"the model shows no second basis to take hints from, so this is plain {plain.name}")
    models = [half.model for half in halves] if halves else [model]
    warning_once = replace(context, warn=cache(context.warn))
    prepared = [plain.prepare(part, settings, warning_once) for part in models]
    return Prepared(halves, prepared, len(models[0].detectors.items))


def build_halves(plain: Plain, spec: DecoderSpec) -> Compiled:
    """Give the correlated decoder, or the plain one if the model has no second basis."""
    if spec.prepared.halves is None:
        return plain.build(spec.model, spec.decoder.settings, spec.prepared.plain[0])
    return Correlated(plain, spec.model, spec.decoder.settings, spec.prepared)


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
    decoder: Hinted

    @property
    def has_observables(self) -> bool:
        """Whether any fault of this half flips an observable."""
        return len(self.half.model.observables.items) > 0


class Correlated:
    """A decoder of both halves in turn, set up for one model. The first half has the more observables."""

    def __init__(self, plain: Plain, model: Model, settings: Settings, prepared: Prepared) -> None:
        assert prepared.halves is not None
        self.model = model
        self.settings = settings
        self.sides = []
        for own, other, ready in zip(prepared.halves, prepared.halves[::-1], prepared.plain):
            hinting = Hinting.of(model, own, other, settings["faith"])
            self.sides.append(_Side(own, hinting, plain.build(hinting.base, settings, ready)))
        opening = {key: settings[key] for key in (*ARITHMETIC, "clip")}
        opening |= {"pre_iter": settings["hint_iter"], "num_sets": 0}
        self.opener = Relay(prepared.halves[1].model, Decoder("relay", opening).settings)
        self.solvers = [Solver(half.model.detectors) for half in prepared.halves]

    @cached_property
    def pairing(self) -> Pairing:
        """The `Pairing` that joins the halves' answers. It is built only if a correction is wanted."""
        return Pairing(self.model, (self.sides[0].half, self.sides[1].half))

    def decode(self, jobs: Jobs, workers: Workers) -> Decoded:
        """Decode the jobs, and give their results in order. Iterations are summed over both halves."""
        count = len(jobs.keys)
        cells = count * max(side.half.model.num_faults for side in self.sides)
        most = _CELLS_UNDER_CAP if (jobs.caps < NO_CAP).all() else _CELLS
        pieces = max(1, min(count, math.ceil(cells / most)))
        return columns.join(
            self._decode(columns.take(jobs, rows), workers.share(k, pieces))
            for k, rows in enumerate(np.array_split(np.arange(count), pieces))
        )

    def _decode(self, jobs: Jobs, workers: Workers) -> Decoded:
        turns = _Turns(self, jobs, workers)
        out = Decoded.blank(len(jobs.keys), self.model)
        out.iterations[:] = turns.open()
        both_count = self.sides[1].has_observables
        rows = np.arange(len(jobs.keys))
        for exchange in range(self.settings["exchanges"]):
            slow = np.zeros(len(rows), bool)
            # An exchange ends on a half with observables. If the second half has none, the opening leg of
            # Relay stands in for its first turn.
            for number in (0, 1) if both_count else (1, 0) if exchange else (0,):
                iterations = turns.take(number, rows, exchange)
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
        return self._with_corrections(turns, out, jobs.wants_correction)

    def _with_corrections(self, turns: _Turns, out: Decoded, wanted: Array) -> Decoded:
        """Give the results with corrections in the joint model's faults, for the jobs that want them.

        The prediction needs no answer from a half without observables, so such a half gets its last turn
        here.
        """
        if not wanted.any():
            return out
        if not self.sides[1].has_observables:
            turns.take(1, np.flatnonzero(wanted & (out.status == CONVERGED)), self.settings["exchanges"])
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

    def __init__(self, decoder: Correlated, jobs: Jobs, workers: Workers) -> None:
        self.decoder = decoder
        self.workers = workers
        count = len(jobs.keys)
        self.jobs = [
            Jobs(side.half.seen(jobs.syndromes), jobs.keys, jobs.caps, np.ones(count, bool))
            for side in decoder.sides
        ]
        flips = np.zeros((count, decoder.model.observable_words.shape[1]), np.int64)
        self.answers = [
            _Answers(np.zeros(count, bool), flips, csr_matrix((count, side.half.model.num_faults)))
            for side in decoder.sides
        ]

    def open(self) -> Array:
        """Decode the second half without hints, and give each job's iterations.

        This is a single leg of Relay, so the cap has no effect on it.
        """
        half = self.decoder.sides[1].half
        decoded = self.decoder.opener.decode(self.jobs[1], self.workers.share(0, 2).within(half))
        self.answers[1] = _Answers.of(decoded, half)
        return decoded.iterations

    def take(self, number: int, rows: Array, exchange: int) -> Array:
        """Decode half `number` of these jobs afresh, with hints from the other half, and give the iterations.

        Each job keeps whichever of its old and new answers is likelier under those hints.
        """
        side = self.decoder.sides[number]
        hints = side.hinting.hints(self.answers[1 - number].beliefs[rows], self.decoder.settings)
        jobs = columns.take(self.jobs[number], rows)
        jobs = jobs._replace(keys=derive(jobs.keys, exchange, number))
        decoded = side.decoder.decode(jobs, self.workers.share(1, 2).within(side.half), hints)
        old, new = self.answers[number].take(rows), _Answers.of(decoded, side.half)
        is_likelier = side.hinting.is_likelier(hints, new.beliefs, old.beliefs)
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
