"""What a search will cost, from a random sample of its tree (Knuth, Math. Comp. 29, 121)."""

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

_SAMPLE = 200
_SECONDS_PER_CANDIDATE = 15e-9  # a step tries about as many candidates as a check has faults
_WARN_SECONDS, _REFUSE_SECONDS = 1_800, 2 * 3_600


@dataclass(frozen=True)
class Cost:
    steps: float = 0
    sets: float = 0  # orbits, like everything else here
    cells: float = 0  # fault indices in all

    def __add__(self, other: Cost) -> Cost:
        return Cost(self.steps + other.steps, self.sets + other.sets, self.cells + other.cells)

    def __mul__(self, factor: float) -> Cost:
        return Cost(self.steps * factor, self.sets * factor, self.cells * factor)


def roots_of(model: Model) -> Array:
    """A fault of each orbit that a set could hold."""
    return int32(np.unique(model.group.faults.least[model.degrees > 0]))


def _breadth(index: Index) -> float:
    """The degree of the check on a random edge."""
    degrees = index.faults.lengths().astype(float)
    return max(10.0, float((degrees**2).sum() / max(1, degrees.sum())))


def _sample(rows: Array) -> Array:
    return int32(rows[np.argsort(derive(np.arange(len(rows))))[:_SAMPLE]])


def _thinned(index: Index, a_max: int, walk: Callable[[Tally], int]) -> tuple[Tally, int]:
    """The walk that keeps the most branches while staying short."""
    patience = 2 * _SAMPLE + int(500_000 / _breadth(index))
    low, high, keep = 1e-7, 1.0, 1.0
    best = Tally.blank(a_max, 0, low), 0
    for _ in range(9):
        tally = Tally.blank(a_max, 1 << 16, keep, patience)
        if (count := walk(tally)) < 0:
            high = keep
        elif keep == 1:
            return tally, count
        else:
            low, best = keep, (tally, count)
        keep = math.sqrt(low * high)
    return best


def cycles_cost(index: Index, roots: Array, length: int, table: Array) -> tuple[Cost, Array]:
    """The cost of listing the seeds of one length, and some of them."""
    chosen = _sample(roots)
    tally, count = _thinned(
        index, length, lambda t: find_cycles(index, chosen, length, table[length, length], t)
    )
    seeds = count / tally.keep ** (length - 2)
    steps = sum(nodes / tally.keep ** (held - 1) for held, nodes in enumerate(tally.nodes.tolist()))
    return Cost(steps, seeds, seeds * length) * (len(roots) / len(chosen)), tally.found[:count, 3:]


def growth_cost(index: Index, seeds: Array, table: Array, search: Search) -> Cost:
    """The mean cost of expanding one of these seeds."""
    if not len(seeds):
        return Cost()
    chosen, sizes = _sample(seeds), np.arange(search.a_max + 1)
    tally, _ = _thinned(
        index, search.a_max, lambda t: expand_seeds(index, chosen, table, search.b_max, search.leaves, t)
    )
    weights = (1 / tally.keep) ** np.maximum(0, sizes - seeds.shape[1])
    if not search.leaves:
        weights[-1] = weights[-2]  # the last dot is never thinned
    sets = tally.sets * weights
    return Cost(float(tally.nodes @ weights), float(sets.sum()), float(sets @ sizes)) * (1 / len(chosen))


def core_seconds(cost: Cost, index: Index) -> float:
    return cost.steps * _breadth(index) * _SECONDS_PER_CANDIDATE


def running_costs(model: Model, index: Index, search: Search) -> Iterator[tuple[int, Cost, Cost]]:
    """For each length of seed: the cost of listing those, and of the whole search up to there."""
    roots, table, cost = roots_of(model), expansion_table(model, search.a_max, search.b_max), Cost()
    for length in range(2, search.a_max + 1) if len(roots) else ():
        listing, sample = cycles_cost(index, roots, length, table)
        cost += Cost(listing.steps) + growth_cost(index, sample, table, search) * listing.sets
        yield length, listing, cost


def judge(
    cost: Cost, index: Index, search: Search, force: bool, context: Context, final: bool = True
) -> None:
    """Refuse a search of hours, or one that later stages could not hold; mention one that is merely long."""
    seconds = core_seconds(cost, index)
    memory = 4 * cost.cells + 16 * cost.sets  # the sets, and about as much again for their supports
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
