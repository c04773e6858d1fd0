"""A decoder on the card: its kernel for one model, and the launches that turn requests into results."""

from __future__ import annotations

from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from demts.card.driver import Card, Launch
from demts.card.layout import WARP, Layout, layout_of
from demts.card.structs import ALIGNMENT, aligned, declaration, pack, size_of
from demts.decoders.spec import DecoderSpec
from demts.lanes.arithmetic import numbers_of
from demts.lanes.hints import Hints
from demts.lanes.jobs import CONVERGED, NOT_CONVERGED, UNDECODED, Decoded, Jobs, Recipe
from demts.lanes.loop import OnLanes
from demts.sparse import Array, Ragged

# A processor runs this many threads at once, which leaves each of them 64 registers.
_THREADS, _FEWEST_THREADS = 1024, 64
_RESERVED_BYTES = 1024  # CUDA keeps this much of the shared memory for each block.
# These are the first words of a result's row. Its flips follow.
_ROW = _STATUS, _CAPPED, _ITERATIONS, _FAULTS = range(4)
# These words pass between the host and a running kernel: a request to stop, and the jobs taken so far.
_SIGNALS = _STOP, _TAKEN = range(2)
# At first a correction gets room for this many faults. Later ones get this many times the most so far.
_FIRST_ROOM, _SPARE_ROOM = 64, 1.5


class _Tables(NamedTuple):
    """What a kernel knows of the model and the decoder."""

    layout: Layout
    clip: int
    scale: int
    own: Any  # This is the decoder's `on_card` state.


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
    scratch: Any

    @property
    def taken(self) -> int:
        """Roughly the number of jobs that blocks have taken."""
        return int(self.signals[_TAKEN])

    def stop(self) -> None:
        """Ask the blocks to take no more jobs."""
        self.signals[_STOP] = 1


def _places(sizes: dict[str, int], shared_bytes: int) -> tuple[dict[str, str], int, int]:
    """Put each of a block's arrays in its shared memory if that has room, and else in its scratch.

    Give the place of each as an expression in C, and the bytes used of both.
    """
    places, used = {}, {"shared": 0, "scratch": 0}
    for name, size in sizes.items():
        where = "shared" if used["shared"] + aligned(size) <= shared_bytes else "scratch"
        places[name] = f"({where} + {used[where]}ll)"
        used[where] += aligned(size)
    return places, used["shared"], used["scratch"]


