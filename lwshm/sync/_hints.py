"""The classes that a context's methods give, for annotations. Each is imported only on demand."""

import importlib
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from multiprocessing import connection, managers, pool, queues

    Queue: TypeAlias = queues.Queue[Any]
    JoinableQueue: TypeAlias = queues.JoinableQueue[Any]
    SimpleQueue: TypeAlias = queues.SimpleQueue[Any]
    Pool: TypeAlias = pool.Pool
    Connection: TypeAlias = connection.Connection[Any, Any]
    SyncManager: TypeAlias = managers.SyncManager
else:
    _HOMES = dict.fromkeys(("Queue", "JoinableQueue", "SimpleQueue"), "queues")
    _HOMES |= {"Pool": "pool", "Connection": "connection", "SyncManager": "managers"}

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"multiprocessing.{_HOMES[name]}"), name)
