"""The whole rates of many runs, each with the keys that tell it from the others."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from demts.errors import require
from demts.model.names import Value, metadata, named_rounds, stem
from demts.report.whole import METHODS, Rate, is_exact, tightest_bound, whole
from demts.rows import Row
from demts.stream.run import Run

DISTANCE_KEYS = ("d", "distance")
Keys = dict[str, Value | None]
Values = tuple[Value | None, ...]


class Point(NamedTuple):
    keys: Keys
    per_shot: Rate
    rate: Rate  # per round, if every point's rounds are known
    method: str
    discard_rate: float | None
    approximate: bool

    def values(self, keys: Iterable[str]) -> Values:
        return tuple(self.keys.get(key) for key in keys)


def shown(value: Value | None) -> str:
    return "-" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def label(keys: Sequence[str], values: Values) -> str:
    """A decoder and a name speak for themselves."""
    terms = [
        shown(value) if key in ("decoder", "name") else f"{key}={shown(value)}"
        for key, value in zip(keys, values)
        if value is not None
    ]
    return ", ".join(terms)


def in_order(values: Values) -> tuple[tuple[int, float, str], ...]:
    """A key for sorting, as numbers and words can share a column."""
    return tuple((0, v, "") if isinstance(v, int | float) else (1, 0, v or "") for v in values)


def is_sweep(runs: Sequence[Run]) -> bool:
    """Several runs of whole rates alone, which a sweep made or whose names hold keys."""
    headers = [run.header for run in runs]
    return len(runs) > 1 and all(
        (header.task or metadata(header.model.name)) and header.samplings and not header.injection
        for header in headers
    )


def _keys(run: Run, p: float) -> Keys:
    model = run.header.model
    named = metadata(model.name)
    folder = model.name.rpartition("/")[0]
    is_matched = {value for sampling in run.header.samplings for value in sampling.p} <= {model.p}
    return {
        "decoder": str(run.header.decoder),
        "name": (folder or None) if named else stem(model.name),
        "rounds": None if model.rounds == named_rounds(model.name) else model.rounds,
        **{key: value for key, value in named.items() if key != "decoder"},
        "priors": model.believed.name if model.believed else None if is_matched else model.p,
        "p": p,
    }


@dataclass(frozen=True)
class Points:
    points: list[Point]
    unit: str  # round, shot or kept shot

    @staticmethod
    def of(runs: Sequence[Run], curves: Sequence[list[Row]]) -> Points:
        found = [
            (run, row, name)
            for run, rows in zip(runs, curves)
            for row in rows
            if (name := whole(row) or tightest_bound(row))
        ]
        by_round = all(row["rounds"] for _, row, _ in found)
        seen = Counter[tuple[object, ...]]()
        points = []
        for run, row, name in found:
            keys = _keys(run, row["p"])
            seen[same := tuple(sorted(keys.items()))] += 1
            rate = Rate.of(row, name)
            points.append(
                Point(
                    keys=keys | {"run": seen[same]},
                    per_shot=rate,
                    rate=rate.in_one_of(row["rounds"]) if by_round else rate,
                    method=METHODS[name],
                    discard_rate=row["discard_rate"],
                    approximate=not is_exact(row, name),
                )
            )
        shot = "kept shot" if any(point.discard_rate for point in points) else "shot"
        return Points(points, "round" if by_round else shot)

    @property
    def known(self) -> list[str]:
        """The keys that some point has."""
        return list(dict.fromkeys(k for point in self.points for k, v in point.keys.items() if v is not None))

    @property
    def distance(self) -> str | None:
        return next((key for key in DISTANCE_KEYS if key in self.known), None)

    @property
    def common(self) -> str:
        """What all points share, in words."""
        same = [key for key in self.known if len(self.column(key)) == 1 and key != "run"]
        return label(same, self.points[0].values(same))

    def column(self, key: str) -> list[Value | None]:
        """Its values, in the order of the runs."""
        return list(dict.fromkeys(point.keys.get(key) for point in self.points))

    def is_numeric(self, key: str) -> bool:
        return all(isinstance(value, int | float) for value in self.column(key))

    def require_key(self, key: str, flag: str) -> None:
        others = ", ".join(known for known in self.known if known != "run")
        require(key in self.known, f"{flag} {key}: the runs have no such key, only {others}")

    def telling(self, *kept: str) -> list[str]:
        """The keys that vary. One that only follows a circuit's other keys, as r does d, is left out."""
        keys = [key for key in self.known if len(self.column(key)) > 1]
        needed = {"decoder", "name", "p", "run", self.distance, *kept}
        for key in sorted(keys, key=lambda key: key != "rounds"):
            others = [other for other in keys if other not in (key, "p", "decoder", "run")]
            follows = len(self.groups(others)) == len(self.groups([*others, key]))
            is_number = not any(isinstance(value, str) for value in self.column(key))
            if key not in needed and is_number and follows:
                keys.remove(key)
        return sorted(keys, key=lambda key: (key == "p", key == "run", key == self.distance))

    def groups(self, keys: Sequence[str]) -> dict[Values, list[Point]]:
        """The points that agree in these keys, in the keys' order."""
        groups = defaultdict(list)
        for point in self.points:
            groups[point.values(keys)].append(point)
        return {values: groups[values] for values in sorted(groups, key=in_order)}
