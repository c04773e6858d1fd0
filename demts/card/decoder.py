"""A decoder on the card: its kernel for one model, and the launches that turn requests into results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demts.card.driver import Card, Launch, Memory
from demts.card.part import Part, Uploaded
from demts.card.program import Program
from demts.card.structs import declaration, pack, size_of
from demts.lanes.hints import Hints
from demts.lanes.jobs import Decoded, Jobs, Recipe
from demts.lanes.loop import ForCard
from demts.model.model import Model
from demts.sparse import Array, Ragged

# These are the first words of a result's row. Its flips follow.
_ROW = _STATUS, _CAPPED, _ITERATIONS, _FAULTS = range(4)
# These words pass between the host and a running kernel: a request to stop, and the jobs taken so far.
_SIGNALS = _STOP, _TAKEN = range(2)
# At first a correction gets room for this many faults. Later ones get this many times the most so far.
_FIRST_ROOM, _SPARE_ROOM = 64, 1.5


class _Nothing(NamedTuple):
    """The tables of a decoder that wraps no other, beyond those of its one part."""

    unused: int = 0


class _Given(NamedTuple):
    """Jobs, as `kernels/jobs.cu` takes them."""

    syndromes: Ragged
    keys: Array
    caps: Array
    wants_correction: Array
    posterior_row: Array  # A job's posteriors go to this row of the output. It is -1 if it wants none.
    hinted: Ragged
    hints: Hints


class _Request(NamedTuple):
    """What a launch reads. It is copied to the card."""

    size: int  # This is the number of jobs.
    cursors: Array  # These two count the jobs taken and the faults of corrections, from 0.
    source: _Given | Recipe


class _Output(NamedTuple):
    """Where a launch writes. Each field but `room` is an address, and all but `scratch` are the host's."""

    signals: int
    rows: int
    cells: int  # Each fault of a correction is one number, (job × faults + fault) × 2¹⁶ + held, in any order.
    posteriors: int
    scratch: int
    room: int  # `cells` has room for this many.


class Running(NamedTuple):
    """A launch, and the arrays that it fills."""

    launch: Launch
    signals: Array
    rows: Array
    cells: Array
    posteriors: Array
    wants_posterior: Array
    scratch: Memory

    @property
    def taken(self) -> int:
        """Roughly the number of jobs that blocks have taken."""
        return int(self.signals[_TAKEN])

    def stop(self) -> None:
        """Ask the blocks to take no more jobs."""
        self.signals[_STOP] = 1


class OnCard:
    """A whole decoder on the card, for one model: a part alone, or a wrapper of several."""

    def __init__(
        self, card: Card, model: Model, parts: Sequence[Part], wrapper: ForCard | None = None
    ) -> None:
        self.card, self.model, self.parts = card, model, parts
        self.settings = parts[0].spec.decoder.settings
        file, own, _ = wrapper or ForCard("alone", _Nothing(), {})
        self.own = Uploaded.of(card, own)
        self.tables = np.concatenate([*(part.tables.struct for part in parts), self.own.struct])
        self.program = Program(model, parts, file, self.own.declaration, card.shared_bytes)
        self.kernels: dict[str, Any] = {}
        self.room = float(_FIRST_ROOM)

    def _kernel(self, feed: str, request: _Request, output: _Output) -> Any:
        """Give the kernel that takes its jobs from the file `feed`. It is compiled when first needed."""
        if feed not in self.kernels:
            source = self.program.source(feed, declaration(request), declaration(output))
            self.kernels[feed] = self.card.compile(source, self.program.shared_bytes)
        return self.kernels[feed]

    def _given(self, jobs: Jobs) -> _Given:
        """Give the jobs in the very types that the kernel was compiled for."""
        syndromes, hinted = (
            Ragged(np.asarray(rows.start, np.int64), np.asarray(rows.items, np.int32))
            for rows in (jobs.syndromes, jobs.hinted)
        )
        keys, caps = (np.asarray(column, np.int64) for column in (jobs.keys, jobs.caps))
        rows = np.where(jobs.wants_posterior, np.cumsum(jobs.wants_posterior, dtype=np.int32) - 1, -1)
        return _Given(
            syndromes, keys, caps, jobs.wants_correction, rows, hinted, Hints.of(jobs, self.settings)
        )

    def _outputs(self, jobs: int, cells: int, posteriors: int) -> list[Array]:
        """Give a launch's signals, rows, cells and posteriors, in memory of the host's that it can reach."""
        width, faults = len(_ROW) + self.model.observable_words.shape[1], self.model.num_faults
        ends = np.cumsum([len(_SIGNALS), jobs * width, cells, -(-posteriors * faults // 4)])
        signals, rows, listed, last = np.split(self.card.pinned(8 * int(ends[-1])).view(np.int64), ends[:-1])
        signals[:] = 0
        ratios = last.view(np.int16)[: posteriors * faults].reshape(posteriors, faults)
        return [signals, rows.reshape(jobs, width), listed, ratios]

    def prepare(self, work: Jobs | Recipe) -> Running:
        """Give a launch that decodes these jobs, or that draws the shots of this recipe and decodes them."""
        cursors, program = np.zeros(2, np.uint64), self.program
        if isinstance(work, Jobs):
            feed, request = "jobs", _Request(len(work.keys), cursors, self._given(work))
            room, wants_posterior = int(self.room * work.wants_correction.sum()), work.wants_posterior
        else:
            feed, request = "shots", _Request(work.shots, cursors, work)
            room, wants_posterior = 0, np.zeros(work.shots, bool)
        blocks = min(request.size, self.card.processors * program.per_processor)
        outputs = self._outputs(request.size, room, int(wants_posterior.sum()))
        source = self.card.pinned(size_of(request))
        target, scratch = self.card.room(len(source)), self.card.room(blocks * program.scratch_bytes)
        output = _Output._make([*(array.ctypes.data for array in outputs), scratch.address, room])
        arguments = self.tables, pack(request, source, target.address), np.array(output, np.int64)
        kernel = self._kernel(feed, request, output)
        launch = Launch(kernel, blocks, program.threads, program.shared_bytes, arguments, source, target)
        return Running._make([launch, *outputs, wants_posterior, scratch])

    def results(self, ended: Running) -> Decoded | None:
        """Give the results of a launch that has ended.

        Give None if its corrections lacked room. The same jobs then get enough in their next launch.
        """
        rows, n = ended.rows, self.model.num_faults
        faults = int(rows[:, _FAULTS].sum())
        if faults:
            self.room = max(self.room, _SPARE_ROOM * faults / np.count_nonzero(rows[:, _FAULTS]))
        if faults > len(ended.cells):
            return None
        cells = np.sort(ended.cells[:faults])
        correction = Ragged.from_lengths(rows[:, _FAULTS], (cells >> 16) % n)
        posteriors = ended.posteriors[:, self.parts[0].position].ravel() * self.settings["step"]
        return Decoded.of(
            status=rows[:, _STATUS].astype(np.uint8),
            capped=rows[:, _CAPPED].astype(bool),
            iterations=rows[:, _ITERATIONS].copy(),
            flips=rows[:, len(_ROW) :].copy(),
            correction=correction,
            held=Ragged(correction.start, (cells & 0xFFFF).astype(np.int32)),
            posterior=Ragged.from_lengths(n * ended.wants_posterior, posteriors, np.float64),
        )
