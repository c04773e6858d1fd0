"""Tables of a catalogue's trapping sets and their failures, by class and by topology."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demts.analysis.floor import contributions
from demts.context import DEFAULT, Context
from demts.errors import require
from demts.events import Progress
from demts.injection.supports import choices, find_subsets
from demts.model.channels import channels_at
from demts.model.model import Model
from demts.model.orbits import members, representatives
from demts.rows import Row
from demts.rowset import RowIndex
from demts.search.topology import with_topologies
from demts.sparse import Array, Ragged
from demts.stream.records import Failures, Sets, require_catalogue
from demts.stream.run import Run

# These are the values of `lets-table --by` that this module serves.
CATALOGUE_TABLES = ("class", "topology", "concentration")
Key = tuple[int, int, str]  # (a, b, topology)


class _Listed(NamedTuple):
    """The failures of one weight, ready to be looked up."""

    orbits: RowIndex
    exact: RowIndex | None  # With `--every-member`, this finds the failing members themselves.
    chance: Array  # This is the chance to fail in one decode, scaled up if the support was sampled.
    offset: int  # This is the index of its first row among the failures of all weights.


class _Summary(NamedTuple):
    """The counts for one batch of sets, by topology."""

    keys: list[Key]
    totals: Array  # [key, 5]: sets, orbits, failing sets, harmful orbits, logical operators
    pairs: Array  # There is a row (key, support) for each failing support in a set of that topology.
    slopes: Array  # [pair]: the derivative of the failing sets by that support's chance


def _listed(run: Run) -> list[_Listed]:
    action, every = run.header.model.group.faults, run.header.injection and run.header.injection.every_member
    offsets = np.cumsum([0, *map(len, run.failures)]).tolist()
    return [
        _Listed(
            RowIndex(representatives(action, f.faults).rows),
            RowIndex(f.faults) if every else None,
            f.rate / f.inclusion,
            at,
        )
        for f, at in zip(run.failures, offsets)
    ]


def _failing_members(model: Model, faults: Array, listed: list[_Listed]) -> Array:
    """Count the members of each set's orbit that hold a failing support, after `--every-member`."""
    rows, source = members(model.group.faults, faults)
    survives = np.ones(len(rows))
    for table in listed:
        assert table.exact is not None
        for pick in choices(rows.shape[1], table.exact.rows.shape[1]):
            survives *= 1 - np.append(table.chance, 0)[table.exact.find(rows[:, pick])]
    return np.bincount(source, 1 - survives, len(faults))


