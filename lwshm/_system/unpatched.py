"""Private copies of the interpreter's system modules.

gevent and eventlet turn threads into greenlets, and test tools fake clocks and files, by replacing
names in the copies that everyone imports. A lock needs the real thing, whenever they do it.
"""

from __future__ import annotations

import functools
import importlib.machinery
import importlib.util
from os import environ, fsdecode, fsencode
from posixpath import dirname, normpath
from types import ModuleType

from .refusals import ignoring_refusals

__all__ = [
    "dirname",
    "environ",
    "exists",
    "fcntl",
    "fsdecode",
    "fsencode",
    "normpath",
    "posix",
    "real_poll",
    "thread",
]


def _fresh(name: str) -> ModuleType:
    finders = importlib.machinery.BuiltinImporter, importlib.machinery.PathFinder
    spec = finders[0].find_spec(name) or finders[1].find_spec(name)
    if spec is None or spec.loader is None:
        raise ImportError(f"lwshm needs the standard module {name}", name=name)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.__name__ = f"{__name__}.{name}"  # pyfakefs looks for modules by name
    return module


TYPE_CHECKING = False
if TYPE_CHECKING:
    import _thread as thread
    import fcntl
    import posix
    import select
    from collections.abc import Callable
else:
    fcntl, posix, thread = map(_fresh, ("fcntl", "posix", "_thread"))


@functools.cache
def real_poll() -> Callable[[], select.poll]:
    """The class. It is looked up at first need, since only queues have one."""
    return _fresh("select").poll  # type: ignore[no-any-return]


def exists(path: str, follow_symlinks: bool = True) -> bool:
    try:
        with ignoring_refusals:
            return "\0" not in path and bool(posix.stat(path, follow_symlinks=follow_symlinks))
    except UnicodeError:
        pass
    return False
