"""Light logical errors by BP+OSD, which finds them far sooner than a search can, but proves nothing.

Each observable becomes a further check, with a fault of its own that costs next to nothing. A job bars that
fault for one observable, and asks for an error that flips it and no detector. Random priors vary the answers.
"""

from __future__ import annotations

import numpy as np

from demts.context import Context
from demts.decoders.spec import Here
from demts.hashing import derive, uniform
from demts.lanes.jobs import CONVERGED, Jobs
from demts.model.model import Model
from demts.registry.decoder import Decoder
from demts.sparse import Array, Ragged

_DECODER = Decoder("bposd", {"max_iter": 12, "osd_order": 20, "ms_scaling_factor": 0.8})
_MOST_OBSERVABLES = 32  # Each is a dense check, so a call takes at most this many.
# These are the chances of a usual fault, of the one that an error is to grow from, and of a check's own.
_USUAL, _SEED, _FREE, _BARRED = 1e-4, 0.5, 0.5, 1e-300
_SPREAD = 3.0  # The logarithm of a usual fault's chance varies over this range.
_CELLS = 1 << 21  # A batch has about this many jobs × faults.


def guess_logicals(detectors: Ragged, size: int, flips: Array, count: int, key: Array) -> Ragged:
    """Give up to `count` logical errors, among faults with these detectors and these packed observables."""
    faults, rows = detectors.size, Ragged.from_bits(np.ascontiguousarray(flips).view(np.uint8))
    rows = rows.transpose(64 * flips.shape[1])
    flipped = np.flatnonzero(rows.lengths())
    rows = rows.take(flipped[np.argsort(derive(key, flipped))[:_MOST_OBSERVABLES]])
    checks = np.arange(rows.size)
    cells = (
        detectors.cells(),
        rows.items.astype(int) << 32 | size + rows.owners(),
        faults + checks << 32 | size + checks,
    )
    chances = np.append(np.full(faults, _USUAL), np.full(rows.size, _FREE))
    wider = Ragged.from_cells(np.sort(np.concatenate(cells)), len(chances))
    model = Model("guesses", size + rows.size, 0, wider, Ragged.empty(len(chances)), chances, _USUAL)
    decoder, found = Here(model, _DECODER, 0, Context(1)), []
    for numbers in np.array_split(np.arange(count), min(count, 1 + count * faults // _CELLS)):
        keys, check, jobs = derive(key, numbers), numbers % rows.size, np.arange(len(numbers))
        priors = np.tile(chances, (len(jobs), 1))
        draws = uniform(derive(keys.repeat(faults), np.tile(np.arange(faults), len(jobs))))
        priors[:, :faults] *= np.exp(_SPREAD * draws.reshape(-1, faults))
        priors[jobs, rows.items[rows.start[check] + keys % rows.lengths()[check]]] = _SEED
        priors[jobs, faults + check] = _BARRED
        every = Ragged.from_matrix(np.tile(np.arange(len(chances)), (len(jobs), 1)))
        asked = Jobs.of(Ragged.from_matrix(size + check[:, None]), keys, corrections=True)
        decoded = decoder.decode(asked.with_priors(every, priors.ravel()))
        for job, answer in enumerate(decoded.correction.lists()):
            if decoded.status[job] == CONVERGED and faults + check[job] not in answer:
                found.append([fault for fault in answer if fault < faults])
    return Ragged.from_lists(found)
