"""The tables of `lets-table`, each as rows for scripts and as text for people."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from demts.analysis.aborts import aborts_of
from demts.analysis.catalogue import CATALOGUE_TABLES, rows_by, tabulate
from demts.analysis.causes import CAUSE_TABLES, Causes
from demts.analysis.tails import tail_of
from demts.context import DEFAULT, Context
from demts.errors import require
from demts.report.abort_sections import abort_rows, abort_section
from demts.report.catalogue_sections import catalogue_sections
from demts.report.cause_sections import cause_sections
from demts.report.fields import logical_rows, observable_rows, tail_rows
from demts.report.rate_sections import logical_section, observable_section, tail_section
from demts.report.sections import Section
from demts.rows import Row
from demts.stream.records import Stream
from demts.stream.run import Run, gather


class Table(NamedTuple):
    """One table of one run."""

    figures: Any  # These are from `analysis`, and are what a picture draws.
    rows: Callable[[], list[Row]]  # The text of causes works these out itself, so they wait until asked for.
    sections: Callable[[int | None], list[Section]]  # This gives the text, with at most so many long rows.


def table_of(run: Run, by: str, p: float | None, context: Context) -> Table:
    """Work out the table that `by` names. The arguments are those of `lets_table`."""
    known = (*CATALOGUE_TABLES, "logical", "observable", *CAUSE_TABLES, "iterations", "confidence")
    require(by in known, f"a table is by {', '.join(known)}, not {by!r}")
    if by == "logical":
        rows = logical_rows(run)
        return Table(None, lambda: rows, lambda top: [logical_section(rows)])
    if by == "observable":
        rows = observable_rows(run, p)
        return Table(None, lambda: rows, lambda top: [observable_section(run, rows)])
    if by == "iterations":
        tail = tail_of(run, p)
        return Table(tail, lambda: tail_rows(tail), lambda top: [tail_section(tail)])
    if by == "confidence":
        curve = aborts_of(run, p)
        return Table(curve, lambda: abort_rows(curve), lambda top: [abort_section(curve)])
    if by in CAUSE_TABLES:
        causes = Causes.of(run, p)
        return Table(causes, lambda: causes.rows(by), lambda top: cause_sections(causes, by, top))
    sets = tabulate(run, context)
    rows = rows_by(sets, by)
    return Table(sets, lambda: rows, lambda top: catalogue_sections(sets, by, top))


def lets_table(
    records: Stream, by: str = "class", *, p: float | None = None, context: Context = DEFAULT
) -> list[Row]:
    """Tabulate a stream's trapping sets or its sampled failures, as the command `lets-table` does.

    Args:
        records: A stream with a catalogue of trapping sets, or with sampled failures.
        by: "class", "topology" or "concentration" for the catalogue. "logical" for the lightest logical
            errors. "observable", "core", "shape", "window", "origin", "round", "step" or "gate" for the
            sampled failures. "iterations" for the tail of their count. "confidence" for the rate against the
            discards.
        p: Which sampled rate to share out. By default it is the nearest to the model's p.
        context: The threads, and the callback for progress.

    Returns:
        A dict for each row, with the fields of `lets-table --format json`.
    """
    return table_of(gather(records), by, p, context).rows()
