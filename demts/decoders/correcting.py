"""The adapter for other people's decoders that turn one syndrome at a time into a correction."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np

from demts.decoders.outside import Outside
from demts.errors import blaming, require
from demts.lanes.jobs import CONVERGED, NOT_CONVERGED, Decoded, Jobs, Watch
from demts.sparse import Array, Ragged


class Correcting(Outside):
    """A decoder that is judged as ours are: it has converged only if its correction has the syndrome.

    A subclass's `set_up` sets `theirs`, whose `decode(syndrome)` takes a 0 or 1 for each detector, and gives
    a 0 or 1 for each fault. It may give None for no answer, and may then set `iterations` on itself.
    """

    theirs: Any
    takes_seed = False  # If so, `decode` also gets the job's key, as its keyword `seed`.
    least_confidence: float | None = None  # If this is given, `theirs` must set `confidence` for each answer.

    def _faults(self, answer: Any) -> list[int]:
        if answer is None:
            return []
        bits, count = np.asarray(answer), self.model.num_faults
        require(
            bits.shape == (count,),
            f"decoder {self.name} returned {type(answer).__name__} of shape {bits.shape}, "
            f"and a correction has a 0 or 1 for each of the {count:,} faults",
        )
        faults = np.flatnonzero(bits)
        require(
            (bits[faults] == 1).all(),
            f"decoder {self.name} returned values other than 0 and 1: a correction is a hard decision",
        )
        return faults.tolist()

    def _iterations(self) -> int:
        count: Any = getattr(self.theirs, "iterations", None) or 0
        require(
            isinstance(count, Integral) and 0 <= int(count) < 2**62,
            f"decoder {self.name} set its iterations to {count!r:.40}, which is no count",
        )
        return int(count)

    def _confidence(self) -> float:
        value: Any = getattr(self.theirs, "confidence", None)
        require(
            isinstance(value, Real) and float(value) >= 0,
            f"min_confidence needs decoder {self.name} to set self.confidence with each answer, "
            f"to a number from 0 up, and it is {value!r:.40}",
        )
        return float(value)

    def _has_syndrome(self, faults: list[int], syndrome: Array) -> bool:
        flipped = self.model.detectors.take(np.array(faults, int)).items
        return np.array_equal(np.bincount(flipped, minlength=len(syndrome)) % 2, syndrome)

    def decode(self, jobs: Jobs, watch: Watch | None = None) -> Decoded:
        """Decode the jobs one by one on this thread, and give their results."""
        out, corrections = Decoded.blank(len(jobs.keys), self.model), []
        for job, key in enumerate(jobs.keys.tolist()):
            syndrome = np.zeros(self.model.num_detectors, np.uint8)
            syndrome[jobs.syndromes.row(job)] = 1
            seed = {"seed": key % 2**63} if self.takes_seed else {}
            with blaming(f"decoder {self.name} failed"):
                answer = self.theirs.decode(syndrome.copy(), **seed)  # The decoder may change its argument.
                corrections.append(self._faults(answer))
                out.iterations[job] = self._iterations()
            if answer is None or not self._has_syndrome(corrections[job], syndrome):
                out.status[job] = NOT_CONVERGED
            if self.least_confidence is not None:
                out.confidence[job] = self._confidence() if out.status[job] == CONVERGED else 0
        out.flips[:] = self.model.flips(Ragged.from_lists(corrections))
        wanted = [
            faults if is_wanted else [] for faults, is_wanted in zip(corrections, jobs.wants_correction)
        ]
        return out.with_corrections(Ragged.from_lists(wanted)).doubted(
            jobs, out.confidence, self.least_confidence or 0
        )
