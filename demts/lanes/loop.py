"""The loop that keeps the lanes busy: fill the free ones, sweep, and let the decoder judge each.

A decoder on this loop is two or three small functions, and the state that they share.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from demts.jit import Kernel, inline, kernel
from demts.lanes.arithmetic import fault_costs
from demts.lanes.graph import Graph
from demts.lanes.hints import Hints, LanePriors, drop_hints, take_hints
from demts.lanes.jobs import Decoded, Jobs, Watch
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
from demts.lanes.sweep import Lanes, first_lane, sweep
from demts.model.model import Model
from demts.registry.kind import Settings
from demts.sparse import Array, Ragged

# These are the steps that a decoder's `judge` can give. Each says what the lane does in its next sweep.
GO_ON = 0  # Continue from the present messages.
NEW_LEG = 1  # Reset the messages to the priors, and keep the posteriors as memory.
AFRESH = 2  # Reset both messages and posteriors to the priors. A new job and a free lane do this too.
PRIME = 3  # Reset both, but only send the opening fault-to-check messages. This counts as no iteration.
DONE = 4  # End the decode, and free the lane.

_ENDLESS = 2**62  # This number of sweeps stands for no limit.


class Feed(NamedTuple):
    """A batch from which several threads take jobs."""

    jobs: Jobs
    hints: Hints
    cursor: Array  # Its one element is the row of the next job to take.
    first_ticket: int  # The job in row i has the ticket first_ticket + i.

    @staticmethod
    def of(jobs: Jobs, settings: Settings, first_ticket: int = 0) -> Feed:
        """Offer the jobs to a decoder with these settings."""
        return Feed(jobs, Hints.of(jobs, settings), np.zeros(1, np.int64), first_ticket)

    @property
    def left(self) -> int:
        """The number of jobs that no lane has taken."""
        return max(0, len(self.jobs.keys) - int(self.cursor[0]))


@inline
def _nothing(own: Any, lanes: Lanes) -> None:
    return


def lane_loop(begin: Kernel, judge: Kernel, survey: Kernel = _nothing) -> Kernel:
    """Build a decoder's kernel from its callbacks. In each, `own` is the decoder's state on one thread.

    - `begin(own, lanes, slots, lane)` sets a lane up for the job that it has just been given.
    - `survey(own, lanes)` runs after each sweep, for work that all lanes share.
    - `judge(own, graph, lanes, priors, slots, lane, estimate, solved)` runs after each iteration of a lane.
      `solved` says whether the lane's estimate has its syndrome. The callback keeps the result in the slot
      up to date, and gives the lane's next step, such as GO_ON or DONE.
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
        """Run at most `sweeps` sweeps, filling free lanes from the feed and putting results in the outbox.

        It returns sooner if the feed runs out, all lanes are free, or the outbox might overflow.
        """
        for _ in range(sweeps):
            restart = forget = silent = busy = np.int64(0)
            for lane in range(len(steps)):
                if slots.ticket[lane] == FREE and len(feed.jobs.keys):
                    job = take_ticket(feed.cursor, 0)
                    if job >= len(feed.jobs.keys):
                        return
                    admit(lanes.syndrome, slots, lane, feed.jobs, job, feed.first_ticket + job)
                    take_hints(graph, priors, lane, feed.jobs, feed.hints, job)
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
                        release(graph, lanes, slots, lane, outbox)
                        drop_hints(graph, priors, lane)
                        steps[lane] = AFRESH

    # The kernel cache is keyed by a module's source, which must here be the decoder's.
    loop.__module__ = judge.__module__
    return kernel(loop)


class ForCard(NamedTuple):
    """What a card needs to run a decoder, beyond its model."""

    file: str  # This file of `card/kernels` has the decoder's `decode_job`, or a wrapper's `decode_shot`.
    own: tuple[Any, ...]  # The kernel reads this named tuple as `tables.own`.
    constants: dict[str, int]  # It is compiled with these.


class OnLanes:
    """A decoder whose kernel is a `lane_loop`. A subclass sets the fields below, and defines `own_state`."""

    graph: Graph
    loop: Callable[..., None]

    def own_state(self, slots: Slots) -> Any:
        """Make the decoder's state for one thread, which its callbacks get as `own`.

        If the state has a field `forced`, that is passed to `sweep`.
        """
        raise NotImplementedError

    def on_card(self) -> ForCard:
        """Give what the card needs. Only a decoder that can `USE_CARD` is asked."""
        raise NotImplementedError

    def held_over(self, own: Any) -> Array | int:
        """Give each fault's mask of the lanes that add it to their next estimate, from an earlier leg."""
        return 0


class LaneWorker:
    """One vector of lanes. Decodes stay in them from one call to the next."""

    def __init__(self, decoder: OnLanes, model: Model, settings: Settings) -> None:
        self.decoder, self.model, self.settings = decoder, model, settings
        self.lanes = Lanes.of(decoder.graph)
        # The kernel is quicker without these, so they wait for a job that has some.
        self.priors: LanePriors | None = None
        self.slots = Slots.of(decoder.graph)
        self.steps = np.full(len(self.slots.ticket), AFRESH)
        self.outbox = Outbox.of(self.slots)
        self.own = decoder.own_state(self.slots)
        self.no_feed = Feed.of(Jobs.of(Ragged.empty(0), np.zeros(0, np.int64)), settings)

    @property
    def busy(self) -> int:
        """The number of lanes that hold a decode which has not ended."""
        return int(np.count_nonzero(self.slots.ticket != FREE))

    @property
    def sweeps(self) -> int:
        """The number of sweeps so far."""
        return int(self.lanes.sweeps[0])

    def advance(self, feed: Feed | None, sweeps: int = _ENDLESS) -> Finished:
        """Run at most `sweeps` sweeps with jobs from the feed, if there is one, and give those that ended."""
        graph, feed = self.decoder.graph, feed or self.no_feed
        if self.priors is None and len(feed.hints.prior):
            self.priors = LanePriors.of(graph, fault_costs(self.model))
        state = self.own, graph, self.lanes, self.priors, getattr(self.own, "forced", None), self.slots
        self.decoder.loop(*state, self.steps, feed, self.outbox, sweeps)
        finished = self.outbox.emptied()
        if graph.prior.dtype.kind != "f":
            finished.decoded.posterior.items[:] *= self.settings["step"]
        return finished

    def decode(self, jobs: Jobs, watch: Watch | None = None) -> Decoded:
        """Decode the jobs on this thread alone, and give their results in order."""
        feed = Feed.of(jobs, self.settings)
        if watch and len(jobs.keys):
            return self._follow(feed, watch)
        parts = [self.advance(feed)]
        while feed.left or self.busy:
            parts.append(self.advance(feed if feed.left else None))
        return in_ticket_order(parts)

    def _follow(self, feed: Feed, watch: Watch) -> Decoded:
        """Decode a feed's one job in the first lane, and show each iteration to the watch."""
        self.advance(feed, 1)  # This only admits the job, as the feed runs out at the next lane.
        begins_leg = True
        while self.busy:
            begins_leg |= bool(self.steps[0] >= NEW_LEG)
            held_over, done = np.copy(self.decoder.held_over(self.own)), self.slots.iterations[0]
            finished = self.advance(None, 1)
            if self.slots.iterations[0] > done:
                watch(first_lane(self.decoder.graph, self.lanes, self.lanes.posterior, begins_leg, held_over))
                begins_leg = False
        return finished.decoded
