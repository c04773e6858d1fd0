"""The whole rates of many runs, each with the keys that tell it from the others."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from demts.analysis.rates import Curve, Rates
from demts.errors import require
from demts.estimate import Estimate
from demts.model.bases import basis_of
from demts.model.names import Value, metadata, named_rounds, stem
from demts.registry.decoder import Decoder
from demts.stream.records import Header
from demts.stream.run import Run

# In a file's name, either of these keys gives the code's distance.
DISTANCE_KEYS = ("d", "distance")
# These keys say how a model was run. If a file's name has one of them too, that is told apart as `file_KEY`.
RUN_KEYS = ("decoder", "priors", "run")
# These keys are measured, so they differ for every run. A point has them only when a plot asks for them.
MEASURED_KEYS = ("discard_rate", "mean_iterations")
Keys = dict[str, Value | None]
Values = tuple[Value | None, ...]


class Point(NamedTuple):
    """One run's whole rate at one p, or its bound on that."""

    keys: Keys
    per_shot: Estimate
    rate: Estimate  # This is per round if every point's rounds are known, and otherwise per shot.
    rates: Rates  # This is all that was measured at this p.
    run: Run
    number: int  # This is its place among the points.

    @property
    def header(self) -> Header:
        """What was run."""
        return self.run.header

    @property
    def decoder(self) -> Decoder:
        """The decoder, with its settings."""
        assert self.header.decoder is not None
        return self.header.decoder

    def measured(self, key: str) -> tuple[float, float] | None:
        """Give the value and the standard error for one of `MEASURED_KEYS`, or None if the run lacks it."""
        figure = self.rates.discards if key == "discard_rate" else self.rates.iterations
        return None if figure is None else (figure.mean, figure.stderr)

    def values(self, keys: Iterable[str]) -> Values:
        """Give the point's value for each key, or None where it has none."""
        return tuple(self.keys.get(key) for key in keys)


def shown(value: Value | None) -> str:
    """Format a key's value for a table or a label, with a dash for None."""
    return "-" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def label(keys: Sequence[str], values: Values) -> str:
    """Write keys and their values as text, such as "relay, d=5". A decoder or a name needs no key."""
    terms = [
        shown(value) if key in ("decoder", "name") else f"{key}={shown(value)}"
        for key, value in zip(keys, values)
        if value is not None
    ]
    return ", ".join(terms)


def in_order(values: Values) -> tuple[tuple[int, float, str], ...]:
    """Give a key for sorting values, which puts numbers before words, as the two can share a column."""
    return tuple((0, v, "") if isinstance(v, int | float) else (1, 0, v or "") for v in values)


def is_sweep(runs: Sequence[Run]) -> bool:
    """Tell whether these runs should be shown as a sweep.

    They should if there are several, each was sampled without `inject`, and each was made by a sweep or has
    keys in its name.
    """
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
        "basis": basis_of(model),
        "rounds": None if model.rounds == named_rounds(model.name) else model.rounds,
        **{f"file_{key}" if key in RUN_KEYS else key: value for key, value in named.items()},
        "priors": model.believed.name if model.believed else None if is_matched else model.p,
        "p": p,
    }


def _as_value(setting: Any) -> Value:
    return str(setting) if setting is None or isinstance(setting, bool) else setting


def varied_settings(decoders: Sequence[Decoder]) -> list[str]:
    """Give the settings in which two decoders of one name differ."""
    first = {decoder.name: decoder.settings for decoder in reversed(decoders)}
    differing = (
        key
        for decoder in decoders
        for key in first[decoder.name] | decoder.settings
        if decoder.settings.get(key, ...) != first[decoder.name].get(key, ...)
    )
    return sorted(set(differing))


