"""Private copies of the interpreter's system modules.

gevent and eventlet turn threads into greenlets, and test tools fake clocks and files, by replacing
names in the copies that everyone imports. A lock needs the real thing, whenever they do it.
"""

import importlib.machinery
import importlib.util
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = ["fcntl", "posix", "thread"]


def _fresh(name: str) -> ModuleType:
    finders = importlib.machinery.BuiltinImporter, importlib.machinery.PathFinder
    spec = finders[0].find_spec(name) or finders[1].find_spec(name)
    if spec is None or spec.loader is None:
        raise ImportError(f"lwshm needs the standard module {name}", name=name)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.__name__ = f"{__name__}.{name}"  # pyfakefs looks for modules by name
    return module


if TYPE_CHECKING:
    import _thread as thread
    import fcntl
    import posix
else:
    fcntl, posix, thread = map(_fresh, ("fcntl", "posix", "_thread"))
