"""Imports run one way: down the table of modules in docs/architecture.md, and never in a circle."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "lwshm"


def name_of(path):
    """A subpackage counts as one module."""
    return Path(path.relative_to(PACKAGE).parts[0]).stem


def run_time_imports(node):
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom) and node.level:
        yield node
    for child in ast.iter_child_nodes(node):
        yield from run_time_imports(child)


def imports_of(path):
    """As paths without a suffix."""
    for node in run_time_imports(ast.parse(path.read_text())):
        folder = path.parents[node.level - 1]
        names = [node.module] if node.module else [alias.name for alias in node.names]
        yield from (folder.joinpath(*name.split(".")) for name in names)


GRAPH = {path.with_suffix(""): set(imports_of(path)) for path in PACKAGE.rglob("*.py")}
MODULES = {name_of(path) for path in GRAPH} - {"__init__", "__main__"}


def layers():
    """Each module's row, counted from the top."""
    table = (ROOT / "docs" / "architecture.md").read_text().partition("## Modules")[2]
    rows = re.findall(r"^\|[^|]*\|( `[^|]*)\|", table.partition("\n## ")[0], re.MULTILINE)
    return {name: row for row, cell in enumerate(rows) for name in re.findall(r"`(\w+)/?`", cell)}


def test_the_table_has_every_module():
    assert set(layers()) == MODULES


def test_no_import_goes_up():
    rows = layers()
    pairs = {(name_of(source), name_of(target)) for source in GRAPH for target in GRAPH[source]}
    assert len(pairs) > len(MODULES)
    assert [pair for pair in pairs if pair[0] in rows and rows[pair[1]] < rows[pair[0]]] == []


def test_no_import_goes_round():
    graphlib.TopologicalSorter(GRAPH).prepare()  # raises CycleError
