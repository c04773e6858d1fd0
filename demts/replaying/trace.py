"""One decode, iteration by iteration, and the faults that it is trapped on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from demts.context import Context
from demts.decoders.spec import Here
from demts.decoders.windows import cut_for, windows_of
from demts.errors import require
from demts.lanes.jobs import CONVERGED, Decoded, Iteration, Jobs
from demts.model.belief import counterparts
from demts.model.halves import Half
from demts.model.syndromes import syndromes
from demts.model.windows import Window, Windows
from demts.registry.kind import Can
from demts.registry.table import DECODERS
from demts.registry.wrapping import CONFIDENCE
from demts.replaying.again import Replayer
from demts.sparse import Array, Ragged
from demts.stream.sample_records import Cases

# A fault takes part in the trap if the estimate has it wrong for at least this share of the iterations of the
# fault that is wrong longest. At most this many true faults are drawn, and as many rivals.
_OFTEN_WRONG, _MOST_DRAWN = 0.15, 8
# An error of at most this many faults is drawn whole, as a support or a core has none to spare.
_SMALL_ERROR = 6
# The posteriors of only this many iterations are drawn, as each needs a few pixels to show an oscillation.
DETAILED = 200


class _EnoughError(Exception):
    """This ends a decode whose later iterations are not needed."""


class Shot(NamedTuple):
    """One decode to follow."""

    job: Jobs
    actual: Array  # These are the true flips, in the form of `Decoded.flips`.
    error: list[int] | None  # It is None for a recorded shot, whose faults are unknown.
    seed: int  # The decoder is set up with this seed.

    @staticmethod
    def of(replayer: Replayer, case: Cases) -> Shot:
        """Make the shot of a record's one case, with the key of a replay's first decode of it."""
        model, faults = replayer.header.model, case.faults
        job = Jobs.of(syndromes(model, faults), replayer.keys(case, 1)[0])
        return Shot(job, model.flips(faults), faults.lists()[0], replayer.set_up_seed(case))


class Step(NamedTuple):
    """One iteration of a trace. Faults have the numbers of the stream's model."""

    leg: int
    unsatisfied: int
    estimate: list[int]
    missed: list[int]  # These true faults are not in the estimate.
    extra: list[int]  # These faults of the estimate did not occur.


class Trap(NamedTuple):
    """The faults to draw, and their posteriors."""

    faults: list[int]
    rivals: list[int]
    # [iteration, fault and then rival]: the log-likelihood ratio, or NaN where the other half is decoded.
    posteriors: Array


def _within(window: Window, half: Half | None, faults: int) -> Half:
    """Give a window, or a half of it, as a part of the whole model, which has so many faults."""
    part = np.full(faults, -1)
    part[window.faults] = window.column if half is None else half.part[window.column]
    alone = window.likeliest if half is None else window.likeliest[half.alone]
    return Half((half or window).model, np.zeros(0, int), alone, part)


