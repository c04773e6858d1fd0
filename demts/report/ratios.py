"""One run against another: is B better than A, and how much does each step in distance give?"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

from demts.report.floor import floor_rows
from demts.report.points import Point, Points, in_order
from demts.report.whole import Rate
from demts.rows import Row
from demts.stream.records import Stream
from demts.stream.run import gather

YES, NO, NOT_YET = "yes", "no", "not yet known"
_LAMBDA_STEP = 2  # in distance: it corrects one more fault, and Λ is quoted for it


def ratio(upper: Rate, lower: Rate) -> Row:
    """Of independent rates. Each end of the 95% interval comes from theirs, as in Zou and Donner's MOVER.

    Where one saw no failure, there is no ratio and at most one end.
    """
    if not (upper.low and lower.low):
        return {
            "ratio": None,
            "ratio_stderr": None,
            "ratio_low": upper.low / lower.high,
            "ratio_high": upper.high / lower.low if lower.low else None,
        }
    value = upper.rate / lower.rate
    down = math.hypot(math.log(upper.rate / upper.low), math.log(lower.high / lower.rate))
    up = math.hypot(math.log(upper.high / upper.rate), math.log(lower.rate / lower.low))
    return {
        "ratio": value,
        "ratio_stderr": value * math.hypot(upper.stderr / upper.rate, lower.stderr / lower.rate),
        "ratio_low": value * math.exp(-down),
        "ratio_high": value * math.exp(up),
    }


def _better(a: Point, b: Point) -> str:
    row = ratio(b.rate, a.rate)
    if row["ratio_high"] is not None and row["ratio_high"] < 1:
        return YES
    return NO if row["ratio_low"] > 1 else NOT_YET


def _pair(points: Points, key: str, a: Point, b: Point) -> Row:
    return {
        "key": key,
        "a": a.keys.get(key),
        "b": b.keys.get(key),
        "where": {other: a.keys.get(other) for other in points.telling() if other not in (key, "p")},
        "p": a.keys["p"],
        "per": points.unit,
        "b_is_better": _better(a, b),
        "approximate": a.approximate or b.approximate,
    }


def _suppression(row: Row) -> Row:
    """Λ: the factor for each step of two in the distance."""
    power = _LAMBDA_STEP / (row["b"] - row["a"])
    if row["ratio"] is None:
        return {"lambda": None, "lambda_stderr": None}
    value = row["ratio"] ** power
    return {"lambda": value, "lambda_stderr": value * power * row["ratio_stderr"] / row["ratio"]}


def suppressions(points: Points) -> Iterator[Row]:
    """The rate at each distance, over that at the next."""
    key = points.distance
    if key is None or not points.is_numeric(key):
        return
    for family in points.groups([other for other in points.telling() if other != key]).values():
        for a, b in pairwise(sorted(family, key=lambda point: in_order(point.values([key])))):
            row = {"kind": "suppression", **_pair(points, key, a, b), **ratio(a.rate, b.rate)}
            yield row | _suppression(row)


def comparisons(points: Points) -> Iterator[Row]:
    """B's rate over A's, where they differ in one key alone. A has the value that comes first in the runs."""
    telling = points.telling()
    for key in (key for key in telling if key not in ("p", points.distance)):
        order = points.column(key)
        for rivals in points.groups([other for other in telling if other != key]).values():
            a, *others = sorted(rivals, key=lambda point: order.index(point.keys.get(key)))
            for b in others:
                yield {"kind": "comparison", **_pair(points, key, a, b), **ratio(b.rate, a.rate)}


def ratio_rows(points: Points) -> list[Row]:
    return [*comparisons(points), *suppressions(points)]


def compare(*streams: Stream) -> list[Row]:
    """The ratios of the whole rates of runs that differ in one key: the decoder, the distance or another."""
    runs = list(map(gather, streams))
    return ratio_rows(Points.of(runs, [floor_rows(run) for run in runs]))
