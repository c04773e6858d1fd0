"""What a user's decoder loads and reads, as seen by a fresh Python process that imports it and sets it up.

The process must be fresh, as one that has used the decoder has its modules and files in memory already. A
package from an index counts by its version, and any other module or file by its content. Paths do not count.
"""

from __future__ import annotations

import ast
import json
import os
import pickle
import shutil
import site
import subprocess
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from demts.context import Context
from demts.decoders.spec import Here
from demts.decoders.users import load
from demts.lanes.jobs import Jobs
from demts.model.model import Model
from demts.registry.decoder import Decoder

_INSTALLED = (
    *map(sysconfig.get_path, ("stdlib", "scripts")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
_SYSTEM = ("/proc/", "/sys/", "/etc/", "/bin/", "/lib", "/usr/bin/", "/usr/lib", "/usr/share/")
_CACHES = (".pyc", ".nbi", ".nbc")  # Python and numba make these from the source.
# demts loads these itself, so there is no telling whether the decoder uses them. Only its answers show that.
_OURS = {"demts", "llvmlite", "numba", "numpy", "scipy", "stim", *sys.stdlib_module_names}
_CHILD = "import json, sys; sys.path[:] = json.loads(sys.argv[1]); import {0}; {0}.observe()"


def _syntax(node: Any) -> Any:
    """Give a syntax tree as lists, without docstrings or the empty fields that newer Pythons add."""
    if isinstance(node, list):
        return [_syntax(n) for n in node if not (isinstance(n, ast.Expr) and type(n.value) is ast.Constant)]
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, ast.AST):
        return [type(node).__name__, *((name, _syntax(v)) for name, v in ast.iter_fields(node) if v)]
    return node


def _content(path: str) -> str:
    """Give a digest of a file. Python's source counts by its syntax, so comments and layout do not matter."""
    with suppress(SyntaxError, ValueError):
        if path.endswith(".py"):
            return xxhash.xxh3_64_hexdigest(repr(_syntax(ast.parse(Path(path).read_bytes()))).encode())
    digest = xxhash.xxh3_64()
    with open(path, "rb") as source:
        while piece := source.read(1 << 20):
            digest.update(piece)
    return digest.hexdigest()


def _stamp(path: str) -> int | None:
    return os.stat(path).st_mtime_ns if os.path.isfile(path) else None


def _is_importing_a_package() -> bool:
    """Tell whether the innermost module that is being imported is an installed one."""
    frame: Any = sys._getframe()
    while frame.f_code.co_name != "<module>" and frame.f_back:
        frame = frame.f_back
    return bool(frame.f_code.co_name == "<module>" and frame.f_code.co_filename.startswith(_INSTALLED))


class _Watch:
    """The modules that this process loads from now on, and the files that it opens, runs or links."""

    def __init__(self) -> None:
        self.ignored = _OURS | {name.partition(".")[0] for name in sys.modules}
        self.stamps: dict[str, int | None] = {}  # A file that is opened for writing has None.
        self.owners = cache(metadata.packages_distributions)
        self.is_on = True
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "ctypes.dlopen", "subprocess.Popen") or not self.is_on:
            return
        names = [shutil.which(arguments[0]), *arguments[1]] if event == "subprocess.Popen" else arguments[:1]
        is_written = event == "open" and arguments[2] & os.O_WRONLY
        for name in names:
            if isinstance(name, str | bytes | os.PathLike) and not _is_importing_a_package():
                path = os.path.abspath(os.fsdecode(name))
                if not path.startswith((*_INSTALLED, *_SYSTEM)) and not path.endswith(_CACHES):
                    self.stamps[path] = None if is_written else self.stamps.get(path, _stamp(path))

    def _loaded(self) -> Iterator[str]:
        """Yield the version of each package that has been loaded, or the content of its modules, or both."""
        files = defaultdict(list)
        for name, module in list(sys.modules.items()):
            package, file = name.partition(".")[0], getattr(module, "__dict__", {}).get("__file__") or ""
            if package not in self.ignored and os.path.isfile(file):
                files[package].append(file)
        for package, own in files.items():
            owners = [metadata.distribution(name) for name in self.owners().get(package, [])]
            yield from (f"{package} {owner.version}" for owner in owners)
            is_from_index = owners and not any(owner.read_text("direct_url.json") for owner in owners)
            yield from (_content(file) for file in own if not (is_from_index and file.startswith(_INSTALLED)))

    def report(self) -> tuple[str, bool]:
        """Give a digest of all that has been loaded and read, and whether any file has been written."""
        self.is_on = False
        parts = set(self._loaded())
        ours = os.path.dirname(os.path.dirname(__file__)) + os.sep
        files = {path: _stamp(path) for path in self.stamps if _stamp(path) and not path.startswith(ours)}
        read = [path for path, stamp in files.items() if stamp == self.stamps[path]]
        parts.update(_content(path) for path in read if os.access(path, os.R_OK))
        self.is_on = True
        return xxhash.xxh3_64_hexdigest(repr(sorted(parts)).encode()), len(read) < len(files)


def observe() -> None:
    """Be the fresh process. It prints a report once the decoder is imported, and one once it has decoded."""
    reports = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    model, decoder, pickled = pickle.load(sys.stdin.buffer)
    watch = _Watch()
    decoder = replace(decoder, instance=pickle.loads(pickled))
    load(decoder)
    print(json.dumps(watch.report()), file=reports, flush=True)
    with suppress(Exception):  # The run itself reports what is wrong with a decoder.
        Here(model, decoder, 0, Context(1)).decode(Jobs.of(model.detectors.head(1), np.zeros(1, np.int64)))
    print(json.dumps(watch.report()), file=reports, flush=True)


def footprint(model: Model, decoder: Decoder, pickled: bytes) -> list[str]:
    """Give a digest of what importing a decoder reads, and one of all that it reads to decode this model.

    `pickled` stands for the decoder's instance. A step that cannot be taken here has an empty digest.
    """
    command = [sys.executable, "-c", _CHILD.format(__name__), json.dumps(list(map(str, sys.path)))]
    given = pickle.dumps((replace(model), replace(decoder, instance=None), pickled))
    for _ in range(2):
        done = subprocess.run(command, input=given, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        reports = [json.loads(line) for line in done.stdout.splitlines() if line.startswith(b'["')]
        # A decoder that has written a file may read it from now on, as a cache, so it is watched once more.
        if not any(has_written for _, has_written in reports):
            break
    return [*(digest for digest, _ in reports), "", ""][:2]
