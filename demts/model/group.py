"""A symmetry group, held element by element."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demts import limits
from demts.errors import DemtsError
from demts.sparse import Array, Ragged, int32


class Action(NamedTuple):
    """The action of a group on points, which are the faults or the detectors. Element 0 is the identity.

    Attributes:
        image: The image of each point under each element, with shape [element, point].
        least: For each point, the smallest point of its orbit.
        carriers: For each point, the elements that take it to that smallest point.
    """

    image: Array
    least: Array
    carriers: Ragged

    @staticmethod
    def of(image: Array) -> Action:
        """Build the action from its table of images, with shape [element, point]."""
        least = image.min(axis=0)
        point, element = np.nonzero((image == least).T)
        return Action(int32(image), int32(least), Ragged.from_pairs(point, element, image.shape[1]))


class Group(NamedTuple):
    """A symmetry group, as its actions on faults and on detectors. Both number the elements alike."""

    faults: Action
    detectors: Action

    @property
    def order(self) -> int:
        """The number of elements."""
        return len(self.faults.image)

    @staticmethod
    def generate(generators: Array, faults: int, detectors: int) -> Group:
        """List the group that the rows of a `Model.symmetry` generate, on so many faults and detectors."""
        joint = [np.concatenate([g[:faults], g[faults:].astype(np.int32) + faults]) for g in generators]
        elements = closure(joint, faults + detectors, largest_order(faults + detectors))
        if elements is None:
            raise DemtsError("the model's symmetry group is past the limit on its order")
        table = np.array(elements)
        return Group(Action.of(table[:, :faults]), Action.of(table[:, faults:] - faults))


def largest_order(points: int) -> int:
    """Give the most elements that the limits allow in a group on so many faults and detectors together."""
    return max(1, min(limits.GROUP_ORDER, limits.GROUP_CELLS // points))


def closure(generators: list[Array], points: int, cap: int) -> list[Array] | None:
    """Give every product of these permutations, with the identity first, or None if there are over `cap`."""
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
