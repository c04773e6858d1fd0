"""The sweep behind `demts-sweep`, which measures the whole rate for each input, p and decoder."""

from __future__ import annotations

import operator
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from demts import limits
from demts.analysis.either import eithers
from demts.analysis.points import Points
from demts.analysis.rates import curves_of, rates_of
from demts.card import driver
from demts.context import DEFAULT, Context
from demts.decoders.users import inspected, require_importable
from demts.errors import DemtsError, require, usage
from demts.events import Progress, Work
from demts.model.from_code import bicycle_design
from demts.model.model import APPROXIMATE, APPROXIMATE_WARNING
from demts.model.noises import NOISES, CircuitNoise
from demts.model.postselection import Judging, Which
from demts.registry.decoder import Decoder
from demts.report.cautions import cautions
from demts.report.sinter_csv import as_sinter, combined, either_row, sinter_rows, with_basis
from demts.rows import Row
from demts.running.card_queue import require_card_can_run
from demts.running.instances import Snapshot, snapshot
from demts.scheduling.from_css import css_design
from demts.stream.identities import is_assumed
from demts.stream.records import UNCAPPED
from demts.stream.run import Run
from demts.sweeping.folder import Place, Saved, places_of, run_of
from demts.sweeping.old_sweeps import with_earlier_defaults
from demts.sweeping.passes import Goal, Job, next_pass
from demts.sweeping.tasks import Building, Input, Task, distinct_names
from demts.sweeping.workers import News, run_jobs

# A sweep locks at most this many tasks at once, as each lock is an open file, and macOS allows only 256.
_MOST_LOCKS = 200
_POLL = 0.5  # It looks for another sweep's locks to end after this many seconds.


class Sweep(NamedTuple):
    """The results of a sweep."""

    streams: list[Path]  # Each finished task has its stream's file here.
    csv: str  # This is sinter's CSV, with a row for each finished task.
    errors: list[str]  # These messages say what kept any other tasks from finishing.


@dataclass
class _Results:
    """The rows, errors and warnings of a sweep so far."""

    context: Context
    complain: Callable[[str], None]
    rows: dict[Place, list[Row]] = field(default_factory=dict)
    memories: dict[Place, Run] = field(default_factory=dict)  # These runs are each one of two memories.
    errors: list[str] = field(default_factory=list)
    warned: set[str] = field(default_factory=set)

    def fail(self, error: str) -> None:
        """Record an error and pass it to `complain`, unless the same one has been recorded."""
        if error not in self.errors:
            self.errors.append(error)
            self.complain(error)

    @contextmanager
    def going_on(self) -> Iterator[None]:
        """Record an error of one file or task in place of raising it, so that the others go on."""
        try:
            yield
        except DemtsError as error:
            self.fail(str(error))
        except OSError as error:
            self.fail(f"{error.filename}: {error.strerror}")

    def warn(self, about: str, text: str) -> None:
        """Warn about a file or a task, unless the same warning has been given."""
        if (line := f"{about}: {text}") not in self.warned:
            self.warned.add(line)
            self.context.warn(line)

    def add(self, task: Task, place: Place, run: Run) -> None:
        """Keep a finished task's rows for the CSV, and give its warnings."""
        self.rows[place] = combined(sinter_rows(run))
        if task.building.has_other_basis:
            self.rows[place] = [with_basis(row, str(task.building.basis)) for row in self.rows[place]]
            self.memories[place] = run
        for note in run.header.model.notes:
            # Two notes are left out: the scaling is what --p asked for, and `cautions` warns of an
            # approximate model.
            if not note.startswith("the noise was scaled") and note != APPROXIMATE:
                self.warn(task.source.name, note.replace("(set --p)", "(put p=… in the file's name)"))
        for caution in cautions(run, rates_of(run)):
            self.warn(task.source.name if caution == APPROXIMATE_WARNING else task.label, caution)


