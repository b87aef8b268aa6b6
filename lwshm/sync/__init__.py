"""`multiprocessing`, name for name, but no dead or stuck process hangs the program.

Write `from lwshm import sync as multiprocessing`, or call `sync.install()` to reach libraries too.
"""

from __future__ import annotations

import importlib

import lwshm  # for an annotation

from .._system.support import is_supported as _is_supported

TYPE_CHECKING = False
if TYPE_CHECKING:
    from multiprocessing import (
        AuthenticationError,
        BufferTooShort,
        Process,
        ProcessError,
        RawArray,
        RawValue,
        TimeoutError,
        active_children,
        allow_connection_pickling,
        cpu_count,
        current_process,
        freeze_support,
        get_all_start_methods,
        get_logger,
        get_start_method,
        log_to_stderr,
        parent_process,
        reducer,
        set_executable,
        set_forkserver_preload,
        set_start_method,
    )

    from ._context import Context
    from ._pools.executor import ProcessPoolExecutor

    _default: Context
    Array, Value, Pipe = _default.Array, _default.Value, _default.Pipe  # noqa: F821
    Queue, JoinableQueue = _default.Queue, _default.JoinableQueue  # noqa: F821
    SimpleQueue, Pool, Manager = _default.SimpleQueue, _default.Pool, _default.Manager  # noqa: F821

if TYPE_CHECKING or _is_supported:
    from ._locks import BoundedSemaphore, Lock, RLock, Semaphore
    from ._signals import Barrier, Condition, Event
else:
    from . import _originals
    from ._originals import (
        Barrier,
        BoundedSemaphore,
        Condition,
        Event,
        Lock,
        Pool,
        ProcessPoolExecutor,
        RLock,
        Semaphore,
    )

__all__ = [
    "Array",
    "AuthenticationError",
    "Barrier",
    "BoundedSemaphore",
    "BufferTooShort",
    "Condition",
    "Context",
    "Event",
    "JoinableQueue",
    "Lock",
    "Manager",
    "Pipe",
    "Pool",
    "Process",
    "ProcessError",
    "ProcessPoolExecutor",
    "Queue",
    "RLock",
    "RawArray",
    "RawValue",
    "Semaphore",
    "SimpleQueue",
    "TimeoutError",
    "Value",
    "active_children",
    "allow_connection_pickling",
    "cpu_count",
    "current_process",
    "freeze_support",
    "get_all_start_methods",
    "get_context",
    "get_logger",
    "get_start_method",
    "install",
    "log_to_stderr",
    "parent_process",
    "reducer",
    "set_executable",
    "set_forkserver_preload",
    "set_start_method",
]

# What follows imports `multiprocessing` only at need, since a lock needs nothing of it.


def get_context(method: str | None = None, *, die_with_parent: bool = False) -> lwshm.sync.Context:
    """As `multiprocessing.get_context`.

    With `die_with_parent`, each process that it starts is killed when its starter's process ends.
    """
    if TYPE_CHECKING or _is_supported:
        from ._context import context_for

        context = context_for(method, die_with_parent)
    else:
        _originals.ignore("die_with_parent", die_with_parent)
        context = _originals.context_for(method)
    return context


def install(*, die_with_parent: bool = False) -> None:
    """Make `multiprocessing` itself give lwshm's locks, queues, pipes, pools and Manager.

    It lasts for good, in this process and in the children that it starts from now on. With
    `die_with_parent`, each of those is killed when its starter's process ends.
    """
    if TYPE_CHECKING or _is_supported:
        from ._install import patches

        patches.install(bool(die_with_parent))
    else:
        _originals.ignore("install()", True)
        _originals.ignore("die_with_parent", die_with_parent)


if not TYPE_CHECKING:
    _FROM_CONTEXT = {"Queue", "JoinableQueue", "SimpleQueue", "Pool", "Pipe", "Manager"}
    _FROM_CONTEXT |= {"Value", "Array", "RawValue", "RawArray"}
    # So that `multiprocessing.connection.wait` still reads the same.
    _SUBMODULES = {"connection", "context", "dummy", "managers", "pool", "process", "queues"}
    _SUBMODULES |= {"reduction", "resource_tracker", "shared_memory", "sharedctypes", "spawn"}
    _SUBMODULES |= {"forkserver", "heap", "resource_sharer", "synchronize", "util"}

    def __getattr__(name):
        if name in _SUBMODULES:
            return importlib.import_module(f"multiprocessing.{name}")
        if name not in __all__ and name not in ("SUBDEBUG", "SUBWARNING"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name == "Context":
            home, name = ("._context", name) if _is_supported else _ORIGINAL_CONTEXT
        elif name == "ProcessPoolExecutor":
            home = "._pools.executor"
        elif name in _FROM_CONTEXT and _is_supported:
            default = importlib.import_module("._context", __name__).default_context()
            return globals().setdefault(name, getattr(default, name))
        else:
            home = "multiprocessing"
        return getattr(importlib.import_module(home, __name__), name)

    _ORIGINAL_CONTEXT = "multiprocessing.context", "BaseContext"

    def __dir__():
        return sorted({*globals(), *__all__})
