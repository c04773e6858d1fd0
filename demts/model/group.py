"""A symmetry group, held element by element."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts import limits
from demts.errors import DemtsError
from demts.sparse import Array, Ragged, int32


class Action(NamedTuple):
    """The group acting on faults, or on detectors. Element 0 is the identity."""

    image: Array  # [element, point]
    least: Array  # the smallest point of each point's orbit
    carriers: Ragged  # the elements that take each point there

    @staticmethod
    def of(image: Array) -> Action:
        least = image.min(axis=0)
        point, element = np.nonzero((image == least).T)
        return Action(int32(image), int32(least), Ragged.from_pairs(point, element, image.shape[1]))


class Group(NamedTuple):
    faults: Action
    detectors: Action

    @property
    def order(self) -> int:
        return len(self.faults.image)

    @staticmethod
    def generate(generators: Array, faults: int, detectors: int) -> Group:
        joint = [np.concatenate([g[:faults], g[faults:].astype(np.int32) + faults]) for g in generators]
        elements = closure(joint, faults + detectors, largest_order(faults + detectors))
        if elements is None:
            raise DemtsError("the model's symmetry group is past the limit on its order")
        table = np.array(elements)
        return Group(Action.of(table[:, :faults]), Action.of(table[:, faults:] - faults))


def largest_order(points: int) -> int:
    return max(1, min(limits.GROUP_ORDER, limits.GROUP_CELLS // points))


def closure(generators: list[Array], points: int, cap: int) -> list[Array] | None:
    """Every product of the generators, or None if there are more than `cap`."""
    elements = [np.arange(points, dtype=np.int32)]
    seen = {elements[0].tobytes()}
    for element in elements:
        for generator in generators:
            product = generator[element].astype(np.int32)
            if product.tobytes() not in seen:
                if len(elements) == cap:
                    return None
                seen.add(product.tobytes())
                elements.append(np.frombuffer(product.tobytes(), np.int32))
    return elements
