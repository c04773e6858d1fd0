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
from numba.core.codegen import get_host_cpu_features

from demts.kernel_cache import cache_in

Kernel = Callable[..., Any]
# A module's source is found from the package's folder, so that it can be hashed.
_ROOT = Path(__file__).parent
# Kernels are compiled for these CPU features: the host's, as far as numba's settings allow.
CPU_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES


@cache
def _source_digest(module: str) -> bytes:
    """Give a digest of a module's source and, if it has kernels, of the demts modules that it imports.

    Numba's own cache watches only a kernel's own file, so it would miss an edit to an imported helper. The
    digest is empty if the source is not found.
    """
    path = _ROOT.parent.joinpath(*module.split(".")).with_suffix(".py")
    if not path.exists():
        return b""
    text = path.read_text(encoding="utf-8")
    has_kernels = re.search(r"^(from demts.jit |from numba)", text, re.M)
    imported = re.findall(r"^from (demts[\w.]*) import", text, re.M) if has_kernels else []
    return xxhash.xxh3_64(text.encode() + b"".join(map(_source_digest, imported))).digest()


@cache
def _machine_folder() -> Path:
    """Give the cache folder for the machine code of this CPU and this compiler."""
    home = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    cpu = numba.config.CPU_NAME or binding.get_host_cpu_name()
    rest = f"{CPU_FEATURES} {binding.get_process_triple()} {llvmlite.__version__} {sys.version}"
    return Path(home, "demts", f"numba-{numba.__version__}-{cpu}-{xxhash.xxh3_64_hexdigest(rest.encode())}")


def _compile(function: Kernel, **options: bool) -> Kernel:
    return numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options)(function)


def kernel(function: Kernel) -> Kernel:
    """Compile a function that Python calls, and cache its machine code on disk.

    Kernels must allocate nothing, because they are compiled without reference counting.
    """
    if not _source_digest(function.__module__):
        # Without the source an edit would go unnoticed, so the kernel is not cached.
        return _compile(function)
    return cache_in(_machine_folder() / _source_digest(function.__module__).hex(), _compile(function))


def helper(function: Kernel) -> Kernel:
    """Compile a function that only kernels call. Python cannot call it."""
    return _compile(function, no_cpython_wrapper=True)


def inline(function: Kernel) -> Kernel:
    """Compile a function as `helper` does, and force it to be inlined. This is for hot loops."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)
