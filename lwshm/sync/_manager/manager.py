"""What `Manager()` gives: the original, with other locks and another pool in its registry."""

import multiprocessing
import queue
from collections.abc import Callable
from multiprocessing import managers
from typing import Any

from .._pools.pool import Pool
from .._tether import tethered
from . import locks, proxies
from .server import Server

_ORIGINAL: Any = managers


def new_condition(lock: Any = None) -> object:
    if lock is None:
        return locks.Condition(locks.RLock())
    if isinstance(lock, managers.BaseProxy) and lock._owned_by_manager:  # type: ignore[attr-defined]
        server = multiprocessing.current_process()._manager_server  # type: ignore[attr-defined]
        own = server.id_to_local_proxy_obj[lock._id][0]  # type: ignore[attr-defined]
        if isinstance(own, locks.Lock):
            return locks.Condition(own)
    return locks.ForeignCondition(lock)


def new_pool(
    processes: int | None = None,
    initializer: Callable[..., object] | None = None,
    initargs: Any = (),
    maxtasksperchild: int | None = None,
    context: Any = None,
    *,
    task_timeout: float | None = None,
) -> Pool:
    # A forked worker that outlived the server would keep its sockets open, and its clients waiting.
    context = context or tethered(multiprocessing.get_context())
    orders = processes, initializer, initargs, maxtasksperchild
    return Pool(*orders, context=context, task_timeout=task_timeout)


# For each kind that is replaced: what makes one in the server, and its proxy.
KINDS: dict[str, tuple[Callable[..., object], type]] = {
    "Lock": (locks.Lock, proxies.LockProxy),
    "RLock": (locks.RLock, proxies.RLockProxy),
    "Semaphore": (locks.Semaphore, proxies.SemaphoreProxy),
    "BoundedSemaphore": (locks.BoundedSemaphore, proxies.SemaphoreProxy),
    "Condition": (new_condition, proxies.ConditionProxy),
    "Barrier": (locks.Barrier, _ORIGINAL.BarrierProxy),
    "Queue": (queue.Queue, proxies.QueueProxy),
    "JoinableQueue": (queue.Queue, proxies.QueueProxy),
    "Pool": (new_pool, _ORIGINAL.PoolProxy),
}


class SyncManager(managers.SyncManager):
    _Server = Server


for _kind, (_make, _proxy) in KINDS.items():
    SyncManager.register(_kind, _make, _proxy)
