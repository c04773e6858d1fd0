"""Which of a row's figures stands for the whole rate."""

from __future__ import annotations

from typing import NamedTuple

from demts.rows import Row
from demts.sampling.intervals import per_round

METHODS = {"total": "splitting", "monte_carlo": "plain Monte Carlo"}


class Rate(NamedTuple):
    """With its 95% interval. Where no failure was seen, only `high` is above zero."""

    rate: float
    stderr: float
    low: float
    high: float

    @staticmethod
    def of(row: Row, name: str) -> Rate:
        return Rate(*(row[name + ending] for ending in ("", "_stderr", "_low", "_high")))

    def in_one_of(self, rounds: int) -> Rate:
        def converted(value: float) -> float:
            return per_round(min(1.0, value), rounds) or 0.0

        below = max(0.0, self.rate - self.stderr)
        stderr = (converted(self.rate + self.stderr) - converted(below)) / 2
        return Rate(converted(self.rate), stderr, converted(self.low), converted(self.high))


def is_exact(row: Row, name: str) -> bool:
    """A figure is the circuit's own, unless it comes from a model that only approximates the circuit."""
    return not row["approximate"] or (name == "monte_carlo" and row["monte_carlo_of_circuit"])


def may_lead(row: Row, name: str) -> bool:
    """Whether the row has this figure, and it is neither a rough rung nor at odds with the others."""
    if name == "total":
        return "total" in row and row["total_ending"] != "rung" and row["total_sound"]
    return name in row


def whole(row: Row) -> str | None:
    """The field with the narrowest interval on the whole rate, among those that saw a failure."""
    seen = [name for name in METHODS if may_lead(row, name) and row[name]]
    seen = [name for name in seen if is_exact(row, name)] or seen
    return min(seen, key=lambda name: row[f"{name}_high"] / (row[f"{name}_low"] or 1e-300), default=None)


def tightest_bound(row: Row) -> str | None:
    """The field with the lowest upper end, among those that hold for the circuit itself."""
    names = (name for name in METHODS if may_lead(row, name) and is_exact(row, name))
    return min(names, key=lambda name: row[f"{name}_high"], default=None)


def ceiling(row: Row) -> float | None:
    name = tightest_bound(row)
    return row[f"{name}_high"] if name else None
