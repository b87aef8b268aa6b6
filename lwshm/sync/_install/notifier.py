"""The queue by which the original pools wake a thread of their own.

They take it from their context. But lwshm's needs a segment, and a descriptor at its first use,
which a ThreadPool would never have needed.
"""

from multiprocessing import pool
from types import SimpleNamespace
from typing import Any

from .._connection import original_pipe


class Notifier:
    """A SimpleQueue within one process, whose items are all None."""

    def __init__(self) -> None:
        self._reader, self._writer = original_pipe(duplex=False)

    def put(self, item: None) -> None:
        self._writer.send_bytes(b"")

    def get(self) -> None:
        self._reader.recv_bytes()

    def empty(self) -> bool:
        return not self._reader.poll()


def patch() -> None:
    threads: Any = pool.ThreadPool
    setup_queues = threads._setup_queues

    def setup_with_notifier(self: Any) -> None:
        self._ctx = SimpleNamespace(SimpleQueue=Notifier)  # it asks its context for nothing else
        setup_queues(self)

    threads._setup_queues = setup_with_notifier
