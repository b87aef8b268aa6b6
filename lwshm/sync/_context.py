"""A `multiprocessing` context whose locks, queues, pools and values survive kills."""

import functools
import multiprocessing
from collections.abc import Callable, Iterable
from multiprocessing import context, queues
from typing import TYPE_CHECKING, Any

from .._memory.directories import SHM
from .._system.unpatched import exists
from . import _queues
from ._locks import BoundedSemaphore, Lock, RLock, Semaphore
from ._pipes import JoinableQueue as JoinableQueue  # where pickles of 0.1.0 look for these three
from ._pipes import Queue as Queue
from ._pipes import SimpleQueue as SimpleQueue
from ._signals import Barrier, Condition, Event

if TYPE_CHECKING:
    from multiprocessing import pool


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
        return _queues.Queue(maxsize)

    def JoinableQueue(self, maxsize: int = 0) -> "queues.JoinableQueue[Any]":
        return _queues.JoinableQueue(maxsize)

    def SimpleQueue(self) -> "queues.SimpleQueue[Any]":
        return _queues.SimpleQueue()

    def Pool(
        self,
        processes: int | None = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
        maxtasksperchild: int | None = None,
    ) -> "pool.Pool":
        from ._pool import Pool  # only now, as the original does

        return Pool(processes, initializer, initargs, maxtasksperchild, context=self)

    def get_context(self, method: str | None = None) -> "Context":  # type: ignore[override]
        return self if method is None else context_for(method)


def context_for(method: str | None) -> Context:
    if not exists(f"{SHM}/"):
        from multiprocessing import heap

        # Values and arrays would fail on it, and not go on to the temporary directory.
        heap.Arena._dir_candidates = []  # type: ignore[attr-defined]
    return _cached(multiprocessing.get_context(method).get_start_method())


_cached = functools.cache(Context)
