"""Named tuples as the arguments of a CUDA kernel, which reads them as structs with the same fields.

An array becomes a pointer, and a number a `long long` or a `double`. So every field takes eight bytes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from demts.sparse import Array

_C_TYPES = {"b1": "bool", "i2": "short", "i4": "int", "i8": "i64", "f8": "double"}
_C_TYPES |= {f"u{size}": f"u{8 * size}" for size in (1, 2, 4, 8)}
_ALIGNMENT = 16  # A kernel reads at most this many bytes at once, from an address that is a multiple of it.


def leaves(fields: tuple[Any, ...]) -> Iterator[Any]:
    """Yield the arrays and numbers of a named tuple, and of those within it, in order."""
    for field in fields:
        if isinstance(field, tuple):
            yield from leaves(field)
        else:
            yield field


def declaration(fields: Any) -> str:
    """Give the body of the struct for a named tuple, in braces."""

    def c_type(field: Any) -> str:
        if isinstance(field, tuple):
            return f"struct {declaration(field)}"
        if isinstance(field, np.ndarray):
            return f"{_C_TYPES[field.dtype.str[1:]]}*"
        return "double" if isinstance(field, float) else "i64"

    return "{ " + "".join(f"{c_type(field)} {name}; " for name, field in fields._asdict().items()) + "}"


def aligned(size: int) -> int:
    """Round a number of bytes up to one at which any array may start."""
    return -(-size // _ALIGNMENT) * _ALIGNMENT


def size_of(fields: tuple[Any, ...]) -> int:
    """Give the bytes that `pack` needs for the arrays of a named tuple."""
    return sum(aligned(leaf.nbytes) for leaf in leaves(fields) if isinstance(leaf, np.ndarray))


def pack(fields: tuple[Any, ...], buffer: Array, address: int) -> Array:
    """Copy the arrays into a buffer of bytes, and give the struct for a copy of that at this address."""
    words, at = list[Any](), 0
    for leaf in leaves(fields):
        if isinstance(leaf, np.ndarray):
            buffer[at : at + leaf.nbytes] = leaf.ravel().view(np.uint8)
            words.append(address + at)
            at += aligned(leaf.nbytes)
        else:
            words.append(np.float64(leaf).view(np.int64) if isinstance(leaf, float) else leaf)
    return np.array(words, np.int64)