def _listed(values: Any) -> list[Any]:
    return [values] if isinstance(values, str | Path | Decoder | float) else list(values)


def _plain(which: Any) -> Which:
    """Convert a choice of detectors or observables to a form that can be hashed and sent to a worker."""
    return which if which is None or isinstance(which, str) else list(map(operator.index, which))


def _has_begun(folder: Path, tasks: list[Task]) -> bool:
    return any(place.has_begun(task) for place, task in places_of(folder, tasks).items())


@dataclass
class _Work:
    """The tasks of a sweep, and how far each has come."""

    tasks: dict[Place, Task]
    goal: Goal
    results: _Results
    isolated: bool
    snapshots: dict[str, Snapshot]  # These are of the decoders' objects, by the decoders' labels.
    shares: dict[Place, float] = field(default_factory=dict)  # Each unfinished task has its share done here.
    locks: dict[Place, ExitStack] = field(default_factory=dict)  # Closing one ends the lock on that task.
    over: int = 0

    def run(self) -> None:
        """Finish every task. One that another sweep is on waits for that sweep, and goes on from there."""
        context = self.results.context
        by_size = sorted(self.tasks, key=lambda place: -self.tasks[place].source.size)
        waiting = [place for place in by_size if not self._is_over(place)]
        self.shares, self.over = dict.fromkeys(waiting, 0.0), len(self.tasks) - len(waiting)
        while waiting:
            jobs: dict[Place, Job] = {}
            with ExitStack() as locks:
                waiting = [place for place in waiting if not self._take(place, jobs, locks)]
                listen = partial(self._listen, list(jobs.items()), waiting)
                run_jobs(list(jobs.values()), context, listen, self.isolated)
            if waiting and not jobs:
                self.results.warn(
                    str(waiting[0].path.parent), "waiting for another sweep with the same tasks"
                )
                time.sleep(_POLL)

    def _is_over(self, place: Place) -> bool:
        """Add a task's results if its stream needs no more. A task that meets an error is over too."""
        with self.results.going_on():
            return self._add_if_finished(place, place.read(self.tasks[place]))
        return True

    def _add_if_finished(self, place: Place, saved: Saved | str | None) -> bool:
        # A user's decoder may have changed, which only a job can tell.
        if (
            not isinstance(saved, Saved)
            or next_pass(saved.run, self.goal)
            or self.tasks[place].decoder.is_users
        ):
            return False
        self.results.add(self.tasks[place], place, saved.run)
        return True

    def _take(self, place: Place, jobs: dict[Place, Job], locks: ExitStack) -> bool:
        """Lock a task, and add a job for it if it still needs one. Give False if it has to wait."""
        with self.results.going_on(), ExitStack() as lock:
            if len(jobs) == _MOST_LOCKS or not lock.enter_context(place.claimed()):
                return False
            saved = place.read(self.tasks[place])  # Another sweep may have changed it before the lock.
            if not self._add_if_finished(place, saved):
                if isinstance(saved, str):
                    self._set_aside(place, saved)
                earlier = saved.stream if isinstance(saved, Saved) else None
                pinned = place.pinned(earlier) if earlier else None
                before = self.snapshots[str(self.tasks[place].decoder)]
                jobs[place] = Job(self.tasks[place], self.goal, earlier, place.checkpoints, pinned, before)
                self.locks[place] = locks.enter_context(lock.pop_all())
                return True
        self.shares[place] = 1
        self.over += 1
        return True

    def _set_aside(self, place: Place, reason: str) -> None:
        fate = f"it goes to {place.set_aside()}, and the task starts afresh"
        self.results.context.warn(f"{place.path} {reason}: {fate}")

    def _keep(self, place: Place, job: Job, stream: bytes, identity: str | None) -> None:
        """Save a job's stream if it is new, and add its results."""
        run = run_of(stream)
        if stream != job.earlier:
            place.save(stream)
        elif identity and is_assumed(run.header.identity or "", identity):
            place.pin(stream, job.pinned or identity)
            self.results.warn(
                str(job.task.decoder), "a stream is too old to show that it is unchanged, which is assumed"
            )
        self.results.add(job.task, place, run)

    def _listen(self, jobs: list[tuple[Place, Job]], waiting: list[Place], news: News) -> None:
        """Act on a job's news, and report the progress, in which each job is weighted by its detectors."""
        results, (place, job) = self.results, jobs[news.job]
        task = job.task
        if news.warning:
            results.warn(task.label, news.warning)
        if news.error:
            results.fail(news.error)
        if news.ending:
            with results.going_on():
                if news.ending.stream is None:
                    self._set_aside(place, f"was made before {task.decoder.name} changed")
                    self.locks[place].close()
                    return waiting.append(place)
                self._keep(place, job, news.ending.stream, news.ending.identity)
        if news.is_last:
            self.locks[place].close()
            self.over += 1
        self.shares[place] = 1 if news.is_last else max(news.share, self.shares[place])
        sizes = {each: self.tasks[each].source.size for each in self.shares}
        done = sum(share * sizes[each] for each, share in self.shares.items())
        note = f"{self.over} of {len(self.tasks)} tasks are over"
        results.context.listen(Progress("of the work", done, sum(sizes.values()), note, Work.SHARE))


