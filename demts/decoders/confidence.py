"""A wrapper that gives each answer a confidence, and discards a shot whose confidence is too low.

It decodes again with the answer's faults made less likely, as in arXiv:2601.17757. If that finds a *rival*,
an answer with another prediction, the confidence is the gap: the rival's cost less the answer's, as
log-likelihoods, and at least 0. With no rival it is infinite. It is 0 if either decode gives no answer, or
stalls by reaching the decoder's own cap.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from demts.decoders.spec import Opener
from demts.hashing import derive
from demts.lanes.arithmetic import log_odds
from demts.lanes.jobs import CONVERGED, NO_CAP, Decoded, Jobs, Submit
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.registry.wrapping import CONFIDENCE
from demts.sparse import Array, Ragged

POWER = 1.4  # In the second decode, each fault of the answer has its probability to this power.


def wrap(model: Model, decoder: Decoder, opened: Opener) -> Submit:
    """Give the decoder with a confidence. Its answers stay what they were."""
    inner = opened(model, decoder.unwrapped(CONFIDENCE))
    return _Doubting(model, inner, decoder.wrappers["min_confidence"], decoder.cap or NO_CAP).submit


@dataclass
class _Doubting:
    model: Model
    inner: Submit
    least: float
    patience: int  # A decode of this many iterations has stalled.

    def _is_quick(self, decoded: Decoded) -> Array:
        return (decoded.status == CONVERGED) & ~decoded.capped & (decoded.iterations < self.patience)

    def _gap(self, answer: Array, rival: Array) -> float:
        """Give the gap within the logical errors between two answers. Their other differences are chance."""
        pieces = self.model.logical_pieces(np.setxor1d(answer, rival).tolist())
        faults = np.array(sum(pieces, []), int)
        signs = np.where(np.isin(faults, answer), -1, 1)
        return max(0.0, round(float(signs @ log_odds(self.model.probability[faults])), 6))

    async def submit(self, jobs: Jobs, rank: int) -> Decoded:
        """Decode the jobs, and give their results in order. A second decode's iterations are `further`."""
        model = self.model
        # A stalled decode need not go on if it is to be discarded.
        caps = np.minimum(jobs.caps, self.patience if self.least else NO_CAP)
        wants_answer = jobs.wants_correction | jobs.wants_confidence
        wants_held = jobs.wants_correction & jobs.wants_held
        first = await self.inner(
            jobs._replace(caps=caps, wants_correction=wants_answer, wants_held=wants_held), rank
        )
        rows = np.flatnonzero(self._is_quick(first) & jobs.wants_confidence)
        answers, keys = first.correction.take(rows), derive(jobs.keys[rows], -1)
        again = Jobs.of(jobs.syndromes.take(rows), keys, self.patience, corrections=True)
        again = again.with_priors(answers, model.probability[answers.items] ** POWER)
        second = await self.inner(again._replace(wants_held=np.zeros(len(rows), bool)), rank)

        confidence, is_quick = np.zeros(len(jobs.keys)), self._is_quick(second)
        confidence[rows[is_quick]] = np.inf
        differs = ((second.flips ^ first.flips[rows]) & model.fallible_words).any(axis=1)
        for k in np.flatnonzero(is_quick & differs).tolist():
            confidence[rows[k]] = self._gap(answers.row(k), second.correction.row(k))
        first.further[rows] += second.iterations + second.further
        if self.least:
            first.capped[jobs.caps >= self.patience] = False
        is_wanted = jobs.wants_correction[first.correction.owners()]
        wanted = Ragged.from_cells(first.correction.cells()[is_wanted], len(jobs.keys))
        first = first.with_corrections(wanted, first.held.items[is_wanted])
        return first.doubted(jobs, confidence, self.least)
