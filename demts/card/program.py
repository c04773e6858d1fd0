"""The source of a kernel for one decoder and model, and how its blocks share the card.

The model's sizes are constants in that source, so the compiler unrolls the sweep for them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import NamedTuple

from demts.card.layout import WARP
from demts.card.part import Part
from demts.card.structs import aligned
from demts.lanes.jobs import CONVERGED, NOT_CONVERGED, UNDECODED
from demts.model.model import Model

# A processor runs this many threads at once, which leaves each of them 64 registers.
_THREADS, _FEWEST_THREADS = 1024, 64
_RESERVED_BYTES = 1024  # CUDA keeps this much of the shared memory for each block.
_SHOT_BYTES = 32  # This is room for the fields of a `Shot` that do not grow with the model.
_TALLIES = 4  # A block's scratch starts with this many arrays that have a word for each fault.


def _text(name: str) -> str:
    return (files(__package__) / "kernels" / f"{name}.cu").read_text("utf-8")


def _defined(constants: Mapping[str, int]) -> str:
    return "\n".join(f"constexpr auto {name} = {value};" for name, value in constants.items())


class _Room(NamedTuple):
    """The bytes that a block has used of its shared memory, and of its scratch in the card's main memory."""

    shared: int
    scratch: int

    def with_arrays(self, sizes: Mapping[str, int], most_shared: int) -> tuple[dict[str, int], _Room]:
        """Put each array in shared memory if that has room. Give their places, as the kernels' `at` wants."""
        places, (shared, scratch) = {}, self
        for name, size in sizes.items():
            if shared + aligned(size) <= most_shared:
                places[f"{name}_AT"], shared = shared, shared + aligned(size)
            else:
                places[f"{name}_AT"], scratch = ~scratch, scratch + aligned(size)
        return places, _Room(shared, scratch)


class Program:
    """A decoder's source, but for its feed. Its parts take turns in the same memory."""

    def __init__(self, model: Model, parts: Sequence[Part], file: str, own: str, most_shared: int) -> None:
        """`file` decodes a shot with the parts, and `own` declares the struct that is its `tables.own`."""
        words, faults = 2 * model.observable_words.shape[1], max(part.spec.model.num_faults for part in parts)
        shot, tallies = (
            _SHOT_BYTES + 4 * (model.num_detectors // 32 + 1) + 12 * words,
            aligned(4 * _TALLIES * faults),
        )
        places, outer = _Room(0, tallies).with_arrays({"SHOT": shot}, most_shared)
        placed = [outer.with_arrays(part.sizes, most_shared) for part in parts]
        self.shared_bytes, self.scratch_bytes = map(max, zip(*(room for _, room in placed)))
        fitting = (most_shared + _RESERVED_BYTES) // (self.shared_bytes + _RESERVED_BYTES)
        self.per_processor = 1 if self.scratch_bytes > tallies else min(fitting, _THREADS // _FEWEST_THREADS)
        self.threads = _THREADS // self.per_processor // WARP * WARP
        constants = {
            "THREADS": self.threads,
            "BLOCKS": self.per_processor,
            "SCRATCH_BYTES": self.scratch_bytes,
        }
        constants |= {
            "SHOT_BYTES": shot,
            "DETECTORS": model.num_detectors,
            "MOST_FAULTS": faults,
            "FLIP_WORDS": words,
        }
        constants |= {"CONVERGED": CONVERGED, "NOT_CONVERGED": NOT_CONVERGED, "UNDECODED": UNDECODED}
        self.file, self.pieces = file, [_defined(constants | places), _text("basics")]
        for number, (part, (places, _)) in enumerate(zip(parts, placed)):
            runs = ", ".join(f"Run<{', '.join(map(str, run))}>" for run in part.runs)
            self.pieces += [f"namespace part_{number} {{", _defined(part.constants | places)]
            self.pieces += [f"using Runs = List<{runs}>;", f"struct Tables {part.tables.declaration};"]
            self.pieces += [*map(_text, ("block", "sweep", part.file)), "}"]
        members = "".join(f"part_{number}::Tables part_{number}; " for number in range(len(parts)))
        self.pieces.append(f"struct Tables {{ {members}struct {own} own; }};")

    def source(self, feed: str, request: str, output: str) -> str:
        """Give the whole source, with the file that takes its jobs, and these bodies of two structs."""
        structs = f"struct Request {request};", f"struct Output {output};"
        return "\n".join([*self.pieces, *structs, *map(_text, (feed, self.file, "loop"))])
