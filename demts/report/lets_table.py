"""What `lets-table` gives."""

from __future__ import annotations

from demts.context import DEFAULT, Context
from demts.errors import require
from demts.report.causes import TABLES, Causes
from demts.report.observables import observable_rows
from demts.report.tables import rows_by, tabulate
from demts.rows import Row
from demts.stream.records import Stream
from demts.stream.run import gather


def lets_table(
    records: Stream, by: str = "class", *, p: float | None = None, context: Context = DEFAULT
) -> list[Row]:
    """The catalogue by class, topology or concentration; or the rate at p, by observable, core or cause."""
    known = ("class", "topology", "concentration", "observable", *TABLES)
    require(by in known, f"a table is by {', '.join(known)}, not {by!r}")
    if by == "observable":
        return observable_rows(gather(records), p)
    if by in TABLES:
        return Causes.of(gather(records), p).rows(by)
    return rows_by(tabulate(gather(records), context), by)
