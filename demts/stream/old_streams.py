"""What the streams of earlier versions lack.

They need no conversion: a key that they do not have takes the default of its record's field. What they never
measured cannot be made up, so the functions here tell a reader when that is so.
"""

from __future__ import annotations

from collections.abc import Iterator

from demts.errors import require
from demts.stream.run import Run


def tested_every_single_fault(run: Run) -> bool:
    """Tell whether each shard's `inject` decoded all single faults. Version 1 took only those in some set."""
    singles = sum(tested.supports for tested in run.tested if tested.weight == 1)
    return singles == run.catalogue_shards * run.header.model.num_faults


def require_observables(counts: object) -> None:
    """Refuse a table by observable if the counts for it are empty, as they are before version 3."""
    require(
        counts, "the stream is from a release that did not tell the observables apart: run monte-carlo again"
    )


def cautions_of_age(run: Run) -> Iterator[str]:
    """Give a warning for each figure of the run that an earlier release worked out in a poorer way."""
    if any(total.blame and not total.blame_by_piece for total in run.totals):
        yield (
            "the blame is from an earlier release, which weighed whole shots and leaned toward the decoder: "
            "run monte-carlo --split again"
        )
