"""The tables under `floor`'s verdict. None of them shows a rate of zero as a number."""

from __future__ import annotations

from demts.analysis.floor import weight_rows
from demts.analysis.rates import Rates
from demts.analysis.tails import TailCurve
from demts.context import Context
from demts.estimate import Estimate, Method, per_round
from demts.report.cause_sections import blame_section
from demts.report.sections import (
    Column,
    Section,
    count,
    discard_text,
    factor,
    iterations_text,
    per_shot,
    percent,
    rate_text,
    share_text,
    table,
)
from demts.report.verdict import CROWDED
from demts.rows import Row
from demts.stream.records import CATEGORIES
from demts.stream.run import Run

_P: Column = ("p", "p", "{:g}".format)
_ENDINGS = {"precise": "precise", "capped": "at --max-shots", "no_failure": "gave up", "rung": "rough"}
_FEW_FAILURES = 20  # With fewer in a budget's sample, the standard error is itself uncertain by over 15%.


def _seen(rate: float) -> str:
    return f"{rate:.2e}" if rate else "none seen"


def _product(rate: float) -> str:
    """Write a product of a failure's probabilities, which is zero only by underflow."""
    return f"{rate:.2e}" if rate else "< 1e-300"


def _limit(rate: float) -> str:
    return f"{rate:.2e}" if rate else "0"


def _stderr(value: float) -> str:
    return f"{value:.1e}" if value else "exact"


def _cells(run: Run, rates: Rates, estimate: Estimate) -> Row:
    return {
        "p": rates.p,
        "rate": estimate.mean,
        "low": estimate.low,
        "high": estimate.high,
        "per_round": per_round(estimate.mean, run.header.model.rounds),
        "discards": rates.discard_rate,
        "iterations": rates.iterations,
    }


def _sampled(title: str, rows: list[Row], more: list[Column], notes: list[str]) -> list[Section]:
    """Lay out rows that start with `_cells`, if there are any."""
    has_discards = any(row["discards"] for row in rows)
    columns: list[Column] = [
        _P,
        ("rate/kept shot" if has_discards else "rate/shot", "rate", _seen),
        ("95% low", "low", _limit),
        ("95% high", "high", _limit),
        ("rate/round", "per_round", _seen),
        ("shots", "shots", count),
        ("errors", "errors", count),
    ]
    if has_discards:
        columns.append(("discarded", "discards", discard_text))
    return (
        [table(title, [*columns, *more, ("mean iterations", "iterations", iterations_text)], rows, notes)]
        if rows
        else []
    )


def _splitting(run: Run, curve: list[Rates]) -> list[Section]:
    rows = []
    for rates in curve:
        if splitting := rates.splitting:
            total = splitting.total
            row = _cells(run, rates, splitting.estimate) | {"samples": total.ancestors}
            row["bound"] = splitting.upper_bound
            row["ending"] = _ENDINGS[total.ending] if splitting.is_sound else "NOT SOUND"
            if total.explained is not None:
                row["explained"] = share_text(total.explained, total.explained_stderr or 0)
            rows.append(row)
    columns: list[Column] = [
        ("upper bound", "bound", "{:.1e}".format),
        ("samples", "samples", "{:,.0f}".format),
        ("explained", "explained", str),
        ("ending", "ending", str),
    ]
    is_rough = any(rates.splitting and rates.splitting.is_rough for rates in curve)
    notes = ["rough: this p was not asked for; name it in monte-carlo --p for precision"] if is_rough else []
    return _sampled("Whole rate, by splitting", rows, columns, notes)


def _plain(run: Run, curve: list[Rates]) -> list[Section]:
    rows = [
        _cells(run, rates, plain.estimate) | {"shots": plain.shots, "errors": plain.errors}
        for rates in curve
        if (plain := rates.plain)
    ]
    return _sampled("Monte Carlo", rows, [], [])


def _guided(run: Run, curve: list[Rates]) -> list[Section]:
    rows = [
        _cells(run, rates, guided.estimate)
        | {"shots": guided.shots, "errors": guided.errors}
        | {"listed": guided.listed_orbits, "unlisted": guided.unlisted_high}
        for rates in curve
        if (guided := rates.guided)
    ]
    columns: list[Column] = [
        ("listed orbits", "listed", count),
        ("unlisted rest <", "unlisted", "{:.1e}".format),
    ]
    if run.header.model.approximate:
        notes = ["measured: failing with a listed support present, in the approximate model"]
    else:
        notes = [
            "measured: failing with a listed support present, which is a lower bound on the whole rate",
            "only plain shots bound the unlisted rest; the whole rate is below 95% high plus that bound",
        ]
    return _sampled("Guided sampling", rows, columns, notes)


