"""A total set against what else its stream shows. Splitting errs low when it misses a kind of failure."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from demts.rows import Row
from demts.sampling.intervals import weighted
from demts.sampling.totals import interval, pooled_total
from demts.stream.run import Run


class Beneath(NamedTuple):
    """A figure that the total should not be below."""

    what: str
    rate: float
    low: float  # the lower end of its 95% interval


def _beneath(run: Run, row: Row) -> Iterator[Beneath]:
    if bound := row["lower_bound"]:
        what = "what inject's failures give alone" if row["approximate"] else "inject's proven lower bound"
        yield Beneath(what, bound, weighted(bound, row["lower_bound_stderr"], 0)[0])
    # These two measure much the same as the total, so only the ends of their intervals tell against it.
    if row.get("guided"):
        yield Beneath("guided sampling's lower bound", row["guided_low"], row["guided_low"])
    if row.get("monte_carlo") and not row["approximate"]:
        yield Beneath("plain shots' lower bound", row["monte_carlo_low"], row["monte_carlo_low"])
    for p in sorted({total.p for total in run.totals if total.p < row["p"]}):
        if lower := pooled_total(run, p):
            yield Beneath(f"the rate at the lower p = {p:g}", lower.mean, interval(lower)[0])


def judged(run: Run, row: Row) -> Row:
    """The row with `total_sound`. A rung that is too low is left out, as nobody asked for it."""
    if "total" not in row:
        return row
    figures = list(_beneath(run, row))
    if row["total_ending"] == "rung" and any(row["total"] < figure.rate for figure in figures):
        return {name: value for name, value in row.items() if not name.startswith(("total", "explained"))}
    return row | {"total_sound": all(row["total_high"] >= figure.low for figure in figures)}


def conflicts(run: Run, row: Row) -> Iterator[str]:
    """A warning if the row's total is below a figure that it should not be."""
    above = [figure for figure in _beneath(run, row) if "total" in row and row["total"] < figure.rate]
    if not above or (row["total_sound"] and not row["total"]):
        return
    figure = max(above, key=lambda figure: figure.low)
    below = f"at p = {row['p']:g} the total is below {figure.what}, {figure.rate:.1e}"
    if row["total_sound"]:
        yield f"{below}, though within the error bars: a smaller --precision would settle it"
    else:
        yield f"{below}, and is not sound: splitting has probably missed a kind of failure"