class OnCard:
    """A decoder of the lanes, set up on the card for one model."""

    def __init__(self, card: Card, spec: DecoderSpec, decoder: OnLanes) -> None:
        self.card, self.model, self.settings = card, spec.model, spec.decoder.settings
        numbers, n = numbers_of(self.model, self.settings), self.model.num_faults
        layout, runs = layout_of(self.model, numbers.prior, numbers.salt)
        self.position = layout.position
        self.part, own, own_constants = decoder.on_card()
        tables = _Tables(layout, int(numbers.clip), int(numbers.scale), own)
        self.declared = f"struct Tables {declaration(tables)};"
        packed = np.empty(size_of(tables), np.uint8)
        self.memory = card.room(len(packed))
        self.tables = pack(tables, packed, self.memory.address)
        card.upload(packed, self.memory)

        (checks, stride), words = layout.opening.shape, layout.observables.shape[1]
        sizes = {"STATE": 256 + 8 * -(-checks // 32) + 12 * words}
        sizes |= {"MESSAGES": layout.opening.nbytes, "BELIEFS": layout.beliefs.nbytes}
        places, self.shared_bytes, spilled = _places(sizes, card.shared_bytes)
        self.scratch_bytes = spilled + aligned(8 * n)
        fitting = (card.shared_bytes + _RESERVED_BYTES) // (self.shared_bytes + _RESERVED_BYTES)
        self.per_processor = 1 if spilled else min(fitting, _THREADS // _FEWEST_THREADS)
        self.threads = _THREADS // self.per_processor // WARP * WARP
        self.constants: dict[str, Any] = own_constants | {f"{name}_AT": at for name, at in places.items()}
        self.constants |= {
            "TALLIES_AT": f"(scratch + {spilled}ll)",
            "STATE_BYTES": sizes["STATE"],
            "SCRATCH_BYTES": f"{self.scratch_bytes}ll",
            "FAULTS": n,
            "CHECKS": checks,
            "STRIDE": stride,
            "FLIP_WORDS": words,
            "RUNS": " ".join(f"RUN{run}" for run in runs),
            "CONVERGED": CONVERGED,
            "NOT_CONVERGED": NOT_CONVERGED,
            "UNDECODED": UNDECODED,
        }
        self.kernels: dict[str, Any] = {}
        self.room = float(_FIRST_ROOM)

    def _kernel(self, feed: str, request: _Request, output: _Output) -> Any:
        """Give the kernel that takes its jobs from the file `feed`. It is compiled when first needed."""
        if feed not in self.kernels:
            constants = self.constants | {"THREADS": self.threads, "BLOCKS": self.per_processor}
            structs = [f"struct Request {declaration(request)};", f"struct Output {declaration(output)};"]
            folder = files(__package__) / "kernels"
            basics, *rest = (
                (folder / f"{name}.cu").read_text("utf-8")
                for name in ("basics", "block", "sweep", self.part, feed, "loop")
            )
            defined = [f"#define {name} {value}" for name, value in constants.items()]
            source = "\n".join([*defined, basics, self.declared, *structs, *rest])
            self.kernels[feed] = self.card.compile(source, self.shared_bytes)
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

    def prepare(self, work: Jobs | Recipe) -> Running:
        """Give a launch that decodes these jobs, or that draws the shots of this recipe and decodes them."""
        cursors, n = np.zeros(2, np.uint64), self.model.num_faults
        if isinstance(work, Jobs):
            feed, request = "jobs", _Request(len(work.keys), cursors, self._given(work))
            room, wants_posterior = int(self.room * work.wants_correction.sum()), work.wants_posterior
        else:
            feed, request = "shots", _Request(work.shots, cursors, work)
            room, wants_posterior = 0, np.zeros(work.shots, bool)
        blocks = min(request.size, self.card.processors * self.per_processor)
        width, posteriors = (
            len(_ROW) + self.model.observable_words.shape[1],
            np.count_nonzero(wants_posterior),
        )
        ends = np.cumsum([len(_SIGNALS), request.size * width, room, -(-posteriors * n // 4)])
        signals, rows, cells, last, _ = np.split(self.card.pinned(8 * int(ends[-1])).view(np.int64), ends)
        signals[:] = 0
        source = self.card.pinned(size_of(request))
        target, scratch = self.card.room(len(source)), self.card.room(blocks * self.scratch_bytes + ALIGNMENT)
        output = _Output(*(signals.ctypes.data + 8 * int(at) for at in (0, *ends[:3])), scratch.address, room)  # type: ignore[call-arg]
        arguments = self.tables, pack(request, source, target.address), np.array(output, np.int64)
        kernel = self._kernel(feed, request, output)
        launch = Launch(kernel, blocks, self.threads, self.shared_bytes, arguments, source, target)
        written = last.view(np.int16)[: posteriors * n].reshape(posteriors, n)
        return Running(launch, signals, rows.reshape(-1, width), cells, written, wants_posterior, scratch)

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
        posteriors = ended.posteriors[:, self.position].ravel() * float(self.settings["step"])
        return Decoded(
            status=rows[:, _STATUS].astype(np.uint8),
            capped=rows[:, _CAPPED].astype(bool),
            iterations=rows[:, _ITERATIONS].copy(),
            flips=rows[:, len(_ROW) :].copy(),
            correction=correction,
            held=Ragged(correction.start, (cells & 0xFFFF).astype(np.int32)),
            posterior=Ragged.from_lengths(n * ended.wants_posterior, posteriors, np.float64),
        )