@dataclass
class Tracer:
    """A decoder that is set up to follow one shot, in the window where it is lost or else the slowest."""

    replayer: Replayer
    shot: Shot
    context: Context
    halves: dict[int, Half | None] = field(default_factory=dict)  # These were decoded, by their ids.
    window: int | None = None

    def __post_init__(self) -> None:
        decoder, model = self.replayer.decoder, self.replayer.header.model
        ours = ", ".join(name for name, kind in DECODERS.items() if Can.TRACE in kind.can)
        require(decoder.can(Can.TRACE), f"{decoder.name} does not show its iterations, which only {ours} do")
        require(self.context.device == "cpu", "only the CPU shows a decode's iterations: drop --device")
        require(not model.discards(self.shot.job.syndromes)[0], "post-selection discards this shot undecoded")
        given = model.believed or model
        self.compiled = Here(given, decoder.unwrapped(CONFIDENCE), self.shot.seed, self.context)
        # These map the decoder's faults to the true model's and back. -1 stands for none, and maps to itself.
        self.true_fault = np.append(counterparts(given, model), -1)
        self.own_fault = np.append(counterparts(model, given), -1)
        windows = windows_of(model, decoder)
        if windows and windows.count > 1:
            self.window = self._window_to_follow(windows)
            self.followed = cut_for(given, windows, decoder)[self.window]

    def _window_to_follow(self, windows: Windows) -> int:
        shot, model, iterations = self.shot, self.replayer.header.model, Counter[int]()
        job = shot.job._replace(wants_correction=np.ones(1, bool))
        decoded = self.compiled.decode(job, lambda *_: iterations.update([self.compiled.window]))
        if shot.error is not None and decoded.judged(model, shot.actual).failed(shot.actual)[0]:
            miss = set(shot.error) ^ set(self._named(decoded.correction.items, None))
            if iterations[lost := int(windows.lost_in(model, Ragged.from_lists([sorted(miss)]))[0])]:
                return lost
        return max(iterations, key=iterations.__getitem__, default=0)

    def _run(self, see: Callable[[Half | None, Iteration], None]) -> Decoded:
        if not len(self.shot.job.syndromes.items):  # As in the engine, an empty syndrome needs no decode.
            return Decoded.blank(1, self.replayer.header.model)
        parts: dict[int, Half] = {}

        def see_window(half: Half | None, iteration: Iteration) -> None:
            if self.compiled.window == self.window:
                if id(half) not in parts:
                    parts[id(half)] = _within(self.followed, half, len(self.true_fault) - 1)
                see(parts[id(half)], iteration)

        return self.compiled.decode(self.shot.job, see if self.window is None else see_window)

    def _named(self, columns: Array, half: Half | None) -> list[int]:
        """Give the true model's numbers of some faults of the model, or the half, that is decoded."""
        faults = self.true_fault[columns if half is None else half.alone[columns]]
        return sorted(faults[faults >= 0].tolist())

    def _columns(self, faults: list[int], half: Half | None) -> Array:
        """Give the column of each of these true faults in the model or half that is decoded, or -1."""
        own = self.own_fault[faults]
        return own if half is None else np.append(half.part, -1)[own]

    def _seen(self, faults: list[int], half: Half | None) -> list[int]:
        """Give an error as a decoder sees it. A half sees only its own part of a Y error."""
        if half is None:
            return faults
        columns = self._columns(faults, half)
        return self._named(np.flatnonzero(np.bincount(columns[columns >= 0]) % 2), half)

    def follow(self) -> tuple[list[Step], Decoded]:
        """Decode the shot, and give its iterations and its result."""
        steps: list[Step] = []

        def see(half: Half | None, iteration: Iteration) -> None:
            self.halves[id(half)] = half
            estimate = self._named(np.flatnonzero(iteration.estimate), half)
            error = set(self._seen(self.shot.error or [], half))
            leg = steps[-1].leg + iteration.begins_leg if steps else 0
            missed, extra = sorted(error.difference(estimate)), sorted(set(estimate) - error)
            steps.append(Step(leg, iteration.unsatisfied, estimate, missed, extra))

        return steps, self._run(see).judged(self.replayer.header.model, self.shot.actual)

    def _as_seen(self, faults: list[int]) -> list[int]:
        return [fault for half in self.halves.values() for fault in self._seen(faults, half)]

    def _misled(self, error: list[int]) -> list[int]:
        """Give the logical errors in error ⊕ answer, which are what a wrong answer is wrong by."""
        job = self.shot.job._replace(wants_correction=np.ones(1, bool))
        answer = self.compiled.decode(job).correction.items
        difference = set(error) ^ set(self._named(answer, None))
        pieces = self.replayer.header.model.logical_pieces(sorted(difference))
        return self._as_seen([fault for piece in pieces for fault in piece])

    def trap(self, steps: list[Step], result: Decoded) -> Trap:
        """Choose the faults that the decode goes wrong on, and decode again for their posteriors."""
        require(steps, "the shot flips no detector, so the decoder makes no iteration that could be drawn")
        error = self._as_seen(self.shot.error or [])
        wrong = Counter(fault for step in steps for fault in step.missed + step.extra)
        if self.shot.error is None:  # A fault that is nearly always held is most likely right.
            wrong = Counter({fault: min(count, len(steps) - count) for fault, count in wrong.items()})
        longest = max(wrong.values(), default=0)
        chosen = [fault for fault, count in wrong.most_common() if count >= _OFTEN_WRONG * longest]
        if self.shot.error and result.status[0] == CONVERGED and result.failed(self.shot.actual)[0]:
            chosen = sorted(self._misled(self.shot.error), key=lambda fault: -wrong[fault]) or chosen
        faults = error if len(error) <= _SMALL_ERROR else [fault for fault in chosen if fault in error]
        faults, rivals = faults[:_MOST_DRAWN], [fault for fault in chosen if fault not in error][:_MOST_DRAWN]
        return Trap(faults, rivals, self.posteriors(faults + rivals))

    def posteriors(self, faults: list[int]) -> Array:
        """Give these faults' log-likelihood ratios early in the decode, with shape [iteration, fault]."""
        rows = []

        def see(half: Half | None, iteration: Iteration) -> None:
            columns, posterior = self._columns(faults, half), iteration.posterior
            unit = 1 if posterior.dtype.kind == "f" else self.replayer.decoder.settings["step"]
            rows.append(np.where(columns >= 0, unit * posterior[columns].astype(float), np.nan))
            if len(rows) == DETAILED:
                raise _EnoughError

        with suppress(_EnoughError):
            self._run(see)
        return np.reshape(rows, (len(rows), len(faults)))
