"""A decoder for syndromes of the caller's own, as `Decoder.for_model` gives it."""

from __future__ import annotations

import weakref
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from demts.context import Context
from demts.errors import DemtsError, require
from demts.hashing import derive
from demts.lanes.jobs import CONVERGED, UNDECODED, Decoded, Jobs
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.running.engine import open_engine
from demts.sparse import Array, Ragged


class Answers(NamedTuple):
    """The results of a batch of syndromes. Each array has a row for each syndrome.

    If the model is a matrix's, "each fault" means each column of that matrix.

    Attributes:
        correction: A 0 or 1 for each fault, or only zeros if the decode did not converge. It is None if the
            decoder only predicts.
        prediction: A 0 or 1 for each observable. If the decode did not converge, it is the best guess. For a
            matrix without observables, it is `correction`.
        converged: Whether the decoder found an answer, and the syndrome was not discarded.
        iterations: The iterations that the decode took, or 0 if the decoder does not count them.
        posterior: Each fault's log-likelihood ratio after the last iteration, if that was asked for.
        confidence: The confidence of each answer, if the decoder has the setting `min_confidence`.
    """

    correction: Array | None
    prediction: Array
    converged: Array
    iterations: Array
    posterior: Array | None
    confidence: Array | None


def _odd_checks(syndromes: ArrayLike, width: int, rank: int) -> Ragged:
    """Give the odd checks of each syndrome, in an array with this many dimensions."""
    wanted = f"a syndrome has an entry for each of the {width:,} detectors"
    try:
        bits = np.asarray(syndromes)
    except ValueError:
        raise DemtsError(f"{wanted}, and these differ in length") from None
    require(bits.dtype.kind in "biuf", f"a syndrome holds 0s and 1s, and these are of type {bits.dtype}")
    use = "decode takes one syndrome" if rank == 1 else "decode_batch takes a row for each syndrome"
    require(bits.ndim == rank, f"{use}, and this has the shape {bits.shape}")
    require(bits.shape[-1] == width, f"{wanted}, and not {bits.shape[-1]:,}")
    cells = np.flatnonzero(bits != 0)
    require((bits.ravel()[cells] == 1).all(), "a syndrome holds 0s and 1s, and these hold other values too")
    start = np.searchsorted(cells, width * np.arange(1 + (len(bits) if rank == 2 else 1)))
    return Ragged(start, (cells % max(1, width)).astype(np.int32))


def _with_digest(model: Model) -> Model:
    """Give a model whose observables are 64 random bits for each fault, which tell any two answers apart."""
    bits = derive(np.arange(model.num_faults)).view(np.uint8).reshape(-1, 8)
    return replace(
        model,
        observables=Ragged.from_bits(bits),
        num_observables=64,
        kept_observables=(),
        postselected_observables=(),
    )


class ForModel:
    """A decoder that is set up for one model. Its threads or workers stop once nothing refers to it."""

    def __init__(self, decoder: Decoder, model: Model, context: Context) -> None:
        require(
            isinstance(model, Model), "for_model takes a Model, such as from_matrix or from_circuit gives"
        )
        require(not decoder.is_users, f"for_model takes a built-in decoder, and {decoder.name} is your own")
        require(model.believed is None, "for_model takes the model that the decoder is to believe, alone")
        faults = np.arange(model.num_faults) if model.column_faults is None else model.column_faults
        self._width, self._columns = len(faults), np.argsort(faults)[len(faults) - model.num_faults :]
        # If each column is an observable of its own, a table of those would be faults × faults bits.
        self._predicts_itself = (
            decoder.can(Can.CORRECT)
            and model.num_observables == self._width
            and np.array_equal(model.observables.cells(), np.arange(model.num_faults) << 32 | self._columns)
        )
        stack = ExitStack()
        given = _with_digest(model) if self._predicts_itself else model
        self._engine = stack.enter_context(open_engine(given, decoder, 0, context))
        weakref.finalize(self, stack.close)

    def _correction(self, decoded: Decoded) -> Array:
        correction, owners = (
            np.zeros((len(decoded.status), self._width), np.uint8),
            decoded.correction.owners(),
        )
        correction[owners, self._columns[decoded.correction.items]] = decoded.status[owners] == CONVERGED
        return correction

    def _posterior(self, decoded: Decoded) -> Array:
        ratios = np.full((len(decoded.status), self._width), np.inf)
        ratios[decoded.status == UNDECODED] = np.nan
        cells = np.ix_(decoded.status != UNDECODED, self._columns)
        ratios[cells] = decoded.posterior.items.reshape(-1, len(self._columns))
        return ratios

    def _answers(self, odd: Ragged, seed: int, posterior: bool) -> Answers:
        model, decoder = self._engine.model, self._engine.decoder
        require(not posterior or decoder.can(Can.TAKE_PRIORS), f"{decoder.name} gives no posteriors")
        require(
            isinstance(seed, int | np.integer) and 0 <= seed < 2**63,
            f"the seed {seed!r:.40} is no whole number from 0 to 2^63 − 1",
        )
        keys, corrects = derive(seed, np.arange(odd.size)), decoder.can(Can.CORRECT)
        jobs = Jobs.of(odd, keys, corrections=corrects, posteriors=posterior)
        decoded = self._engine.decode(jobs._replace(wants_held=np.zeros(odd.size, bool)))
        correction = self._correction(decoded) if corrects else None
        flips = np.unpackbits(decoded.flips.view(np.uint8), 1, model.num_observables, "little")
        return Answers(
            correction=correction,
            prediction=correction if correction is not None and self._predicts_itself else flips,
            converged=decoded.status == CONVERGED,
            iterations=decoded.iterations,
            posterior=self._posterior(decoded) if posterior else None,
            confidence=decoded.confidence if "min_confidence" in decoder.wrapping else None,
        )

    def decode_batch(self, syndromes: ArrayLike, seed: int = 0, posterior: bool = False) -> Answers:
        """Decode each row of a matrix with a 0 or 1 for each detector.

        A decode's randomness comes from the seed and the number of its row.
        """
        return self._answers(_odd_checks(syndromes, self._engine.model.num_detectors, 2), seed, posterior)

    def decode(self, syndrome: ArrayLike, seed: int = 0) -> Array | None:
        """Give a correction for one syndrome, with a 0 or 1 for each fault, or None if none was found."""
        model, decoder = self._engine.model, self._engine.decoder
        require(decoder.can(Can.CORRECT), f"{decoder.name} gives no corrections: use decode_batch")
        answers = self._answers(_odd_checks(syndrome, model.num_detectors, 1), seed, False)
        return answers.correction[0] if answers.converged[0] and answers.correction is not None else None
