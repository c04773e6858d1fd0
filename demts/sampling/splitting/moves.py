"""The moves that take weighted samples down a ladder: draw roots, thin, correct, stir, and finish."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from demts.lanes.jobs import UNFINISHED
from demts.sampling.hops import Hops
from demts.sampling.meter import Meter
from demts.sampling.occurrences import Source, thinned
from demts.sampling.splitting.rungs import Rung
from demts.sampling.splitting.samples import Samples, born_of, landing, resample
from demts.sparse import Array, Ragged

_LANDINGS = 2  # that a correction waits for: each more lowers the noise in 1/g, and costs a hard decode
_LARGEST_BLOCK = 1 << 20  # of a correction's tries for one sample, which bounds the memory
_LONG_DECODES = 4096  # in a batch: so many keep the lanes full, and still let a checkpoint save often
STIRS = 36  # tries for each sample. From half to twice that gains about the same for the work
_CYCLE = 3  # tries, of which one renews and the others hop, as hops reshape a failure sooner
KEPT = 0.3  # of a stirring's tries. About 1/e moves a sample furthest for its decodes


def roots(meter: Meter, rung: Rung, count: int) -> Samples:
    """Plain shots that land."""
    source = Source.of(rung.intensity)
    batches = meter.batches(count, rung.faults_per_shot)
    shots = (source.draw(meter.keys.take(batch.stop - batch.start)) for batch in batches)
    return Samples.join(landing(meter, faults)[1] for faults in shots).times(1 / count)


def thin(meter: Meter, samples: Samples, upper: Rung, lower: Rung, count: int) -> Samples:
    """Of about so many copies with occurrences dropped to suit the lower rung, those that still land."""
    keep = lower.intensity / np.where(upper.intensity > 0, upper.intensity, 1)
    samples, parents = resample(meter, samples, count)
    survivors = []
    for batch in meter.batches(len(parents), len(samples.faults.items) / samples.size):
        rows = parents[batch]
        landed, children = landing(meter, thinned(samples.faults, rows, keep, meter.keys.take(len(rows))))
        survivors.append(born_of(children, samples, rows[landed]))
    return Samples.join(survivors)


def correct(meter: Meter, samples: Samples, upper: Rung, lower: Rung) -> Samples:
    """Divide each weight by g, the chance to land with the noise put back."""
    source = Source.of(upper.intensity - lower.intensity)

    def noisy(rows: Array) -> Ragged:
        return source.draw(meter.keys.take(len(rows)), samples.faults.take(rows))

    return samples.times(_inverse_chances(meter, samples.size, noisy, upper.faults_per_shot))


def _inverse_chances(meter: Meter, count: int, draw: Callable[[Array], Ragged], faults: float) -> Array:
    """For each of so many rows, an unbiased estimate of one over the chance that a shot drawn for it lands.

    That is the number of tries until the r-th lands, over r. Tries go in blocks, in which the order is
    immaterial, so the j-th of h landings among m tries counts as coming at its mean place, j(m+1)/(h+1).
    """
    tries = np.zeros(count)
    wanted = np.full(count, _LANDINGS)
    block = _LANDINGS
    while len(waiting := np.flatnonzero(wanted)):
        rows = np.repeat(waiting, block)
        hits = np.zeros(count, np.int64)
        for batch in meter.batches(len(rows), faults):
            shots = draw(rows[batch])
            landed, _ = meter.trial(shots, meter.keys.take(shots.size))
            hits += np.bincount(rows[batch][landed], minlength=count)
        hits, needed = hits[waiting], wanted[waiting]
        tries[waiting] += np.where(hits >= needed, needed * (block + 1) / (hits + 1), block)
        wanted[waiting] = np.maximum(0, needed - hits)
        block = min(_LARGEST_BLOCK, int(tries[waiting].max()) * (1 + (block > _LANDINGS)))
    return tries / _LANDINGS


def stir(meter: Meter, samples: Samples, rung: Rung, chances: Array) -> tuple[Samples, Array]:
    """Let each sample wander among the shots that land. Gives where they went, and each move's share kept.

    Both moves are reversible for the noise, and a try is kept just if it lands. So the rung's distribution
    stays as it is, whether or not anything mixes. The first third of the way is too like the start to keep.
    """
    renewing, hopping = chances.tolist()
    fresh = Source.of(renewing * rung.intensity)
    stays = np.full(len(rung.intensity), 1 - renewing)
    hops = Hops.of(meter.engine.model, rung.intensity)
    samples, starts = resample(meter, samples, samples.size)
    chains = samples.take(starts)
    everyone = np.arange(chains.size)

    def renewed() -> Ragged:
        left = thinned(chains.faults, everyone, stays, meter.keys.take(chains.size))
        return fresh.draw(meter.keys.take(chains.size), left)

    def hopped() -> Ragged:
        return hops.hopped(chains.faults, hopping, meter.keys.take(chains.size))

    skipped = STIRS // 3
    held = np.zeros(chains.size)  # for how many of the counted turns each chain has been where it is
    kept = np.zeros(2)
    visited = []
    for turn in range(STIRS):
        moved, arrivals = landing(meter, hopped() if turn % _CYCLE else renewed())
        visited.append(chains.times(held).take(moved[held[moved] > 0]))
        places = everyone.copy()
        places[moved] = chains.size + np.arange(len(moved))
        chains = Samples.join([chains, born_of(arrivals, chains, moved)]).take(places)
        held[moved] = 0
        held += turn >= skipped
        kept[int(turn % _CYCLE > 0)] += len(moved) / max(1, chains.size)
    visits = Samples.join([*visited, chains.times(held)])
    return visits.times(1 / (STIRS - skipped)), kept / (STIRS / _CYCLE * np.array([1, _CYCLE - 1]))


def _spared(meter: Meter, samples: Samples) -> tuple[Array, Samples]:
    """The rows that do not land with fresh randomness, and those samples with their new keys."""
    keys = meter.keys.take(samples.size)
    landed = np.zeros(samples.size, bool)
    for batch in meter.batches(samples.size, len(samples.faults.items) / samples.size):
        landed[batch], _ = meter.trial(samples.faults.take(np.arange(batch.start, batch.stop)), keys[batch])
    return np.flatnonzero(~landed), samples._replace(keys=keys).take(~landed)


def finish(meter: Meter, groups: list[Samples]) -> list[tuple[Samples, float]]:
    """Raise the cut-off to the decoder's own. Gives each group's true failures, and the work spent on it.

    A decode keeps its key, so the failures that landed need no correction. A hasty decoder can also guess
    right and then fail. Those failures are met with a second key, and divided by their shot's chance to land.
    The long decodes of all groups share one queue, to fill the lanes.
    """
    samples = Samples.join(groups)
    group = np.repeat(np.arange(len(groups)), [part.size for part in groups])
    landings = samples.size
    if meter.engine.decoder.haste and landings:
        rows, spared = _spared(meter, samples)
        samples = Samples.join([samples, spared])
        group = np.concatenate([group, group[rows]])
    slow = np.flatnonzero(samples.status == UNFINISHED)
    failed = np.ones(samples.size, bool)
    for rows in np.array_split(slow, math.ceil(len(slow) / _LONG_DECODES)) if len(slow) else []:
        errors = samples.faults.take(rows)
        failed[rows], decoded = meter.in_full(errors, samples.keys[rows])
        samples.mistakes[rows] = decoded.mistakes(meter.engine.model, meter.engine.model.flips(errors))
        samples.status[rows] = decoded.status
        samples.iterations[rows] = decoded.iterations
    if len(rows := landings + np.flatnonzero(failed[landings:])):
        shots = samples.faults.take(rows)
        samples.weight[rows] *= _inverse_chances(meter, shots.size, shots.take, shots.lengths().mean())
    work = np.bincount(group[slow], samples.iterations[slow] * meter.iteration, len(groups))
    return [(samples.take(failed & (group == k)), float(work[k])) for k in range(len(groups))]
