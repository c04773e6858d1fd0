"""A digest that tells a user's decoder from any other, and from an edited version of itself.

It covers the object's attributes, and the code and constants that its class reaches. Other installed packages
count by name and version. A decoder whose state differs from run to run, or that reads files of its own, can
have an attribute `demts_identity`, which is then digested in place of all that.

The digest has a coarse part and a fine part. Older streams and checkpoints hold only the coarse one, so the
way in which it is computed must never change.
"""

from __future__ import annotations

import dis
import importlib.util
import logging
import multiprocessing
import random
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

# A module under these folders belongs to Python or to an installed package, and is not the user's own.
_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
# Objects of these types count by their type alone, as their state does not say which decoder this is.
_STATELESS = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger)
# Python puts these attributes on a class. They are left out, as they do not affect how it decodes.
_BOOKKEEPING = {
    "__dict__",
    "__weakref__",
    "__doc__",
    "__module__",
    "__slotnames__",
    "__firstlineno__",
    "_abc_impl",
}
_DEPTH = 60  # The walk recurses no deeper than this, which keeps it within Python's limit.
# The fine digest goes on to at most this many of the values that lie deeper. It needs a limit because an
# object may make up new attributes without end.
_MOST_POSTPONED = 10_000
# This remembers each decoder's identity from before its caches and counters changed. One key is its present
# fine digest, and another is that digest with the object's id. A different instance matches the first key
# only if the change was to something that the two share.
_identities: dict[str | tuple[str, int], str] = {}


