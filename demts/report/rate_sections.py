"""The tables under `floor`'s verdict. None of them shows a rate of zero as a number."""

from __future__ import annotations

from demts.context import Context
from demts.injection.floor import is_sampled, weight_rows
from demts.report.cause_sections import blame_section
from demts.report.sections import Column, Section, count, discard_text, percent, share_text, table
from demts.report.whole import whole
from demts.rows import Row
from demts.stream.records import CATEGORIES
from demts.stream.run import Run

_P: Column = ("p", "p", "{:g}".format)


def _seen(rate: float) -> str:
    return f"{rate:.2e}" if rate else "none seen"


def _product(rate: float) -> str:
    """Of a failure's probabilities, which is zero only by underflow."""
    return f"{rate:.2e}" if rate else "< 1e-300"


def _limit(rate: float) -> str:
    return f"{rate:.2e}" if rate else "0"


def _stderr(value: float) -> str:
    return f"{value:.1e}" if value else "exact"


def _sampled(title: str, name: str, rows: list[Row], more: list[Column], notes: list[str]) -> list[Section]:
    columns: list[Column] = [
        _P,
        ("rate/shot", name, _seen),
        ("95% low", f"{name}_low", _limit),
        ("95% high", f"{name}_high", _limit),
        ("rate/round", f"{name}_per_round", _seen),
        ("shots", f"{name}_shots", count),
        ("errors", f"{name}_errors", count),
    ]
    having = [row for row in rows if name in row]
    if any(row["discard_rate"] for row in having):
        columns[1] = ("rate/kept shot", name, _seen)
        columns.append(("discarded", "discard_rate", discard_text))
    return [table(title, [*columns, *more], having, notes)] if having else []


def _whole_rate(rows: list[Row]) -> list[Section]:
    endings = {"precise": "precise", "capped": "at --max-shots", "no_failure": "gave up", "rung": "rough"}
    shown = []
    for row in (row for row in rows if "total" in row):
        share = None if row["explained"] is None else share_text(row, "explained")
        ending = endings[row["total_ending"]] if row["total_sound"] else "NOT SOUND"
        shown.append(row | {"explained": share, "total_ending": ending})
    columns: list[Column] = [
        ("ancestors", "total_ancestors", "{:,.0f}".format),
        ("explained", "explained", str),
        ("ending", "total_ending", str),
    ]
    notes = ["ancestors: the effective number of independent samples; under 30, the interval is itself rough"]
    if any(row.get("total_ending") == "rung" for row in rows):
        notes.append("rough: this p was not asked for; name it in monte-carlo --p for precision")
    return _sampled("Whole rate, by splitting", "total", shown, columns, notes)


def _alone(run: Run) -> str:
    """The paper's formula bounds the circuit's rate only if the model is exact."""
    return "alone" if run.header.model.approximate else "lower bound"


def _estimate_notes(run: Run, weights: list[Row]) -> list[str]:
    notes = [
        "estimate: a failing support occurs, whatever else does",
        f"{_alone(run)}: it occurs alone, as in the paper's formula",
    ]
    if not run.failures:
        notes = ["there is no failure among these supports, which does not mean that the decoder never fails"]
    elif run.header.model.circuit is None:
        notes.append("the model has no circuit, so each fault's probability is scaled in proportion to p")
    if unseen := [
        str(row["weight"])
        for row in weights
        if row["decoded_orbits"] < row["orbits"] and not row["failing_orbits"]
    ]:
        notes.append(
            f"the sample met no failure at weight {', '.join(unseen)}; "
            "the error bar cannot allow for rare ones there"
        )
    if is_sampled(run) and 0 < sum(map(len, run.failures)) < 20:
        notes.append("the sample met few failures, so the error bar is itself rough: raise --budget")
    return notes


def _injected(run: Run, rows: list[Row], context: Context) -> list[Section]:
    weights = weight_rows(run, context)
    columns: list[Column] = [
        _P,
        ("estimate/shot", "estimate", _product),
        ("± stderr", "estimate_stderr", _stderr),
        ("estimate/round", "estimate_per_round", _product),
        (f"{_alone(run)}/shot", "lower_bound", _product),
        (f"{_alone(run)}/round", "lower_bound_per_round", _product),
        ("Monte Carlo/shot", "monte_carlo", _seen),
        ("guided/shot", "guided", _seen),
    ]
    notes = _estimate_notes(run, weights)
    if any(row["estimate"] > 0.1 for row in rows):
        notes.append("an estimate above 0.1 counts shots many times over: that p is too high for a floor")
    sections = [table("Error floor", columns, rows if run.failures else [], notes)]
    columns = [("weight", "weight", count), ("supports", "supports", count), ("orbits", "orbits", count)]
    if is_sampled(run):
        columns.append(("decoded orbits", "decoded_orbits", count))
    columns += [
        ("failing orbits", "failing_orbits", count),
        ("supports not converged", "not_converged", count),
        ("supports with a logical error", "logical", count),
    ]
    if weights:
        sections.append(table("Failures by weight and outcome", columns, weights))
    return sections


def _coverage(run: Run, rows: list[Row]) -> list[Section]:
    if not (having := [row for row in rows if "cores" in row]):
        return []
    columns: list[Column] = [_P, ("cores", "cores", count)]
    columns += [(name.replace("_", " "), f"coverage_{name}", percent) for name in CATEGORIES]
    notes = [] if run.header.search else ["the stream has no catalogue, so no core is in one"]
    notes.append("a kind that none of n cores has may still make up 3 in n (95%)")
    return [table("Coverage: what Monte Carlo's failures shrink to", columns, having, notes)]


def has_better_than_floor(run: Run, rows: list[Row]) -> bool:
    """A whole rate where the floor would be read: from splitting, or at the model's own p."""
    return any(whole(row) == "total" or (whole(row) and row["p"] == run.header.model.p) for row in rows)


def floor_sections(
    run: Run, rows: list[Row], context: Context, blame: bool = True, paper: bool = True
) -> list[Section]:
    """`paper`: with the tables of what `inject` found."""
    listed: list[Column] = [
        ("listed orbits", "guided_listed", count),
        ("unlisted rest <", "unlisted_high", "{:.1e}".format),
    ]
    guided_notes = [
        "measured: failing with a listed support present, which is a lower bound on the whole rate",
        "only plain shots bound the unlisted rest; the whole rate is below 95% high plus that bound",
    ]
    if run.header.model.approximate:
        guided_notes = ["measured: failing with a listed support present, in the approximate model"]
    return [
        *_whole_rate(rows),
        *blame_section(rows if blame else [], _P),
        *(_injected(run, rows, context) if run.header.injection and paper else []),
        *_sampled("Monte Carlo", "monte_carlo", rows, [], []),
        *_sampled("Guided sampling", "guided", rows, listed, guided_notes),
        *_coverage(run, rows),
    ]
