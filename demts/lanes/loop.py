"""The loop that keeps lanes at work: fill the free ones, sweep, and let the decoder judge each.

A decoder on this loop is two or three small functions, and the state that they share.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from demts.jit import Kernel, inline, kernel
from demts.lanes.graph import Graph
from demts.lanes.hints import Hints, LanePriors, take_hints
from demts.lanes.jobs import Decoded, Jobs, Workers
from demts.lanes.simd import take_ticket
from demts.lanes.slots import (
    FREE,
    Finished,
    Outbox,
    Slots,
    admit,
    estimate_of,
    has_room,
    in_ticket_order,
    release,
)
from demts.lanes.sweep import Lanes, sweep
from demts.sparse import Array, Ragged

# What a lane does in its next sweep.
GO_ON = 0
NEW_LEG = 1  # start from the priors' messages, and keep the posteriors as memory
AFRESH = 2  # start from the priors' messages and posteriors. A new job does, and so does a lane with none
PRIME = 3  # likewise, but only send the opening messages, which counts as no iteration
DONE = 4  # its decode has ended

_ENDLESS = 2**62  # sweeps


class Feed(NamedTuple):
    """A batch from which several threads take jobs."""

    jobs: Jobs
    cursor: Array  # one number: the next job
    first_ticket: int

    @property
    def is_used_up(self) -> bool:
        return bool(self.cursor[0] >= len(self.jobs.keys))


NO_FEED = Feed(Jobs.of(Ragged.empty(0), np.zeros(0, np.int64)), np.zeros(1, np.int64), 0)


@inline
def _nothing(own: Any, lanes: Lanes) -> None:
    return


def lane_loop(begin: Kernel, judge: Kernel, survey: Kernel = _nothing) -> Kernel:
    """The kernel of a decoder. `own` is the decoder's state on one thread.

    - `begin(own, lanes, slots, lane)` sets a lane up for the job that it has just been given.
    - `survey(own, lanes)` runs after each sweep, for work that all lanes share.
    - `judge(own, graph, lanes, priors, slots, lane, estimate, solved)` runs after each iteration of a lane.
      It keeps the result in the slot up to date, and gives the lane's next step.

    The kernel returns after so many sweeps, or sooner if its feed runs out or it has no work or no room.
    """

    def loop(
        own: Any,
        graph: Graph,
        lanes: Lanes,
        priors: LanePriors | None,
        forced: Array | None,
        slots: Slots,
        steps: Array,
        feed: Feed,
        outbox: Outbox,
        sweeps: int,
    ) -> None:
        for _ in range(sweeps):
            restart = forget = silent = busy = np.int64(0)
            for lane in range(len(steps)):
                if slots.ticket[lane] == FREE and len(feed.jobs.keys):
                    job = take_ticket(feed.cursor, 0)
                    if job >= len(feed.jobs.keys):
                        return
                    admit(lanes.syndrome, slots, lane, feed.jobs, job, feed.first_ticket + job)
                    take_hints(graph, priors, lane, job)
                    begin(own, lanes, slots, lane)
                restart |= (steps[lane] >= NEW_LEG) << lane
                forget |= (steps[lane] >= AFRESH) << lane
                silent |= (steps[lane] == PRIME) << lane
                busy += slots.ticket[lane] != FREE
            if not busy or not has_room(outbox, slots):
                return
            unsatisfied, flagged = sweep(graph, lanes, restart, forget, silent, forced, priors)
            survey(own, lanes)
            estimate = estimate_of(lanes, flagged)
            for lane in range(len(steps)):
                if steps[lane] == PRIME:
                    steps[lane] = GO_ON
                elif slots.ticket[lane] != FREE:
                    slots.iterations[lane] += 1
                    solved = not unsatisfied >> lane & 1
                    steps[lane] = judge(own, graph, lanes, priors, slots, lane, estimate, solved)
                    if steps[lane] == DONE:
                        release(lanes.syndrome, slots, lane, outbox)
                        take_hints(graph, priors, lane, np.int64(FREE))
                        steps[lane] = AFRESH

    loop.__module__ = judge.__module__  # the cache then knows the kernel by its decoder's source
    return kernel(loop)


class OnLanes:
    """A decoder whose kernel is a `lane_loop`. A subclass sets these, and gives its own state."""

    graph: Graph
    cost: Array  # of each fault without hints, if the decoder is to take any
    loop: Callable[..., None]

    def own_state(self, slots: Slots) -> Any:
        """For one thread. If it has a field `forced`, the sweep takes that."""
        raise NotImplementedError

    def decode(self, jobs: Jobs, workers: Workers, hints: Hints | None = None) -> Decoded:
        parts: list[Finished] = []

        def work(cursor: Array) -> None:
            worker = LaneWorker(self, hints)
            feed = Feed(jobs, cursor, 0)
            parts.append(worker.advance(feed))
            while not feed.is_used_up or worker.is_busy:
                parts.append(worker.advance(NO_FEED if feed.is_used_up else feed))

        workers.drain(work, np.array([0, len(jobs.keys)]))
        return in_ticket_order(parts)


class LaneWorker:
    """One thread's lanes. Decodes stay in them from one call to the next."""

    def __init__(self, decoder: OnLanes, hints: Hints | None = None) -> None:
        self.decoder = decoder
        self.lanes = Lanes.of(decoder.graph)
        self.priors = hints and LanePriors.of(decoder.graph, decoder.cost, hints)
        self.slots = Slots.of(decoder.graph)
        self.steps = np.full(len(self.slots.ticket), AFRESH)
        self.outbox = Outbox.of(self.slots)
        self.own = decoder.own_state(self.slots)

    @property
    def is_busy(self) -> bool:
        return bool((self.slots.ticket != FREE).any())

    def advance(self, feed: Feed, sweeps: int = _ENDLESS) -> Finished:
        """Gives the results of the decodes that ended."""
        forced = getattr(self.own, "forced", None)
        state = self.own, self.decoder.graph, self.lanes, self.priors, forced, self.slots, self.steps
        self.decoder.loop(*state, feed, self.outbox, sweeps)
        return self.outbox.emptied()
