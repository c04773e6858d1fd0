"""One decoder of the lanes on the card: its tables there, and its share of a kernel's source."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from demts.card.driver import Card, Memory
from demts.card.layout import Layout, layout_of
from demts.card.structs import declaration, pack, size_of
from demts.decoders.spec import DecoderSpec
from demts.lanes.arithmetic import numbers_of
from demts.lanes.loop import OnLanes
from demts.sparse import Array

_STATE_BYTES = 256  # This is room for the fields of a `State` that do not grow with the model.


class Uploaded(NamedTuple):
    """A named tuple whose arrays are on the card."""

    declaration: str
    struct: Array
    memory: Memory

    @staticmethod
    def of(card: Card, fields: tuple[Any, ...]) -> Uploaded:
        """Copy the arrays to the card."""
        packed = np.empty(size_of(fields), np.uint8)
        memory = card.room(len(packed))
        struct = pack(fields, packed, memory.address)
        card.upload(packed, memory)
        return Uploaded(declaration(fields), struct, memory)


class _Tables(NamedTuple):
    """What a kernel knows of a part."""

    layout: Layout
    clip: int
    scale: int
    own: Any  # This is from the decoder's `ForCard`.


class Part(NamedTuple):
    """A decoder that wraps no other, set up on the card for one model."""

    spec: DecoderSpec
    file: str
    tables: Uploaded
    constants: dict[str, int]
    runs: list[tuple[int, int, int, int]]  # These are as `layout_of` gives them.
    sizes: dict[
        str, int
    ]  # A block needs arrays of these bytes. Those that gain most from shared memory lead.
    position: Array

    @staticmethod
    def of(card: Card, spec: DecoderSpec, decoder: OnLanes) -> Part:
        """Lay the decoder's model out, and copy its tables to the card."""
        numbers, (file, own, constants) = numbers_of(spec.model, spec.decoder.settings), decoder.on_card()
        layout, runs = layout_of(spec.model, numbers.prior, numbers.salt)
        tables = Uploaded.of(card, _Tables(layout, int(numbers.clip), int(numbers.scale), own))
        checks, stride = layout.opening.shape
        state = _STATE_BYTES + 8 * (checks // 32 + 1) + 8 * layout.observables.shape[1]
        constants |= {
            "FAULTS": spec.model.num_faults,
            "CHECKS": checks,
            "STRIDE": stride,
            "STATE_BYTES": state,
        }
        sizes = {"STATE": state, "MESSAGES": layout.opening.nbytes, "BELIEFS": layout.beliefs.nbytes}
        return Part(spec, file, tables, constants, runs, sizes, layout.position)
