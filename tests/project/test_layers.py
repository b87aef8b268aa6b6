"""Imports run down the folders and never in a circle, even those that only mypy makes."""

import ast
import graphlib
import importlib.util

import pytest

from helpers import ROOT

PACKAGE = ROOT / "lwshm"
TOP = "the top"
# From the ground up.
LAYERS = ["errors", "_system", "_memory", "_history", "_slots", "_holders", "_words", "_protocol"]
LAYERS += ["_handles", "_names", "_structures", "records", TOP, "_kernels", "sync", "cli"]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports_of(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for name in (f"{source}.{alias.name}" for alias in node.names):
                yield from {name if name in FILES else source} & FILES.keys()


# The two ways in, `import lwshm` and `python -m lwshm`, stand above everything.
GRAPH = {name: set(imports_of(FILES[name])) for name in FILES.keys() - {"lwshm", "lwshm.__main__"}}


def rank(module):
    folder = module.split(".")[1]
    return LAYERS.index(folder if folder in LAYERS else TOP)


def test_every_folder_is_a_layer():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders == set(LAYERS) - {"errors", TOP} | {
        "keyed",
        "reports",
    }  # which belong to the top


def test_no_import_goes_up():
    pairs = [(source, target) for source in GRAPH for target in GRAPH[source]]
    assert len(pairs) > len(GRAPH)
    assert [(source, target) for source, target in pairs if rank(target) > rank(source)] == []


def test_no_import_goes_round():
    graphlib.TopologicalSorter(GRAPH).prepare()  # raises CycleError


def test_only_compiled_modules_call_the_machine():
    """Any other would get the portable one, and load `atomics`, in the compiled build."""
    callers = [FILES[name] for name in GRAPH if "lwshm._system.machine" in GRAPH[name]]
    assert callers
    assert [path.name for path in callers if not path.with_suffix(".pxd").exists()] == []


def test_the_top_stays_small():
    assert len(list(PACKAGE.glob("*.py"))) <= 20


@pytest.mark.parametrize("folder", [name for name in LAYERS if name.startswith("_")])
def test_a_folder_says_what_it_may_use(folder):
    below = LAYERS[LAYERS.index(folder) - 1]
    assert f"`{below}`" in ast.get_docstring(ast.parse(FILES[f"lwshm.{folder}"].read_text()))
