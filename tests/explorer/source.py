"""Loads the product's source under another package name, on top of stand-ins for the kernel."""

import ast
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
    "_names.attachment": ["Attachment"],
    "_names.user_memory": ["ClaimedMemory", "PickledMemory"],
    "_system.forks": [],
    "_system.kernel_support": ["NUMBA_TYPES", "numba_type_of"],
    "_system.libc": [],
    "_system.machine": [],
    "_system.mapping": ["Mapping", "no_addresses", "view_of"],
    "_system.pins": [],
    "_system.threads": [],
    "records.log_files": [],
    "sync._channel.memory_file": ["MemoryFile"],
    "sync._channel.encoding": [],
    "sync._channel.janitor": [],
    "sync._channel.pipe": ["Pipe"],
}
# By their last names. Where two have one, the one nearer the top counts.
MODULES = {
    path.stem: ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
    for pattern in ("sync/*/*.py", "sync/*.py", "records/*.py", "_*/*.py", "*.py")
    for path in PACKAGE.glob(pattern)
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
        module = self.module(MODULES[name])
        setattr(self, name, module)
        return module

    def module(self, full_name):
        return importlib.import_module(f"{self.package}.{full_name}")


@functools.cache
def load(edits=()):
    """`edits` are (module, old text, new text), and each old text must stand exactly once.

    Or they are (module, None, a function that rewrites its syntax tree).
    """
    for module, old, _ in edits:
        if old is None:
            continue
        found = _path_of(module).read_text().count(old)
        assert found == 1, f"{module}.py has {found} places to plant this in: {old!r}"
    return Product(edits)


def _path_of(module):
    return PACKAGE / f"{module.replace('.', '/')}.py"


class _Loader(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, package, edits):
        self.package = package
        self.edits = edits

    def find_spec(self, name, path, target=None):
        if name.startswith(f"{self.package}."):
            is_folder = PACKAGE.joinpath(*name.split(".")[1:]).is_dir()
            return importlib.util.spec_from_loader(name, self, is_package=is_folder)
        return None

    def exec_module(self, module):
        name = module.__name__.partition(".")[2]
        if hasattr(module, "__path__"):
            return
        if name in KERNEL_MODULES:
            module.__dict__.update(dict.fromkeys(KERNEL_MODULES[name], object))
            return
        path = _path_of(name)
        code, own = path.read_text(), [edit for edit in self.edits if edit[0] == name]
        for _, old, new in own:
            if old is not None:
                code = code.replace(old, new)
        for _, old, rewrite in own:
            if old is None:
                code = rewrite(ast.parse(code))
        exec(compile(code, str(path), "exec"), module.__dict__)