def _floor_notes(run: Run, curve: list[Rates], weights: list[Row]) -> list[str]:
    notes = []
    if not run.failures:
        notes.append(
            "there is no failure among these supports, which does not mean that the decoder never fails"
        )
    elif run.header.model.circuit is None:
        notes.append("the model has no circuit, so each fault's probability is scaled in proportion to p")
    sampled = (row for row in weights if row["decoded_orbits"] < row["orbits"])
    if unseen := ", ".join(str(row["weight"]) for row in sampled if not row["failing_orbits"]):
        notes.append(
            f"the sample met no failure at weight {unseen}; the error bar cannot allow for rare ones there"
        )
    if run.is_budgeted and 0 < sum(map(len, run.failures)) < _FEW_FAILURES:
        notes.append("the sample met few failures, so the error bar is itself rough: raise --budget")
    if any(rates.floor and rates.floor.estimate.mean > CROWDED for rates in curve):
        notes.append(
            f"an estimate above {CROWDED} counts shots many times over: that p is too high for a floor"
        )
    return notes


def _floor(run: Run, curve: list[Rates], weights: list[Row]) -> Section:
    rounds = run.header.model.rounds
    # The paper's formula bounds the circuit's rate only if the model is exact.
    alone = "alone" if run.header.model.approximate else "lower bound"
    rows = [
        {
            "p": rates.p,
            "estimate": floor.estimate.mean,
            "stderr": floor.estimate.stderr,
            "per_round": per_round(floor.estimate.mean, rounds),
            "alone": floor.alone.mean,
            "alone_per_round": per_round(floor.alone.mean, rounds),
            "plain": rates.plain.estimate.mean if rates.plain else None,
            "guided": rates.guided.estimate.mean if rates.guided else None,
        }
        for rates in curve
        if (floor := rates.floor) and run.failures
    ]
    columns: list[Column] = [
        _P,
        ("estimate/shot", "estimate", _product),
        ("± stderr", "stderr", _stderr),
        ("estimate/round", "per_round", _product),
        (f"{alone}/shot", "alone", _product),
        (f"{alone}/round", "alone_per_round", _product),
        ("Monte Carlo/shot", "plain", _seen),
        ("guided/shot", "guided", _seen),
    ]
    return table("Error floor", columns, rows, _floor_notes(run, curve, weights))


def _injected(run: Run, curve: list[Rates], context: Context) -> list[Section]:
    weights = weight_rows(run, context)
    columns: list[Column] = [
        ("weight", "weight", count),
        ("supports", "supports", count),
        ("orbits", "orbits", count),
    ]
    if run.is_budgeted:
        columns.append(("decoded orbits", "decoded_orbits", count))
    columns += [
        ("failing orbits", "failing_orbits", count),
        ("supports not converged", "not_converged", count),
        ("supports with a logical error", "logical", count),
    ]
    by_weight = [table("Failures by weight and outcome", columns, weights)] if weights else []
    return [_floor(run, curve, weights), *by_weight]


def _ideal(run: Run, curve: list[Rates]) -> list[Section]:
    """Set the ideal decoder's floor beside what the run's own decoder gave."""
    if (lightest := run.header.lightest) is None:
        return []
    rows = [
        {
            "p": rates.p,
            "ideal": ideal.mean,
            "stderr": ideal.stderr or None,
            "per_round": per_round(ideal.mean, run.header.model.rounds),
            "floor": rates.floor.estimate.mean / ideal.mean if rates.floor and run.failures else None,
            "whole": rates.whole.mean / ideal.mean if rates.whole else None,
        }
        for rates in curve
        if (ideal := rates.ideal) and ideal.mean
    ]
    columns: list[Column] = [
        _P,
        ("ideal floor/shot", "ideal", _product),
        ("± stderr", "stderr", _stderr),
        ("ideal floor/round", "per_round", _product),
        ("error floor over it", "floor", factor),
        ("whole rate over it", "whole", factor),
    ]
    heaviest = lightest.faults.lengths().max()
    notes = [f"it counts the logical errors of weight ≤ {heaviest} alone, and heavier ones can add far more"]
    if heaviest > lightest.complete:
        notes.append("their list is incomplete, so it is too low even for those")
    if not rows:
        notes = [
            "there is none to give: the listed logical errors are too many and too heavy, or all discarded"
        ]
    return [table("Floor of a decoder that always finds the likeliest error", columns, rows, notes)]


