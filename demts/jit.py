"""How kernels are compiled and cached."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import xxhash
from llvmlite import binding

from demts.kernel_cache import cache_in

Kernel = Callable[..., Any]
_ROOT = Path(__file__).parent
CPU_FEATURES = (
    binding.get_host_cpu_features().flatten()
    if numba.config.CPU_FEATURES is None
    else numba.config.CPU_FEATURES
)


@cache
def _sources(module: str) -> bytes:
    """A digest of a module and, if it has kernels, of all that it imports.

    Numba sees a kernel's own file only.
    """
    path = _ROOT.parent.joinpath(*module.split(".")).with_suffix(".py")
    if not path.exists():
        return b""
    text = path.read_text(encoding="utf-8")
    has_kernels = re.search(r"^(from demts.jit |from numba)", text, re.M)
    imported = re.findall(r"^from (demts[\w.]*) import", text, re.M) if has_kernels else []
    return xxhash.xxh3_64(text.encode() + b"".join(map(_sources, imported))).digest()


@cache
def _machine() -> Path:
    """The folder for machine code from this CPU and this compiler."""
    home = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    cpu = numba.config.CPU_NAME or binding.get_host_cpu_name()
    rest = f"{CPU_FEATURES} {binding.get_process_triple()} {llvmlite.__version__} {sys.version}"
    return Path(home, "demts", f"numba-{numba.__version__}-{cpu}-{xxhash.xxh3_64_hexdigest(rest.encode())}")


def _compile(function: Kernel, **options: bool) -> Kernel:
    return numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options)(function)


def kernel(function: Kernel) -> Kernel:
    """An entry point. Kernels allocate nothing, so they are spared reference counting."""
    if not _sources(function.__module__):
        return _compile(function)  # nothing would tell of an edit
    return cache_in(_machine() / _sources(function.__module__).hex(), _compile(function))


def helper(function: Kernel) -> Kernel:
    """A function for kernels only."""
    return _compile(function, no_cpython_wrapper=True)


def inline(function: Kernel) -> Kernel:
    """A helper in a hot loop."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)
