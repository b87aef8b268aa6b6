"""An editor offers what an installed lock has, and nothing that exists only in C."""

import ast
import dataclasses
from pathlib import Path

import pytest

import lwshm
from lwshm import sync

INSTALLED = Path(lwshm.__file__).parents[1]
CLASSES = [
    kind
    for module in (lwshm, sync)
    for kind in (getattr(module, name) for name in module.__all__ if name != "Context")
    if isinstance(kind, type) and not dataclasses.is_dataclass(kind)
    if not issubclass(kind, BaseException)
]


def offered_by(kind):
    """As a type checker reads it: from the stub if there is one, or else from the source."""
    paths = [INSTALLED / f"{kind.__module__.replace('.', '/')}.{end}" for end in ("pyi", "py")]
    tree = ast.parse(next(filter(Path.exists, paths)).read_text())
    [definition] = [node for node in tree.body if getattr(node, "name", "") == kind.__name__]
    for node in definition.body:
        yield node.target.id if isinstance(node, ast.AnnAssign) else getattr(node, "name", "_")
    for node in ast.walk(definition):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
            yield node.attr if isinstance(node.ctx, ast.Store) else "_"


@pytest.mark.skipif(not lwshm.compiled, reason="only compiled classes can hide their inner members")
@pytest.mark.parametrize("kind", CLASSES)
def test_what_is_offered_is_what_is_there(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("lwshm.")]
    offered = {name for base in ours for name in offered_by(base) if name[0] != "_"}
    assert offered == {name for base in ours for name in vars(base) if name[0] != "_"}
