"""Results as titled tables with notes, shared by the text output and the HTML page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from demts.context import Context
from demts.injection.floor import is_sampled, weight_rows
from demts.report.tables import Tables
from demts.rows import Row
from demts.stream.records import CATEGORIES
from demts.stream.run import Run

Column = tuple[str, str, Callable[[Any], str]]  # heading, field, format


class Section(NamedTuple):
    title: str
    headings: Sequence[str] = ()
    cells: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()


_count, _rate, _share, _plain = "{:,}".format, "{:.2e}".format, "{:.1%}".format, "{:g}".format
_P: Column = ("p", "p", _plain)


def _section(title: str, columns: list[Column], rows: list[Row], notes: Sequence[str] = ()) -> Section:
    shown = [column for column in columns if any(row.get(column[1]) is not None for row in rows)]
    cells = [
        ["-" if row.get(field) is None else show(row[field]) for _, field, show in shown] for row in rows
    ]
    return Section(title, [heading for heading, _, _ in shown], cells, notes)


def describe(run: Run) -> Section:
    header, model = run.header, run.header.model
    rounds = f", {model.rounds} rounds" if model.rounds else ""
    notes = [
        f"{model.num_detectors:,} detectors, {model.num_faults:,} faults, "
        f"{model.num_observables:,} observables, "
        f"symmetry of order {model.group.order}, priors at p = {model.p:g}{rounds}"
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
        notes.append(
            f"SAMPLED: {decoded:,} of {orbits:,} orbits were decoded, so counts of failures are estimates"
        )
    if header.decoder and header.decoder.name == "impulse":
        notes.append("impulse is a reconstruction of ImpulseBP, not its authors' decoder")
    return Section(
        model.name + f", decoder {header.decoder}" * bool(header.decoder), notes=[*notes, *model.notes]
    )


def _estimate_notes(run: Run, weights: list[Row]) -> list[str]:
    notes = [
        "estimate: a failing support occurs, whatever else does",
        "lower bound: it occurs alone, as in the paper's formula",
    ]
    if run.header.model.circuit is None:
        notes.append("the model has no circuit, so each fault's probability is scaled in proportion to p")
    if not run.failures:
        notes.append(
            "a floor of zero means no failure among these supports, not that the decoder never fails"
        )
    if unseen := [
        str(row["weight"])
        for row in weights
        if row["decoded_orbits"] < row["orbits"] and not row["failing_orbits"]
    ]:
        notes.append(
            f"the sample met no failure at weight {', '.join(unseen)}; "
            "the error bar cannot allow for rare ones there"
        )
    if is_sampled(run) and 0 < sum(map(len, run.failures)) < 20:
        notes.append("the sample met few failures, so the error bar is itself rough: raise --budget")
    return notes


def floor_sections(run: Run, rows: list[Row], context: Context) -> list[Section]:
    sections = []
    if run.header.injection:
        weights = weight_rows(run, context)
        columns: list[Column] = [
            _P,
            ("estimate/shot", "estimate", _rate),
            ("± stderr", "estimate_stderr", "{:.1e}".format),
        ]
        columns += [
            ("estimate/round", "estimate_per_round", _rate),
            ("lower bound/shot", "lower_bound", _rate),
        ]
        columns += [("lower bound/round", "lower_bound_per_round", _rate)]
        columns += [("Monte Carlo/shot", "monte_carlo", _rate), ("guided/shot", "guided", _rate)]
        notes = _estimate_notes(run, weights)
        if any(row["estimate"] > 0.1 for row in rows):
            notes.append("an estimate above 0.1 counts shots many times over: that p is too high for a floor")
        sections.append(_section("Error floor", columns, rows, notes))
        names = ["weight", "supports", "orbits", *["decoded_orbits"] * is_sampled(run), "failing_orbits"]
        columns = [(name.replace("_", " "), name, _count) for name in names]
        columns += [
            ("supports not converged", "not_converged", _count),
            ("supports with a logical error", "logical", _count),
        ]
        sections += [_section("Failures by weight and outcome", columns, weights)] * bool(weights)
    for name, title, more, notes in (
        ("monte_carlo", "Monte Carlo", [], []),
        (
            "guided",
            "Guided sampling",
            [
                ("listed orbits", "guided_listed", _count),
                ("unlisted rest <", "unlisted_high", "{:.1e}".format),
            ],
            [
                "measured: failing with a listed support present, which is a lower bound on the whole rate",
                "only plain shots bound the unlisted rest; the whole rate is below 95% high plus that bound",
            ],
        ),
    ):
        columns = [
            _P,
            ("rate/shot", name, _rate),
            ("95% low", f"{name}_low", _rate),
            ("95% high", f"{name}_high", _rate),
        ]
        columns += [
            ("rate/round", f"{name}_per_round", _rate),
            ("shots", f"{name}_shots", _count),
            ("errors", f"{name}_errors", _count),
        ]
        if having := [row for row in rows if name in row]:
            sections.append(_section(title, [*columns, *more], having, notes))
    if having := [row for row in rows if "cores" in row]:
        columns = [
            _P,
            ("cores", "cores", _count),
            *((name.replace("_", " "), f"coverage_{name}", _share) for name in CATEGORIES),
        ]
        notes = ["the stream has no catalogue, so no core is in one"] * (run.header.search is None)
        sections.append(_section("Coverage: what Monte Carlo's failures shrink to", columns, having, notes))
    return sections


def table_sections(tables: Tables, by: str, top: int | None = None) -> list[Section]:
    counts: list[Column] = [
        ("a", "a", str),
        ("b", "b", str),
        ("sets", "sets", _count),
        ("orbits", "orbits", _count),
    ]
    counts += [("stabilizers", "stabilizers", _count), ("logicals", "logicals", _count)]
    failing: list[Column] = [
        ("failing sets", "failing_sets", _count),
        ("± stderr", "failing_sets_stderr", _count),
        ("failing %", "failing_percent", "{:.4f}".format),
    ]
    share: Column = ("floor share", "floor_share", _share)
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
            ("topologies", "topologies", _count),
            *failing,
            ("harmful topologies", "harmful_topologies", _count),
            share,
        ]
        sections.append(
            _section("Sets by class", columns, [*tables.classes, total])
            if tables.classes
            else Section("No sets in range")
        )
    elif by == "topology":
        rows = [row for row in tables.topologies if row.get("failing_sets", True)]
        columns = [("rank", "rank", str), ("topology", "topology", str), *counts, *failing]
        columns += [
            ("failure share", "failure_share", _share),
            share,
            ("floor covered", "floor_covered", _share),
        ]
        notes = [
            "floor share: each failing support's probability goes to the smallest sets that hold it",
            "floor covered: it goes to every topology that holds it, so these add up to more than 100%",
        ]
        title = "Harmful topologies" if tables.concentration else "Topologies"
        more = [f"{len(rows) - len(rows[:top]):,} more are not shown"] * (len(rows) > len(rows[:top]))
        sections.append(
            _section(title, columns, rows[:top], more + notes * bool(tables.concentration and rows))
        )
    if tables.concentration:
        columns = [
            (name.replace("_", " "), name, _count)
            for name in ("failing_sets", "harmful_topologies", "mixed", "all_fail")
        ]
        sections.append(
            _section(
                "Concentration", [*columns, ("top three", "top_three_share", _share)], [tables.concentration]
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
