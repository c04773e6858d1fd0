"""Records as plain maps, lists and bytes, guided by their type annotations."""

from __future__ import annotations

import math
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from demts.errors import require
from demts.sparse import Array, Ragged, narrow

# An array in a stream has one of these little-endian types, as `docs/stream-format.md` specifies.
_DTYPES = ("|u1", "<u2", "<u4", "<u8", "<i8", "<f8")
# A field with this mark is stored only if it is true. Any other is stored if it is compared.
_IF_TRUE = "stored if true"


def to_plain(value: Any) -> Any:
    """Turn a record, or one of its values, into the maps, lists, bytes and scalars that msgpack can hold."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind != "f":
            value = value.astype(np.int64) if (value < 0).any() else narrow(value)
        packed = value.astype(value.dtype.newbyteorder("<"), copy=False)
        return {"dtype": packed.dtype.str, "shape": list(value.shape), "data": packed.tobytes()}
    if isinstance(value, Ragged):
        return {"lengths": to_plain(value.lengths()), "items": to_plain(value.items)}
    if is_dataclass(value):
        items = ((f, getattr(value, f.name)) for f in fields(value))
        return {
            f.name: to_plain(item) for f, item in items if (item if _IF_TRUE in f.metadata else f.compare)
        }
    if isinstance(value, tuple):
        return list(map(to_plain, value))
    return value.item() if isinstance(value, np.generic) else value


@cache
def _annotations(kind: Any) -> dict[str, Any]:
    """Give, for each stored field of a dataclass, its type and whether it is required."""
    hints = get_type_hints(kind)
    return {
        f.name: (hints[f.name], f.default is MISSING and f.default_factory is MISSING)
        for f in fields(kind)
        if f.compare or _IF_TRUE in f.metadata
    }


def from_plain(kind: Any, value: Any, name: str) -> Any:
    """Build a value of the type `kind` from what `to_plain` gave, or say which field of `name` is wrong.

    Types come only from the annotations, so the data can never choose what is built.
    """

    def expect(condition: object) -> None:
        """Refuse the value unless the condition is true."""
        require(condition, f"{name} has the wrong form")

    if get_origin(kind) in (Union, UnionType):
        (present,) = set(get_args(kind)) - {NoneType}
        return None if value is None else from_plain(present, value, name)
    if kind == Array:
        expect(
            isinstance(value, dict)
            and value.keys() == {"dtype", "shape", "data"}
            and value["dtype"] in _DTYPES
        )
        shape, dtype = from_plain(tuple[int, ...], value["shape"], name), np.dtype(value["dtype"])
        expect(
            1 <= len(shape) <= 2 and all(0 <= n < 2**31 for n in shape) and isinstance(value["data"], bytes)
        )
        expect(math.prod(shape) * dtype.itemsize == len(value["data"]))
        return (
            np.frombuffer(value["data"], dtype).astype(np.int64 if dtype == "<u8" else dtype).reshape(shape)
        )
    if kind is Ragged:
        expect(isinstance(value, dict) and value.keys() == {"lengths", "items"})
        lengths, items = (from_plain(Array, value[key], name) for key in ("lengths", "items"))
        expect(
            all(
                x.ndim == 1 and x.dtype.kind != "f" and np.all((x >= 0) & (x < 2**31))
                for x in (lengths, items)
            )
        )
        expect(lengths.sum() == len(items))
        return Ragged.from_lengths(lengths, items)
    if is_dataclass(kind):
        known = _annotations(cast(type, kind))
        expect(isinstance(value, dict))
        require(value.keys() <= known.keys(), f"{name} has a field that this version does not know")
        for key, (_, needed) in known.items():
            require(key in value or not needed, f"{name} lacks its {key}")
        make: Any = getattr(kind, "from_stored", kind)
        return make(**{key: from_plain(known[key][0], item, f"{name}.{key}") for key, item in value.items()})
    if get_origin(kind) is tuple:
        expect(isinstance(value, list))
        return tuple(from_plain(get_args(kind)[0], item, name) for item in value)
    if kind is float:
        expect(type(value) in (int, float) and abs(value) < 1e300)
        return float(value)
    expect(type(value) is (get_origin(kind) or kind) and (kind is not int or abs(value) < 2**63))
    return value
