"""Rounds of sampling, until every station has its precision. Each is a descent, and the guided shots."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demts.sampling.meter import Meter, OutOfShots
from demts.sampling.splitting.ladder import Reached, Step, ancestor_price, descend
from demts.sampling.splitting.listed import Listed
from demts.sampling.splitting.moves import finish
from demts.sampling.splitting.samples import Samples, fewer_unfinished
from demts.sampling.splitting.station import UNKNOWN_GROWTH, Station
from demts.sparse import Array
from demts.stream.records import UNCAPPED

_FIRST_SHARE = 1 / 4  # of the least work that the precision could take
_FIRST_WORK = 20.0  # or this much, as a list may leave the ladder little to do
_FIRST_GUIDED = 1 / 4  # of that, as a list often turns out to hold next to nothing
_BLIND_SHOTS = 256  # of a first round on a rung where nothing has landed
# A light kind of failure can be rare at the top and still rule at the bottom. So however soon the error bar
# looks good, a ladder draws this many roots, or as many as this much work buys. A coarser run draws fewer.
_LEAST_ROOTS, _LEAST_WORK, _USUAL_PRECISION = 1 << 17, 2.0, 0.1
_LEAST_GROWTH, _SAFE_GROWTH = 1.1, 1.5  # of a part's work in a round
_PASSING_SHARE = 0.06  # of a round's work, for all the stations that asked for none
_FINISHED_VISITS = 1 / 3  # of a stirred sample's states, as each is much like the last
_MOST_OCCURRENCES, _MOST_TRIES, _MOST_GUIDED = 3e6, 1e7, 1e6  # on a rung, in a round: these bound the memory
_ROW = 16  # occurrences that take as much memory as a sample's other columns
_LEAST_GUIDED = 64  # shots in a first round: enough for a list of sure failures
_ROOM = 0.6  # of the decodes left under a cap. A descent's are not known beforehand
_LAST_SHARE, _FEWEST = 0.05, 4  # of a cap, and decodes: either is too little for another descent
_FRUITLESS_WORK, _FRUITLESS_ROOTS = 300.0, 1 << 24  # after either, a ladder that finds nothing gives up
_BOUND_WORK, _BOUND_SHOTS = 10.0, 1 << 20  # the same for plain shots where the scout found nothing


class _Part(NamedTuple):
    """A round's samples for one of a station's tallies, and what to do once their decodes are finished."""

    samples: Samples
    settle: Callable[[Samples, float], None]
    uncorrected: Step | None = None  # the step whose correction they still lack


@dataclass
class Rounds:
    meter: Meter
    stations: list[Station]  # from the top down. The last has a precision
    explains: Callable[[Samples], Array]
    blind: bool = False  # the scout found no ladder, so the one rung can only be hoped to give a bound

    def run(self, tell: Callable[[float], None]) -> str:
        """Gives the reason for stopping. `tell` hears before each round how much work seems to be left."""
        meter = self.meter
        lowest = self.stations[-1]
        is_plain = len(lowest.steps) == 1 and not lowest.listed and not meter.engine.decoder.haste
        too_few = 1 if is_plain else max(_FEWEST, _LAST_SHARE * meter.left)
        works = self._first_works()
        needed = works / _FIRST_SHARE
        tell(needed.sum())
        while works.any():
            for station, (_, guided) in zip(self.stations, needed):
                station.steer(guided)
            try:
                self._round(self._fitted(works, 1 if is_plain else _ROOM))
            except OutOfShots:
                return "capped"
            if self._is_fruitless():
                return "no_failure"
            done = np.array([station.work for station in self.stations])
            needed = np.array([station.needed() for station in self.stations])
            # One heavy family inflates a forecast, so a far one is only approached.
            next_stop = np.clip(needed / 2, _SAFE_GROWTH * done, UNKNOWN_GROWTH * done)
            works = (np.minimum(np.maximum(needed, _LEAST_GROWTH * done), next_stop) - done) * (needed > done)
            if works.any() and meter.left < too_few:
                return "capped"
            left = np.maximum(works, np.array([station.forecast() for station in self.stations]) - done)
            tell(left[:, 0].max() + left[:, 1].sum())
        return "precise"

    def _first_works(self) -> Array:
        works = np.zeros((len(self.stations), 2))
        for work, station in zip(works, self.stations):
            if station.precision is None:
                continue
            ancestors = max(station.precision**-2, station.least_ancestors)
            ladder = min(_FIRST_WORK, _FIRST_SHARE * ancestors * ancestor_price(station.steps))
            if self.blind:
                ladder = _BLIND_SHOTS * station.steps[0].price
            if station.listed:
                work[1] = max(_FIRST_GUIDED * ladder, _LEAST_GUIDED * station.listed.price)
            least = min(_LEAST_WORK, _LEAST_ROOTS / station.tries(1)[0]) if len(station.steps) > 1 else 0
            work[0] = max(ladder, least * min(1, (_USUAL_PRECISION / station.precision) ** 2))
        return works

    def _is_fruitless(self) -> bool:
        """Shots that land at the foot are worth following, if the decoder was seen to fail on any rung."""
        lowest = self.stations[-1]
        work, roots = (_BOUND_WORK, _BOUND_SHOTS) if self.blind else (_FRUITLESS_WORK, _FRUITLESS_ROOTS)
        if self.meter.engine.model.postselects:  # most roots may be discarded, at next to no cost
            roots = UNCAPPED
        fails = any(station.mean or station.failed.hits for station in self.stations)
        found = lowest.is_precise or (fails and lowest.landed.hits)
        return not found and (lowest.work.sum() > work or lowest.ladder.draws >= roots)

    def _tries(self, works: Array) -> Array:
        """On each step, the most that any station wants."""
        tries = np.zeros(len(self.stations[-1].steps))
        for station, work in zip(self.stations, works[:, 0]):
            depth = len(station.steps)
            tries[:depth] = np.maximum(tries[:depth], station.tries(work))
        return tries

    def _fitted(self, works: Array, room: float) -> Array:
        """With a little for the stations that are only passed, and scaled to the memory and to the cap."""
        passed = np.array([station.precision is None for station in self.stations])
        most_below = np.maximum.accumulate(works[::-1])[::-1]
        works = works + passed[:, None] * most_below * _PASSING_SHARE / max(1, passed.sum())
        steps = self.stations[-1].steps
        tries = self._tries(works)
        shots = np.array([station.shots(work) for station, work in zip(self.stations, works[:, 1])])
        held = [n * step.survival * (step.rung.faults_per_shot + _ROW) for n, step in zip(tries, steps)]
        crowding = max(
            1, max(held) / _MOST_OCCURRENCES, tries.max() / _MOST_TRIES, shots.max() / _MOST_GUIDED
        )
        decodes = sum(n * step.decodes / step.tried for n, step in zip(tries, steps)) + shots.sum()
        return works * min(1 / crowding, room * self.meter.left / decodes)

    def _round(self, works: Array) -> None:
        """Tallies change only once the round is whole, so one that runs out of shots leaves no trace."""
        meter, steps = self.meter, self.stations[-1].steps
        wanted = self._tries(works)
        tries = np.maximum(1, wanted[wanted > 0].round(6)).astype(int)
        reached = list(descend(meter, steps, tries.tolist()))
        parts = []
        for station, (ladder, guided) in zip(self.stations, works):
            depth = len(station.steps)
            if depth <= len(tries) and not meter.engine.decoder.cut_off:
                ladder = (tries[:depth] / station.tries(1)).min()  # with nothing to finish, all of it is free
            if ladder:
                parts.append(self._ladder_part(station, ladder, reached[:depth], tries[:depth]))
            if station.listed and guided:
                parts.append(self._guided_part(station, station.listed, math.ceil(station.shots(guided))))
        finished = finish(meter, [part.samples for part in parts])
        failures = [
            part.uncorrected.corrected(meter, samples) if part.uncorrected else samples
            for part, (samples, _) in zip(parts, finished)
        ]
        for part, samples, (_, work) in zip(parts, failures, finished):
            part.settle(samples, work)

    def _ladder_part(self, station: Station, work: float, reached: list[Reached], tries: Array) -> _Part:
        roots, step = int(tries[0]), station.steps[-1]
        own_tries = station.tries(work)[-1]
        share = own_tries / tries[-1] * (1 if step.stirring is None else _FINISHED_VISITS)
        landed = fewer_unfinished(self.meter, reached[-1].samples, share)

        def settle(failed: Samples, finishing: float) -> None:
            failures = station.unlisted(failed)
            station.finishing = finishing / own_tries
            station.landed.add(landed, roots, work)
            station.failed.add(failed, roots, work)
            station.ladder.add(failures, roots, work, self.explains(failures))
            station.learn(failed, [rung.parents for rung in reached], tries, work)

        wanted = landed if station.needs_witnesses else station.unlisted(landed)
        return _Part(wanted, settle, None if reached[-1].is_corrected else step)

    def _guided_part(self, station: Station, listed: Listed, shots: int) -> _Part:
        landed = fewer_unfinished(self.meter, listed.sample(self.meter, shots), 1)

        def settle(failures: Samples, finishing: float) -> None:
            station.planted += listed.density(shots)
            station.guided.add(failures, shots, shots * listed.price, self.explains(failures))

        return _Part(landed, settle)
