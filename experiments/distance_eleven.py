"""Print the first schedule of seven layers that gives both memories of the gross code a distance above 10.

As in the schedule of Bravyi et al., each X check has the same layers, so has each Z check, and no ancilla
waits between its gates. A round then takes as many time steps as theirs.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from demts import limits
from demts.context import DEFAULT
from demts.distance.stage import lightest_of
from demts.model.build import Design, memory_model
from demts.model.from_code import bicycle_design
from demts.model.schedule import Schedule

_TOO_LIGHT, _ROUNDS = 10, 3  # More rounds might allow a lighter error, so the result needs a check.


def schedules() -> Iterator[Schedule]:
    """Yield the valid schedules. Neighbours are in the order of `model/bicycle.py`."""
    code, pairs = bicycle_design("bb144", None, None).schedule.code, list(product(range(3), repeat=2))
    for x, z in product(permutations(range(6)), permutations(range(1, 7))):
        if all((x[i] - z[j]) * (x[3 + j] - z[3 + i]) > 0 for i, j in pairs):
            yield Schedule(code, np.repeat([x, z], code.x_checks, axis=0).ravel(), f"the layers {x} and {z}")


def is_far(schedule: Schedule, basis: str) -> bool:
    """Tell whether a memory is proven to have no light logical error."""
    design = Design(schedule, "gross", _ROUNDS)
    model = memory_model(design, p=None, noise=None, bias=None, basis=basis, both_bases=False)
    return lightest_of(model, _TOO_LIGHT, limits.USUAL_STEPS, DEFAULT).low > _TOO_LIGHT


if __name__ == "__main__":
    found = next(each for each in schedules() if is_far(each, "z") and is_far(each, "x"))
    print(found.name, file=sys.stderr)
    print(found.csv(), end="")
