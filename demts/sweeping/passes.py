"""Choosing and running the passes of `monte-carlo` that take one task to its precision.

No choice depends on a clock, so the results are the same on any machine.
"""

from __future__ import annotations

import io
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import xxhash

from demts import limits, text
from demts.context import Context
from demts.decoders.users import inspected
from demts.events import Progress, Work
from demts.running.engine import open_engine
from demts.running.identity import has_changed, identity_of
from demts.running.instances import Snapshot
from demts.running.manifest import OtherSettings
from demts.sampling.monte_carlo import monte_carlo
from demts.sampling.splitting.pilot import usual_decodes
from demts.sampling.totals import pooled_total
from demts.stream import codec
from demts.stream.identities import may_be_same
from demts.stream.records import UNCAPPED, Header, Record, split
from demts.stream.run import Run, gather
from demts.stream.values import to_plain
from demts.sweeping.old_sweeps import saved_identities
from demts.sweeping.tasks import Task

# This many plain shots cost as much as one decode of splitting, whose shots hold more faults.
_SHOTS_PER_DECODE = 2
# The pilot run looks for this share of the errors that the precision needs, and for at least this many.
_PILOT_SHARE, _PILOT_ERRORS = 1 / 16, 3
# A pass that makes up for a small shortfall still aims for this precision, or a finer one.
_COARSEST = 0.5
# A further pass aims for this multiple of the precision that should just do, so that one usually suffices.
_SPARE = 0.95

Pass = dict[str, Any]  # These are keyword arguments of `monte_carlo`.


@dataclass(frozen=True)
class Goal:
    """How far to sample each task: to a relative standard error of `precision`, within a cap."""

    precision: float
    max_shots: int  # This caps each pass.
    shrink: int  # This many failures are shrunk to their cores.

    def __post_init__(self) -> None:
        limits.precision(self.precision)
        limits.within("--max-shots", self.max_shots, UNCAPPED, least=1)
        limits.within("--shrink", self.shrink, UNCAPPED)

    @property
    def errors(self) -> int:
        """The number of errors that plain shots need to reach the precision, which is 1 / precision²."""
        return math.ceil(round(self.precision**-2, 6))


def next_pass(run: Run, goal: Goal) -> Pass | None:
    """Give the options of the run's next pass, or None if it needs no more.

    It needs no more if it has the precision, has given up for lack of failures, or has already met this cap.
    """
    p = run.header.model.p
    last = run.header.samplings[-1]
    is_spent = last.max_shots >= goal.max_shots
    if (total := pooled_total(run, p)) is None:
        plain = run.counted_shots(p)
        missing = goal.errors - sum(shots.errors for shots in plain)
        is_capped = bool(plain) and plain[-1].shots == last.max_shots
        return {"max_errors": missing} if missing > 0 and not (is_capped and is_spent) else None
    ending = [total.ending for total in run.totals if total.p == p][-1]
    # The inverse of the relative variance adds up over passes, so the next pass has to supply what is
    # missing.
    reached = (total.mean / total.stderr) ** 2 if total.stderr else math.inf if total.mean else 0.0
    missing_weight = goal.precision**-2 - reached
    if missing_weight <= 0 or ending == "no_failure" or (ending == "capped" and is_spent):
        return None
    return {"split": True, "precision": min(_COARSEST, _SPARE * missing_weight**-0.5)}


class Ending(NamedTuple):
    """What a job gives."""

    stream: bytes | None  # It is None if the decoder has changed since the task's stream so far was made.
    identity: str | None


