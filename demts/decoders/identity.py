"""A digest that tells a user's decoder from any other, and from an edited version of itself.

It covers the object's attributes, and the functions, classes and constants that it reaches. The user's code
counts by its syntax tree, so comments, layout and the version of Python do not matter. Other installed
packages count by name and version. An attribute `demts_identity` is digested in place of all that.
"""

from __future__ import annotations

import ast
import dis
import importlib.util
import inspect
import linecache
import logging
import random
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import xxhash

from demts.stream.records import IDENTITY_PREFIX

# A module under these folders belongs to Python or to an installed package, and is not the user's own.
_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
# Objects of these types count by their type alone, as their state does not say which decoder this is.
_STATELESS = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger)
# The walk goes no deeper than this, because an object may make up new attributes without end.
_DEPTH = 1000


def _syntax(node: Any) -> Any:
    """Give a syntax tree as lists, without docstrings or the empty fields that newer Pythons add."""
    if isinstance(node, list):
        return [_syntax(n) for n in node if not (isinstance(n, ast.Expr) and type(n.value) is ast.Constant)]
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, ast.AST):
        return [type(node).__name__, *((name, _syntax(v)) for name, v in ast.iter_fields(node) if v)]
    return node


@lru_cache(maxsize=16)
def _functions(source: str) -> list[tuple[int, Any]]:
    """Give the first line and the syntax tree of each function in a text."""
    with suppress(SyntaxError):
        nodes = [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.FunctionDef | ast.Lambda)]
        return [(min(n.lineno for n in [node, *getattr(node, "decorator_list", [])]), node) for node in nodes]
    return []


def _source(code: types.CodeType) -> Any:
    """Give a function's syntax, or None if its source is lost or shares its line with another function."""
    linecache.checkcache(code.co_filename)
    functions = _functions("".join(linecache.getlines(code.co_filename)))
    nodes = [node for line, node in functions if line == code.co_firstlineno]
    return _syntax(nodes[0]) if len(nodes) == 1 else None


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _is_written(name: str, member: Any) -> bool:
    """Tell whether a class's member is the user's. Python adds many `__such__`, which vary by version."""
    if not (name.startswith("_") and name.endswith("_")) or name == "__call__":
        return True
    function = inspect.unwrap(member) if isinstance(member, types.FunctionType) else None
    code = getattr(function, "__code__", None)
    return bool(code and code.co_name == name and _source(code))


class _Walk:
    """A walk over an object and all that it reaches. Each method notes a value, and gives its parts."""

    def __init__(self, own: str) -> None:
        self.own, self.digest = own.partition(".")[0], xxhash.xxh3_128()
        # This numbers the objects by their ids. It keeps them alive, so that no id is used again.
        self.seen: dict[int, tuple[int, Any]] = {}

    def _note(self, *parts: object) -> None:
        self.digest.update(repr(parts).encode())

    def _files(self, module: str | None) -> list[Path] | None:
        """Give the files of a module's package, or None if it counts only by its name and version."""
        package = (module or "builtins").partition(".")[0]
        if package == "__main__":
            return []
        if package == "demts" or package in sys.stdlib_module_names:
            return None
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(package)
            if spec and (package == self.own or not (spec.origin or "").startswith(_INSTALLED)):
                folders = spec.submodule_search_locations or []
                files = sorted(file for folder in folders for file in Path(folder).rglob("*.py"))
                return files or [Path(name) for name in [spec.origin] if name]
        return [] if package == self.own else None

    def _module(self, name: str) -> None:
        self._note(name.partition(".")[0])
        for file in self._files(name) or []:
            with suppress(OSError, SyntaxError):
                content = file.read_bytes()
                self._note(_syntax(ast.parse(content)) if file.suffix == ".py" else content)

    def _definition(self, value: Any) -> list[Any]:
        package = (value.__module__ or "").partition(".")[0]
        self._note(value.__qualname__)
        is_users = self._files(package) is not None
        if not is_users and package not in sys.stdlib_module_names:
            self._note(package, str(getattr(sys.modules.get(package), "__version__", "")))
        if isinstance(value, type):
            members = [item for item in sorted(vars(value).items()) if is_users and _is_written(*item)]
            return [*value.__bases__, *members] if is_users else []
        values = [value.__defaults__, value.__kwdefaults__, value.__closure__]
        # The name of a closure or a lambda does not say which one it is, so its code counts wherever it is.
        if not is_users and "<" not in value.__qualname__:
            return []
        codes, names = list(_nested(value.__code__)), value.__globals__
        if source := _source(value.__code__):
            self._note(source)
        else:
            values += [(code.co_code, code.co_names, code.co_consts) for code in codes]
        steps = [step for code in codes if is_users for step in dis.get_instructions(code)]
        for module in sorted({step.argval for step in steps if step.opname == "IMPORT_NAME"}):
            self._module(module or names.get("__package__") or "")
        used = sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"})
        return [*values, *(names[name] for name in used if name in names)]

    def _state(self, value: Any) -> list[Any]:
        if isinstance(value, (*_STATELESS, types.CodeType)):
            return []
        own = getattr(value, "__dict__", None)
        if isinstance(value, Mapping):
            return [*value.items(), own]
        if isinstance(value, set | frozenset):
            return [*sorted(map(digest_of, value)), own]
        for name in "cell_contents", "fget", "__func__", "func", "__wrapped__":
            with suppress(Exception):
                inner = getattr(value, name)
                kept = {key: part for key, part in (own or {}).items() if not key.startswith("__")}
                return [inner, kept, *(getattr(value, key, None) for key in ("__self__", "args", "keywords"))]
        try:
            reduced = value.__reduce_ex__(4)  # This is a name, or the parts from which pickle rebuilds it.
            parts = [reduced] if isinstance(reduced, str) else reduced
            return [list(part) if isinstance(part, Iterator) else part for part in parts]
        except Exception:  # The value cannot be pickled, as with a lock or a compiled decoder.
            slots = [name for base in type(value).__mro__ for name in vars(base).get("__slots__", ())]
            return [own, *(getattr(value, name, None) for name in slots)]

    def parts(self, value: Any) -> list[Any]:
        """Note any value, and give its parts. An object that was met before counts by its number."""
        if isinstance(value, Enum | PurePath):
            self._note(str(value))
        elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            self._note(value.dtype.str, value.shape, xxhash.xxh3_128_hexdigest(value.tobytes()))
        elif value is None or isinstance(value, int | float | complex | str | bytes):
            self._note(value)
        elif type(value) is tuple:
            return list(value)
        elif id(value) in self.seen:
            self._note("again", self.seen[id(value)][0])
        else:
            self.seen[id(value)] = len(self.seen), value
            if isinstance(value, types.ModuleType):
                self._module(value.__name__)
            elif isinstance(value, type | types.FunctionType):
                return self._definition(value)
            else:
                return value if type(value) is list else [type(value), *self._state(value)]
        return []


def digest_of(value: Any, module: str | None = None) -> str:
    """Give the digest of a value as it is now, or that of its `demts_identity` if it has one.

    The package of `module` counts as the user's own even if it is installed. By default that is the module
    of the value's type.
    """
    walk, level = _Walk(module or type(value).__module__), [getattr(value, "demts_identity", value)]
    for _ in range(_DEPTH):
        parts = [walk.parts(each) for each in level]
        if not (level := [part for some in parts for part in some]):
            break
        walk.digest.update(np.array(list(map(len, parts)), "<i8").tobytes())
    return IDENTITY_PREFIX + walk.digest.hexdigest()