def logical_section(rows: list[Row]) -> Section:
    """Lay out the rows of `lets-table --by logical`."""
    columns: list[Column] = [
        *((name, name, count) for name in ("weight", "count", "orbits")),
        ("complete", "complete", lambda is_complete: "yes" if is_complete else "no"),
    ]
    return table("Logical errors", columns, rows)


def _coverage(run: Run, curve: list[Rates]) -> list[Section]:
    """Say what the trapping sets miss of plain shots' failures. A run without sets has no such table."""
    rows = [
        {"p": rates.p, "cores": cores, **{name: rates.core_counts[name] / cores for name in CATEGORIES}}
        for rates in curve
        if (cores := rates.core_counts.total())
    ]
    if not rows or run.header.search is None:
        return []
    columns: list[Column] = [_P, ("cores", "cores", count)]
    columns += [(name.replace("_", " "), name, percent) for name in CATEGORIES]
    notes = ["a kind that none of n cores has may still make up 3 in n (95%)"]
    return [table("Coverage: what Monte Carlo's failures shrink to", columns, rows, notes)]


def has_better_than_floor(run: Run, curve: list[Rates]) -> bool:
    """Tell whether there is a whole rate from splitting, or one at the model's own p."""
    return any(
        rates.whole and (rates.whole.method is Method.SPLITTING or rates.p == run.header.model.p)
        for rates in curve
    )


def rate_sections(
    run: Run, curve: list[Rates], context: Context, blame: bool = True, injected: bool = True
) -> list[Section]:
    """Give a table for each method that the run used. The flags leave out the blame, or `inject`'s tables."""
    blames = {f"{rates.p:g}": rates.blame for rates in curve if rates.blame and blame}
    return [
        *_splitting(run, curve),
        *blame_section(blames, "p"),
        *(_injected(run, curve, context) if run.header.injection and injected else []),
        *_ideal(run, curve),
        *_plain(run, curve),
        *_guided(run, curve),
        *_coverage(run, curve),
    ]


def observable_section(run: Run, rows: list[Row]) -> Section:
    """Lay out the rows of `lets-table --by observable`."""
    columns: list[Column] = [
        ("observable", "observable", "L{}".format),
        (f"rate/{per_shot(run)}", "rate", lambda rate: f"{rate:.2e}" if rate else "none seen"),
        ("± stderr", "rate_stderr", "{:.1e}".format),
        ("95% low", "rate_low", "{:.2e}".format),
        ("95% high", "rate_high", "{:.2e}".format),
    ]
    notes = [
        "the rates overlap: a shot counts for each one that it gets wrong, and for all if it has no answer"
    ]
    if rows[0]["approximate"]:
        notes.append("warning: they are the approximate model's: only plain monte-carlo samples the circuit")
    return table(f"Rates by observable at p = {rows[0]['p']:g}, by {rows[0]['method']}", columns, rows, notes)


def tail_section(tail: TailCurve) -> Section:
    """Lay out the rows of `lets-table --by iterations`."""
    columns: list[Column] = [
        ("iterations", "iterations", count),
        ("exceeds", "exceeds", rate_text),
        ("rate if capped", "rate_if_capped", rate_text),
        ("rate if discarded", "rate_if_discarded", rate_text),
        ("exceeds by", "method", str),
    ]
    rows = [each._asdict() | {"method": each.exceeds.method.value} for each in tail.counts]
    notes = ["the chances are per kept shot"] if tail.run.may_discard else []
    if tail.ordinary.further:
        notes.append(
            "a count is of the slowest window, before any decode for a confidence; the mean is of all"
        )
    if tail.ordinary.shots:
        mean, shots = iterations_text(tail.ordinary.mean()), tail.ordinary.shots.total()
        notes.append(f"the mean is {mean} iterations, over {shots:,} ordinary shots")
    if not any(each.p == tail.p for each in tail.run.tails):
        notes.append("monte-carlo --split --tail T,T,... measures chances that plain shots cannot reach")
    return table(f"The tail of the iteration count at p = {tail.p:g}", columns, rows, notes)
