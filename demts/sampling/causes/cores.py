"""Shrinking weighted failures to cores, in few rounds of long decodes.

A wrong answer reveals which of the true faults it missed, and those are tried first. Dropping faults one by
one would seldom find them, as a randomised decoder takes another path whenever a distant fault goes.

A decode that gave no answer is first shrunk to the faults that *stall* it, so that it hits the cap. That
takes short decodes only. The other faults are then put back, the nearest first, until it fails without the
cap.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demts.hashing import derive
from demts.lanes.jobs import CONVERGED, NO_CAP
from demts.model.model import Model
from demts.registry.kind import Can
from demts.sampling.budget import Budget
from demts.sampling.causes.blame import corrections_of
from demts.sampling.causes.minimise import minimise
from demts.sampling.samples import Samples
from demts.sparse import Array, Ragged, odd

# A randomised decoder tries a guess at a core with this many fresh keys in each round, until it fails.
_FRESH_KEYS = (3, 12, 32)
_PUT_BACK = (1, 2, 3, 5, 8, 12)  # The trials put back these numbers of the nearest faults, all in one round.
# For the forecast, making a trial has this cost, and a trial has about this many faults.
_PER_TRIAL, _USUAL_TRIAL = 3e-5, 20
# The faults that were put back get this many rounds of trimming. If every trial may be a long decode,
# shrinking stops after this many rounds.
_TRIMMINGS, _ROUNDS = 3, 30


class Trial(NamedTuple):
    """A set of faults to decode, and the key of that decode."""

    faults: list[int]
    key: int


@dataclass
class Core:
    """The smallest set yet that was seen to fail, with the key, status and iterations of a failing decode."""

    faults: list[int]
    key: int
    status: int
    iterations: int


def _stalling_cap(budget: Budget) -> int:
    """Give the iterations after which a decode is likely to fail, or `NO_CAP` if there is no such number."""
    decoder = budget.engine.decoder
    return NO_CAP if decoder.can(Can.GUESS_WELL) else decoder.cap or NO_CAP


def _has_long_trials(budget: Budget) -> bool:
    """Tell whether any trial may take as long as the failure did, and by another path.

    Shrinking is then cut short.
    """
    decoder = budget.engine.decoder
    return decoder.can(Can.OURS) and decoder.kind.randomised and _stalling_cap(budget) == NO_CAP


def shrinking_costs(budget: Budget, samples: Samples) -> Array:
    """Forecast the cost of shrinking each sample to its core."""
    decodes, cap = 24 + 2 * samples.faults.lengths(), _stalling_cap(budget)
    if _has_long_trials(budget):
        return budget.decoding_cost(decodes, (_ROUNDS + sum(_FRESH_KEYS)) * samples.iterations)
    long = (samples.iterations > cap) * samples.iterations
    return (
        budget.decoding_cost(decodes, 10 * decodes + 12 * np.minimum(samples.iterations, cap) + 5 * long)
        + (_PER_TRIAL + budget.shot_cost(_USUAL_TRIAL, 0)) * decodes
    )


def _nearest_first(model: Model, stalling: list[int], others: list[int]) -> list[int]:
    """Sort the other faults so that those nearest to the stalling ones come first.

    Nearness counts the paths from a fault's checks, through any one fault, to a check of the stalling faults.
    """
    checks = np.unique(model.detectors.take(np.array(stalling, int)).items)
    steps = Counter(model.detectors.take(np.unique(model.checks.take(checks).items)).items.tolist())
    return sorted(
        others, key=lambda fault: -sum(steps[check] for check in model.detectors.row(fault).tolist())
    )


async def _improve(budget: Budget, cores: list[Core], trials: dict[int, list[Trial]]) -> list[int]:
    """Decode without the cap, and give each core its smallest failing trial. List those that shrank."""
    listed = [
        (k, trial) for k, some in trials.items() for trial in some if len(trial.faults) < len(cores[k].faults)
    ]
    errors = Ragged.from_lists([trial.faults for _, trial in listed])
    failed, decoded = await budget.decode(errors, np.array([trial.key for _, trial in listed], np.int64))
    shrank = set()
    for (k, trial), fails, status, spent in zip(
        listed, failed, decoded.status.tolist(), decoded.iterations.tolist()
    ):
        if fails and len(trial.faults) < len(cores[k].faults):
            cores[k] = Core(trial.faults, trial.key, status, spent)
            shrank.add(k)
    return sorted(shrank)


async def _try_guesses(budget: Budget, cores: list[Core], guesses: dict[int, list[int]], rounds: int) -> None:
    """Decode each guess at a core until it is seen to fail, for at most this many rounds.

    The first round has the shot's own key. A randomised decoder also gets ever more fresh keys.
    """
    for turn, count in enumerate(_FRESH_KEYS[:rounds] if budget.engine.decoder.kind.randomised else [0]):
        trials = {}
        for k, guess in guesses.items():
            fresh = derive(cores[k].key, len(guess), turn, np.arange(count)).tolist()
            trials[k] = [Trial(guess, key) for key in (fresh if turn else [cores[k].key, *fresh])]
        await _improve(budget, cores, trials)


def _trimmed(extra: list[int]) -> list[list[int]]:
    """Give the parts of the faults that were put back which are likeliest to do as well."""
    less_one = (extra[:i] + extra[i + 1 :] for i in range(min(4, len(extra))))
    return [extra[-1:], [extra[0], extra[-1]], extra[::2], extra[1::2], *less_one]


async def _complete(budget: Budget, cores: list[Core], stalling: dict[int, list[int]]) -> None:
    """Put faults back into each set that only stalls the decoder, until it fails without the cap."""
    await _try_guesses(budget, cores, stalling, 1)

    def added(k: int) -> list[int]:
        return _nearest_first(
            budget.engine.model, stalling[k], [f for f in cores[k].faults if f not in stalling[k]]
        )

    def trials(k: int, extras: list[list[int]]) -> list[Trial]:
        return [Trial(stalling[k] + extra, cores[k].key) for extra in extras]

    waiting = [k for k in stalling if len(cores[k].faults) > len(stalling[k])]
    await _improve(budget, cores, {k: trials(k, [added(k)[:count] for count in _PUT_BACK]) for k in waiting})
    for _ in range(_TRIMMINGS):
        extras = {k: extra for k in waiting if len(extra := added(k)) > 1}
        waiting = await _improve(budget, cores, {k: trials(k, _trimmed(e)) for k, e in extras.items()})


async def cores_of(budget: Budget, samples: Samples, missed: dict[int, list[int]]) -> list[Core]:
    """Shrink each failure to a core. `missed` has, by row, the true faults that a wrong answer missed.

    Faults are dropped in a random order, so that a shot with two cores favours neither early nor late rounds
    of the circuit.
    """
    cores = []
    for row, error in enumerate(odd(samples.faults).lists()):
        key = int(samples.keys[row])
        shuffled = [error[k] for k in np.argsort(derive(key, np.array(error, int)))]
        cores.append(Core(shuffled, key, int(samples.status[row]), int(samples.iterations[row])))
    cap = _stalling_cap(budget)
    guesses = {k: [f for f in cores[k].faults if f in missed[k]] for k in missed}
    await _try_guesses(budget, cores, guesses, len(_FRESH_KEYS))
    keys, status = np.array([core.key for core in cores]), np.array([core.status for core in cores])
    slow = np.array([cap <= core.iterations and core.status != CONVERGED for core in cores])
    only_stalls = np.zeros(len(cores), bool)

    async def holds(rows: Array, trials: Ragged) -> Array:
        failed, decoded = await budget.decode(trials, keys[rows], cap)
        held = np.where(decoded.capped, slow[rows], failed)
        status[rows[held]] = decoded.status[held]
        only_stalls[rows[held]] = decoded.capped[held]
        return held

    least = await minimise(
        [core.faults for core in cores], holds, _ROUNDS if _has_long_trials(budget) else np.inf
    )
    for k in np.flatnonzero(~only_stalls).tolist():
        cores[k].faults, cores[k].status = least[k], int(status[k])
    await _complete(budget, cores, {k: least[k] for k in np.flatnonzero(only_stalls).tolist()})
    return cores


async def rivals_of(budget: Budget, cores: list[Core]) -> tuple[Ragged, list[list[int]]]:
    """Give the faults that the decoder prefers to each core, and the logical errors they make with it."""
    model, rivals, logicals = budget.engine.model, {}, []
    for answered in True, False:
        some = {k: core for k, core in enumerate(cores) if (core.status == CONVERGED) == answered}
        errors, keys = Ragged.from_lists([c.faults for c in some.values()]), [c.key for c in some.values()]
        cap = NO_CAP if answered else _stalling_cap(budget)
        outputs = await corrections_of(budget, errors, np.array(keys, np.int64), cap)
        for (k, core), chosen in zip(some.items(), outputs.lists()):
            pieces = model.logical_pieces(sorted({*core.faults} ^ {*chosen})) if answered else [chosen]
            rivals[k] = sorted({fault for piece in pieces for fault in piece} - {*core.faults})
            logicals += pieces if answered else []
    return Ragged.from_lists([rivals[k] for k in range(len(cores))]), logicals
