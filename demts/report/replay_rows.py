"""The Python functions behind `demts-replay` and `demts-cat --kind case`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from demts.analysis.cases import CaseList, lacks
from demts.context import DEFAULT, Context
from demts.errors import require
from demts.registry.decoder import Decoder
from demts.replaying.again import Replayer
from demts.replaying.recorded import ShotFiles, Tally, decode_recorded, open_recorded
from demts.replaying.replay import Replay, recorded_rows
from demts.replaying.trace import Shot, Step, Tracer
from demts.report.listing import case_rows
from demts.rows import Row
from demts.stream.records import Stream
from demts.stream.run import Run, gather


@dataclass(frozen=True)
class Request:
    """What to decode again, and with what. The fields are the arguments of `replay`."""

    run: Run
    replayer: Replayer
    by: str | None
    p: float | None
    source: str | None
    case: int | None
    events: str | Path | None
    flips: str | Path | None
    shot_format: str | None
    context: Context

    def __post_init__(self) -> None:
        require(self.by in (None, "core", "case"), f"a replay is by core or by case, not by {self.by!r}")
        require(self.p is None or 0 < self.p < 1, f"--p must lie between 0 and 1, not {self.p}")
        require(self.case is None or self.by != "core", "--by core needs all cases: drop --case")
        require(self.events is not None or self.flips is None, "--flips goes with --events")
        if self.files is None:
            return require(self.shot_format is None, "--shot-format goes with --events")
        require(self.by != "core", "recorded shots do not tell their faults, so they have no cores")
        given = self.p, self.source, self.replayer.repeats
        require(given == (None, None, None), "recorded shots take no --p, --source or --repeats")

    @property
    def files(self) -> ShotFiles | None:
        """The files of recorded shots, or None if the stream's cases are decoded."""
        return None if self.events is None else ShotFiles(self.events, self.flips, self.shot_format)

    def of_cases(self) -> Replay:
        """Give the replay of the stream's cases."""
        return Replay.of(self.run, self.replayer, self.by, self.p, self.source, self.case, self.context)

    def of_recorded(self, files: ShotFiles) -> Tally:
        """Decode the recorded shots."""
        require(self.case is None, "with recorded shots, --case goes with --trace or --draw")
        with open_recorded(self.run.header.model, files) as recorded:
            return decode_recorded(self.replayer, recorded, self.context)

    def rows(self) -> list[Row]:
        """Give the rows for scripts, and warn of what text would say beside them."""
        if self.files:
            return recorded_rows(self.replayer, self.of_recorded(self.files), self.by)
        replayed = self.of_cases()
        for caution in replayed.cautions():
            self.context.warn(caution)
        return replayed.rows(self.by if self.case is None else "case")

    def tracer(self) -> Tracer:
        """Set the decoder up to follow the one case or recorded shot."""
        assert self.case is not None
        if self.files:
            with open_recorded(self.run.header.model, self.files) as recorded:
                shot = Shot(*recorded.one(self.case, self.replayer.seed), None, self.replayer.seed)
        else:
            sample = self.of_cases().sample
            for lack in lacks(sample):
                self.context.warn(lack)
            shot = Shot.of(self.replayer, sample.parts[0])
        return Tracer(self.replayer, shot, self.context)


def trace_rows(steps: list[Step]) -> list[Row]:
    """Give a row for each iteration, counted from 1."""
    return [
        {"iteration": number, "leg": step.leg, "unsatisfied": step.unsatisfied, "estimate": step.estimate}
        for number, step in enumerate(steps, 1)
    ]


def cases(
    records: Stream, *, p: float | None = None, source: str | None = None, context: Context = DEFAULT
) -> list[Row]:
    """List a stream's failures, whole, as `demts-cat --kind case` does.

    Args:
        records: A stream that has been through `inject` or `monte_carlo`.
        p: Give only the cases at this physical error rate.
        source: Give only those from "split", "plain" or "inject".
        context: The callback for warnings.

    Returns:
        A dict for each case, heaviest share first. The shares of one source at one p add up to 1.
    """
    run = gather(records)
    samples = CaseList(run).matching(p, source)
    for lack in dict.fromkeys(lack for sample in samples for lack in lacks(sample)):
        context.warn(lack)
    return case_rows(run.header.model, samples)


def replay(
    records: Stream,
    decoder: Decoder | str | None = None,
    *,
    by: str | None = None,
    p: float | None = None,
    source: str | None = None,
    case: int | None = None,
    repeats: int | None = None,
    seed: int = 0,
    events: str | Path | None = None,
    flips: str | Path | None = None,
    shot_format: str | None = None,
    context: Context = DEFAULT,
) -> list[Row]:
    """Decode a stream's cases again, or recorded shots, as the command `demts-replay` does.

    The cases are one decoder's failures. Another decoder's `failing_share` on them tells what it cures, and
    nothing of what it breaks.

    Args:
        records: A stream with failures. For recorded shots, any stream of their model.
        decoder: A decoder or its name. By default it is the stream's, which repeats its failing decodes.
        by: "core" for a row for each shape of core, or "case" for one for each case. By default one row.
        p: Which rate's cases to decode. By default it is the nearest to the model's p.
        source: "split", "plain" or "inject". By default, the best sample of the whole rate.
        case: Decode only the case with this number.
        repeats: Decode each case this often, with fresh keys. By default 8 times for a randomised decoder.
        seed: The seed of fresh keys.
        events: A file of detection events, to decode in place of the cases.
        flips: The file of those shots' observable flips. Without it, each shot of `events` ends with them.
        shot_format: The format of both files: one of stim's, or "npy". By default their endings give it.
        context: The threads, scheduler and callbacks.

    Returns:
        A dict for each row, with the fields of `demts-replay --format json`.
    """
    run = gather(records)
    replayer = Replayer.of(run, decoder, repeats, seed, context)
    return Request(run, replayer, by, p, source, case, events, flips, shot_format, context).rows()


def trace(
    records: Stream,
    case: int,
    decoder: Decoder | str | None = None,
    *,
    seed: int = 0,
    events: str | Path | None = None,
    flips: str | Path | None = None,
    shot_format: str | None = None,
    context: Context = DEFAULT,
) -> list[Row]:
    """Follow one decode through its iterations, as `demts-replay --case N --trace` does.

    Args:
        records: A stream with failures. For recorded shots, any stream of their model.
        case: The number of the case, or of the recorded shot.
        decoder: One of the built-in decoders, or its name. By default it is the stream's.
        seed: The seed of the key, unless the stream's decoder repeats its failing decode.
        events: A file of detection events, as for `replay`.
        flips: The file of those shots' observable flips.
        shot_format: Stim's name for the format of both files.
        context: The callbacks.

    Returns:
        A dict for each iteration, with its `iteration`, `leg`, `unsatisfied` and `estimate`.
    """
    run = gather(records)
    replayer = Replayer.of(run, decoder, None, seed, context)
    request = Request(run, replayer, None, None, None, case, events, flips, shot_format, context)
    return trace_rows(request.tracer().follow()[0])