def _summarise(model: Model, sets: Sets, listed: list[_Listed]) -> _Summary:
    """Count a batch's sets by topology. A set fails with a chance of 1 − Π (1 − chance) over its supports."""
    sets = with_topologies(model, sets)
    assert sets.topology is not None
    topology, sizes = sets.topology.astype(np.int64), sets.orbit_size.astype(float)
    survives, harmful, pairs = np.ones(len(sets)), np.zeros(len(sets), bool), [np.zeros((0, 2), np.int64)]
    for table in listed:
        for where, found in find_subsets(model, sets.faults, table.orbits):
            survives[where] *= (1 - np.append(table.chance, 0)[found]).prod(axis=1)
            harmful[where] |= (found >= 0).any(axis=1)
            row, column = np.nonzero(found >= 0)
            support = table.offset + found[row, column].astype(np.int64)
            pairs.append(np.column_stack([where.start + row, support]))
    failing = sizes * (1 - survives)
    if listed and listed[0].exact is not None:
        for rows in np.array_split(np.flatnonzero(harmful), 1 + harmful.sum() // 4096):
            failing[rows] = _failing_members(model, sets.faults[rows], listed)
    logical, silent = np.zeros(len(sets)), np.flatnonzero(sets.b == 0)
    logical[silent] = sizes[silent] * model.flips(Ragged.from_matrix(sets.faults[silent])).any(axis=1)
    columns = sizes, np.ones(len(sets)), failing, harmful, logical
    b = np.zeros(len(sets.labels), int)
    b[topology] = sets.b
    keys = [(sets.size, odd, label) for odd, label in zip(b.tolist(), sets.labels)]
    totals = np.column_stack([np.bincount(topology, column, len(keys)) for column in columns])
    row, support = np.concatenate(pairs).T
    own = 1 - np.concatenate([np.zeros(0), *(table.chance for table in listed)])[support]
    slopes = sizes[row] * survives[row] / np.where(own == 0, 1, own)
    unique, same = np.unique(np.column_stack([topology[row], support]), axis=0, return_inverse=True)
    return _Summary(keys, totals, unique, np.bincount(same.ravel(), slopes, len(unique)))


def _floor_shares(model: Model, failures: list[Failures], listed: list[_Listed]) -> Array:
    """Give each failing orbit's share of the floor's estimate, on the row where lookups find that orbit."""
    channels = channels_at(model, model.p)
    parts = [
        np.bincount(t.orbits.first, contributions(f, channels, channels.chance) * f.rate, len(f))
        for f, t in zip(failures, listed)
    ]
    shares = np.concatenate([np.zeros(0), *parts])
    return shares / (shares.sum() or 1)


def _stderr(variance: list[float], slopes: list[defaultdict[int, float]]) -> int:
    """Give the standard error that the budget's random choices add to a count of failing sets.

    It comes from the Efron-Stein inequality, so it errs high.
    """
    total = defaultdict[int, float](float)
    for part in slopes:
        for support, slope in part.items():
            total[support] += slope
    return round(math.sqrt(sum(slope**2 * variance[support] for support, slope in total.items())))


@dataclass(frozen=True)
class Tables:
    """The rows of `lets-table` for a catalogue."""

    classes: list[Row]
    topologies: list[Row]  # After `inject`, those with the most failing sets come first.
    # This sums up how the failures spread over the topologies. It is empty before `inject`.
    concentration: Row


def tabulate(run: Run, context: Context = DEFAULT) -> Tables:
    """Count a run's trapping sets by class and by topology, with their failures if it has been injected."""
    require_catalogue(run.header)
    model, listed, injected = run.header.model, _listed(run), run.header.injection is not None
    totals: defaultdict[Key, Array] = defaultdict(lambda: np.zeros(5))
    # For each failing support, these are the topologies that hold it.
    holders: defaultdict[int, set[Key]] = defaultdict(set)
    slopes: defaultdict[Key, defaultdict[int, float]] = defaultdict(lambda: defaultdict(float))
    done, size = 0, sum(map(len, run.sets))
    for sets, summary in zip(run.sets, context.map(lambda sets: _summarise(model, sets, listed), run.sets)):
        for key, row in zip(summary.keys, summary.totals):
            totals[key] += row
        for (k, support), slope in zip(summary.pairs.tolist(), summary.slopes.tolist()):
            holders[support].add(summary.keys[k])
            slopes[summary.keys[k]][support] += slope
        done += len(sets)
        context.listen(Progress("sets", done, size))
    share, covered = defaultdict[Key, float](float), defaultdict[Key, float](float)
    for support, part in enumerate(_floor_shares(model, run.failures, listed).tolist()):
        smallest = [key for key in holders[support] if key[0] == min(holders[support])[0]]
        for key in holders[support]:
            covered[key] += part
            share[key] += part / len(smallest) * (key in smallest)
    variance = [v for f, t in zip(run.failures, listed) for v in (t.chance**2 * (1 - f.inclusion)).tolist()]
    approximate = {"approximate": run.header.model.approximate}
    marks = {"sampled": run.is_budgeted, "selection": run.header.selection, **approximate}

    def row_of(keys: list[Key]) -> Row:
        """Add up these topologies, which are all of one class, into the fields of a row."""
        sets, orbits, failing, _, logical = np.sum([totals[key] for key in keys], axis=0).tolist()
        row: Row = {"sets": round(sets), "orbits": round(orbits), "topologies": len(keys)}
        if keys[0][1] == 0:
            row |= {"stabilizers": round(sets - logical), "logicals": round(logical)}
        if injected:
            harmful = sum(bool(totals[key][3]) for key in keys)
            # A sampled count can exceed the number of sets, so it is capped. A class is summed from the
            # uncapped counts of its topologies, because capping those would bias it.
            count = min(round(sets), max(round(round(failing, 6)), int(harmful > 0)))
            row |= {
                "decoder": str(run.header.decoder),
                "failing_sets": count,
                "failing_percent": 100 * count / sets,
            }
            row |= {"harmful_topologies": harmful, "floor_share": sum(share[key] for key in keys), **marks}
            row["failing_sets_stderr"] = (
                _stderr(variance, [slopes[key] for key in keys]) if marks["sampled"] and harmful else None
            )
        return row | approximate

    present = sorted(key for key in totals if totals[key][0])
    by_class: defaultdict[tuple[int, int], list[Key]] = defaultdict(list)
    for key in present:
        by_class[key[:2]].append(key)
    classes = [{"a": a, "b": b, **row_of(keys)} for (a, b), keys in by_class.items()]
    topologies = [{"a": key[0], "b": key[1], "topology": key[2], **row_of([key])} for key in present]
    if not injected:
        return Tables(classes, topologies, {})
    for key, row in zip(present, topologies):
        row["floor_covered"] = covered[key]
    topologies.sort(key=lambda row: -row["failing_sets"])
    total = {"failing_sets": sum(row["failing_sets"] for row in classes)}
    return Tables(
        classes, topologies, total | _rank(topologies) | {"decoder": str(run.header.decoder), **marks}
    )


def _rank(topologies: list[Row]) -> Row:
    """Add ranks and shares to the sorted rows, and sum up how concentrated the failures are."""
    harmful = [row for row in topologies if row["failing_sets"]]
    total = sum(row["failing_sets"] for row in harmful)
    for rank, row in enumerate(topologies, 1):
        row |= {
            "rank": rank if row["failing_sets"] else None,
            "failure_share": row["failing_sets"] / (total or 1),
        }
    all_fail = sum(row["failing_sets"] == row["sets"] for row in harmful)
    return {
        "topologies": len(topologies),
        "harmful_topologies": len(harmful),
        "mixed": len(harmful) - all_fail,
        "all_fail": all_fail,
        "top_three_share": sum(row["failure_share"] for row in harmful[:3]),
    }


def rows_by(tables: Tables, by: str) -> list[Row]:
    """Give the rows of the table that `by` names, which is one of `CATALOGUE_TABLES`."""
    require(
        by != "concentration" or tables.concentration, "the stream has no failures to rank: run inject first"
    )
    if by == "concentration":
        return [tables.concentration]
    return tables.classes if by == "class" else tables.topologies
