"""Sampled failures as the record that keeps them whole."""

from __future__ import annotations

import numpy as np

from demts.lanes.jobs import outcomes
from demts.sampling.reservoir import MOST, first
from demts.sampling.samples import Samples
from demts.sparse import odd
from demts.stream.sample_records import Cases


def _record(source: str, failures: Samples, p: float, run: int) -> Cases:
    return Cases(
        source=source,
        p=p,
        run=run,
        faults=odd(failures.faults),
        share=(failures.weight / failures.weight.sum()).clip(1e-300, 1),
        ancestor=np.unique(failures.lineage, return_inverse=True)[1],
        key=failures.keys,
        outcome=outcomes(failures.status),
        iterations=failures.iterations,
    )


def plain_cases(failures: Samples, p: float, run: int) -> list[Cases]:
    """Give a list of the one record of plain shots' first failures, or an empty list if none failed."""
    return [_record("plain", failures.take(np.arange(failures.size)[:MOST]), p, run)] if failures.size else []


def split_cases(failures: Samples, p: float, run: int) -> Cases:
    """Give the record of splitting's failures, which must be ranked by priority."""
    return _record("split", first(failures, MOST), p, run)
