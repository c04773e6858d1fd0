"""A whole stream, gathered for the stages that sum it up."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from demts.sparse import row_order
from demts.stream.records import (
    Batch,
    Failures,
    Header,
    NearMisses,
    Part,
    Sets,
    Stream,
    Tested,
    joined,
    split,
)
from demts.stream.sample_records import (
    Cases,
    Confidences,
    Cores,
    Guided,
    Iterations,
    Logicals,
    Shots,
    Tail,
    Total,
)
from demts.stream.shards import require_whole

T = TypeVar("T", bound=Batch)


@dataclass(frozen=True, eq=False)
class Run:
    """The records of one stream, sorted by their type."""

    header: Header
    sets: list[Sets]
    failures: list[Failures]  # There is one sorted batch for each weight, with each support once.
    near_misses: list[NearMisses]
    tested: list[Tested]
    shots: list[Shots]
    cases: list[Cases]
    cores: list[Cores]
    guided: list[Guided]
    totals: list[Total]
    logicals: list[Logicals]
    iterations: list[Iterations]
    confidences: list[Confidences]
    tails: list[Tail]
    # This counts the shards of `lets-expand`. If there are several, they were injected separately, and
    # `tested` counts some supports more than once.
    catalogue_shards: int

    @property
    def may_discard(self) -> bool:
        """Whether a shot can be discarded, by the model's post-selection or by the decoder's."""
        return (
            self.header.model.postselects
            or bool(self.header.decoder and self.header.decoder.discards)
            or any(shots.discards for shots in self.shots)
            or any(guided.rest_discards for guided in self.guided)
            or any(total.discard_shots is not None for total in self.totals)
        )

    @property
    def is_budgeted(self) -> bool:
        """Whether `inject` decoded only a sample of the supports."""
        injection = self.header.injection
        if injection and len({tested.weight for tested in self.tested}) < injection.heaviest:
            return injection.budget is not None  # A filter has dropped the counts that would tell.
        return any(tested.decoded_orbits < tested.orbits for tested in self.tested)

    def counted_shots(self, p: float) -> list[Shots]:
        """Give the plain shots at p. If some were drawn from the circuit itself, give only those."""
        plain = [shots for shots in self.shots if shots.p == p]
        return [shots for shots in plain if shots.of_circuit] or plain


def by_weight(batches: list[T]) -> list[T]:
    """Merge batches into one sorted batch for each weight.

    A support's row depends only on that support, so a repeated one is dropped.
    """
    merged = []
    for weight in sorted({batch.size for batch in batches if len(batch)}):
        batch = joined([batch for batch in batches if batch.size == weight])
        order = row_order(batch.faults)
        rows = batch.faults[order]
        merged.append(batch.take(order[np.append(True, (rows[1:] != rows[:-1]).any(axis=1))]))
    return merged


def gather(records: Stream) -> Run:
    """Read a stream to its end, and sort its records into a `Run`. Refuse a stream that lacks a shard."""
    header, rest = split(records)
    kept: defaultdict[type, list[Any]] = defaultdict(list)
    for record in rest:
        kept[type(record)].append(record)
    require_whole(set(kept[Part]))
    return Run(
        header=header,
        sets=kept[Sets],
        failures=by_weight(kept[Failures]),
        near_misses=by_weight(kept[NearMisses]),
        tested=kept[Tested],
        shots=kept[Shots],
        cases=kept[Cases],
        cores=kept[Cores],
        guided=kept[Guided],
        totals=kept[Total],
        logicals=kept[Logicals],
        iterations=kept[Iterations],
        confidences=kept[Confidences],
        tails=kept[Tail],
        catalogue_shards=max((part.expand.count for part in kept[Part]), default=1),
    )
