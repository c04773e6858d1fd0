"""The stages that make a catalogue of trapping sets."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from demts.context import DEFAULT, Context
from demts.errors import DemtsError, require
from demts.events import Progress
from demts.hashing import below
from demts.model.model import Model
from demts.rowset import hash_rows
from demts.search.bounds import TREE, expansion_table
from demts.search.cost import Cost, growth_cost, judge, running_costs, starting_faults
from demts.search.cycles import find_cycles
from demts.search.expand import expand_seeds
from demts.search.halving import search_hints
from demts.search.index import Index, Tally
from demts.search.topology import with_topologies
from demts.sparse import Array, int32, narrow
from demts.stream.records import (
    WHOLE,
    Header,
    Part,
    Record,
    Search,
    Sets,
    Shard,
    Stream,
    require_catalogue,
    split,
)

# A thread takes this many seeds at a time, indexed by the number of faults still to add. The more there are
# to add, the more work each seed is.
_SEEDS_PER_TASK = (1 << 16, 1 << 13, 1 << 7, 1 << 2, 1)


def dem_build(model: Model) -> Iterator[Record]:
    """Start a stream, as the command `dem-build` does.

    Args:
        model: The model that the later stages work on, such as one from `from_circuit` or `from_code`.

    Yields:
        The stream's `Header`, which holds the model.
    """
    yield Header(model)


def _found(walk: Callable[[Tally], int], a_max: int) -> list[Sets]:
    """Run a walk and give its sets. In the rare case that they do not fit, run it again with more room."""
    tally = Tally.blank(a_max, 1 << 20)
    if (count := walk(tally)) > len(tally.found):
        tally = Tally.blank(a_max, count)
        walk(tally)
    rows = tally.found[:count]
    by_size = ((a, rows[rows[:, 0] == a]) for a in np.flatnonzero(tally.sets))
    whole = (
        Sets(faults=narrow(part[:, 3 : 3 + a]), orbit_size=narrow(part[:, 2]), b=narrow(part[:, 1]))
        for a, part in by_size
    )
    return [piece for sets in whole for piece in sets.pieces()]


def lets_cycles(
    records: Stream, a_max: int = 4, b_max: int = 5, *, force: bool = False, context: Context = DEFAULT
) -> Iterator[Record]:
    """List the cycles from which the leafless elementary trapping sets grow, as `lets-cycles` does.

    Args:
        records: A stream from `dem_build`.
        a_max: The most faults in a set.
        b_max: The most odd checks of a set.
        force: Run the search even if it is forecast to take hours, or more memory than there is.
        context: The threads, the memory, and the callbacks for progress and warnings.

    Yields:
        The header, and then `Sets` with one seed cycle from each orbit, for `lets_expand` to grow.
    """
    search = Search(a_max, b_max)
    header, rest = split(records)
    require(
        header.search is None,
        "the stream already has cycles or sets: lets-cycles reads the output of dem-build",
    )
    require(not header.samplings, "the stream has Monte Carlo results: run monte-carlo after the search")
    list(rest)
    model = header.model
    for hint in search_hints(model):
        context.warn(hint)
    index, roots, table = Index.of(model), starting_faults(model), expansion_table(model, a_max, b_max)
    steps = {}
    for length, listing, cost in running_costs(model, index, search):
        steps[length] = listing.steps / len(roots)
        judge(cost, index, search, force, context, final=length == a_max)
    yield replace(header, search=search)

    def task(job: tuple[int, Array]) -> tuple[float, list[Sets]]:
        """Find the cycles of one length from some of the faults. Give the forecast steps, and the cycles."""
        length, some = job
        return steps[length] * len(some), _found(
            lambda t: find_cycles(index, some, length, table[length, length], t), length
        )

    chunks = {length: int(np.clip(100_000 / steps[length], 1, 4096)) for length in steps}
    jobs = ((k, roots[i : i + chunks[k]]) for k in steps for i in range(0, len(roots), chunks[k]))
    yield from _tracked(context.map(task, jobs), sum(steps.values()) * len(roots), context)


def lets_expand(
    records: Stream,
    *,
    leaves: bool = False,
    shard: Shard = WHOLE,
    force: bool = False,
    context: Context = DEFAULT,
) -> Iterator[Record]:
    """Replace the seed cycles by the trapping sets that grow from them, as `lets-expand` does.

    Args:
        records: A stream from `lets_cycles`, which has set the range of a and b.
        leaves: List all connected elementary sets, including trees and other sets with leaves.
        shard: The share of the seeds to expand. By default it is all of them.
        force: Run a search with leaves even if it is forecast to take hours, or more memory than there is.
        context: The threads, the memory, and the callbacks for progress and warnings.

    Yields:
        The header, a record that names the shard if there is one, and then `Sets` with one set from each
        orbit.
    """
    header, rest = split(records)
    if header.search is None:
        raise DemtsError("the stream has no seed cycles: run lets-cycles before lets-expand")
    require(
        not header.search.expanded,
        "the stream's sets are already expanded: lets-expand reads the output of lets-cycles",
    )
    model, search = header.model, replace(header.search, expanded=True, leaves=leaves)
    batches = [record.faults for record in rest if isinstance(record, Sets)]
    if leaves:
        batches.append(starting_faults(model)[:, None])
    index, table = Index.of(model), expansion_table(model, search.a_max, search.b_max)
    seeds, costs = {}, {}
    for girth in sorted({batch.shape[1] for batch in batches}):
        rows = np.concatenate([batch for batch in batches if batch.shape[1] == girth])
        seeds[girth] = rows[below(hash_rows(rows), shard.count) == shard.index]
        costs[girth] = growth_cost(index, seeds[girth], table, search)
    total = sum((costs[girth] * len(seeds[girth]) for girth in seeds), Cost())
    if TREE in seeds:  # `lets_cycles` has already judged the cost of a search without leaves.
        judge(total, index, search, force, context)
    yield replace(header, search=search)
    if shard != WHOLE:
        yield Part(expand=shard)

    def task(some: Array) -> tuple[float, list[Sets]]:
        """Expand some seeds of one girth. Give the forecast steps, and the sets."""
        sets = _found(
            lambda t: expand_seeds(index, int32(some), table, search.b_max, leaves, t), search.a_max
        )
        return costs[some.shape[1]].steps * len(some), sets

    chunks = {girth: _SEEDS_PER_TASK[min(4, search.a_max - girth)] for girth in seeds}
    jobs = (rows[i : i + chunks[k]] for k, rows in seeds.items() for i in range(0, len(rows), chunks[k]))
    yield from _tracked(context.map(task, jobs), total.steps, context)


def _tracked(results: Iterator[tuple[float, list[Sets]]], total: float, context: Context) -> Iterator[Sets]:
    """Yield the sets of each task, and report its forecast steps as progress."""
    done = 0.0
    for steps, batches in results:
        done += steps
        context.listen(Progress("steps", done, total))
        yield from batches


def lets_canon(records: Stream, *, context: Context = DEFAULT) -> Iterator[Record]:
    """Label each set with its topology, as `lets-canon` does.

    This stage is optional, because the tables work out any labels that are missing.

    Args:
        records: A stream with a catalogue of trapping sets, before or after `inject`.
        context: The threads, and the callback for progress.

    Yields:
        The same records, with `topology` and `labels` filled in for each batch of `Sets`.
    """
    header, rest = split(records)
    require_catalogue(header)
    yield header
    done = 0
    for record in context.map(lambda r: with_topologies(header.model, r) if isinstance(r, Sets) else r, rest):
        if isinstance(record, Sets):
            done += len(record)
            context.listen(Progress("sets", done))
        yield record
