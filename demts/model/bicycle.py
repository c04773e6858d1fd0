"""A bivariate bicycle code's checks, and the schedule that it has unless it is given another."""

from __future__ import annotations

import numpy as np

from demts.errors import require
from demts.model.codes import BicycleCode, Monomial
from demts.model.css import CssCode
from demts.model.schedule import Schedule
from demts.sparse import Array, Ragged

# This is the schedule of Bravyi et al., Nature 627, 778: the layer of each of an X check's neighbours, and of
# a Z check's. Neighbours 0 to 2 are the terms of the left block, and 3 to 5 are those of the right block.
_DEPTH_SEVEN = (5, 1, 6, 3, 2, 4), (2, 3, 4, 0, 5, 1)


def _shift(code: BicycleCode, term: Monomial, sign: int) -> Array:
    """Give the image of each of the l·m sites under a monomial, or under its inverse if `sign` is -1."""
    i, j = np.divmod(np.arange(code.l * code.m), code.m)
    return (i + sign * term[0]) % code.l * code.m + (j + sign * term[1]) % code.m


def usual_schedule(bicycle: BicycleCode) -> Schedule:
    """Give a code with its schedule. Measuring all Z checks, and then all X checks, works for any weights."""
    half, weight = bicycle.l * bicycle.m, len(bicycle.a + bicycle.b)
    neighbours = [
        np.transpose([k * half + _shift(bicycle, term, sign) for k in (0, 1) for term in blocks[k]])
        for blocks, sign in (((bicycle.a, bicycle.b), 1), ((bicycle.b, bicycle.a), -1))
    ]
    code = CssCode(2 * half, half, Ragged.from_matrix(np.vstack(neighbours)))
    require(code.logicals("z"), "this code encodes no logical qubit: check l, m and the polynomials")
    if len(bicycle.a) == len(bicycle.b) == 3:
        layers, name = np.array(_DEPTH_SEVEN), "the interleaved schedule of Bravyi et al."
    else:
        layers, name = np.arange(2 * weight).reshape(2, weight)[::-1], "a serial schedule, Z checks first"
    return Schedule(code, layers.repeat(half, axis=0).ravel(), name)
