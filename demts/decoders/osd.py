"""A wrapper that ends a decoder with ordered statistics decoding (OSD), wherever that gave no answer.

OSD is a part of its own, with its own threads, so it holds up no lane. It ranks the faults by the inner
decoder's last posteriors, and adds no iterations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from demts import columns, limits
from demts.context import Context
from demts.decoders.ordered import OrderedStatistics, scratch_bytes
from demts.decoders.spec import Opener
from demts.errors import require
from demts.lanes.jobs import CONVERGED, Decoded, Jobs, Submit
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.registry.kind import Settings
from demts.sparse import Array, Ragged
from demts.tasks import together

# Posteriors take longer to fetch than most decodes take. So jobs first get this many iterations without them,
# and only those that are left are decoded again. A request of at most the second number of jobs skips that.
_FIRST_ITERATIONS, _FEW_JOBS = 100, 32
# Those are decoded in pieces of so many jobs × faults, so many at once for a thread, to bound the memory.
_CELLS, _PIECES_FOR_A_THREAD = 1 << 20, 3

build = OrderedStatistics


def prepare(model: Model, settings: Settings, context: Context) -> None:
    """Refuse a model or an order that is too large."""
    limits.within("for OSD, the number of detectors", model.num_detectors, limits.OSD_DETECTORS)
    each = scratch_bytes(model)
    require(
        each * context.threads <= context.memory,
        f"OSD needs {each / 1e9:.2g} GB a thread for {model.num_detectors:,} detectors: use fewer --threads",
    )
    if settings["osd_method"] == "osd_e":
        limits.within("for osd_e, osd_order", settings["osd_order"], limits.EXHAUSTIVE_ORDER)


def wrap(model: Model, decoder: Decoder, opened: Opener) -> Submit:
    """Give the same decoder without OSD, and then OSD."""
    osd = opened.unwrapped(model, decoder)
    inner = opened(model, Decoder(decoder.name, decoder.settings | {"osd_method": "off"}))
    return _EndingInOsd(model, inner, osd, _PIECES_FOR_A_THREAD * opened.context.threads).submit


def _unanswered(decoded: Decoded) -> Array:
    return (decoded.status != CONVERGED) & ~decoded.capped


@dataclass
class _EndingInOsd:
    model: Model
    inner: Submit
    osd: Submit
    pieces_at_once: int

    async def submit(self, jobs: Jobs, rank: int) -> Decoded:
        """Decode the jobs, and give their results in order. One that hits its cap gets no OSD."""
        if len(jobs.keys) <= _FEW_JOBS:
            return await self._whole(jobs, rank)
        first = await self.inner(jobs._replace(caps=np.minimum(jobs.caps, _FIRST_ITERATIONS)), rank)
        rows = np.flatnonzero(_unanswered(first) | (first.capped & (first.iterations < jobs.caps)))
        if not len(rows):
            return first
        pieces = np.array_split(rows, min(len(rows), math.ceil(len(rows) * self.model.num_faults / _CELLS)))
        decoding = (self._whole(columns.take(jobs, piece), rank) for piece in pieces)
        return columns.put(first, rows, columns.join(await together(decoding, self.pieces_at_once)))

    async def _whole(self, jobs: Jobs, rank: int) -> Decoded:
        decoded = await self.inner(jobs._replace(wants_posterior=np.ones(len(jobs.keys), bool)), rank)
        rows, posterior = np.flatnonzero(_unanswered(decoded)), decoded.posterior
        solved = await self.osd(columns.take(jobs, rows)._replace(ranking=posterior.take(rows)), rank)
        solved.iterations[:] = decoded.iterations[rows]
        # OSD answers unless no faults have the syndrome. The inner decoder's best guess then stands.
        answered = solved.status == CONVERGED
        decoded = decoded._replace(posterior=Ragged.empty(len(jobs.keys), float))
        wanted = posterior.take(np.flatnonzero(jobs.wants_posterior)).items
        return columns.put(decoded, rows[answered], columns.take(solved, answered))._replace(
            posterior=Ragged.from_lengths(posterior.lengths() * jobs.wants_posterior, wanted, float)
        )