@dataclass(frozen=True)
class Points:
    """The points of a plot or a table, and the unit of their rates."""

    points: list[Point]
    unit: str  # This is "round", "shot" or "kept shot".
    settings: Sequence[str] = ()  # These keys are a decoder's settings. See `by_settings`.
    # After a replay, this has for the numbers of two points the share of the first one's failures on which
    # the second one's decoder fails too.
    overlaps: Mapping[tuple[int, int], Estimate] = field(default_factory=dict)

    @staticmethod
    def of(curves: Sequence[Curve]) -> Points:
        """Take a point from each curve at each p where it has a whole rate or a bound."""
        found = [
            (curve.run, rates, estimate)
            for curve in curves
            for rates in curve.rates
            if (estimate := rates.whole or rates.bound)
        ]
        by_round = all(run.header.model.rounds for run, _, _ in found)
        seen = Counter[tuple[object, ...]]()
        points: list[Point] = []
        for run, rates, estimate in found:
            keys, rounds = _keys(run, rates.p), run.header.model.rounds
            same = tuple(sorted(keys.items()))
            seen[same] += 1
            rate = estimate.per_round(rounds) if by_round and rounds else estimate
            points.append(Point(keys | {"run": seen[same]}, estimate, rate, rates, run, len(points)))
        shot = "kept shot" if any(point.rates.discard_rate for point in points) else "shot"
        return Points(points, "round" if by_round else shot)

    def by_settings(self, kept: Collection[str] = ()) -> Points:
        """Give the points with each setting that varies as a key of its own, and no longer in "decoder".

        A setting whose name is taken by another key is called `set_KEY`. Those in `kept` stay in "decoder".
        """
        varied = [key for key in varied_settings([point.decoder for point in self.points]) if key not in kept]
        taken = {*MEASURED_KEYS, *(key for point in self.points for key in point.keys)}
        names = {key: f"set_{key}" if key in taken else key for key in varied}

        def keys(decoder: Decoder) -> Keys:
            own = {names[key]: _as_value(decoder.settings[key]) for key in varied if key in decoder.settings}
            return {"decoder": decoder.without(varied), **own}

        points = [point._replace(keys=point.keys | keys(point.decoder)) for point in self.points]
        return replace(self, points=points, settings=list(names.values()))

    def with_measured(self, key: str, flag: str) -> Points:
        """Give the points with one of `MEASURED_KEYS`. An error names the flag if some run lacks it."""
        points = []
        for point in self.points:
            figure = point.measured(key)
            require(figure, f"{flag} {key}: the run of {point.decoder} on {point.header.model.name} has none")
            points.append(point._replace(keys=point.keys | {key: figure and figure[0]}))
        return replace(self, points=points)

    @property
    def known(self) -> list[str]:
        """The keys that some point has."""
        return list(dict.fromkeys(k for point in self.points for k, v in point.keys.items() if v is not None))

    @property
    def distance(self) -> str | None:
        """The key that gives the code's distance, or None if the points have none."""
        return next((key for key in DISTANCE_KEYS if key in self.known), None)

    @property
    def common(self) -> str:
        """The keys and values that all points share, as text."""
        same = [
            key for key in self.known if len(self.column(key)) == 1 and key not in ("run", *MEASURED_KEYS)
        ]
        return label(same, self.points[0].values(same))

    def column(self, key: str) -> list[Value | None]:
        """Give a key's distinct values, in the order of the runs."""
        return list(dict.fromkeys(point.keys.get(key) for point in self.points))

    def is_numeric(self, key: str) -> bool:
        """Tell whether every point has a number for this key."""
        return all(isinstance(value, int | float) for value in self.column(key))

    def require_key(self, key: str, flag: str) -> None:
        """Raise an error that names the flag, unless some point has this key."""
        others = ", ".join(known for known in (*self.known, *MEASURED_KEYS) if known != "run")
        require(key in self.known, f"{flag} {key}: the runs have no such key, only {others}")

    def varying(self, *kept: str) -> list[str]:
        """Give the keys that vary, and so tell the points apart.

        A numeric key that merely follows a circuit's other keys, as r follows d, is left out unless it is in
        `kept`. So is a basis that follows the name.
        """
        keys = [key for key in self.known if len(self.column(key)) > 1 and key not in MEASURED_KEYS]
        needed = {"decoder", "name", "p", "run", self.distance, *self.settings, *kept}
        for key in sorted(keys, key=lambda key: key not in ("rounds", "basis")):
            others = [other for other in keys if other not in (key, "p", "decoder", "run", *self.settings)]
            follows = len(self.groups(others)) == len(self.groups([*others, key]))
            is_number = not any(isinstance(value, str) for value in self.column(key))
            if key not in needed and (is_number or key == "basis") and follows:
                keys.remove(key)
        return sorted(keys, key=lambda key: (key == "p", key == "run", key == self.distance))

    def groups(self, keys: Sequence[str]) -> dict[Values, list[Point]]:
        """Group the points by their values for these keys, with the groups sorted by those values."""
        groups = defaultdict(list)
        for point in self.points:
            groups[point.values(keys)].append(point)
        return {values: groups[values] for values in sorted(groups, key=in_order)}
