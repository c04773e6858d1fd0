"""Many runs as a few tables, for text and for the page."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

from demts.analysis.estimate import Estimate
from demts.analysis.points import Point, Points, label, shown
from demts.analysis.rates import Curve
from demts.analysis.ratios import Answer, Pair, Ratio, comparisons, suppressions
from demts.report.cautions import shared_cautions
from demts.report.sections import Column, Section, discard_text, relative, table
from demts.rows import Row

_APPROXIMATE = "*: from a model that only approximates its circuit, and so perhaps far off"
_ALSO: Column = ("also differs", "also", str)


def _figure(rate: Estimate) -> str:
    return f"{rate.mean:.2e} ± {relative(rate.stderr / rate.mean)}" if rate.mean else f"< {rate.high:.1e}"


def _cells(point: Point, by_round: bool) -> Row:
    rate = point.per_shot
    return {
        "per_shot": _figure(rate) + "*" * rate.approximate,
        "interval": f"{rate.low:.1e} to {rate.high:.1e}" if rate.mean else "no failure",
        "per_round": _figure(point.rate) if by_round else None,
        "discards": point.discard_rate or None,
        "method": rate.method.value,
    }


def rates_section(points: Points) -> Section:
    """Give one table of all whole rates, with a column for each key that varies."""
    keys = [*(key for key in points.varying() if key != "p"), "p"]
    ordered = [point for group in points.groups(keys).values() for point in group]
    rows = [
        {f"key {key}": point.keys.get(key) for key in keys} | _cells(point, points.unit == "round")
        for point in ordered
    ]
    shot = "kept shot" if any(row["discards"] for row in rows) else "shot"
    columns: list[Column] = [
        *((key, f"key {key}", shown) for key in keys),
        (f"rate/{shot}", "per_shot", str),
        ("95%", "interval", str),
        ("rate/round", "per_round", str),
        ("discarded", "discards", discard_text),
        ("by", "method", str),
    ]
    notes = [f"in every row: {points.common}"] if points.common else []
    notes += [_APPROXIMATE] if any(point.rate.approximate for point in ordered) else []
    return table("Whole failure rates", columns, rows, notes)


def _factor(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e6 else f"{value:.3g}"


def _with_error(mean: float, stderr: float) -> str:
    return f"{_factor(mean)} ± {relative(stderr / mean)}"


def _interval(ratio: Ratio) -> str:
    if ratio.low and ratio.high:
        return f"{_factor(ratio.low)} to {_factor(ratio.high)}"
    if ratio.low:
        return f"over {_factor(ratio.low)}"
    return f"under {_factor(ratio.high)}" if ratio.high else "-"


def _ratio_cells(pair: Pair, ratio: Ratio) -> Row:
    value = "unknown" if ratio.mean is None else _with_error(ratio.mean, ratio.stderr or 0)
    return {
        **{f"key {key}": value for key, value in pair.where.items()},
        "p": pair.a.keys["p"],
        "ratio": value + "*" * pair.approximate,
        "interval": _interval(ratio),
        "also": "; ".join(pair.also_differs) or None,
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
    columns: list[Column] = [
        *_where(first),
        ("ratio", "ratio", str),
        ("95%", "interval", str),
        ("better?", "better", str),
        _ALSO,
    ]
    rows = [_ratio_cells(pair, pair.b_over_a) | {"better": pair.b_is_better.value} for pair in pairs]
    return table(f"Is {b} better than {a}? {answer.capitalize()}", columns, rows, notes)


def _suppression(pairs: list[Pair], unit: str) -> Section:
    notes = [f"factor: the rate per {unit} at one distance, over that at the next"]
    has_lambda = any(pair.power_for_lambda != 1 for pair in pairs)
    notes += ["Λ: the factor for each step of 2 in the distance"] if has_lambda else []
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


def ratio_sections(points: Points) -> list[Section]:
    """Give a table for each two values of a key that can be compared, and one for the distances."""
    alike = defaultdict(list)
    for pair in comparisons(points):
        alike[pair.key, pair.values].append(pair)
    sections = [_comparison(pairs, points.unit) for pairs in alike.values()]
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
