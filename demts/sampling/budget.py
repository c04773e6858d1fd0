"""Decoding shots, with an account of what that costs and a limit on their number.

A cost is the core-seconds that a typical machine would need, reckoned from syndromes and iterations. A clock
would make the plan, and so the result, depend on the machine.
"""

from __future__ import annotations

from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from demts.context import Context
from demts.events import Progress, Work
from demts.lanes.jobs import NO_CAP, UNDECODED, Decoded, Jobs
from demts.model.syndromes import syndromes
from demts.registry.kind import Can
from demts.running.engine import Engine
from demts.sampling.noise import largest_batch
from demts.sparse import Array, Ragged
from demts.stream.records import UNCAPPED
from demts.tasks import Task, together

T = TypeVar("T")

# A decode and an iteration each have this fixed cost, whatever the model's size.
_PER_DECODE, _PER_ITERATION = 6e-7, 5e-8
# This is the cost of each odd check of a syndrome that is only drawn, and then discarded.
_PER_DISCARDED_CHECK = 2e-8
USUAL_ITERATIONS = 30  # A decode is assumed to take this many iterations, until some have been measured.
# These five say how work is cut into requests and tasks, which changes no result.
BATCH_COST = 5.0  # A request costs about this much, so that little is lost if a run is killed.
_FEWEST_IN_BATCH = 256  # Cost never cuts a request below this, as a slow decoder's workers each need a share.
_BATCHES_AT_ONCE = 3  # With this many, lanes have jobs while one batch ends and another is drawn.
# A task with dozens of requests in turn gets this cost: ten times what Python spends on them.
TASK_COST = 0.25
_COARSE_TASK_COST = 4.0  # A card gets through far more in that time.


class OutOfShots(Exception):
    """The next request would pass the limit on decodes."""


@dataclass
class Monitor:
    """What has been decoded so far, under all budgets. It depends on timing, so only progress may read it."""

    decodes: int = 0
    cost: float = 0
    show: Callable[[float, float], None] = lambda decodes, cost: None

    def count(
        self,
        context: Context,
        unit: str,
        total: float | None = None,
        since: int | None = None,
        work: Work = Work.STEP,
    ) -> None:
        """From now on, report the number of decodes as progress toward `total`, under the name `unit`.

        The count starts from the present value of `decodes`, or from `since` if that is given.
        """
        began = self.decodes if since is None else since
        self.show = lambda decodes, cost: context.listen(Progress(unit, decodes - began, total, work=work))

    def __call__(self, further_decodes: float) -> None:
        """Report progress, counting also these decodes of requests that have not ended."""
        further_cost = further_decodes * self.cost / max(1, self.decodes)
        self.show(self.decodes + further_decodes, self.cost + further_cost)


class Loan(NamedTuple, Generic[T]):
    """A task that runs on a part of a budget."""

    budget: Budget
    task: Task[T]


