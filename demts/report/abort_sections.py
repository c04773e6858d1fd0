"""The rate against the discards, as rows and as text."""

from __future__ import annotations

from demts.analysis.aborts import AbortCurve, Cut
from demts.report.fields import flat
from demts.report.sections import Column, Section, count, rate_text, table
from demts.rows import Row

_STEP = 2  # From one listed or drawn cut to the next, the discards or the failures change by this factor.


def far_apart(cuts: list[Cut]) -> list[Cut]:
    """Give the cuts that differ enough from the one before, up to the last or to one that leaves nothing."""
    shown = cuts[:1]
    for cut in cuts[1:]:
        left, more = shown[-1].rate_if_discarded.mean, cut.shots > _STEP * shown[-1].shots
        if left and (more or _STEP * cut.rate_if_discarded.mean < left or cut is cuts[-1]):
            shown.append(cut)
    return shown


def abort_rows(curve: AbortCurve) -> list[Row]:
    """Give the rows of `lets-table --by confidence`."""

    def figures(cut: Cut, prefix: str = "") -> Row:
        discards = flat(f"{prefix}discard_rate", cut.discard_rate)
        return discards | flat(f"{prefix}rate_if_discarded", cut.rate_if_discarded)

    header, rows = curve.run.header, []
    for cut in curve.by_confidence:
        rival, beside = curve.rival(cut), dict.fromkeys(["iterations", *figures(cut, "iterations_")])
        beside |= {"iterations": rival.threshold, **figures(rival, "iterations_")} if rival else {}
        shared = {"p": curve.p, "decoder": str(header.decoder), "approximate": header.model.approximate}
        rows.append({"confidence": cut.threshold, **figures(cut), **beside, **shared})
    return rows


def abort_section(curve: AbortCurve) -> Section:
    """Lay out some of those rows."""
    columns: list[Column] = [
        ("confidence", "threshold", "{:.12g}".format),
        ("discards", "discard_rate", rate_text),
        ("rate if discarded", "rate_if_discarded", rate_text),
        ("or iterations", "rival", lambda cut: count(cut.threshold)),
        ("discards", "rival", lambda cut: rate_text(cut.discard_rate)),
        ("rate if discarded", "rival", lambda cut: rate_text(cut.rate_if_discarded)),
    ]
    rows = [cut._asdict() | {"rival": curve.rival(cut)} for cut in far_apart(curve.by_confidence)]
    notes = [
        "a shot is discarded if its confidence is below the threshold"
        + ", or on the right if it takes more iterations" * any(row["rival"] for row in rows),
        f"the discards are counted in {curve.shots:,} ordinary shots, and the rates are per kept shot",
        "monte-carlo --split --set min_confidence=C measures one threshold, however low its rate",
    ]
    return table(f"The rate against the discards at p = {curve.p:g}", columns, rows, notes)
