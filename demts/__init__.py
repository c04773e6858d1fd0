"""Trapping sets of detector error models, and the error floors they cause.

These names are the public API; `docs/python.md` is its tutorial. They load on first use, so that
the commands start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from demts.version import VERSION as __version__

if TYPE_CHECKING:
    from demts.context import Context as Context
    from demts.errors import DemtsError as DemtsError
    from demts.injection.inject import inject as inject
    from demts.model.belief import believing as believing
    from demts.model.build import from_circuit as from_circuit
    from demts.model.build import from_code as from_code
    from demts.model.build import from_dem as from_dem
    from demts.model.build import from_matrix as from_matrix
    from demts.model.from_file import from_file as from_file
    from demts.model.model import Model as Model
    from demts.registry.decoder import Decoder as Decoder
    from demts.report.compare import compare as compare
    from demts.report.fields import floor as floor
    from demts.report.fields import lets_table as lets_table
    from demts.report.page import html_report as html_report
    from demts.report.replay_rows import cases as cases
    from demts.report.replay_rows import replay as replay
    from demts.report.replay_rows import trace as trace
    from demts.report.sinter_csv import sinter_csv as sinter_csv
    from demts.running.for_sinter import SinterDecoder as SinterDecoder
    from demts.running.for_sinter import sinter_decoders as sinter_decoders
    from demts.sampling.monte_carlo import monte_carlo as monte_carlo
    from demts.search.catalogue import read_catalogue as read_catalogue
    from demts.search.catalogue import write_catalogue as write_catalogue
    from demts.search.stages import dem_build as dem_build
    from demts.search.stages import lets_canon as lets_canon
    from demts.search.stages import lets_cycles as lets_cycles
    from demts.search.stages import lets_expand as lets_expand
    from demts.stream.codec import read as read
    from demts.stream.codec import write as write
    from demts.stream.records import Failures as Failures
    from demts.stream.records import Header as Header
    from demts.stream.records import Sets as Sets
    from demts.stream.records import Shard as Shard
    from demts.sweeping.sweep import sweep as sweep

_PUBLIC = {
    "context": "Context",
    "errors": "DemtsError",
    "model.model": "Model",
    "model.belief": "believing",
    "model.build": "from_code from_circuit from_dem from_matrix",
    "model.from_file": "from_file",
    "search.stages": "dem_build lets_cycles lets_expand lets_canon",
    "search.catalogue": "read_catalogue write_catalogue",
    "registry.decoder": "Decoder",
    "running.for_sinter": "SinterDecoder sinter_decoders",
    "injection.inject": "inject",
    "sampling.monte_carlo": "monte_carlo",
    "report.fields": "floor lets_table",
    "report.compare": "compare",
    "report.replay_rows": "cases replay trace",
    "report.sinter_csv": "sinter_csv",
    "report.page": "html_report",
    "stream.codec": "read write",
    "stream.records": "Header Sets Failures Shard",
    "sweeping.sweep": "sweep",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}
# The decoders for sinter need an optional package, which `import *` should not.
__all__ = ["__version__", *(name for name in _HOMES if _HOMES[name] != "running.for_sinter")]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'demts' has no attribute {name!r}")
    return getattr(import_module(f"demts.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