class Budget:
    """A way to decode that counts the decodes and their cost, and allows at most `limit` of them."""

    def __init__(
        self, engine: Engine, limit: int = UNCAPPED, rank: int = 0, monitor: Monitor | None = None
    ) -> None:
        self.engine = engine
        self.limit = limit
        self.rank = rank  # Requests of a lower rank go first in the decoder's queue.
        self.monitor = monitor or Monitor()
        self.decodes = 0
        self.discards = 0
        self.lent = 0
        self._picoseconds = 0  # The cost is an integer, so that the order of its terms cannot change it.

    @property
    def left(self) -> int:
        """The decodes that have been neither made nor lent."""
        return self.limit - self.decodes - self.lent

    @property
    def cost(self) -> float:
        """The cost so far, in core-seconds. A loan's cost is added when it is collected."""
        return 1e-12 * self._picoseconds

    @property
    def may_discard(self) -> bool:
        """Whether shots can be discarded. That one of sinter's decoders does is known only once it has."""
        return self.engine.model.postselects or self.engine.decoder.discards or self.discards > 0

    def lend(
        self, decodes: float, work: Callable[[Budget], Coroutine[Any, Any, T]], rank: int = 0
    ) -> Loan[T]:
        """Start `work` as a task, on a budget of its own with up to this many of the decodes left."""
        part = Budget(self.engine, min(self.left, int(decodes)), rank, self.monitor)
        self.lent += part.limit
        return Loan(part, Task(work(part)))

    async def collect(self, loan: Loan[T]) -> T | None:
        """Wait for a loan's task, add what it spent to this budget, and give its result.

        Give None if the task wanted more decodes than it was lent. It then counts as having made them all.
        """
        part = loan.budget
        try:
            result = await loan.task
        except OutOfShots:
            self.decodes += part.limit
            return None
        finally:
            self.lent -= part.limit
        self.decodes += part.decodes
        self.discards += part.discards
        self._picoseconds += part._picoseconds
        return result

    async def attempt(self, share: float, work: Callable[[Budget], Coroutine[Any, Any, T]]) -> T | None:
        """Run `work` on a share of the decodes that are left. Give its result, or None if it ran out."""
        return await self.collect(self.lend(np.ceil(share * self.left), work, self.rank))

    async def decode(
        self,
        errors: Ragged,
        keys: Array,
        cap: int = NO_CAP,
        corrections: bool = False,
        confidences: bool = True,
    ) -> tuple[Array, Decoded]:
        """Decode each set of faults with its key. Give a mask of the failures, and the decoder's results.

        Raise `OutOfShots`, and decode nothing, if that would pass the limit.
        """
        if len(keys) > self.left:
            raise OutOfShots
        self.decodes += len(keys)
        return await self.decode_again(errors, keys, cap, corrections, confidences)

    async def decode_again(
        self,
        errors: Ragged,
        keys: Array,
        cap: int = NO_CAP,
        corrections: bool = False,
        confidences: bool = True,
    ) -> tuple[Array, Decoded]:
        """Decode as `decode` does, but for shots that have been counted against the limit already."""
        model = self.engine.model
        jobs = Jobs.of(syndromes(model, errors), keys, cap, corrections)
        jobs.wants_confidence[:] = confidences
        actual = model.flips(errors)
        decoded = (await self.engine.answer(jobs, self.rank)).judged(model, actual)
        self._charge(jobs, decoded)
        return decoded.failed(actual), decoded

    def _charge(self, jobs: Jobs, decoded: Decoded) -> None:
        checks, is_skipped = jobs.syndromes.lengths(), decoded.status == UNDECODED
        drawing = np.where(is_skipped, _PER_DISCARDED_CHECK, self.engine.decoder.kind.check_seconds) * checks
        decoding = np.where(
            is_skipped, _PER_DECODE, self.decoding_cost(1, decoded.iterations + decoded.further)
        )
        self._picoseconds += int((1e12 * (drawing + decoding)).astype(np.int64).sum())
        self.discards += int(decoded.discarded.sum())
        self.monitor.decodes += len(checks)
        self.monitor.cost += float((drawing + decoding).sum())

    def decoding_cost(self, decodes: Any, iterations: Any) -> Any:
        """Give the cost of this many decodes, with this many iterations in all. Either may be an array.

        Outside decoders report no iterations, so each of their decodes counts as one.
        """
        kind = self.engine.decoder.kind
        passes = iterations if Can.SHARE_LANES in kind.can else decodes * np.ones_like(iterations)
        return decodes * _PER_DECODE + passes * (_PER_ITERATION + kind.edge_seconds * self.engine.edges)

    def shot_cost(self, faults: Any, iterations: Any = USUAL_ITERATIONS) -> Any:
        """Give the cost of drawing and decoding a shot with this many faults and iterations."""
        odd_checks = faults * self.engine.model.degrees.mean()
        return self.decoding_cost(1, iterations) + odd_checks * self.engine.decoder.kind.check_seconds

    def batch_size(self, faults: float) -> int:
        """Give the number of shots to put in one request, if each has about this many faults."""
        affordable = max(_FEWEST_IN_BATCH, int(BATCH_COST / self.shot_cost(faults)))
        return min(affordable, largest_batch(self.engine, faults))

    def groups(self, costs: Array) -> list[Array]:
        """Split the indices of these costs into consecutive groups that are each worth a task.

        Only a decoder on lanes gains from several tasks, so any other gets one group.
        """
        rows = np.arange(len(costs))
        if not self.engine.decoder.can(Can.SHARE_LANES):
            return [rows]
        group = (np.cumsum(costs) - costs) // (_COARSE_TASK_COST if self.engine.is_coarse else TASK_COST)
        return np.split(rows, 1 + np.flatnonzero(np.diff(group)))


async def in_batches(count: int, size: int, work: Callable[[Array], Coroutine[Any, Any, T]]) -> list[T]:
    """Call `work` on the rows 0 to `count` − 1, `size` at a time to bound the memory. List its results."""
    batches = (np.arange(first, min(count, first + size)) for first in range(0, count, size))
    return await together(map(work, batches), _BATCHES_AT_ONCE)
