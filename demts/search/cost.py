"""Forecasting a search's cost from a random sample of its tree (Knuth, Math. Comp. 29, 121)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from demts.context import Context
from demts.errors import DemtsError
from demts.hashing import derive
from demts.model.model import Model
from demts.search.bounds import expansion_table
from demts.search.cycles import find_cycles
from demts.search.expand import expand_seeds
from demts.search.index import Index, Tally
from demts.sparse import Array, int32
from demts.stream.records import Search

# A forecast starts from at most this many faults or seeds, so that it stays short.
_SAMPLE = 200
# This is the rough time to try one candidate fault. A step tries about as many as a check has faults.
_SECONDS_PER_CANDIDATE = 15e-9
# A search gets a warning past half a core-hour, and needs `--force` past two core-hours.
_WARN_SECONDS, _REFUSE_SECONDS = 1_800, 2 * 3_600


@dataclass(frozen=True)
class Cost:
    """The expected size of a search. Costs can be added, and multiplied by a number."""

    steps: float = 0  # These are the nodes of the search tree.
    sets: float = 0  # An orbit of sets counts once, here and in the other fields.
    cells: float = 0  # This is the number of fault indices in all those sets.

    def __add__(self, other: Cost) -> Cost:
        return Cost(self.steps + other.steps, self.sets + other.sets, self.cells + other.cells)

    def __mul__(self, factor: float) -> Cost:
        return Cost(self.steps * factor, self.sets * factor, self.cells * factor)


def starting_faults(model: Model) -> Array:
    """Give the faults from which the search starts: the least of each orbit of faults that have a check."""
    return int32(np.unique(model.group.faults.least[model.degrees > 0]))


def _breadth(index: Index) -> float:
    """Give the mean degree of the check on a random edge of the Tanner graph, or 10 if that is more."""
    degrees = index.faults.lengths().astype(float)
    return max(10.0, float((degrees**2).sum() / max(1, degrees.sum())))


def _sample(rows: Array) -> Array:
    return int32(rows[np.argsort(derive(np.arange(len(rows))))[:_SAMPLE]])


def _thinned(index: Index, a_max: int, walk: Callable[[Tally], int]) -> tuple[Tally, int]:
    """Run a walk with about the highest chance of keeping a branch at which it stays short.

    That chance is found by bisection of its logarithm. The results are the walk's tally and its count of
    sets.
    """
    most_nodes = 2 * _SAMPLE + int(500_000 / _breadth(index))
    low, high, keep = 1e-7, 1.0, 1.0
    best = Tally.blank(a_max, 0, low), 0
    for _ in range(9):
        tally = Tally.blank(a_max, 1 << 16, keep, most_nodes)
        if (count := walk(tally)) < 0:
            high = keep
        elif keep == 1:
            return tally, count
        else:
            low, best = keep, (tally, count)
        keep = math.sqrt(low * high)
    return best


def cycles_cost(index: Index, roots: Array, length: int, table: Array) -> tuple[Cost, Array]:
    """Estimate the cost of listing the seed cycles of one length. Also give some of them, one in each row."""
    chosen = _sample(roots)
    tally, count = _thinned(
        index, length, lambda t: find_cycles(index, chosen, length, table[length, length], t)
    )
    seeds = count / tally.keep ** (length - 2)
    steps = sum(nodes / tally.keep ** (held - 1) for held, nodes in enumerate(tally.nodes.tolist()))
    return Cost(steps, seeds, seeds * length) * (len(roots) / len(chosen)), tally.found[:count, 3:]


def growth_cost(index: Index, seeds: Array, table: Array, search: Search) -> Cost:
    """Estimate the mean cost of expanding one of these seeds, which are the rows of a matrix."""
    if not len(seeds):
        return Cost()
    chosen, sizes = _sample(seeds), np.arange(search.a_max + 1)
    tally, _ = _thinned(
        index, search.a_max, lambda t: expand_seeds(index, chosen, table, search.b_max, search.leaves, t)
    )
    weights = (1 / tally.keep) ** np.maximum(0, sizes - seeds.shape[1])
    if not search.leaves:
        weights[-1] = weights[-2]  # The choice of the last fault is never thinned.
    sets = tally.sets * weights
    return Cost(float(tally.nodes @ weights), float(sets.sum()), float(sets @ sizes)) * (1 / len(chosen))


def core_seconds(cost: Cost, index: Index) -> float:
    """Convert a cost to a rough time on one core, in seconds."""
    return cost.steps * _breadth(index) * _SECONDS_PER_CANDIDATE


def running_costs(model: Model, index: Index, search: Search) -> Iterator[tuple[int, Cost, Cost]]:
    """Yield each length of seed, the cost of listing those seeds, and the whole search's cost so far."""
    roots, table, cost = starting_faults(model), expansion_table(model, search.a_max, search.b_max), Cost()
    for length in range(2, search.a_max + 1) if len(roots) else ():
        listing, sample = cycles_cost(index, roots, length, table)
        cost += Cost(listing.steps) + growth_cost(index, sample, table, search) * listing.sets
        yield length, listing, cost


def judge(
    cost: Cost, index: Index, search: Search, force: bool, context: Context, final: bool = True
) -> None:
    """Refuse a search that would take hours or overflow the memory, and warn of one that is merely large.

    With `force` nothing is refused. If `final` is false, the cost is only a part of the total, and so it gets
    no warning yet.
    """
    seconds = core_seconds(cost, index)
    # These bytes hold the sets, and about as much again for their supports.
    memory = 4 * cost.cells + 16 * cost.sets
    refused = not force and (seconds > _REFUSE_SECONDS or memory > context.memory)
    large = final and (seconds > _WARN_SECONDS or memory > context.memory / 4)
    if not (refused or large):
        return
    applies = {
        "lower lets-cycles --a-max or --b-max": True,
        "drop --leaves": search.leaves,
        "keep one basis with dem-build --basis x|z": _breadth(index) > 60,
        "use fewer dem-build --rounds": True,
        "keep --symmetry auto": len(index.action.image) == 1,
    }
    flags = [flag for flag, helps in applies.items() if helps]
    message = (
        f"by a sample, this search needs at least {seconds / 3600:.2g} core-hours, "
        f"and {memory / 1e9:.2g} GB of memory "
        f"for {cost.sets:.2g} orbits of sets; to shrink it, {', '.join(flags)}"
    )
    if refused:
        raise DemtsError(f"{message}; --force runs it as it is")
    context.warn(message)
