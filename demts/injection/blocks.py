"""Sorting supports by syndrome into blocks, so that those with the same syndrome share their decodes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from demts import columns
from demts.context import Context
from demts.events import Progress
from demts.hashing import below, derive
from demts.injection.budget import Budget, census
from demts.model.model import Model
from demts.model.orbits import Action, Least, least_images, members, move, representatives
from demts.model.syndromes import syndrome_keys, syndromes
from demts.rowset import deal, group_rows
from demts.sparse import Array, Ragged
from demts.stream.records import Injection, Shard, Tested

# Supports are split into piles by a hash of the syndrome, so that only a few piles need sorting at a time.
# This is the most that `deal` allows.
_PILES = 256
_AHEAD = 3  # Only this many piles become blocks before their turn, as a block takes far more memory.


class Block(NamedTuple):
    """Supports to decode, one in each row.

    Each is the member of its orbit whose syndrome is least, except that `--every-member` has a row for every
    member.
    """

    faults: Ragged
    syndromes: Ragged
    keys: Array  # These are hashes of the syndromes.
    orbit_size: Array
    inclusion: Array  # This is the chance that the budget chose the orbit.

    def take(self, rows: Array) -> Block:
        """Give the block that has only these rows."""
        return columns.take(self, rows)

    def classes(self) -> tuple[Array, Array]:
        """Give the first row with each distinct syndrome, and each row's index among those.

        The syndromes are compared exactly, so a collision of their keys does no harm.
        """
        return group_rows(self.syndromes.padded())


def _least_syndromes(model: Model, action: Action, rows: Array) -> Least:
    return least_images(action, syndromes(model, Ragged.from_matrix(rows)))


class Plan:
    """The supports that one shard will decode.

    Shards split the supports by syndrome, so the same supports share their decodes however many shards there
    are. `tested` has the counts for each weight, and `size` is the number of rows in all the blocks.
    """

    def __init__(
        self, model: Model, pieces: list[Array], options: Injection, shard: Shard, context: Context
    ) -> None:
        """Choose this shard's supports. This empties `pieces`, so that memory holds each support once."""
        self.model, self.options, self.context = model, options, context
        self.budget = None
        if options.budget is not None:
            counts = context.map(lambda rows: census(model, rows), pieces)
            self.budget = Budget(model, options.budget, options.seed, counts)
        self.piles: list[list[Array]] = [[] for _ in range(_PILES)]
        totals: Counter[tuple[int, str]] = Counter()
        done, total = 0, sum(map(len, pieces))
        for size, piles, counted in context.map(
            lambda rows: self._sort(rows, shard), (pieces.pop() for _ in range(len(pieces)))
        ):
            totals.update(counted)
            for pile, part in zip(self.piles, piles):
                pile.append(part)
            done += size
            context.listen(Progress("supports sorted", done, total))
        weights = range(1, options.heaviest + 1)
        self.tested = [
            Tested(w, *(totals[w, name] for name in ("supports", "orbits", "decoded"))) for w in weights
        ]
        self.size = sum(totals[w, "members" if options.every_member else "decoded"] for w in weights)

    def _sort(self, rows: Array, shard: Shard) -> tuple[int, list[Array], dict[tuple[int, str], int]]:
        """Give the number of rows, the piles of those that this shard will decode, and their counts."""
        group, weight = self.model.group, rows.shape[1]
        keys, sizes = (
            syndrome_keys(_least_syndromes(self.model, group.detectors, rows).sets),
            representatives(group.faults, rows).orbit_size,
        )
        mine = below(derive(keys), shard.count) == shard.index
        chosen = mine & self.budget.chooses(rows) if self.budget else mine
        counts = {"supports": sizes[mine], "orbits": mine, "decoded": chosen, "members": sizes[chosen]}
        piles = deal(rows[chosen], below(keys[chosen], _PILES), _PILES)
        return len(rows), piles, {(weight, name): int(values.sum()) for name, values in counts.items()}

    def blocks(self, size: int) -> Iterator[Block]:
        """Yield the supports in blocks of about `size` rows. Orbits that share a syndrome share a block.

        If every member will be decoded, a block takes fewer orbits to make up for that.
        """
        size = max(1, size // self.model.group.order) if self.options.every_member else size
        per_task = max(1, size * _PILES // max(1, sum(len(part) for pile in self.piles for part in pile)))
        stretches = (self.piles[first : first + per_task] for first in range(0, _PILES, per_task))
        # The next blocks are made while these are decoded.
        for blocks in self.context.map(lambda piles: self._blocks_of(piles, size), stretches, _AHEAD):
            yield from map(self._every_member, blocks) if self.options.every_member else blocks

    def _blocks_of(self, piles: list[list[Array]], size: int) -> list[Block]:
        parts = [part for pile in piles for part in pile if len(part)]
        if not parts:
            return []
        weights = sorted({part.shape[1] for part in parts})
        same_weight = (np.concatenate([part for part in parts if part.shape[1] == w]) for w in weights)
        block = columns.join(map(self._align, same_weight))
        order = np.lexsort((*block.faults.padded().T, block.keys))
        cuts = np.searchsorted(block.keys[order], block.keys[order[size::size][: len(order) // size - 1]])
        return [block.take(rows) for rows in np.split(order, cuts) if len(rows)]

    def _align(self, rows: Array) -> Block:
        """Make a block in which each support is moved to the member of its orbit with the least syndrome."""
        group = self.model.group
        checks, elements, _ = _least_syndromes(self.model, group.detectors, rows)
        inclusion = self.budget.inclusion(rows) if self.budget else np.ones(len(rows))
        faults = move(group.faults, elements, Ragged.from_matrix(rows))
        return Block(
            faults, checks, syndrome_keys(checks), representatives(group.faults, rows).orbit_size, inclusion
        )

    def _every_member(self, block: Block) -> Block:
        blocks, weights = [], block.faults.lengths()
        for weight in np.unique(weights):
            some = block.take(np.flatnonzero(weights == weight))
            rows, source = members(self.model.group.faults, some.faults.padded())
            faults = Ragged.from_matrix(rows)
            checks = syndromes(self.model, faults).sorted()
            blocks.append(
                Block(
                    faults,
                    checks,
                    syndrome_keys(checks),
                    np.ones(len(rows), np.int32),
                    some.inclusion[source],
                )
            )
        return columns.join(blocks)
