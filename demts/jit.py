"""How kernels are compiled and cached."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import xxhash

Kernel = Callable[..., Any]
_ROOT = Path(__file__).parent


@cache
def _sources(module: str) -> bytes:
    """A digest of a module and of every module it takes kernels from."""
    path = _ROOT.parent.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    if module != __name__ and not re.search(r"^(from demts.jit |from numba)", text, re.M):
        return b""
    imported = re.findall(r"^from (demts[\w.]*) import", text, re.M)
    return xxhash.xxh3_64(text.encode() + b"".join(map(_sources, imported))).digest()


def _compile(function: Kernel, **options: bool) -> Kernel:
    # Numba notices edits to a kernel's own file only. Naming the cache after every file the
    # kernel draws on keeps an upgrade from running stale machine code.
    chosen = numba.config.CACHE_DIR
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    numba.config.CACHE_DIR = os.path.join(chosen or home, "demts", _sources(function.__module__).hex())
    try:
        return numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = chosen


def kernel(function: Kernel) -> Kernel:
    """An entry point. Kernels allocate nothing, so they are spared reference counting."""
    return _compile(function, cache=True, _nrt=False)


def helper(function: Kernel) -> Kernel:
    """A function for kernels only."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inline(function: Kernel) -> Kernel:
    """A helper in a hot loop."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)
