"""Many runs as a few tables, for text and for the page."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from demts.analysis.either import eithers
from demts.analysis.grids import Grid, Standing, grids
from demts.analysis.points import Point, Points, label, shown
from demts.analysis.rates import Curve
from demts.analysis.ratios import Answer, Pair, Ratio, comparisons, suppressions
from demts.estimate import Estimate, per_round
from demts.model.names import ROUNDS_KEYS
from demts.report.cautions import shared_cautions
from demts.report.sections import (
    Column,
    Section,
    discard_text,
    factor,
    iterations_text,
    rate_text,
    relative,
    share_text,
    table,
)
from demts.rows import Row

_APPROXIMATE = "*: from a model that only approximates its circuit, and so perhaps far off"
_MEASURED: list[Column] = [
    ("discarded", "discards", discard_text),
    ("mean iterations", "iterations", iterations_text),
]
_ALSO: Column = ("also differs", "also", str)


def _cells(point: Point, by_round: bool) -> Row:
    rate = point.per_shot
    return {
        "per_shot": rate_text(rate) + "*" * rate.approximate,
        "interval": f"{rate.low:.1e} to {rate.high:.1e}" if rate.mean else "no failure",
        "per_round": rate_text(point.rate) if by_round else None,
        "discards": point.rates.discard_rate or None,
        "iterations": point.rates.iterations,
        "method": rate.method.value,
    }


def rates_section(points: Points) -> Section:
    """Give one table of all whole rates, with a column for each key that varies."""
    points = points.by_settings()
    keys = [*(key for key in points.varying() if key != "p"), "p"]
    ordered = [point for group in points.groups(keys).values() for point in group]
    rows = [
        {f"key {key}": point.keys.get(key) for key in keys} | _cells(point, points.unit == "round")
        for point in ordered
    ]
    # The basis and the rounds are shown even where they merely follow another key.
    for row, point in zip(rows, ordered):
        if "basis" not in keys and len(points.column("basis")) > 1:
            row["basis"] = point.keys["basis"]
        if points.unit == "round" and not {*ROUNDS_KEYS}.intersection(keys):
            row["rounds"] = point.header.model.rounds
    shot = "kept shot" if any(row["discards"] for row in rows) else "shot"
    columns: list[Column] = [
        *((key, f"key {key}", shown) for key in keys),
        ("basis", "basis", str),
        (f"rate/{shot}", "per_shot", str),
        ("95%", "interval", str),
        ("rounds", "rounds", str),
        ("rate/round", "per_round", str),
        *_MEASURED,
        ("by", "method", str),
    ]
    notes = [f"in every row: {points.common}"] if points.common else []
    notes += [_APPROXIMATE] if any(point.rate.approximate for point in ordered) else []
    return table("Whole failure rates", columns, rows, notes)


def _with_error(mean: float, stderr: float) -> str:
    return f"{factor(mean)} ± {relative(stderr / mean)}"


def _interval(ratio: Ratio) -> str:
    if ratio.low and ratio.high:
        return f"{factor(ratio.low)} to {factor(ratio.high)}"
    if ratio.low:
        return f"over {factor(ratio.low)}"
    return f"under {factor(ratio.high)}" if ratio.high else "-"


def _ratio_cells(pair: Pair, ratio: Ratio) -> Row:
    value = "unknown" if ratio.mean is None else _with_error(ratio.mean, ratio.stderr or 0)
    return {
        **{f"key {key}": value for key, value in pair.where.items()},
        "p": pair.a.keys["p"],
        "ratio": value + "*" * pair.approximate,
        "interval": _interval(ratio),
        "also": "; ".join(pair.also_differs) or None,
        "paired": ("yes" if pair.is_paired else "no") if pair.overlaps else None,
    }


def _where(pair: Pair) -> list[Column]:
    return [*((key, f"key {key}", shown) for key in pair.where), ("p", "p", shown)]


def _comparison(pairs: list[Pair], unit: str) -> Section:
    """Answer whether B is better than A, from pairs that all set the same two values against each other."""
    first = pairs[0]
    a, b = (label([first.key], (value,)) or f"no {first.key}" for value in first.values)
    answers = Counter(pair.b_is_better for pair in pairs)
    tally = ", ".join(f"{answer.value} at {answers[answer]}" for answer in Answer if answers[answer])
    answer = f"{tally} of {len(pairs)} points" if len(pairs) > 1 else first.b_is_better.value
    notes = [f"ratio: the rate per {unit} of {b}, over that of {a}"]
    if answers[Answer.NOT_YET]:
        has_ratio = any(pair.b_over_a.mean and pair.b_is_better is Answer.NOT_YET for pair in pairs)
        remedy = "a smaller --precision narrows it" if has_ratio else "a run saw no failure"
        notes.append(f"{Answer.NOT_YET.value}: the interval holds 1; {remedy}")
    if answers[Answer.UNLIKE]:
        notes.append(f"{Answer.UNLIKE.value}: the ratio may be due to what also differs")
    notes += [_APPROXIMATE] if any(pair.approximate for pair in pairs) else []
    if len(pairs) == 1 and first.overlaps:
        of_a, of_b = (share_text(share.mean, share.stderr) for share in first.overlaps)
        notes.append(f"{b} also fails on {of_a} of the failures of {a}; the other way round, on {of_b}")
    columns: list[Column] = [
        *_where(first),
        ("ratio", "ratio", str),
        ("95%", "interval", str),
        ("better?", "better", str),
        ("paired", "paired", str),
        _ALSO,
    ]
    rows = [_ratio_cells(pair, pair.b_over_a) | {"better": pair.b_is_better.value} for pair in pairs]
    return table(f"Is {b} better than {a}? {answer.capitalize()}", columns, rows, notes)


def _standing_cells(grid: Grid, point: Point) -> Row:
    return (
        {f"setting {key}": value for key, value in grid.keys[point.number].items()}
        | _cells(point, by_round=False)
        | {"rate": rate_text(point.rate), "interval": None, "standing": grid.standings[point.number].value}
    )


def _ranking(grid: Grid) -> Section:
    """Name the best of a grid, and set every other run against it. If discards differ, show the trade."""
    best, *others = grid.ranked
    pairs = sorted(
        (grid.pair(best, point) for point in others), key=lambda pair: pair.b_over_a.mean or math.inf
    )
    count, where = len(grid.members), label([*pairs[0].where, "p"], best.values([*pairs[0].where, "p"]))
    notes = [f"worse: by {grid.sigmas:.1f} standard errors, which allows for having tried {count}"]
    if grid.is_trade:
        title = f"None of the {count} at {where} is the best: they trade failures for discards"
        by_discards = sorted(grid.ranked, key=lambda point: point.rates.discard_rate or 0)
        rows = [
            _standing_cells(grid, point) | {"discards": point.rates.discard_rate} for point in by_discards
        ]
        notes[0] += ", than a run that discards no more"
        notes.append("floor --plot FILE --x discard_rate draws the trade")
    else:
        close = sum(standing is Standing.MAY_BE_BEST for standing in grid.standings.values())
        rivals = f"{close} more cannot be told from it" if close else "all others are worse"
        title = f"The best of {count} at {where} is {grid.name(best)}; {rivals}"
        rows = [_standing_cells(grid, best)]
        rows += [_standing_cells(grid, pair.b) | _ratio_cells(pair, pair.b_over_a) for pair in pairs]
        notes[0] += "; the 95% intervals do not"
        notes.append("the best of many is partly lucky, so confirm its rate with another --seed")
    columns: list[Column] = [
        *((key, f"setting {key}", shown) for key in grid.keys[best.number]),
        (f"rate/{grid.points.unit}", "rate", str),
        *_MEASURED,
        ("over the best", "ratio", str),
        ("95%", "interval", str),
        ("standing", "standing", str),
        ("paired", "paired", str),
    ]
    notes.append("--compare with --format csv has every pair")
    if grid.key == "decoder" and not grid.points.overlaps:
        notes.append("demts-replay --compare tells similar settings apart")
    notes += [_APPROXIMATE] if best.rate.approximate else []
    notes += dict.fromkeys(f"also differs: {what}" for pair in pairs for what in pair.also_differs)
    return table(title, columns, rows, notes)


def _suppression(pairs: list[Pair], unit: str) -> Section:
    notes = [f"factor: the rate per {unit} at one distance, over that at the next"]
    has_lambda = any(pair.power_for_lambda != 1 for pair in pairs)
    if any(pair.also_differs for pair in pairs):
        notes.append(
            "also differs: this changes along with the distance, so the factor may be partly its doing"
        )
    notes += [_APPROXIMATE] if any(pair.approximate for pair in pairs) else []
    rows = []
    for pair in pairs:
        row = _ratio_cells(pair, pair.a_over_b) | {"step": " → ".join(map(shown, pair.values))}
        if has_lambda and (per_step := pair.suppression_per_step()):
            row["lambda"] = _with_error(*per_step)
        rows.append(row)
    columns: list[Column] = [
        *_where(pairs[0]),
        (pairs[0].key, "step", str),
        ("factor", "ratio", str),
        ("95%", "interval", str),
        ("Λ", "lambda", str),
        _ALSO,
    ]
    return table("Suppression from each distance to the next", columns, rows, notes)


def _either(points: Points) -> list[Section]:
    """Give the rates at which either memory fails, if some runs differ only in being the two memories."""
    keys = [*(key for key in points.varying() if key not in ("p", "basis")), "p"]
    rows = [
        {f"key {key}": each.z.keys.get(key) for key in keys}
        | {
            "rate": rate_text(Estimate(each.mean, each.stderr)) if each.mean else "none seen",
            "interval": f"{each.low:.1e} to {each.high:.1e}",
            "per_round": per_round(each.mean, each.z.header.model.rounds) or None,
        }
        for each in eithers(points)
    ]
    columns: list[Column] = [
        *((key, f"key {key}", shown) for key in keys),
        ("rate/shot", "rate", str),
        ("95%", "interval", str),
        ("rate/round", "per_round", "{:.2e}".format),
    ]
    notes = ["the X and the Z memory are taken to fail independently"]
    return [table("Either memory fails", columns, rows, notes)] if rows else []


def ratio_sections(points: Points) -> list[Section]:
    """Give a table for both memories, each grid, each two other values of a key, and the distances."""
    found = list(grids(points))
    ranked = {(grid.key, point.number) for grid in found for point in grid.members}
    alike = defaultdict(list)
    for pair in comparisons(points):
        if (pair.key, pair.a.number) not in ranked:
            alike[pair.key, pair.values].append(pair)
    sections = [
        *_either(points),
        *map(_ranking, found),
        *(_comparison(pairs, points.unit) for pairs in alike.values()),
    ]
    if steps := list(suppressions(points)):
        sections.append(_suppression(steps, points.unit))
    return sections


def sweep_sections(curves: Sequence[Curve]) -> list[Section]:
    """Give the warnings about a sweep's runs, their rates, and their ratios."""
    points, warnings = Points.of(curves), shared_cautions(curves)
    sections = [Section("Warnings", notes=warnings)] if warnings else []
    if points.points:
        sections += [rates_section(points), *ratio_sections(points)]
    return sections
