"""The layers import one way, and the manual's new decoder works as it is printed."""

import ast
import graphlib
import re
from types import SimpleNamespace

import pytest
import test_every_decoder as every
from helpers import DOCS, ROOT, blocks, pipe

import demts
import demts.decoders
from demts.registry import ours, table

SOURCES = [path for path in (ROOT / "demts").rglob("*.py") if not path.name.startswith("__")]
LAYERS = [
    "registry",
    "model",
    "stream",
    "search",
    "lanes",
    "decoders",
    "distance",
    "scheduling",
    "card",
    "running",
    "injection",
    "sampling",
    "analysis",
    "replaying",
    "report",
    "sweeping",
    "cli",
]


def test_imports_point_one_way():
    imports = {}
    for path in SOURCES:
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        imports[name] = {
            n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module.startswith("demts.")
        }

    def layer(module):
        return LAYERS.index(module.split(".")[1]) if module.split(".")[1] in LAYERS else -1

    assert [(name, other) for name in imports for other in imports[name] if layer(other) > layer(name)] == []
    graphlib.TopologicalSorter(imports).prepare()


def test_no_code_asks_for_a_decoders_name():
    asking = re.compile(r'(==|!=| in) [(\[]?"(' + "|".join(table.DECODERS) + ')"')
    assert [path.name for path in SOURCES if asking.search(path.read_text(encoding="utf-8"))] == []


def test_the_worked_example(tmp_path, monkeypatch, stages):
    module, declaration, line = blocks(DOCS / "adding-a-decoder.md", "python")
    declared = dict(vars(ours))
    exec(declaration, declared)
    ((name, kind),) = eval(f"{{{line}}}", {"ours": SimpleNamespace(**declared)}).items()
    (tmp_path / f"{name}.py").write_text(module, encoding="utf-8")
    monkeypatch.setattr(demts.decoders, "__path__", [*demts.decoders.__path__, str(tmp_path)])
    monkeypatch.setitem(table.DECODERS, name, kind)
    for check in (value for key, value in vars(every).items() if key.startswith("test_")):
        check(demts.Decoder(name))
    assert f"decoder {name}(tries=2)".encode() in pipe(
        f"inject --decoder {name} --set tries=2 | floor", stages["sets"]
    )


def test_nothing_that_can_bias_a_rate_imports_the_planner():
    splitting = ROOT / "demts" / "sampling" / "splitting"
    estimating = [splitting / f"{name}.py" for name in ("estimator", "descent", "mcmc", "hops", "levels")]
    planning = re.compile(r"splitting\.(planner|allocation|pilot|history|rounds|total)\b")
    assert [path.name for path in estimating if planning.search(path.read_text(encoding="utf-8"))] == []


def test_approx_tells_a_tiny_rate_from_zero():
    assert pytest.approx(3e-14, rel=0.002) != 0
