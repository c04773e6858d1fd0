"""Shrinking weighted failures to cores, in few rounds of long decodes.

A failure that ran past the decoder's patience is first shrunk to the faults that stall it, which takes short
decodes only. The other faults are then put back, the nearest first, until it fails in full.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demts.hashing import derive
from demts.lanes.jobs import CONVERGED, UNFINISHED
from demts.model.model import Model
from demts.sampling.causes.blame import answers, logical_pieces
from demts.sampling.causes.minimise import minimise
from demts.sampling.occurrences import odd
from demts.sampling.splitting.meter import Meter
from demts.sampling.splitting.samples import Samples
from demts.sparse import Array, Ragged

_PUT_BACK = (1, 2, 3, 5, 8, 12)
_TRIMMINGS = 3


class Trial(NamedTuple):
    faults: list[int]
    key: int


@dataclass
class Core:
    """The smallest set yet that was seen to fail, and how."""

    faults: list[int]
    key: int
    status: int


def _slow(meter: Meter, samples: Samples) -> Array:
    patience = meter.engine.decoder.patience
    return (samples.iterations >= patience) & (patience > 0)


def prices(meter: Meter, samples: Samples) -> Array:
    """A forecast of the work of shrinking each."""
    decodes, slow = 12 + 2 * samples.faults.lengths(), _slow(meter, samples)
    each = np.where(slow, meter.engine.decoder.patience, samples.iterations)
    return meter.price(decodes, 10 * decodes + 10 * each + 4 * slow * samples.iterations) + 3e-5 * decodes


def _nearest_first(model: Model, stalling: list[int], others: list[int]) -> list[int]:
    """By the checks shared with those faults, then by the faults that could join them."""
    checks = np.unique(model.detectors.take(np.array(stalling, int)).items)
    steps = Counter(model.detectors.take(np.unique(model.checks.take(checks).items)).items.tolist())
    return sorted(
        others, key=lambda fault: -sum(steps[check] for check in model.detectors.row(fault).tolist())
    )


def _improve(meter: Meter, cores: list[Core], trials: dict[int, list[Trial]]) -> list[int]:
    """Decode in full, and give each core its smallest trial that fails. Returns the cores that shrank."""
    listed = [
        (k, trial) for k, some in trials.items() for trial in some if len(trial.faults) < len(cores[k].faults)
    ]
    errors = Ragged.from_lists([trial.faults for _, trial in listed])
    failed, decoded = meter.decode(errors, np.array([trial.key for _, trial in listed], np.int64))
    shrank = set()
    for (k, trial), fails, status in zip(listed, failed, decoded.status.tolist()):
        if fails and len(trial.faults) < len(cores[k].faults):
            cores[k] = Core(trial.faults, trial.key, status)
            shrank.add(k)
    return sorted(shrank)


def _complete(meter: Meter, cores: list[Core], stalling: dict[int, list[int]]) -> None:
    """From the faults that stall the decoder to a set on which it fails."""
    fresh = dict(zip(stalling, meter.keys.take(len(stalling)).tolist()))
    _improve(meter, cores, {k: [Trial(s, cores[k].key), Trial(s, fresh[k])] for k, s in stalling.items()})

    def added(k: int) -> list[int]:
        return _nearest_first(
            meter.engine.model, stalling[k], [f for f in cores[k].faults if f not in stalling[k]]
        )

    def trials(k: int, extras: list[list[int]]) -> list[Trial]:
        return [Trial(stalling[k] + extra, cores[k].key) for extra in extras]

    waiting = [k for k in stalling if len(cores[k].faults) > len(stalling[k])]
    _improve(meter, cores, {k: trials(k, [added(k)[:count] for count in _PUT_BACK]) for k in waiting})
    for _ in range(_TRIMMINGS):
        extras = {k: extra for k in waiting if len(extra := added(k)) > 1}
        options = {
            k: trials(
                k,
                [
                    [e[-1]],
                    [e[0], e[-1]],
                    e[::2],
                    e[1::2],
                    *(e[:i] + e[i + 1 :] for i in range(min(4, len(e)))),
                ],
            )
            for k, e in extras.items()
        }
        waiting = _improve(meter, cores, options)


def cores_of(meter: Meter, samples: Samples) -> list[Core]:
    errors, slow = odd(samples.faults), _slow(meter, samples)
    # In a random order, so that a shot with two cores favours neither early rounds nor late ones.
    order = np.lexsort((derive(samples.keys[errors.owners()], errors.items), errors.owners()))
    shuffled, status = Ragged(errors.start, errors.items[order]).lists(), samples.status.copy()

    def holds(rows: Array, trials: Ragged) -> Array:
        landed, decoded = meter.trial(trials, samples.keys[rows])
        held = landed & (slow[rows] | (decoded.status != UNFINISHED))
        status[rows[held]] = decoded.status[held]
        return held

    least, stalled = minimise(shuffled, holds), status == UNFINISHED
    cores = [
        Core(shuffled[k], key, int(samples.status[k])) if stalled[k] else Core(least[k], key, int(status[k]))
        for k, key in enumerate(samples.keys.tolist())
    ]
    _complete(meter, cores, {k: least[k] for k in np.flatnonzero(stalled).tolist()})
    return cores


def rivals_of(meter: Meter, cores: list[Core]) -> tuple[Ragged, list[list[int]]]:
    """The faults that the decoder prefers to each core, and the logical errors that they make with it."""
    model, rivals, logicals = meter.engine.model, {}, []
    for answered in True, False:
        some = {k: core for k, core in enumerate(cores) if (core.status == CONVERGED) == answered}
        errors, keys = Ragged.from_lists([c.faults for c in some.values()]), [c.key for c in some.values()]
        shown = answers(
            meter, errors, np.array(keys, np.int64), 0 if answered else meter.engine.decoder.patience
        )
        for (k, core), chosen in zip(some.items(), shown.lists()):
            pieces = logical_pieces(model, sorted({*core.faults} ^ {*chosen})) if answered else [chosen]
            rivals[k] = sorted({fault for piece in pieces for fault in piece} - {*core.faults})
            logicals += pieces if answered else []
    return Ragged.from_lists([rivals[k] for k in range(len(cores))]), logicals
