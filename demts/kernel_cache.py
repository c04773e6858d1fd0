"""The cache of compiled kernels on disk. A cache that cannot be used costs time, and nothing else.

Numba's own cache has an index of numbered files, and two processes that write at once can leave it pointing
at each other's code. Here each signature has one file, which is named after it, holds a checksum, and is
renamed into place once it is whole.
"""

from __future__ import annotations

import logging
import pickle
from pathlib import Path
from typing import Any

import xxhash
from numba.core import compiler, serialize
from numba.core.caching import NullCache

from demts.files import replacing

_warned: set[str] = set()


def _warn(kind: str, text: str) -> None:
    if kind not in _warned:
        _warned.add(kind)
        logging.getLogger("demts").warning(text)


class _Cache(NullCache):
    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.name = folder, name

    def _path(self, arguments: Any) -> Path:
        types = ", ".join(map(str, getattr(arguments, "args", arguments)))
        return self.folder / f"{self.name}-{xxhash.xxh3_128_hexdigest(types.encode())}"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Give the kernel compiled for this signature, or None if its file is missing or damaged."""
        target_context.refresh()
        path = self._path(signature)
        try:
            saved = path.read_bytes()
        except OSError:
            return None
        if saved[:8] != xxhash.xxh3_64_digest(path.name.encode() + saved[8:]):
            return _warn(
                "damaged", f"the kernel cache {self.folder.parent} has a damaged file: compiling again"
            )
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(saved[8:]))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save the kernel compiled for this signature, after an 8-byte checksum. Warn if that fails."""
        if compiled.library.has_dynamic_globals:
            return
        path, data = self._path(signature), serialize.dumps(compiled._reduce())
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(path) as sink:
                sink.write(xxhash.xxh3_64_digest(path.name.encode() + data) + data)
        except OSError as error:
            _warn(
                "unwritable",
                f"cannot write the kernel cache {self.folder.parent} ({error.strerror}), so kernels are "
                "compiled in memory on each run: set XDG_CACHE_HOME to a folder with room",
            )


def cache_in(folder: Path, dispatcher: Any) -> Any:
    """Make a numba dispatcher keep its machine code in this folder, and give the dispatcher back."""
    # With NUMBA_DISABLE_JIT the dispatcher is a plain function, and there is nothing to cache.
    if hasattr(dispatcher, "py_func"):
        dispatcher._cache = _Cache(folder, dispatcher.py_func.__name__)
    return dispatcher
