"""The tables of trapping sets, for text and for the page."""

from __future__ import annotations

from demts.analysis.catalogue import Tables
from demts.report.sections import Column, Section, count, percent, table
from demts.rows import Row

_COUNTS: list[Column] = [
    ("a", "a", str),
    ("b", "b", str),
    ("sets", "sets", count),
    ("orbits", "orbits", count),
    ("stabilizers", "stabilizers", count),
    ("logicals", "logicals", count),
]
_FAILING: list[Column] = [
    ("failing sets", "failing_sets", count),
    ("± stderr", "failing_sets_stderr", count),
    ("failing %", "failing_percent", "{:.4f}".format),
]
_FLOOR_SHARE: Column = ("floor share", "floor_share", percent)
_SUMMED = "sets", "orbits", "topologies", "failing_sets", "harmful_topologies"


def _by_class(tables: Tables) -> Section:
    if not (rows := tables.classes):
        return Section("No sets in range")
    sums = {field: sum(row[field] for row in rows) for field in _SUMMED if field in rows[0]}
    columns = [
        *_COUNTS,
        ("topologies", "topologies", count),
        *_FAILING,
        ("harmful topologies", "harmful_topologies", count),
        _FLOOR_SHARE,
    ]
    return table("Sets by class", columns, [*rows, {"a": "all", "b": "", **sums}])


def topology_section(tables: Tables, top: int | None) -> Section:
    """List the `top` most harmful topologies or, before `inject`, the first ones."""
    rows = [row for row in tables.topologies if row.get("failing_sets", True)]
    columns = [
        ("rank", "rank", str),
        ("topology", "topology", str),
        *_COUNTS,
        *_FAILING,
        ("failure share", "failure_share", percent),
        _FLOOR_SHARE,
        ("floor covered", "floor_covered", percent),
    ]
    hidden = len(rows) - len(rows[:top])
    notes = [f"{hidden:,} more are not shown"] if hidden else []
    return table("Harmful topologies" if tables.concentration else "Topologies", columns, rows[:top], notes)


def _concentration(tables: Tables) -> Section:
    columns: list[Column] = [
        ("failing sets", "failing_sets", count),
        ("harmful topologies", "harmful_topologies", count),
        ("mixed", "mixed", count),
        ("all fail", "all_fail", count),
        ("top three", "top_three_share", percent),
    ]
    return table("Concentration", columns, [tables.concentration])


def catalogue_sections(tables: Tables, by: str, top: int | None = None) -> list[Section]:
    """Give the table by class or by topology and, after `inject`, how concentrated the failures are."""
    sections = []
    if by == "class":
        sections.append(_by_class(tables))
    if by == "topology":
        sections.append(topology_section(tables, top))
    if tables.concentration:
        sections.append(_concentration(tables))
    return sections


def ranks_across(every: dict[str, Tables]) -> list[Section]:
    """Show where each run's three worst topologies stand in the other runs."""
    runs = [
        (label, {row["topology"]: row for row in t.topologies})
        for label, t in every.items()
        if t.concentration
    ]
    worst = {row["topology"]: row for t in every.values() for row in t.topologies[:3] if row.get("rank")}
    if len(runs) < 2 or not worst:
        return []

    def standing(row: Row | None) -> str:
        return f"{row['rank']} / {row['failing_percent']:.1f}%" if row and row["rank"] else "-"

    cells = [
        [name, f"({row['a']},{row['b']})", *(standing(rows.get(name)) for _, rows in runs)]
        for name, row in worst.items()
    ]
    return [
        Section(
            "Ranks across decoders",
            ["topology", "class", *(label for label, _ in runs)],
            cells,
            ["rank / failing %"],
        )
    ]
