"""`demts-sweep`: the whole rate of each input, p and decoder."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from demts import limits
from demts.context import DEFAULT, OF_THE_WORK, Context
from demts.decoders.users import identity_of
from demts.errors import DemtsError, require
from demts.model.postselection import Judging, Which
from demts.registry.decoder import Decoder
from demts.report.floor import floor_rows
from demts.report.sinter_csv import as_sinter, combined, sinter_rows
from demts.report.verdict import cautions
from demts.rows import Row
from demts.stream.records import UNCAPPED
from demts.stream.run import Run
from demts.sweeping.folder import Place, run_of
from demts.sweeping.passes import Goal, Job, next_pass
from demts.sweeping.tasks import Building, Input, Task, distinct_names, stream_names
from demts.sweeping.workers import Event, run_jobs


class Sweep(NamedTuple):
    streams: list[Path]  # of the finished tasks
    csv: str  # sinter's, with a row for each of them
    errors: list[str]  # what kept any others from finishing


@dataclass
class _Results:
    context: Context
    complain: Callable[[str], None]
    rows: dict[Place, list[Row]] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    warned: set[str] = field(default_factory=set)

    def fail(self, error: str) -> None:
        if error not in self.errors:
            self.errors.append(error)
            self.complain(error)

    @contextmanager
    def going_on(self) -> Iterator[None]:
        """Whatever goes wrong with one file or task."""
        try:
            yield
        except DemtsError as error:
            self.fail(str(error))
        except OSError as error:
            self.fail(f"{error.filename}: {error.strerror}")

    def warn(self, about: str, text: str) -> None:
        if (line := f"{about}: {text}") not in self.warned:
            self.warned.add(line)
            self.context.warn(line)

    def add(self, task: Task, place: Place, run: Run) -> None:
        self.rows[place] = combined(sinter_rows(run))
        for note in run.header.model.notes:
            if not note.startswith("the noise was scaled"):  # as --p asked
                self.warn(task.source.name, note.replace("(set --p)", "(put p=… in the file's name)"))
        for caution in cautions(run, floor_rows(run)):
            self.warn(task.label, caution)


def _listed(values: Any) -> list[Any]:
    return [values] if isinstance(values, str | Path | Decoder | float) else list(values)


def _plain(which: Any) -> Which:
    """A choice of detectors or observables, in a form that can be digested and sent."""
    return which if which is None or isinstance(which, str) else list(map(operator.index, which))


def _work(jobs: list[Job], places: list[Place], count: int, results: _Results) -> None:
    sizes = [job.task.source.size for job in jobs]
    shares = [0.0] * len(jobs)
    left = len(jobs)

    def listen(event: Event) -> None:
        nonlocal left
        task, place = jobs[event.job].task, places[event.job]
        if event.warning:
            results.warn(task.label, event.warning)
        if event.error:
            results.fail(event.error)
        if event.stream:
            with results.going_on():
                place.save(event.stream)
                results.add(task, place, run_of(event.stream))
        left -= event.is_last
        shares[event.job] = 1 if event.is_last else max(event.share, shares[event.job])
        done = sum(share * size for share, size in zip(shares, sizes))
        results.context.progress(f"{OF_THE_WORK}; {count - left} of {count} tasks are over", done, sum(sizes))

    for place in places:
        place.checkpoints.mkdir(parents=True, exist_ok=True)
    try:
        run_jobs(jobs, results.context, listen)
    finally:
        for place in places:
            place.tidy_if_empty()


def sweep(
    files: Iterable[str | Path] | str | Path = (),
    decoders: Iterable[Decoder | str] | Decoder | str = "relay",
    *,
    out: str | Path = "runs",
    codes: Iterable[str] = (),
    p: Iterable[float] | None = None,
    precision: float = 0.1,
    seed: int = 0,
    max_shots: int | None = None,
    cores: int = 20,
    rounds: int | None = None,
    basis: str | None = None,
    both_bases: bool = False,
    believed: str | Path | None = None,
    complain: Callable[[str], None] = lambda error: None,
    context: Context = DEFAULT,
    **judging: Unpack[Judging],
) -> Sweep:
    """Leaves a stream for each task in `out`, and goes on from those that are there.

    A task that fails does not stop the others: `complain` hears of it at once, and the result lists it.
    """
    names, codes = distinct_names(_listed(files)), list(dict.fromkeys(_listed(codes)))
    chosen = {str(d): d for d in (Decoder(d) if isinstance(d, str) else d for d in _listed(decoders))}
    ps = [None] if p is None else list(dict.fromkeys(map(float, _listed(p))))
    require(names or codes, "there is nothing to sweep: give files, or --code")
    require(chosen and ps, "a sweep needs at least one decoder, and one p")
    require(all(value is None or 0 < value < 0.5 for value in ps), "--p needs values between 0 and 0.5")
    require(Path(out).is_dir() or not Path(out).exists(), f"--out {out} is a file, not a folder")
    require(not (both_bases and names), "--both-bases goes with --code: a file keeps all of its detectors")
    limits.within("--seed", seed, 2**63 - 1)
    goal = Goal(precision, UNCAPPED if max_shots is None else max_shots, cores)
    belief = None if believed is None else Input.of_file(believed, Path(believed).name)
    lists: Any = {flag: _plain(which) for flag, which in judging.items()}
    building = Building(rounds, basis, both_bases, belief, lists)
    results = _Results(context, complain)
    inputs = [Input.of_code(code, rounds) for code in codes]
    for file, name in names.items():
        with results.going_on():
            inputs.append(Input.of_file(file, name))
    identities = {name: identity_of(decoder) for name, decoder in chosen.items()}
    tasks = [
        Task(source, value, decoder, identities[name], building, seed)
        for source in inputs
        for value in ps
        for name, decoder in chosen.items()
    ]
    places = [Place(Path(out) / name) for name in stream_names(tasks)]
    jobs = {}
    for task, place in sorted(zip(tasks, places), key=lambda pair: -pair[0].source.size):
        with results.going_on():
            stream, run = place.saved(task.digest, context.warn) or (None, None)
            if run is None or next_pass(run, goal):
                jobs[place] = Job(task, goal, stream, place.checkpoints)
            else:
                results.add(task, place, run)
    _work(list(jobs.values()), list(jobs), len(tasks), results)
    finished = [place for place in places if place in results.rows]
    csv = as_sinter(row for place in finished for row in results.rows[place])
    return Sweep([place.path for place in finished], csv, results.errors)
