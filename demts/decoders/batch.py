"""What goes into a decoder and what comes out."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from demts.sparse import Array, Ragged

CONVERGED, NOT_CONVERGED, UNFINISHED = 0, 1, 2


class Jobs(NamedTuple):
    syndromes: Ragged
    keys: Array  # int64: all of each decode's randomness

    def take(self, rows: Array) -> Jobs:
        return Jobs(self.syndromes.take(rows), self.keys[rows])


class Decoded(NamedTuple):
    status: Array  # UNFINISHED only when screening, which stops before a decoder's costly phase
    iterations: Array  # 0 from decoders that do not report them
    flips: Array  # the predicted observables, as rows of 64-bit words

    @staticmethod
    def blank(count: int, words: int) -> Decoded:
        return Decoded(np.zeros(count, np.uint8), np.zeros(count, np.int64), np.zeros((count, words), np.int64))

    @staticmethod
    def join(parts: Iterable[Decoded]) -> Decoded:
        return Decoded(*map(np.concatenate, zip(*parts)))

    def take(self, rows: Array) -> Decoded:
        return Decoded(*(column[rows] for column in self))

    def failed(self, actual: Array) -> Array:
        """Which decodes did not converge, or got an observable wrong."""
        return (self.status != CONVERGED) | (self.flips != actual).any(axis=1)
