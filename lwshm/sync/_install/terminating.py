"""Keeping the original Pool's `terminate` from hanging on a full or a torn pipe.

It empties the queues once, and then waits for threads that may yet write to them. Here they are
emptied for as long as it takes.
"""

import contextlib
import threading
from collections.abc import Callable
from multiprocessing import pool
from typing import Any

from ..._system import libc, threads
from .._connection import TornMessageError

_ORIGINAL: Any = pool.Pool
_LOOK = 0.01  # seconds


def patch() -> None:
    help_finish, terminate = _ORIGINAL._help_stuff_finish, _ORIGINAL._terminate_pool.__func__

    def help_to_the_end(tasks: Any, sender: threading.Thread, size: int) -> None:
        with contextlib.suppress(TornMessageError):
            help_finish(tasks, sender, size)
        if sender.is_alive():
            _drain_later(tasks, lambda: True, lambda: not sender.is_alive())

    def terminate_to_the_end(kind: type, /, *arguments: Any) -> None:
        results, taker, is_over = arguments[2], arguments[7], threading.Event()
        if not issubclass(kind, pool.ThreadPool):
            _drain_later(results, lambda: not taker.is_alive(), is_over.is_set)
        try:
            terminate(kind, *arguments)
        finally:
            is_over.set()

    _ORIGINAL._help_stuff_finish = staticmethod(help_to_the_end)
    _ORIGINAL._terminate_pool = classmethod(terminate_to_the_end)


def _drain_later(queue: Any, may_begin: Callable[[], bool], is_over: Callable[[], bool]) -> None:
    def drain() -> None:
        with contextlib.suppress(Exception):  # it has been closed, or is a subclass's own kind
            while not is_over():
                if not may_begin():
                    libc.sleep(int(_LOOK * 1e9))
                elif queue._reader.poll(_LOOK):
                    with contextlib.suppress(TornMessageError):
                        queue._reader.recv_bytes()

    threads.start_helper(drain)