@dataclass(frozen=True)
class Job:
    """A task and all that is needed to run it, in a form that can be sent to a worker."""

    task: Task
    goal: Goal
    earlier: bytes | None  # This is the task's stream so far, if it has one.
    checkpoints: Path  # A worker saves its decodes here, if it can see the folder.
    pinned: str | None  # If given, this stands for the identity in `earlier`.
    before: Snapshot  # The decoder's object may have been used, and only the sweep's own process knows that.

    def run(self, context: Context) -> Ending:
        """Run passes until the goal needs no more, and give the bytes of the task's whole stream.

        A user's decoder is first checked against the stream so far, which only running it can do.
        """
        task = self.task
        with text.naming(task.model_label):
            saved = codec.read(io.BytesIO(self.earlier)) if self.earlier else [Header(task.model())]
            header, rest = split(saved)
            records = [replace(header, task=task.digest, identity=self.pinned or header.identity), *rest]
        decoder, run = inspected(task.decoder), gather(records)
        if decoder.is_users:
            with text.naming(task.label), open_engine(header.model, decoder, task.seed, context) as engine:
                decoder = replace(decoder, identity=identity_of(replace(engine, before=self.before), context))
                if has_changed(engine, decoder.identity, run, context):
                    return Ending(None, decoder.identity)
        if self.earlier and not next_pass(run, self.goal):
            return Ending(self.earlier, decoder.identity)
        job = replace(self, task=replace(task, decoder=decoder))
        return Ending(b"".join(codec.encode(job._finished(records, context))), decoder.identity)

    def _finished(self, records: list[Record], context: Context) -> list[Record]:
        run = gather(records)
        options = next_pass(run, self.goal) if self.earlier else self._first_pass(run.header, context)
        while options is not None:
            shared = {"seed": self.task.seed, "max_shots": self.goal.max_shots, "shrink": self.goal.shrink}
            records = self._sampled(records, options | shared, context)
            options = next_pass(gather(records), self.goal)
        return records

    def _first_pass(self, header: Header, context: Context) -> Pass:
        """Choose plain sampling if a pilot run finds errors faster than splitting usually would.

        Otherwise choose splitting. The pilot's shots are thrown away.
        """
        goal = self.goal
        budget = _SHOTS_PER_DECODE * (header.model.num_faults + usual_decodes(goal.precision))
        errors = max(_PILOT_ERRORS, round(_PILOT_SHARE * goal.errors))
        shots = math.ceil(min(budget, goal.max_shots) * min(1, errors / goal.errors))
        pilot = {"seed": self.task.seed + 1, "max_shots": shots, "max_errors": errors, "shrink": 0}

        def as_a_step(progress: Progress) -> None:
            """Report the pilot's progress as a step of its own, and not as progress toward the rate."""
            context.listen(progress._replace(work=Work.STEP))

        (counted,) = gather(self._sampled([header], pilot, replace(context, listen=as_a_step))).shots
        if counted.errors == errors:
            return {"max_errors": goal.errors}
        return {"split": True, "precision": goal.precision}

    def _sampled(self, records: list[Record], options: Pass, context: Context) -> list[Record]:
        """Run one pass of `monte_carlo` on the records, with a checkpoint of its own if that is possible."""
        if self.checkpoints.is_dir():
            earlier = [list(to_plain(sampling).values()) for sampling in gather(records).header.samplings]

            def folder(task: str) -> Path:
                # Existing checkpoints are found by this name, so the keys in it must not change.
                named = {"cores" if key == "shrink" else key: value for key, value in options.items()}
                return self.checkpoints / xxhash.xxh3_64_hexdigest(msgpack.packb([task, earlier, named]))

            identity = self.task.decoder.identity
            own = folder(self.task.digest + (identity or ""))
            for saved in filter(partial(may_be_same, identity), saved_identities(self.checkpoints)):
                for old in folder(self.task.digest + saved), folder(self.task.digest_with(saved)):
                    if old.exists() and not own.exists():
                        old.rename(own)
            context = replace(context, checkpoint=own)
        sampling = partial(monte_carlo, records, self.task.decoder, **options)
        with text.naming(self.task.label):
            with suppress(OtherSettings):
                return list(sampling(context=context))
            # An earlier release built another model from the same file, so its decodes are of no use.
            return list(sampling(context=replace(context, checkpoint=own / "afresh")))
