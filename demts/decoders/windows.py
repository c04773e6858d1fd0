"""A wrapper that slides a window of rounds over a shot, around any decoder that gives corrections.

Each window decodes what earlier ones have left of the syndrome, and commits the faults of its first rounds.
With no answer it commits its best guess. The shot has an answer if all that was committed has its syndrome.
A job's cap holds for each window by itself, and its `iterations` are those of the slowest.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from demts import columns
from demts.decoders.matching import graph_of
from demts.decoders.pieces import in_pieces
from demts.decoders.spec import Opener, in_true_faults
from demts.errors import require
from demts.hashing import derive
from demts.lanes.jobs import NOT_CONVERGED, Decoded, Jobs, Submit
from demts.model.model import Model
from demts.model.syndromes import syndromes
from demts.model.windows import Window, Windows
from demts.registry.decoder import Decoder
from demts.registry.kind import Can
from demts.registry.wrapping import WINDOWS
from demts.sparse import Array, Ragged


def windows_of(model: Model, decoder: Decoder) -> Windows | None:
    """Give the windows into which a decoder cuts a model, or None if it has none."""
    size, commit = (decoder.wrappers.get(key, each.default) for key, each in WINDOWS.items())
    return Windows(model.believed or model, size, commit) if size else None


def cut_for(model: Model, windows: Windows, decoder: Decoder) -> list[Window]:
    """Cut a model as a decoder needs. A correlated one finds its bases from the sums among the faults."""
    return windows.cut(model, by_observables=decoder.kind.inner is not None)


def wrap(model: Model, decoder: Decoder, opened: Opener) -> Submit:
    """Give the decoder in its windows. A single window is the whole model."""
    windows, inner = windows_of(model, decoder), decoder.unwrapped(WINDOWS)
    assert windows is not None
    if windows.count == 1:
        return opened(model, inner)
    if inner.kind.reads == "hints":
        graph = graph_of(model)
        return in_true_faults(_Sliding(graph, windows, inner, opened).submit, model, graph)
    return _Sliding(model, windows, inner, opened).submit


def _likeness(model: Model) -> tuple[object, ...]:
    """Give what alike windows have in common. stim's sums differ in their last bits from round to round."""
    arrays = *model.detectors, *model.observables, model.probability.astype(np.float32)
    return model.num_detectors, *(array.tobytes() for array in arrays)


def _best_guesses(decoded: Decoded) -> Array:
    """Tell which faults of the corrections were held for over half as long as the longest of their row."""
    owners, longest = decoded.held.owners(), np.zeros(len(decoded.status), np.int32)
    np.maximum.at(longest, owners, decoded.held.items)
    return 2 * decoded.held.items > longest[owners]


class _Sliding:
    """A decoder in windows, set up for one model."""

    def __init__(self, model: Model, windows: Windows, inner: Decoder, opened: Opener) -> None:
        self.model, self.place, self.enter = model, windows.place, opened.enter
        # A user's decoder has a confidence in each window, and only the least of those discards a shot.
        self.least = inner.wrappers.get("min_confidence", 0)
        self.inner = inner = replace(inner, settings=inner.settings | dict.fromkeys(inner.wrapping, 0))
        shared, self.parts = dict[object, tuple[Model, Submit]](), dict[int, tuple[Window, Submit]]()
        for number, window in enumerate(cut_for(model, windows, inner)):
            if window.model.num_faults:
                if (key := _likeness(window.model)) not in shared:
                    shared[key] = window.model, opened(window.model, inner)
                self.parts[number] = window._replace(model=shared[key][0]), shared[key][1]
        cells = max(model.num_detectors, *(part.num_faults for part, _ in shared.values()))
        self.submit = partial(in_pieces, self._decode, cells)

    def _with_priors(self, window: Window, own: Jobs, jobs: Jobs) -> Jobs:
        """Give a window's jobs the priors that the whole jobs have for its faults."""
        at = np.searchsorted(window.faults, jobs.hinted.items).clip(max=len(window.faults) - 1)
        inside = window.faults[at] == jobs.hinted.items
        cells, cell = np.unique((jobs.hinted.owners() << 32 | window.column[at])[inside], return_inverse=True)
        hinted = Ragged.from_cells(cells, len(jobs.keys))
        usual, new = self.model.probability[jobs.hinted.items[inside]], jobs.priors.items[inside]
        others = (window.model.probability[hinted.items] - np.bincount(cell, usual)).clip(min=0)
        return own.with_priors(hinted, others + np.bincount(cell, new))

    async def _decode(self, jobs: Jobs, rank: int) -> Decoded:
        require(not jobs.wants_posterior.any(), "windows give no posteriors")
        count, model = len(jobs.keys), self.model
        out, cells, every = Decoded.blank(count, model), [np.zeros(0, np.int64)], np.ones(count, bool)
        left = np.zeros((count, model.num_detectors), bool)  # No committed fault explains these odd checks.
        left[jobs.syndromes.owners(), self.place[jobs.syndromes.items]] = True
        wanting = jobs._replace(wants_correction=every, wants_held=every)
        for number, (window, submit) in self.parts.items():
            owners, checks = np.nonzero(left[:, window.detectors])
            seen = Ragged.from_pairs(owners, checks, count)
            own = wanting._replace(syndromes=seen, keys=derive(jobs.keys, number))
            # A job that has hit its cap is of no further use, unless its best guess is.
            is_due = ~out.capped | self.inner.can(Can.GUESS_WELL)
            rows = np.flatnonzero(
                is_due & ((own.syndromes.lengths() > 0) | (not self.inner.can(Can.SKIP_EMPTY)))
            )
            own = self._with_priors(window, own, jobs) if len(jobs.hinted.items) else own
            self.enter(number)
            decoded = await submit(columns.take(own, rows), rank)
            chosen = decoded.correction
            is_kept = _best_guesses(decoded) & window.is_committed[chosen.items]
            cells.append((rows[chosen.owners()] << 32 | window.likeliest[chosen.items])[is_kept])
            explained = syndromes(model, Ragged.from_cells(cells[-1], count))
            left[explained.owners(), self.place[explained.items]] ^= True
            out.further[rows] += decoded.further + np.minimum(out.iterations[rows], decoded.iterations)
            out.iterations[rows] = np.maximum(out.iterations[rows], decoded.iterations)
            out.confidence[rows] = np.minimum(out.confidence[rows], decoded.confidence)
            out.capped[rows] |= decoded.capped
        out.status[left.any(axis=1)] = NOT_CONVERGED
        out, committed = out.doubted(jobs, out.confidence, self.least), np.concatenate(cells)
        out.flips[:] = model.flips(Ragged.from_cells(committed, count))
        return out.with_corrections(
            Ragged.from_cells(committed[jobs.wants_correction[committed >> 32]], count)
        )
