"""A `multiprocessing` context whose queues, pools and values are built on these locks."""

import functools
import multiprocessing
from multiprocessing import connection, context, queues
from typing import Any

from ._locks import BoundedSemaphore, Lock, QuietLock, RLock, Semaphore
from ._pipes import EndInTransit, receive, send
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
        return tuple(EndInTransit(x) if isinstance(x, connection.Connection) else x for x in state)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        state = tuple(x.open() if isinstance(x, EndInTransit) else x for x in state)
        super().__setstate__(state)  # type: ignore[misc]


class _Buffered(_Resilient):
    _reader: Any
    _writer: Any

    def _reset(self, after_fork: bool = False) -> None:
        super()._reset(after_fork)  # type: ignore[misc]
        self._send_bytes = functools.partial(send, self._writer)
        self._recv_bytes = functools.partial(receive, self._reader)


class Queue(_Buffered, queues.Queue):  # type: ignore[type-arg,misc]
    pass


class JoinableQueue(_Buffered, queues.JoinableQueue):  # type: ignore[type-arg,misc]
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
        return self if method is None else context_for(method)


def context_for(method: str | None) -> Context:
    return _cached(multiprocessing.get_context(method).get_start_method())


_cached = functools.cache(Context)
