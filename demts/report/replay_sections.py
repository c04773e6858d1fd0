"""A replay and a trace as text for people."""

from __future__ import annotations

from demts.lanes.jobs import CONVERGED, Decoded
from demts.replaying.replay import Replay
from demts.replaying.trace import Step, Tracer
from demts.report.cause_sections import TOPOLOGY
from demts.report.sections import Column, Section, count, percent, share_text, table
from demts.rows import Row

_LISTED = 20  # So many rows fit on a screen.
_FAULTS_IN_CELL = 6  # A longer list of faults is cut short.
_SOURCES = {
    "split": "failures from splitting",
    "plain": "failures of plain shots",
    "inject": "failing supports",
    "core": "cores",
}
_ITERATIONS: Column = ("iterations", "iterations", "{:,.0f}".format)
_COLUMNS: dict[str, list[Column]] = {
    "core": [
        ("weight", "weight", str),
        ("b", "b", str),
        TOPOLOGY,
        ("share", "total_share", percent),
        ("cases", "shots", count),
        ("still fails", "failing_share", percent),
        ("± stderr", "failing_share_stderr", percent),
        ("unchanged", "baseline", percent),
        _ITERATIONS,
        ("example", "case", str),
    ],
    "case": [
        ("case", "case", str),
        ("share", "share", "{:.2%}".format),
        ("weight", "weight", str),
        ("still fails", "failing_share", "{:.0%}".format),
        ("no answer", "not_converged_share", "{:.0%}".format),
        ("unchanged", "baseline", "{:.0%}".format),
        _ITERATIONS,
    ],
}


def _share(row: Row) -> str:
    share, stderr = row["failing_share"], row["failing_share_stderr"]
    return share_text(share, stderr) if stderr else f"{share:.0%}"


def _table(title: str, columns: list[Column], rows: list[Row], top: int | None, notes: list[str]) -> Section:
    shown = [row | {"iterations": row["mean_iterations"] or None} for row in rows[: top or _LISTED]]
    if rest := len(rows) - len(shown):
        notes = [f"{rest:,} more are not shown: --top N or --format csv lists them", *notes]
    return table(title, columns, shown, notes)


def _headline(replay: Replay, baseline: Replay | None, by: str | None) -> Section:
    (row,), replayer, sample = replay.rows(None), replay.replayer, replay.sample
    own = replayer.header.decoder
    name = (
        f"{replayer.decoder}, since edited,"
        if own == replayer.decoder and not replayer.is_same
        else row["decoder"]
    )
    whose = "its own" if replayer.is_same else f"{own}'s"
    amount = "error floor" if sample.source == "inject" else "failure rate"
    if replay.is_repetition:
        title = f"{row['failures']:,} of {row['shots']:,} cases fail again under {name}, with their own keys"
    else:
        title = f"{name} still fails on {_share(row)} of {whose} {amount}"
    times = f"{row['repeats']} decodes of each" if row["repeats"] > 1 else "one decode of each"
    shrunk = " that were shrunk to cores" if by == "core" and sample.source in ("split", "plain") else ""
    notes = [f"from {row['shots']:,} {_SOURCES[sample.source]} at p = {sample.p:g}{shrunk}, with {times}"]
    if baseline:
        left = _share(baseline.rows(None)[0])
        notes.append(f"{own} itself, with fresh keys, still fails on {left}: luck cures the rest")
    if row["discarded_share"]:
        notes.append(f"{row['discarded_share']:.0%} is now discarded, which counts as no failure")
    if replayer.header.selection:
        notes.append("SELECTION: the failures were imported or filtered, and may not be all")
    return Section(title, notes=[*notes, *replay.cautions()])


def replay_sections(replay: Replay, by: str | None, top: int | None, is_one: bool) -> list[Section]:
    """Say how much still fails, and give the table that `by` names. `is_one` is true with --case."""
    baseline = replay.baseline()
    if by is None and not is_one:
        return [_headline(replay, baseline, by)]
    by = by or "case"
    rows = replay.rows(by)
    if baseline:
        rows = [row | {"baseline": other["failing_share"]} for row, other in zip(rows, baseline.rows(by))]
    if is_one:
        title = f"One of the {_SOURCES[replay.sample.source]}, under {replay.replayer.decoder}"
        return [_table(title, _COLUMNS[by], rows, top, list(replay.cautions()))]
    return [_headline(replay, baseline, by), _table(f"By {by}", _COLUMNS[by], rows, top, [])]


def recorded_sections(row: Row, failing: list[Row], top: int | None) -> list[Section]:
    """Say how many recorded shots fail, and list the first of `failing`."""
    title = f"{row['failures']:,} of {row['shots']:,} recorded shots fail under {row['decoder']}"
    unit = "kept shot" if row["discarded_share"] else "shot"
    interval = f"95%: {row['failing_share_low']:.2e} to {row['failing_share_high']:.2e}"
    notes = [f"{row['failing_share']:.2e} per {unit} ({interval})"]
    notes += [f"{row['discarded_share']:.1%} are discarded"] if row["discarded_share"] else []
    if not failing:
        return [Section(title, notes=notes + ["--by case lists them"] * bool(row["failures"]))]
    rows = [
        each | {"outcome": "no answer" if each["not_converged_share"] else "wrong answer"} for each in failing
    ]
    columns: list[Column] = [("case", "case", str), ("outcome", "outcome", str), _ITERATIONS]
    return [Section(title, notes=notes), _table("The failing shots, counted from 0", columns, rows, top, [])]


def ending(tracer: Tracer, steps: list[Step], result: Decoded) -> str:
    """Say in a few words how a traced decode ended."""
    if result.discarded[0]:
        answer = "an answer that is discarded"
    elif result.status[0] != CONVERGED:
        answer = "no answer"
    else:
        answer = "a wrong answer" if result.failed(tracer.shot.actual)[0] else "a right answer"
    legs = f" in {steps[-1].leg + 1:,} legs" if steps and steps[-1].leg else ""
    iterations = "1 iteration" if len(steps) == 1 else f"{len(steps):,} iterations"
    where = "" if tracer.window is None else f" of window {tracer.window}"
    return f"{tracer.replayer.decoder} gives {answer} after {iterations}{legs}{where}"


def _faults(faults: list[int]) -> str:
    rest = f" +{len(faults) - _FAULTS_IN_CELL}" if len(faults) > _FAULTS_IN_CELL else ""
    return " ".join(map(str, faults[:_FAULTS_IN_CELL])) + rest or "-"


def trace_section(title: str, error: list[int] | None, steps: list[Step]) -> Section:
    """Give a line for each of these iterations, with the faults that its estimate has wrong."""
    rows = [step._asdict() | {"iteration": number} for number, step in enumerate(steps, 1)]
    columns: list[Column] = [(name, name, str) for name in ("iteration", "leg", "unsatisfied")]
    if error is None:
        return table(title, [*columns, ("estimate", "estimate", _faults)], rows)
    notes = [f"the error: {' '.join(map(str, error)) or 'no fault'}"]
    return table(title, [*columns, ("missed", "missed", _faults), ("extra", "extra", _faults)], rows, notes)
