"""Print a schedule of seven layers for the gross code, under which both memories have a distance above 10.

It goes through the schedules in which each X check has the same layers, and so has each Z check. A logical
error of one schedule also rules out all others that have its kinds of fault, so few need a search.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import cache
from itertools import permutations, product

import numpy as np

from demts import limits
from demts.context import DEFAULT
from demts.distance.lightest import Search
from demts.model.build import Design, memory_model
from demts.model.from_code import bicycle_design
from demts.model.schedule import Schedule

_LAYERS, _TOO_LIGHT, _ROUNDS = 7, 10, 3
_L, _M = 12, 6
_SITES = _L * _M
_CODE = bicycle_design("bb144", None, None).schedule.code

Layers = tuple[int, ...]  # These are the layers of a check's six neighbours, as in `model/bicycle.py`.
Kind = tuple[tuple[int, int], ...]  # These are a fault's detectors as (round, check), up to a translation.


def schedules() -> Iterator[dict[str, Layers]]:
    """Yield each valid schedule, as the layers of each basis."""
    orders = np.array(list(permutations(range(_LAYERS), 6)), np.int8)
    x, z, is_valid = orders.T[:, :, None], orders.T[:, None, :], np.ones((len(orders),) * 2, bool)
    for i, j in product(range(3), repeat=2):
        is_valid &= (x[i] != z[j]) & (x[3 + j] != z[3 + i]) & ((x[i] < z[j]) == (x[3 + j] < z[3 + i]))
    return (dict(zip("xz", map(tuple, orders[pair].tolist()))) for pair in np.argwhere(is_valid))


@cache
def kind_of(detectors: frozenset[tuple[int, int]]) -> Kind:
    """Give the least of a fault's images in space and time."""
    first = min(time for time, _ in detectors)
    return min(
        tuple(sorted((t - first, (c // _M - to // _M) % _L * _M + (c - to) % _M) for t, c in detectors))
        for _, to in detectors
    )


@cache
def _gates_on(qubit: int, basis: str) -> list[list[int]]:
    return np.argwhere(_CODE.checks.padded()[_CODE.rows(basis)] == qubit).tolist()


def kinds_in(layers: dict[str, Layers], basis: str) -> set[Kind]:
    """Give the kinds of fault of a memory: a wrong result, a flip of a qubit, and a hook."""

    def flip(qubit: int, after: int) -> frozenset[tuple[int, int]]:
        return frozenset((int(layers[basis][k] <= after), check) for check, k in _gates_on(qubit, basis))

    other, hook = "x" if basis == "z" else "z", frozenset[tuple[int, int]]()
    faults = [frozenset({(0, 0), (1, 0)}), *(flip(q, t) for q in (0, _SITES) for t in range(_LAYERS))]
    for layer, qubit in sorted(zip(layers[other], _CODE.checks.row(_CODE.rows(other)[0]).tolist()))[:-1]:
        faults.append(hook := hook ^ flip(qubit, layer))
    return set(map(kind_of, faults))


def schedule_of(layers: dict[str, Layers]) -> Schedule:
    """Give every check the layers of its basis."""
    return Schedule(_CODE, np.repeat([layers["x"], layers["z"]], _SITES, axis=0).ravel(), "a schedule")


def light_errors(layers: dict[str, Layers], basis: str) -> set[frozenset[Kind]]:
    """Give the kinds of fault in each of a memory's lightest logical errors, if those are too light."""
    design = Design(schedule_of(layers), "gross", _ROUNDS)
    model = memory_model(design, p=None, noise=None, bias=None, basis=basis, both_bases=False)
    kinds = [kind_of(frozenset(divmod(d, _SITES) for d in row)) for row in model.detectors.lists()]
    assert set(kinds) == kinds_in(layers, basis)
    search = Search(model, 100 * limits.USUAL_STEPS, DEFAULT)
    errors: list[list[int]] = next(
        filter(None, (search.next_weight().tolist() for _ in range(_TOO_LIGHT))), []
    )
    assert not search.is_spent
    return {frozenset(kinds[fault] for fault in error) for error in errors}


def main() -> None:
    known: dict[str, set[frozenset[Kind]]] = {"z": set(), "x": set()}
    for layers in schedules():
        if any(any(map(kinds_in(layers, basis).issuperset, known[basis])) for basis in known):
            continue
        for basis in known:
            if errors := light_errors(layers, basis):
                known[basis] |= errors
                break
        else:
            print(f"the layers of each check's neighbours: {layers}", file=sys.stderr)
            return print(schedule_of(layers).csv(), end="")
    sys.exit("each schedule has a light logical error")


if __name__ == "__main__":
    main()
