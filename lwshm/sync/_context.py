"""A `multiprocessing` context whose queues, pools and values are built on these locks."""

import functools
import multiprocessing
from multiprocessing import connection, context, queues
from typing import Any

from ._locks import BoundedSemaphore, Lock, QuietLock, RLock, Semaphore
from ._signals import Barrier, Condition, Event


class _Resilient:
    """A queue that can be a task's argument, and says nothing when a waiting reader is killed."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._rlock = QuietLock()

    def __getstate__(self) -> tuple[Any, ...]:
        # The original refuses unless a process is being started, for the sake of its locks.
        starting = context.get_spawning_popen()
        context.set_spawning_popen(starting or self)  # type: ignore[arg-type]
        try:
            state: Any = super().__getstate__()
        finally:
            context.set_spawning_popen(starting)
        return tuple(_End(x) if isinstance(x, connection.Connection) else x for x in state)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        state = tuple(x.open() if isinstance(x, _End) else x for x in state)
        super().__setstate__(state)  # type: ignore[misc]


class _End:
    """A pipe's end on its way. Any pickler but `multiprocessing`'s would send a bare number."""

    def __init__(self, end: Any) -> None:
        self._rebuild, self._arguments = connection.reduce_connection(end)  # type: ignore[attr-defined]

    def open(self) -> object:
        return self._rebuild(*self._arguments)


class Queue(_Resilient, queues.Queue):  # type: ignore[type-arg,misc]
    pass


class JoinableQueue(_Resilient, queues.JoinableQueue):  # type: ignore[type-arg,misc]
    pass


class SimpleQueue(_Resilient, queues.SimpleQueue):  # type: ignore[type-arg,misc]
    pass


class Context(context.BaseContext):
    Lock = Lock  # type: ignore[assignment]
    RLock = RLock  # type: ignore[assignment]
    Semaphore = Semaphore  # type: ignore[assignment]
    BoundedSemaphore = BoundedSemaphore  # type: ignore[assignment]
    Condition = Condition  # type: ignore[assignment]
    Event = Event  # type: ignore[assignment]
    Barrier = Barrier  # type: ignore[assignment]

    def __init__(self, method: str) -> None:
        self._name = method
        self.Process: type[multiprocessing.Process] = multiprocessing.get_context(method).Process  # type: ignore[attr-defined]

    def Queue(self, maxsize: int = 0) -> "queues.Queue[Any]":
        return Queue(maxsize, ctx=self)

    def JoinableQueue(self, maxsize: int = 0) -> "queues.JoinableQueue[Any]":
        return JoinableQueue(maxsize, ctx=self)

    def SimpleQueue(self) -> "queues.SimpleQueue[Any]":
        return SimpleQueue(ctx=self)

    def get_context(self, method: str | None = None) -> "Context":  # type: ignore[override]
        return self if method is None else get_context(method)


def get_context(method: str | None = None) -> Context:
    """As `multiprocessing.get_context`."""
    return _context_for(multiprocessing.get_context(method).get_start_method())


_context_for = functools.cache(Context)
