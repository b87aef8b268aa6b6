"""The classes that a context's methods give, for annotations. Each is imported only on demand."""

import importlib
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from multiprocessing import pool, queues

    Queue: TypeAlias = queues.Queue[Any]
    JoinableQueue: TypeAlias = queues.JoinableQueue[Any]
    SimpleQueue: TypeAlias = queues.SimpleQueue[Any]
    Pool: TypeAlias = pool.Pool
else:

    def __getattr__(name):
        if name not in ("Queue", "JoinableQueue", "SimpleQueue", "Pool"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = "pool" if name == "Pool" else "queues"
        return getattr(importlib.import_module(f"multiprocessing.{home}"), name)
