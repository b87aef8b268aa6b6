"""Loads the product's source under another package name, on top of stand-ins for the kernel."""

import functools
import importlib
import importlib.abc
import importlib.util
import itertools
import sys
import types
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[2] / "lwshm"
# Filled in by each run's machine.
KERNEL_MODULES = {
    "machine": [],
    "pins": [],
    "mapping": ["Mapping", "view_of"],
    "libc": [],
    "threads": [],
}
_copies = itertools.count()


class Product:
    """One copy of the package. Its modules are attributes."""

    def __init__(self, edits):
        self.package = f"simulated_lwshm_{next(_copies)}"
        sys.modules[self.package] = types.ModuleType(self.package)
        sys.modules[self.package].__path__ = []
        sys.meta_path.insert(0, _Loader(self.package, edits))

    def __getattr__(self, name):
        module = importlib.import_module(f"{self.package}.{name}")
        setattr(self, name, module)
        return module


@functools.cache
def load(edits=()):
    """`edits` are (module, old text, new text), and each old text must stand exactly once."""
    for module, old, _ in edits:
        found = (PACKAGE / f"{module}.py").read_text().count(old)
        assert found == 1, f"{module}.py has {found} places to plant this in: {old!r}"
    return Product(edits)


class _Loader(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, package, edits):
        self.package = package
        self.edits = edits

    def find_spec(self, name, path, target=None):
        if name.startswith(f"{self.package}."):
            return importlib.util.spec_from_loader(name, self)
        return None

    def exec_module(self, module):
        name = module.__name__.rpartition(".")[2]
        if name in KERNEL_MODULES:
            module.__dict__.update(dict.fromkeys(KERNEL_MODULES[name], object))
            return
        path = PACKAGE / f"{name}.py"
        text = path.read_text()
        for target, old, new in self.edits:
            if target == name:
                text = text.replace(old, new)
        exec(compile(text, str(path), "exec"), module.__dict__)
