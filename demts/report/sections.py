"""Results as titled tables with notes, shared by the text output and the HTML page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from demts.injection.floor import is_sampled
from demts.model.model import Model
from demts.report.tables import Tables
from demts.rows import Row
from demts.sampling.rates import may_discard
from demts.stream.run import Run

Column = tuple[str, str, Callable[[Any], str]]  # heading, field, format


class Section(NamedTuple):
    title: str
    headings: Sequence[str] = ()
    cells: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()


count, percent = "{:,}".format, "{:.1%}".format


def share_text(row: Row, name: str) -> str:
    """A share and its standard error, which is never rounded to nothing."""
    return f"{row[name]:.0%} ± {max(0.01, row[f'{name}_stderr']):.0%}"


def relative(error: float) -> str:
    return f"{error:.0%}" if error >= 0.01 else "under 1%"


def discard_text(rate: float) -> str:
    """With digits enough to show what is kept."""
    return f"{100 * rate:.3g}%" if rate < 0.99 or rate == 1 else f"all but {100 * (1 - rate):.2g}%"


def per_shot(run: Run) -> str:
    return "kept shot" if may_discard(run) else "shot"


def _judging(model: Model) -> list[str]:
    def named(observables: tuple[int, ...]) -> str:
        return ", ".join(f"L{k}" for k in observables)

    notes = []
    if detectors := len(model.postselected_detectors):
        notes.append(f"a shot is discarded if any of {detectors:,} post-selected detectors fires")
    if model.postselected_observables:
        notes.append(
            f"a shot is discarded if it gets any of these wrong: {named(model.postselected_observables)}"
        )
    if model.kept_observables:
        notes.append(f"only these observables can fail: {named(model.kept_observables)}")
    return notes


def table(title: str, columns: list[Column], rows: list[Row], notes: Sequence[str] = ()) -> Section:
    shown = [column for column in columns if any(row.get(column[1]) is not None for row in rows)]
    cells = [
        ["-" if row.get(field) is None else show(row[field]) for _, field, show in shown] for row in rows
    ]
    return Section(title, [heading for heading, _, _ in shown], cells, notes)


def describe(run: Run) -> Section:
    header, model = run.header, run.header.model
    rounds = f", {model.rounds} rounds" if model.rounds else ""
    priors = f"noise at p = {model.p:g}" if model.believed else f"priors at p = {model.p:g}"
    notes = [
        f"{model.num_detectors:,} detectors, {model.num_faults:,} faults, "
        f"{model.num_observables:,} observables, "
        f"symmetry of order {model.group.order}, {priors}{rounds}"
    ]
    if header.search:
        kind = "elementary sets, leaves included," if header.search.leaves else "LETS"
        weights = f", supports of weight ≤ {header.injection.w_max}" if header.injection else ""
        notes.append(f"{kind} with a ≤ {header.search.a_max}, b ≤ {header.search.b_max}{weights}")
    if header.selection:
        notes.append("SELECTION: the sets or failures were imported or filtered, and may not be all")
    if is_sampled(run):
        decoded, orbits = (
            sum(getattr(t, field) for t in run.tested) for field in ("decoded_orbits", "orbits")
        )
        some = f"{decoded:,} of {orbits:,}" if decoded < orbits else "only some"
        notes.append(f"SAMPLED: {some} orbits were decoded, so counts of failures are estimates")
    if header.decoder and header.decoder.kind.caveat:
        notes.append(header.decoder.kind.caveat)
    title = f"{model.name}, decoder {header.decoder}" if header.decoder else model.name
    return Section(title, notes=[*notes, *_judging(model), *model.notes])


def table_sections(tables: Tables, by: str, top: int | None = None) -> list[Section]:
    counts: list[Column] = [
        ("a", "a", str),
        ("b", "b", str),
        ("sets", "sets", count),
        ("orbits", "orbits", count),
    ]
    counts += [("stabilizers", "stabilizers", count), ("logicals", "logicals", count)]
    failing: list[Column] = [
        ("failing sets", "failing_sets", count),
        ("± stderr", "failing_sets_stderr", count),
        ("failing %", "failing_percent", "{:.4f}".format),
    ]
    share: Column = ("floor share", "floor_share", percent)
    sections = []
    if by == "class":
        summed = ("sets", "orbits", "topologies", "failing_sets", "harmful_topologies")
        total = {
            "a": "all",
            "b": "",
            **{k: sum(row[k] for row in tables.classes) for k in summed if k in (*tables.classes, {})[0]},
        }
        columns = [
            *counts,
            ("topologies", "topologies", count),
            *failing,
            ("harmful topologies", "harmful_topologies", count),
            share,
        ]
        sections.append(
            table("Sets by class", columns, [*tables.classes, total])
            if tables.classes
            else Section("No sets in range")
        )
    elif by == "topology":
        rows = [row for row in tables.topologies if row.get("failing_sets", True)]
        columns = [("rank", "rank", str), ("topology", "topology", str), *counts, *failing]
        columns += [
            ("failure share", "failure_share", percent),
            share,
            ("floor covered", "floor_covered", percent),
        ]
        notes = [
            "floor share: each failing support's probability goes to the smallest sets that hold it",
            "floor covered: it goes to every topology that holds it, so these add up to more than 100%",
        ]
        title = "Harmful topologies" if tables.concentration else "Topologies"
        hidden = len(rows) - len(rows[:top])
        more = [f"{hidden:,} more are not shown"] if hidden else []
        sections.append(
            table(title, columns, rows[:top], more + notes if tables.concentration and rows else more)
        )
    if tables.concentration:
        columns = [
            (name.replace("_", " "), name, count)
            for name in ("failing_sets", "harmful_topologies", "mixed", "all_fail")
        ]
        sections.append(
            table(
                "Concentration", [*columns, ("top three", "top_three_share", percent)], [tables.concentration]
            )
        )
    return sections


def ranks_across(every: list[Tables], labels: list[str]) -> list[Section]:
    """Where each run's three worst topologies stand in the others."""
    runs = [
        (label, {row["topology"]: row for row in t.topologies})
        for label, t in zip(labels, every)
        if t.concentration
    ]
    worst = {row["topology"]: row for t in every for row in t.topologies[:3] if row.get("rank")}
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


def run_labels(runs: list[Run]) -> list[str]:
    """The shortest names that tell the runs apart."""
    names = [str(run.header.decoder or "no decoder") for run in runs]
    if len({run.header.model.name for run in runs}) > 1:
        names = [f"{run.header.model.name} {name}" for run, name in zip(runs, names)]
    return [f"{name} #{k + 1}" if names.count(name) > 1 else name for k, name in enumerate(names)]
