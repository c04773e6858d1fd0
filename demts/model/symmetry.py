"""Finding a model's symmetries from its Tanner graph."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import igraph
import numpy as np

from demts.model.channels import channels_at
from demts.model.gf2 import random_kernel
from demts.model.group import closure, largest_order
from demts.model.model import TOLERANCE, Model
from demts.sparse import Array

# If the graph's group is too large to list, this many random products of its generators are tried.
_RANDOM_CANDIDATES = 64
# If a graph has more than `_MANY_PARTS` separate parts, only the largest `_MOVING_PARTS` may move. `_pinned`
# says why.
_MANY_PARTS, _MOVING_PARTS = 200, 8


def find_symmetry(model: Model) -> Array:
    """Give generators of a group that preserves H, the noise and the row space of [H; L].

    They have the form of `Model.symmetry`. If the whole group is past the limit on its order, they generate a
    subgroup.
    """
    n, points = model.num_faults, model.num_faults + model.num_detectors
    graph = igraph.Graph(points, np.column_stack([model.detectors.owners(), model.detectors.items + n]))
    found = graph.automorphism_group(color=_pinned(graph, _colours(model)))
    if not found:
        return np.zeros((0, 0), np.int32)
    cap, keeps_logicals = largest_order(points), _logical_test(model, range(model.num_observables))
    channels = channels_at(model, model.p)
    chosen: list[Array] = []
    reached = {np.arange(points, dtype=np.int32).tobytes()}
    for candidate in _candidates([np.array(g, np.int32) for g in islice(found, 256)], points, cap):
        if 2 * len(reached) > cap:
            break
        if candidate.tobytes() in reached or not keeps_logicals(candidate[:n]):
            continue
        if not (channels.are_faults or channels.are_kept_by(candidate[:n])):
            continue
        if elements := closure([*chosen, candidate], points, cap):
            chosen.append(candidate)
            reached = {element.tobytes() for element in elements}
    generators = np.array(chosen, np.int32).reshape(-1, points)
    generators[:, n:] -= n
    return generators


def respecting(model: Model) -> Array:
    """Give those of the model's generators that take discards to discards, and failures to failures."""
    n, postselected = model.num_faults, list(model.postselected_detectors)
    if not len(model.symmetry):
        return model.symmetry
    discarding = model.postselected_observables
    tests = [_logical_test(model, some) for some in (discarding, [*discarding, *model.fallible]) if some]
    kept = [
        sorted(generator[n:][postselected]) == postselected and all(test(generator[:n]) for test in tests)
        for generator in model.symmetry
    ]
    return model.symmetry[np.array(kept, bool)]


def _candidates(generators: list[Array], points: int, cap: int) -> Iterator[Array]:
    """Yield the generators of the graph's group, and then their products.

    Products matter because two symmetries that each spoil the observables may preserve them together.
    """
    yield from generators
    if elements := closure(generators, points, cap):
        yield from elements
        return
    rng, product = np.random.default_rng(0), generators[0]
    for pick in rng.integers(len(generators), size=_RANDOM_CANDIDATES):
        product = generators[pick][product]
        yield product


def _colours(model: Model) -> list[int]:
    """Give a colour for each fault, and then for each detector. A symmetry must preserve the colours."""
    order = np.argsort(model.probability)
    steps = np.diff(np.log(model.probability[order]), prepend=np.inf) > TOLERANCE
    faults = np.empty(model.num_faults, np.int64)
    faults[order] = np.cumsum(steps)
    # Idle or identical detectors could swap without moving a fault, so twins get different colours.
    twins: Counter[tuple[int, ...]] = Counter()
    detectors = []
    for row in map(tuple, model.checks.lists()):
        twins[row] += 1
        detectors.append(model.num_faults + twins[row])
    return faults.tolist() + detectors


def _pinned(graph: igraph.Graph, colours: list[int]) -> list[int]:
    """Give colours that fix all but the largest few parts, if the graph has many separate parts.

    A hub is a node of very high degree, and the arms that hang on it count as parts. Each part can add a
    generator as long as the whole model, and the group that is kept is far too small to use them all.
    """
    arms, hubs = graph.copy(), graph.vs.select(_degree_gt=_MANY_PARTS).indices
    # If there are many such nodes, they are the checks of a dense model, and their edges stay.
    if len(hubs) <= _MOVING_PARTS:
        arms.delete_edges([edge for hub in hubs for edge in graph.incident(hub)])
    parts = sorted(
        (part for part in arms.connected_components() if graph.degree(part[0])), key=len, reverse=True
    )
    unused = max(colours) + 1
    for part in parts[_MOVING_PARTS:] if len(parts) > _MANY_PARTS else []:
        for point in part:
            colours[point] = unused + point
    return colours


def _logical_test(model: Model, numbers: Sequence[int]) -> Callable[[Array], bool]:
    """Give a test of whether a permutation of the faults preserves the row space of [H; L].

    L has only the observables with these numbers. The permutation must already preserve H, and it then passes
    if it maps stabilizers to stabilizers. It is tried on 128 random ones, which a wrong permutation passes
    with probability 2**-128.
    """
    observables = model.observables.transpose(model.num_observables).take(np.array(numbers, int))
    stabilizers = random_kernel(observables.lists() + model.checks.lists(), model.num_faults)
    starts = observables.start[:-1][observables.lengths() > 0]
    return lambda image: not np.bitwise_xor.reduceat(stabilizers[image[observables.items]], starts).any()