class _Coarse:
    """A walk over an object and all that it reaches, which gives the coarse digest."""

    def __init__(self, own: str) -> None:
        self.own, self.digest = own.partition(".")[0], xxhash.xxh3_128()
        self.seen: dict[int, Any] = {}  # It keeps the objects alive, so that no id is used again.

    @classmethod
    def of(cls, value: Any) -> str:
        """Give the digest of a value in hexadecimal, or that of its `demts_identity` if it has one."""
        walk = cls(type(value).__module__ if type(value).__module__ != "builtins" else "")
        walk.add_all(getattr(value, "demts_identity", value))
        return walk.digest.hexdigest()

    def add_all(self, value: Any) -> None:
        """Add the value from which the walk starts, and all that it reaches."""
        self.add(value)

    def _is_users(self, module: str | None) -> bool:
        """Say whether a module counts by its code, and not only by its name and version."""
        package = (module or "builtins").partition(".")[0]
        if package in (self.own, "__main__"):
            return True
        if package == "demts" or package in sys.stdlib_module_names:
            return False
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(package)
            return spec is not None and not (spec.origin or "").startswith(_INSTALLED)
        return False

    def _note(self, *parts: object) -> None:
        self.digest.update(repr(parts).encode())

    def _module(self, name: str) -> None:
        """Add a module's name. For a user's module add its files too, whether it has been imported or not."""
        self._note(name)
        with suppress(ImportError, ValueError, OSError, AttributeError):
            spec = importlib.util.find_spec(name.partition(".")[0]) if self._is_users(name) else None
            folders = (spec and spec.submodule_search_locations) or []
            files = sorted(file for folder in folders for file in Path(folder).rglob("*.py"))
            for file in files or ([Path(spec.origin)] if spec and spec.origin else []):
                self.digest.update(file.read_bytes())

    def _code(self, code: types.CodeType, names: dict[str, Any], depth: int) -> None:
        self._note(code.co_code, code.co_names)
        for constant in code.co_consts:
            if isinstance(constant, types.CodeType):
                self._code(constant, names, depth)
            else:
                self.add(constant, depth)
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME":
                self._module(step.argval or names.get("__package__") or "")
            elif step.opname == "LOAD_GLOBAL" and step.argval in names:
                self.add(names[step.argval], depth)

    def _definition(self, value: Any, depth: int) -> None:
        self._note(value.__qualname__)
        if not self._is_users(value.__module__):
            package = sys.modules.get((value.__module__ or "").partition(".")[0])
            self._note(value.__module__, str(getattr(package, "__version__", "")))
        elif isinstance(value, type):
            self.add(
                [value.__bases__, {k: v for k, v in vars(value).items() if k not in _BOOKKEEPING}], depth
            )
        else:
            self._code(value.__code__, value.__globals__, depth)
            self.add([value.__defaults__, value.__kwdefaults__, value.__closure__], depth)

    def _parts(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(self.of(item) for item in value)
        for name in "cell_contents", "fget", "__wrapped__":
            with suppress(Exception):
                return getattr(value, name)
        try:
            reduced = value.__reduce_ex__(4)
            return [list(part) if isinstance(part, Iterator) else part for part in reduced]
        except Exception:  # The value cannot be pickled, as with a lock or a compiled decoder.
            return getattr(value, "__dict__", None)

    def add(self, value: Any, depth: int = 0) -> None:
        """Add a value and its parts to the digest, down to `_DEPTH`. An object met before is skipped."""
        if value is None or isinstance(value, bool | int | float | complex | str | bytes):
            return self._note(value)
        if type(value) in (list, tuple) and depth < _DEPTH:
            self._note(len(value))
            for item in value:
                self.add(item, depth + 1)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            self._note(value.dtype.str, value.shape, xxhash.xxh3_128_hexdigest(value.tobytes()))
        elif depth < _DEPTH and id(value) not in self.seen:
            self.seen[id(value)] = value
            if isinstance(value, types.ModuleType):
                self._module(value.__name__)
            elif isinstance(value, type | types.FunctionType):
                self._definition(value, depth + 1)
            else:
                self.add(
                    [type(value), None if isinstance(value, _STATELESS) else self._parts(value)], depth + 1
                )


class _Fine(_Coarse):
    """The walk that gives the fine digest.

    It also records which earlier object a repeat is, and looks inside wrappers, slots and deeply nested
    values.
    """

    def __init__(self, own: str) -> None:
        super().__init__(own)
        self.numbers: dict[int, int] = {}  # This numbers the objects seen, in order, by their ids.
        self.postponed: list[Any] = []

    def add_all(self, value: Any) -> None:
        """Add the value, and then the values that lay too deep for the recursion."""
        self.add(value)
        for deep in islice(self.postponed, _MOST_POSTPONED):  # The list grows during this loop.
            self.add(deep)

    def _definition(self, value: Any, depth: int) -> None:
        super()._definition(value, depth)
        # The name of a closure or a lambda does not say which one it is, so add its line and its values.
        is_made = isinstance(value, types.FunctionType) and "<" in value.__qualname__
        if is_made and not self._is_users(value.__module__):
            self._note(value.__code__.co_firstlineno)
            self.add([value.__defaults__, value.__kwdefaults__, value.__closure__], depth)

    def _parts(self, value: Any) -> Any:
        slots = [
            getattr(value, name, None)
            for base in type(value).__mro__
            for name, member in vars(base).items()
            if isinstance(member, types.MemberDescriptorType) and "__slots__" in vars(base)
        ]
        is_wrapper = isinstance(value, Mapping | set | frozenset) or "__wrapped__" in dir(value)
        return [super()._parts(value), slots, getattr(value, "__dict__", None) if is_wrapper else None]

    def add(self, value: Any, depth: int = 0) -> None:
        """Add a value and its parts. A repeat counts by its number, and a value too deep is postponed."""
        if id(value) in self.seen:
            self._note("again", self.numbers[id(value)])
        elif depth >= _DEPTH:
            self.postponed.append(value)
        else:
            self.numbers[id(value)] = len(self.seen)
            super().add(value, depth)


def identify(instance: Any) -> str:
    """Give a decoder object's identity, as "COARSE.FINE". Changes under `same_throughout` do not alter it."""
    fine = _Fine.of(instance)
    if fine not in _identities:
        _identities[fine] = f"{_Coarse.of(instance)}.{fine}"
    return _identities.get((fine, id(instance)), _identities[fine])


@contextmanager
def same_throughout(instance: Any) -> Iterator[None]:
    """Keep a decoder's identity the same, whatever it does to its own state in this block."""
    if multiprocessing.parent_process():  # Nothing asks for the identity of a worker process's copy.
        yield
        return
    before = identify(instance)
    try:
        yield
    finally:
        fine = _Fine.of(instance)
        _identities.setdefault(fine, before)
        _identities[fine, id(instance)] = before
