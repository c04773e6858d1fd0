"""One task, taken to its precision: which passes of `monte-carlo` it needs. No clock has a say."""

from __future__ import annotations

import io
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgpack
import xxhash

from demts import limits, text
from demts.context import Context
from demts.errors import require
from demts.events import Event, Progress, Work
from demts.sampling.monte_carlo import monte_carlo
from demts.sampling.splitting.pilot import usual_decodes
from demts.sampling.totals import pooled_total
from demts.stream import codec
from demts.stream.records import UNCAPPED, Header, Record
from demts.stream.run import Run, gather
from demts.sweeping.tasks import Task

_HIGHER_LEVELS = 2  # plain shots that cost as much as one decode of splitting, whose shots hold more faults
_PILOT_SHARE, _PILOT_ERRORS = 1 / 16, 3  # of the errors that the precision takes, and the fewest
_COARSEST = 0.5  # precision of a pass that makes up for a small shortfall
_SPARE = 0.95  # times the precision that should do, so that one more pass usually does

Pass = dict[str, Any]  # the options of `monte_carlo`


@dataclass(frozen=True)
class Goal:
    precision: float
    max_shots: int  # of a pass
    cores: int

    def __post_init__(self) -> None:
        require(
            1e-6 <= self.precision < 1,
            f"--precision is a relative error between 1e-6 and 1, such as 0.1, not {self.precision}",
        )
        limits.within("--max-shots", self.max_shots, UNCAPPED, least=1)
        limits.within("--shrink", self.cores, UNCAPPED)

    @property
    def errors(self) -> int:
        """That plain shots need."""
        return math.ceil(round(self.precision**-2, 6))


def next_pass(run: Run, goal: Goal) -> Pass | None:
    """None if the run has the precision, has given up, or has met this cap already."""
    p = run.header.model.p
    last = run.header.samplings[-1]
    is_spent = last.max_shots >= goal.max_shots
    if (total := pooled_total(run, p)) is None:
        plain = run.counted_shots(p)
        missing = goal.errors - sum(shots.errors for shots in plain)
        is_capped = bool(plain) and plain[-1].shots == last.max_shots
        return {"max_errors": missing} if missing > 0 and not (is_capped and is_spent) else None
    ending = [total.ending for total in run.totals if total.p == p][-1]
    reached = (total.mean / total.stderr) ** 2 if total.stderr else math.inf if total.mean else 0.0
    missing_weight = goal.precision**-2 - reached
    if missing_weight <= 0 or ending == "no_failure" or (ending == "capped" and is_spent):
        return None
    return {"split": True, "precision": min(_COARSEST, _SPARE * missing_weight**-0.5)}


@dataclass(frozen=True)
class Job:
    task: Task
    goal: Goal
    earlier: bytes | None  # its stream so far
    checkpoints: Path  # used wherever the folder can be seen

    def run(self, context: Context) -> bytes:
        """The task's whole stream."""
        options: Pass | None
        if self.earlier is None:
            with text.naming(self.task.model_label):
                header = Header(self.task.model(), task=self.task.digest)
            records: list[Record] = [header]
            options = self._first_pass(header, context)
        else:
            records = list(codec.read(io.BytesIO(self.earlier)))
            options = next_pass(gather(records), self.goal)
        while options is not None:
            shared = {"seed": self.task.seed, "max_shots": self.goal.max_shots, "cores": self.goal.cores}
            records = self._sampled(records, options | shared, context)
            options = next_pass(gather(records), self.goal)
        return b"".join(codec.encode(records))

    def _first_pass(self, header: Header, context: Context) -> Pass:
        """Plain, if a pilot finds errors faster than splitting usually would. Its shots are thrown away."""
        goal = self.goal
        budget = _HIGHER_LEVELS * (header.model.num_faults + usual_decodes(goal.precision))
        errors = max(_PILOT_ERRORS, round(_PILOT_SHARE * goal.errors))
        shots = math.ceil(min(budget, goal.max_shots) * min(1, errors / goal.errors))
        pilot = {"seed": self.task.seed + 1, "max_shots": shots, "max_errors": errors, "cores": 0}

        def as_a_step(event: Event) -> None:
            context.report(event._replace(work=Work.STEP) if isinstance(event, Progress) else event)

        (counted,) = gather(self._sampled([header], pilot, replace(context, listen=as_a_step))).shots
        if counted.errors == errors:
            return {"max_errors": goal.errors}
        return {"split": True, "precision": goal.precision}

    def _sampled(self, records: list[Record], options: Pass, context: Context) -> list[Record]:
        if self.checkpoints.is_dir():
            earlier = [list(vars(sampling).values()) for sampling in gather(records).header.samplings]
            # The folders of every release are found by this name, so the keys of `options` must stay.
            name = xxhash.xxh3_64_hexdigest(msgpack.packb([self.task.digest, earlier, options]))
            context = replace(context, checkpoint=self.checkpoints / name)
        with text.naming(self.task.label):
            return list(monte_carlo(records, self.task.decoder, context=context, **options))
