"""Keyed randomness: every draw is a function of a key, never of what was drawn before."""

from __future__ import annotations

import numpy as np

from demts.jit import inline
from demts.sparse import Array

# These are the increment and the two multipliers of the SplitMix64 generator.
_GOLDEN, _FIRST, _SECOND = (
    np.uint64(0x9E3779B97F4A7C15),
    np.uint64(0xBF58476D1CE4E5B9),
    np.uint64(0x94D049BB133111EB),
)


def _splitmix(key: Array, value: Array) -> Array:
    z = key + (value + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


_compiled = inline(_splitmix)


@inline
def mix(key: int, value: int) -> np.int64:
    """Give output number `value`, counted from 0, of the SplitMix64 generator that is seeded with `key`."""
    return np.int64(_compiled(np.uint64(key), np.uint64(value)))


@inline
def fraction(key: int) -> float:
    """Turn one key into a number in [0, 1). This is the form of `uniform` that kernels call."""
    return np.int64(np.uint64(key) >> np.uint64(11)) * 2.0**-53


def derive(*parts: Array | int) -> Array:
    """Fold integers, or arrays of them, into an array of int64 keys with `mix`, starting from 0.

    The parts are broadcast against each other. If all are plain integers, the array holds one key.
    """
    key = np.zeros(1, np.uint64)
    for part in parts:
        key = _splitmix(key, np.atleast_1d(part).astype(np.int64).view(np.uint64))
    return key.view(np.int64)


def uniform(keys: Array) -> Array:
    """Turn each int64 key into a uniform number in [0, 1), by taking its top 53 bits."""
    return (keys.view(np.uint64) >> np.uint64(11)) * 2.0**-53


def below(keys: Array, bound: int) -> Array:
    """Turn each int64 key into an integer from 0 to `bound - 1`."""
    return (keys.view(np.uint64) % np.uint64(bound)).astype(np.int64)


class Keys:
    """An endless sequence of keys, which depends on `parts` and not on how many are taken at a time."""

    def __init__(self, *parts: int) -> None:
        self.key, self.taken = derive(*parts), 0

    def take(self, count: int) -> Array:
        """Give the next `count` keys."""
        self.taken += count
        return derive(self.key, np.arange(self.taken - count, self.taken))
