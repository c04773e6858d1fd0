"""Many runs as a few tables, for text and for the page."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

from demts.report.points import Point, Points, label, shown
from demts.report.ratios import NO, NOT_YET, YES, comparisons, suppressions
from demts.report.sections import Column, Section, discard_text, relative, table
from demts.report.verdict import cautions
from demts.report.whole import Rate, tightest_bound, whole
from demts.rows import Row
from demts.stream.run import Run

_APPROXIMATE = "*: from a model that only approximates its circuit, and so perhaps far off"
_NAMED = 3  # of the runs that share a warning


def _figure(rate: Rate) -> str:
    return f"{rate.rate:.2e} ± {relative(rate.stderr / rate.rate)}" if rate.rate else f"< {rate.high:.1e}"


def _cells(point: Point, by_round: bool) -> Row:
    rate = point.per_shot
    return {
        "per_shot": _figure(rate) + "*" * point.approximate,
        "interval": f"{rate.low:.1e} to {rate.high:.1e}" if rate.rate else "no failure",
        "per_round": _figure(point.rate) if by_round else None,
        "discards": point.discard_rate or None,
        "method": point.method,
    }


def rates_section(points: Points) -> Section:
    keys = [*(key for key in points.telling() if key != "p"), "p"]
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
    notes += [_APPROXIMATE] if any(point.approximate for point in ordered) else []
    return table("Whole failure rates", columns, rows, notes)


def _factor(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e6 else f"{value:.3g}"


def _ratio_cells(row: Row) -> Row:
    low, high = row["ratio_low"], row["ratio_high"]
    if row["ratio"] is not None:
        value = f"{_factor(row['ratio'])} ± {relative(row['ratio_stderr'] / row['ratio'])}"
        interval = f"{_factor(low)} to {_factor(high)}"
    else:
        value = "unknown"
        interval = f"over {_factor(low)}" if low else f"under {_factor(high)}" if high else "-"
    where = {f"key {key}": value for key, value in row["where"].items()}
    return row | where | {"ratio": value + "*" * row["approximate"], "interval": interval}


def _where(rows: list[Row]) -> list[Column]:
    return [*((key, f"key {key}", shown) for key in rows[0]["where"]), ("p", "p", shown)]


def _comparison(rows: list[Row]) -> Section:
    a, b = (label([rows[0]["key"]], (rows[0][side],)) or f"no {rows[0]['key']}" for side in "ab")
    answers = Counter(row["b_is_better"] for row in rows)
    tally = ", ".join(f"{answer} at {answers[answer]}" for answer in (YES, NO, NOT_YET) if answers[answer])
    answer = f"{tally} of {len(rows)} points" if len(rows) > 1 else rows[0]["b_is_better"]
    columns: list[Column] = [
        *_where(rows),
        ("ratio", "ratio", str),
        ("95%", "interval", str),
        ("better?", "b_is_better", str),
    ]
    notes = [f"ratio: the rate per {rows[0]['per']} of {b}, over that of {a}"]
    if answers[NOT_YET]:
        has_ratio = any(row["ratio"] and row["b_is_better"] == NOT_YET for row in rows)
        remedy = "a smaller --precision narrows it" if has_ratio else "a run saw no failure"
        notes.append(f"{NOT_YET}: the interval holds 1; {remedy}")
    notes += [_APPROXIMATE] if any(row["approximate"] for row in rows) else []
    title = f"Is {b} better than {a}? {answer.capitalize()}"
    return table(title, columns, list(map(_ratio_cells, rows)), notes)


def _suppression(rows: list[Row]) -> Section:
    notes = [f"factor: the rate per {rows[0]['per']} at one distance, over that at the next"]
    has_lambda = any(row["b"] - row["a"] != 2 for row in rows)
    notes += ["Λ: the factor for each step of 2 in the distance"] if has_lambda else []
    notes += [_APPROXIMATE] if any(row["approximate"] for row in rows) else []
    cells = []
    for row in rows:
        own = {"step": f"{shown(row['a'])} → {shown(row['b'])}", "lambda": None}
        if has_lambda and row["lambda"]:
            own["lambda"] = f"{_factor(row['lambda'])} ± {relative(row['lambda_stderr'] / row['lambda'])}"
        cells.append(_ratio_cells(row) | own)
    columns: list[Column] = [
        *_where(rows),
        (rows[0]["key"], "step", str),
        ("factor", "ratio", str),
        ("95%", "interval", str),
        ("Λ", "lambda", str),
    ]
    return table("Suppression from each distance to the next", columns, cells, notes)


def ratio_sections(points: Points) -> list[Section]:
    pairs = defaultdict(list)
    for row in comparisons(points):
        pairs[row["key"], row["a"], row["b"]].append(row)
    steps = list(suppressions(points))
    return [*map(_comparison, pairs.values()), *([_suppression(steps)] if steps else [])]


def warnings_of(runs: Sequence[Run], labels: Sequence[str], curves: Sequence[list[Row]]) -> list[str]:
    """Each once, after the runs that it is about."""
    about = defaultdict(list)
    for run, name, rows in zip(runs, labels, curves):
        for text in cautions(run, rows):
            about[text].append(name)
        if not any(whole(row) or tightest_bound(row) for row in rows):
            about["left out, as there is no sound whole rate"].append(name)
    return [
        f"{'; '.join(names[:_NAMED])}{f' and {len(names) - _NAMED} more' if names[_NAMED:] else ''}: {text}"
        for text, names in about.items()
    ]


def sweep_sections(points: Points, warnings: list[str]) -> list[Section]:
    sections = [rates_section(points), *ratio_sections(points)] if points.points else []
    return [*([Section("Warnings", notes=warnings)] if warnings else []), *sections]
