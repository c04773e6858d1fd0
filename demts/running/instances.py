"""What tells apart two decoders that Python hands over as objects, and that so have the same files."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import Enum
from functools import partial
from numbers import Number
from pathlib import PurePath
from types import CellType, CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import xxhash

_PLAIN = Number | str | bytes | bytearray | range | Enum | PurePath | None


def _names(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for inner in code.co_consts if inspect.iscode(inner) for name in _names(inner)),
    ]


def _parts(value: Any) -> list[Any]:
    """Give what an object holds. Code counts only where no module's file has it under its name."""
    if isinstance(value, Mapping):
        return [*value.items(), getattr(value, "__dict__", None)]
    if isinstance(value, list | tuple | set | frozenset):
        return sorted(map(digest_of, value)) if isinstance(value, set | frozenset) else list(value)
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, type | FunctionType):
        name, is_script = f"{value.__module__}:{value.__qualname__}", value.__module__ == "__main__"
        if not is_script and "<" not in name:
            return [name]
        if isinstance(value, type):
            own = {k: v for k, v in vars(value).items() if inspect.isfunction(v) or not k.startswith("_")}
            return [name, value.__bases__, sorted(own.items())]
        used = [value.__globals__.get(name) for name in _names(value.__code__)] if is_script else []
        return [name, value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__, used]
    if callable(value) and hasattr(value, "__wrapped__"):  # numba's functions are such.
        return [value.__wrapped__]
    if isinstance(value, partial | MethodType | CellType):
        names = "func", "args", "keywords", "__func__", "__self__", "cell_contents"
        return [getattr(value, name, None) for name in names]
    # Python's own objects, such as loggers, locks and modules, do not say which decoder this is.
    is_pythons = type(value).__module__.partition(".")[0] in sys.stdlib_module_names
    if is_pythons and not isinstance(value, SimpleNamespace):
        return [type(value)]
    slots = [getattr(value, name, None) for name in getattr(type(value), "__slots__", ())]
    return [type(value), getattr(value, "__dict__", None), slots]


def digest_of(value: Any) -> str:
    """Give a digest of the numbers, texts and arrays that a value holds, however deep."""
    digest, queue, numbers = xxhash.xxh3_64(), [value], dict[int, int]()
    for number, each in enumerate(queue):
        note: Any = None
        with suppress(Exception):  # Other people's objects may raise anything when they are looked at.
            if isinstance(each, _PLAIN):
                note = each
            elif hasattr(each, "__array__") and (array := np.asarray(each)).dtype != object:
                note = array.dtype.str, array.shape, xxhash.xxh3_64_hexdigest(array.tobytes())
            elif type(each) is tuple or (note := numbers.setdefault(id(each), number)) == number:
                queue += _parts(each)
                note = len(queue)
        digest.update(repr(note).encode())
    return digest.hexdigest()


class Snapshot(NamedTuple):
    """An object as it was before it decoded anything."""

    digest: str
    pickled: bytes  # If the object cannot be pickled, this is its class.


# Decoding may fill an object's caches and counters. For the digest of each state that one was left in, this
# has its snapshot from before.
_before: dict[str, Snapshot] = {}


def snapshot(instance: Any) -> Snapshot:
    """Give an object's snapshot, which its own decoding has not changed."""
    if (digest := digest_of(instance)) in _before:
        return _before[digest]
    for value in instance, type(instance):
        with suppress(Exception):
            return Snapshot(digest, cloudpickle.dumps(value))
    return Snapshot(digest, b"")


@contextmanager
def same_throughout(instance: Any) -> Iterator[Snapshot]:
    """Give an object's snapshot, and keep that the same whatever it does to its own state in this block."""
    before = snapshot(instance)
    try:
        yield before
    finally:
        _before.setdefault(digest_of(instance), before)
