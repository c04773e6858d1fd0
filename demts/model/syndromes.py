"""The syndromes of sets of faults."""

from __future__ import annotations

import numpy as np

from demts.hashing import mix
from demts.jit import kernel
from demts.model.model import Model
from demts.sparse import Array, Ragged


@kernel
def _sum_columns(detectors: Ragged, errors: Ragged, out: Ragged, odd: Array) -> None:
    """Write each error's odd checks to `out`. The scratch array `odd` starts and ends as zeros."""
    size = 0
    for i in range(len(errors.start) - 1):
        # The first pass finds each check's parity. The second collects the odd checks, and clears `odd`.
        for collecting in range(2):
            for at in range(errors.start[i], errors.start[i + 1]):
                fault = errors.items[at]
                for e in range(detectors.start[fault], detectors.start[fault + 1]):
                    check = detectors.items[e]
                    if collecting:
                        out.items[size] = check
                        size += odd[check]
                    odd[check] = 0 if collecting else odd[check] ^ 1
        out.start[i + 1] = size


def syndromes(model: Model, errors: Ragged) -> Ragged:
    """Give the detectors that each set of faults flips, in no particular order."""
    out = Ragged(np.zeros_like(errors.start), np.empty(model.degrees[errors.items].sum() + 1, np.int32))
    _sum_columns(model.detectors, errors, out, np.zeros(model.num_detectors, np.uint8))
    return Ragged(out.start, out.items[: out.start[-1]])


@kernel
def _hash_lists(rows: Ragged, keys: Array) -> None:
    for i in range(len(keys)):
        key = mix(0, 0)
        for at in range(rows.start[i], rows.start[i + 1]):
            key = mix(key, rows.items[at])
        keys[i] = key


def syndrome_keys(rows: Ragged) -> Array:
    """Give an int64 hash of each syndrome. The hash depends on order, so each row must be sorted."""
    keys = np.empty(rows.size, np.int64)
    _hash_lists(rows, keys)
    return keys
