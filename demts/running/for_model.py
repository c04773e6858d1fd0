"""A decoder for syndromes of the caller's own, as `Decoder.for_model` gives it."""

from __future__ import annotations

import weakref
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from demts.context import Context
from demts.errors import require
from demts.hashing import derive
from demts.lanes.jobs import CONVERGED, Jobs
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.running.engine import open_engine
from demts.sparse import Array, Ragged


class Answers(NamedTuple):
    """The results of a batch of syndromes. Each array has a row for each syndrome.

    Attributes:
        correction: A 0 or 1 for each fault, or only zeros if the decode did not converge. It is None if the
            decoder only predicts.
        prediction: A 0 or 1 for each observable. If the decode did not converge, it is the best guess.
        converged: Whether the decoder found an answer, and post-selection kept the syndrome.
        iterations: The iterations that the decode took, or 0 if the decoder does not count them.
        posterior: Each fault's log-likelihood ratio after the last iteration, if that was asked for.
    """

    correction: Array | None
    prediction: Array
    converged: Array
    iterations: Array
    posterior: Array | None


class ForModel:
    """A decoder that is set up for one model. Its threads or workers stop once nothing refers to it."""

    def __init__(self, decoder: Decoder, model: Model, context: Context) -> None:
        require(not decoder.is_users, f"for_model takes a built-in decoder, and {decoder.name} is your own")
        require(model.believed is None, "for_model takes the model that the decoder is to believe, alone")
        stack = ExitStack()
        self._engine = stack.enter_context(open_engine(model, decoder, 0, context))
        weakref.finalize(self, stack.close)

    def decode_batch(self, syndromes: ArrayLike, seed: int = 0, posterior: bool = False) -> Answers:
        """Decode each row of a matrix with a 0 or 1 for each detector.

        A decode's randomness comes from the seed and the number of its row.
        """
        model, decoder, bits = self._engine.model, self._engine.decoder, np.asarray(syndromes)
        require(
            bits.ndim == 2 and bits.shape[1] == model.num_detectors,
            f"a syndrome has an entry for each of the {model.num_detectors:,} detectors, "
            f"and this batch has the shape {bits.shape}",
        )
        require(bits.dtype.kind in "biuf", f"a syndrome holds 0s and 1s, and these are of type {bits.dtype}")
        rows, checks = np.nonzero(bits)
        require(
            (bits[rows, checks] == 1).all(), "a syndrome holds 0s and 1s, and these hold other values too"
        )
        require(not posterior or decoder.can(Can.TAKE_PRIORS), f"{decoder.name} gives no posteriors")
        count, corrects = len(bits), decoder.can(Can.CORRECT)
        odd, keys = Ragged.from_pairs(rows, checks, count), derive(seed, np.arange(count))
        decoded = self._engine.decode(Jobs.of(odd, keys, corrections=corrects, posteriors=posterior))
        converged, correction, ratios = decoded.status == CONVERGED, None, None
        if corrects:
            correction, owners = np.zeros((count, model.num_faults), np.uint8), decoded.correction.owners()
            correction[owners, decoded.correction.items] = converged[owners]
        if posterior:
            ratios = np.full((count, model.num_faults), np.nan)
            ratios[decoded.posterior.lengths() > 0] = decoded.posterior.items.reshape(-1, model.num_faults)
        prediction = np.unpackbits(decoded.flips.view(np.uint8), 1, model.num_observables, "little")
        return Answers(correction, prediction, converged, decoded.iterations, ratios)

    def decode(self, syndrome: ArrayLike, seed: int = 0) -> Array | None:
        """Give a correction for one syndrome, with a 0 or 1 for each fault, or None if none was found."""
        decoder = self._engine.decoder
        require(decoder.can(Can.CORRECT), f"{decoder.name} gives no corrections: use decode_batch")
        answers = self.decode_batch(np.asarray(syndrome)[None], seed)
        return answers.correction[0] if answers.converged[0] and answers.correction is not None else None
