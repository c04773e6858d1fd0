"""The stage that adds a model's distance and its lightest logical errors to a stream."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from demts import limits
from demts.context import DEFAULT, Context
from demts.distance.lightest import Search
from demts.distance.summed import unnoticed
from demts.errors import DemtsError, require
from demts.model.gf2 import dependencies, ones
from demts.model.model import Model
from demts.model.orbits import least_images
from demts.sparse import Array, Ragged
from demts.stream.records import Lightest, Record, Stream, split


def _any_logical(model: Model) -> Array:
    """Give the first logical error that elimination meets. Refuse a model that has none."""
    (detectors, _, flips), count = unnoticed(model), model.num_faults
    tags = (int.from_bytes(row.tobytes(), "little") << count | 1 << fault for fault, row in enumerate(flips))
    for tag in dependencies(detectors.lists(), tags, count + 64 * flips.shape[1]):
        if tag >> count:
            return ones(tag & (1 << count) - 1)
    raise DemtsError("the model has no logical error: each error that flips an observable is seen")


def lightest_of(model: Model, w_max: int | None, budget: int, context: Context) -> Lightest:
    """Search a model as `lets_logicals` does."""
    sure = _any_logical(model)
    search, found, weight = Search(model, budget, context), list[Array](), 0
    while weight < (w_max or limits.LOGICAL_WEIGHT) and not search.is_spent and (w_max or not found):
        errors, weight = search.next_weight(), weight + 1
        found += [errors] if len(errors) else []
    complete = weight - search.is_spent
    listed = Ragged.join(map(Ragged.from_matrix, found or [search.guessed(complete + 1, sure)]))
    return Lightest(complete, listed, least_images(model.group.faults, listed).orbit_size)


def lets_logicals(
    records: Stream, w_max: int | None = None, *, budget: int = limits.USUAL_STEPS, context: Context = DEFAULT
) -> Iterator[Record]:
    """Find the distance and list the lightest logical errors, as the command `lets-logicals` does.

    A logical error flips an observable and no detector, and holds no smaller set without a syndrome.

    Args:
        records: A stream from `dem_build`, or from any later stage.
        w_max: List all logical errors of up to this weight. By default, list those of the least weight.
        budget: The most steps of the search. If it ends sooner, the distance has two bounds.
        context: The threads, and the callbacks for progress and warnings.

    Yields:
        The same records. The header has the results as its `lightest`.
    """
    limits.within("--w-max", w_max or 1, limits.LOGICAL_WEIGHT, least=1)
    limits.within("--budget", budget, 2**62, least=1)
    header, rest = split(records)
    require(header.lightest is None, "the stream already has logical errors: run lets-logicals only once")
    lightest = lightest_of(header.model, w_max, budget, context)
    if lightest.complete < (w_max or lightest.high):
        context.warn(
            f"the budget ran out at weight {lightest.complete + 1}, so that count is incomplete, "
            f"and {lightest.distance}: a larger --budget goes further"
        )
    yield replace(header, lightest=lightest)
    yield from rest
