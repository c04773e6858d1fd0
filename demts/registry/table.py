"""The built-in decoders. `docs/architecture.md` shows how to add one.

A decoder's module has `KIND = Kind(...)`, and `build(spec)`, which gives a `Compiled`. It may also have
`prepare(model, settings, context)`, which runs once before any worker starts, and may warn or refuse.
"""

from __future__ import annotations

import ast
from functools import cache
from importlib.util import find_spec
from typing import Any

from demts.registry import kind
from demts.registry.kind import Kind

MODULES = {
    "relay": "demts.decoders.relay",
    "minsum": "demts.decoders.minsum",
    "elms": "demts.decoders.elms",
    "impulse": "demts.decoders.impulse",
    "escape": "demts.decoders.escape",
    "escape-correlated": "demts.decoders.escape_correlated",
    "relay-correlated": "demts.decoders.relay_correlated",
    "bposd": "demts.decoders.bposd",
    "bplsd": "demts.decoders.bplsd",
    "pymatching": "demts.decoders.matching",
    "pymatching-correlated": "demts.decoders.correlated_matching",
    "fusion_blossom": "demts.decoders.of_sinter",
    "hypergraph_union_find": "demts.decoders.of_sinter",
    "mw_parity_factor": "demts.decoders.of_sinter",
    "vacuous": "demts.decoders.of_sinter",
}
USERS = "demts.decoders.users"  # serves any MODULE:FUNCTION


@cache
def declared(module: str) -> Kind:
    """A module's KIND, without importing it: that takes numba, and `--help` and the readers of streams need
    none.

    So the expression may use only the names of `demts.registry.kind`, and this function.
    """
    spec: Any = find_spec(module)
    statements = ast.parse(spec.loader.get_source(module)).body
    (value,) = (
        s.value for s in statements if isinstance(s, ast.Assign) and ast.unparse(s.targets[0]) == "KIND"
    )
    return eval(compile(ast.Expression(value), spec.origin, "eval"), vars(kind) | {"declared": declared})


def kinds() -> dict[str, Kind]:
    return {name: declared(module) for name, module in MODULES.items()}
