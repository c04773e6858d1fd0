"""The likeliest errors, decoded one by one, with no added noise that could cure their failures.

This is a search, so it may stop anywhere and adds no bias. The errors that fail are listed for importance
sampling, which then meets them among other faults too. If their decodes repeat exactly, the sum of their
chances is a part of the rate that needs no sampling at all.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from demts.hashing import derive, uniform
from demts.sampling.budget import Budget, in_batches
from demts.sampling.event import Event
from demts.sampling.samples import NONE, Samples
from demts.sparse import Array, Ragged

# At most this many errors are decoded. That takes in every pair of 1,400 faults.
_MOST = 1 << 20
_FIRST = 1024  # The search starts with this many, and goes on by a quarter at a time.
_RAREST = 1e-300  # No error is taken that is less likely than this.
# Costs are made to differ by up to this much, so that a limit can fall among errors that are equally likely.
_TIE_BREAK = 1e-3
_BISECTIONS = 24  # This many narrow that limit to far less than the line above.
# Each use of randomness has a number, from which it derives keys of its own.
_DECODING, _CHOOSING, _REPEATING = range(3)


def _sets_within(costs: Array, limit: float, most: int) -> list[Array] | None:
    """List the sets of these ascending costs that add up to at most `limit`, or give None if over `most` do.

    The list has a matrix of indices for each size of set, from the empty one up.
    """
    sets, last, sums = [np.zeros((1, 0), np.int32)], np.full(1, -1), np.zeros(1)
    while (counts := (np.searchsorted(costs, limit - sums, side="right") - last - 1).clip(min=0)).any():
        if sum(map(len, sets)) + counts.sum() > most:
            return None
        rows = np.repeat(np.arange(len(counts)), counts)
        last = (last + 1 - (np.cumsum(counts) - counts))[rows] + np.arange(len(rows))
        sums = sums[rows] + costs[last]
        sets.append(np.column_stack([sets[-1][rows], last.astype(np.int32)]))
    return sets


def likeliest_errors(probability: Array, least: float, most: int) -> tuple[Ragged, Array]:
    """Give up to `most` errors of chance about `least` or more, the likeliest first, and their chances.

    The faults are taken to be independent. The first error is always the empty one.
    """
    with np.errstate(divide="ignore"):
        costs = np.log1p(-probability) - np.log(probability)
    ranks = costs + _TIE_BREAK * np.linspace(0, 1, len(costs))
    order = np.argsort(ranks)
    quiet = float(np.log1p(-probability).sum())
    low, high = -1.0, quiet - math.log(max(least, _RAREST))
    if (sets := _sets_within(ranks[order], high, most)) is None:
        sets = [np.zeros((1, 0), np.int32)]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            fewer = _sets_within(ranks[order], middle, most)
            low, high, sets = (middle, high, fewer) if fewer else (low, middle, sets)
    errors = Ragged.join(Ragged.from_matrix(order[rows]) for rows in sets)
    chances = np.exp(quiet - np.bincount(errors.owners(), costs[errors.items], errors.size))
    by_chance = np.argsort(-chances, kind="stable")
    return errors.take(by_chance), chances[by_chance]


class Likeliest(NamedTuple):
    """What the search found."""

    found: Samples = NONE  # These errors are in the event, the likeliest first. Each weighs its own chance.
    is_exact: bool = False  # Whether they are in it at every decode, so that their weights are exact.


async def _hits(budget: Budget, event: Event, errors: Ragged, weights: Array, key: Array) -> Samples:
    """Decode these errors, and give those in the event, with their rows as their parents."""

    async def batch(rows: Array) -> Samples:
        inside, hits = await event.hits(budget, errors.take(rows), derive(key, rows))
        return hits._replace(weight=weights[rows[inside]], parent=rows[inside])

    return Samples.join(await in_batches(errors.size, budget.batch_size(errors.lengths().max()), batch))


async def _repeat_exactly(budget: Budget, event: Event, found: Samples, repeats: int, key: Array) -> bool:
    """Tell whether this many of the errors, drawn by their chances, each end the same with a fresh key."""
    sums = np.cumsum(found.weight)
    some = found.take(np.searchsorted(sums, sums[-1] * uniform(derive(key, _CHOOSING, np.arange(repeats)))))
    again = await _hits(budget, event, some.faults, some.weight, derive(key, _REPEATING))
    return all(
        np.array_equal(getattr(some, name), getattr(again, name)) for name in ("iterations", "mistakes")
    )


async def search_likeliest(
    budget: Budget, event: Event, probability: Array, least: float, cost: float, repeats: int, key: Array
) -> Likeliest:
    """Decode the errors of chance `least` or more to their ends, the likeliest first, for about this cost.

    Nothing is assumed of a user's decoder, so `repeats` further decodes test whether its failures are sure.
    """
    most = int(min(_MOST, budget.left - repeats, max(1, cost / budget.shot_cost(1, 1))))
    if most < 1:
        return Likeliest()
    errors, chances = likeliest_errors(probability, least, most)
    are_independent, event = event.exclusion is None, event.uncapped._replace(exclusion=None)
    parts, done = [], 0
    while done < errors.size and budget.cost < cost:
        rows = np.arange(done, min(errors.size, done + max(_FIRST, done // 4)))
        parts.append(
            await _hits(budget, event, errors.take(rows), chances[rows], derive(key, _DECODING, done))
        )
        done += len(rows)
    found = Samples.join(parts)
    found = found.take(found.weight > 0)
    is_exact = (
        are_independent and found.size > 0 and await _repeat_exactly(budget, event, found, repeats, key)
    )
    return Likeliest(found, is_exact)