def sweep(
    files: Iterable[str | Path] | str | Path = (),
    decoders: Iterable[Decoder | str] | Decoder | str = "relay",
    *,
    out: str | Path = "runs",
    codes: Iterable[str] = (),
    hx: Any = None,
    hz: Any = None,
    schedules: Iterable[str | Path] = (),
    noise: str | None = None,
    bias: float | None = None,
    p: Iterable[float] | None = None,
    precision: float = 0.1,
    seed: int = 0,
    max_shots: int | None = None,
    shrink: int | None = None,
    rounds: int | None = None,
    basis: str | None = None,
    both_bases: bool = False,
    believed: str | Path | None = None,
    complain: Callable[[str], None] = lambda error: None,
    context: Context = DEFAULT,
    isolated: bool = False,
    **judging: Unpack[Judging],
) -> Sweep:
    """Measure the whole rate for each file, p and decoder, as the command `demts-sweep` does.

    Each of those combinations is a task. A task that fails does not stop the others.

    Args:
        files: Stim circuits or DEMs. A name such as `d=5,p=0.001,r=5.stim` gives a file's keys.
        decoders: The decoders, or their names.
        out: The folder that gets a stream for each task. A later sweep goes on from what is there.
        codes: Built-in codes to sweep, as for `from_code`.
        hx: The X checks of one more code, as for `from_css`.
        hz: Its Z checks.
        schedules: Files with schedules of the one code. By default each code has its own.
        noise: The noise model of the codes.
        bias: Its bias.
        p: The noise and the priors are scaled to each of these. By default each file keeps its own.
        precision: The relative standard error of each rate.
        seed: Each task's seed is made from this and the task's name.
        max_shots: A cap on the decodes of each pass of a task.
        shrink: How many failures of each task to shrink to their cores (20).
        rounds: The rounds to build, or that each file has.
        basis: "x" or "z", for a code's memory or a file's detectors, or "z,x" for a task of each.
        both_bases: Give the built-in codes the detectors of both bases.
        believed: A circuit or DEM to build the decoders from, in place of the true noise.
        complain: Called at once with the message of each task that fails.
        context: The threads, scheduler and callbacks.
        isolated: Run a user's decoder in a worker process even with one thread, so that nothing it does can
            end this one. The command does. A script then needs `if __name__ == "__main__"`.
        judging: `postselect_detectors`, `postselect_observables` and `keep_observables`, as for `from_file`.

    Returns:
        The finished tasks' streams, their sinter CSV, and the messages of the tasks that failed.
    """
    names, codes = distinct_names(_listed(files)), list(dict.fromkeys(_listed(codes)))
    chosen = {str(d): d for d in (Decoder(d) if isinstance(d, str) else d for d in _listed(decoders))}
    ps = [None] if p is None else list(dict.fromkeys(map(float, _listed(p))))
    schedules, has_matrices = _listed(schedules), hx is not None or hz is not None
    usage(names or codes or has_matrices, "there is nothing to sweep: give at least one FILE, or --code")
    usage(
        not schedules or len(codes) + has_matrices == 1,
        "--schedule goes with one --code, or with --hx and --hz",
    )
    usage(
        not names or (noise, bias) == (None, None),
        "--noise and --bias go with codes: a file has its own noise",
    )
    CircuitNoise(noise or NOISES[0], 0, bias)
    bases: list[str | None] = [*dict.fromkeys(basis.split(","))] if basis else [None]
    require(chosen and ps, "a sweep needs at least one decoder, and one p")
    require(all(value is None or 0 < value < 0.5 for value in ps), "--p needs values between 0 and 0.5")
    require(Path(out).is_dir() or not Path(out).exists(), f"--out {out} is a file, not a folder")
    usage(not (both_bases and names), "--both-bases goes with --code: a file keeps all of its detectors")
    models = len(names) + max(len(codes) + has_matrices, len(schedules))
    limits.within("the number of tasks", models * len(bases) * len(ps) * len(chosen), limits.TASKS)
    limits.within("--seed", seed, 2**63 - 1)
    goal = Goal(precision, UNCAPPED if max_shots is None else max_shots, 20 if shrink is None else shrink)
    belief = None if believed is None else Input.of_file(believed, Path(believed).name)
    lists: Any = {flag: _plain(which) for flag, which in judging.items()}
    buildings = [
        Building(rounds, each, both_bases, noise, bias, belief, lists, len(bases) > 1) for each in bases
    ]
    if context.device == "cuda" and context.scheduler is None:
        driver.Card()  # A card that cannot be used is then named once, and not by every task.
    results = _Results(context, complain)
    makers = [partial(bicycle_design, code) for code in codes] + [partial(css_design, hx, hz)] * has_matrices
    designs = [make(file, rounds) for make in makers for file in dict.fromkeys(schedules or [None])]
    inputs = [Input.of_code(design, buildings[0]) for design in designs]
    require(len({each.name for each in inputs}) == len(inputs), "two schedules have one name: rename one")
    for file, name in names.items():
        with results.going_on():
            inputs.append(Input.of_file(file, name))
    usable = []
    for decoder in map(inspected, chosen.values()):
        with results.going_on():
            # Dask's workers may be able to import a decoder that this process cannot.
            if context.scheduler is None:
                require_importable(decoder)
            if context.device == "cuda":
                require_card_can_run(decoder)
            usable.append(decoder)
    tasks = [
        Task(source, value, decoder, building, seed)
        for source in inputs
        for value in ps
        for decoder in usable
        for building in buildings
    ]
    asked, tasks = tasks, with_earlier_defaults(tasks, partial(_has_begun, Path(out)))
    for task in (task for task, other in zip(tasks, asked) if task.decoder != other.decoder):
        results.warn(
            str(out), f"it keeps an earlier release's {task.decoder}: a new folder gets today's defaults"
        )
    places = places_of(Path(out), tasks)
    in_use = {str(task.decoder): task.decoder for task in tasks}
    snapshots = {label: snapshot(decoder.instance) for label, decoder in in_use.items()}
    _Work(places, goal, results, isolated, snapshots).run()
    finished = [place for place in places if place in results.rows]
    memories = curves_of([results.memories[place] for place in finished if place in results.memories])
    rows = [row for place in finished for row in results.rows[place]]
    csv = as_sinter([*rows, *map(either_row, eithers(Points.of(memories)))])
    return Sweep([place.path for place in finished], csv, results.errors)
