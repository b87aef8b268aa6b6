"""A `multiprocessing` context whose locks, queues, pools and values survive kills."""

import functools
import multiprocessing
from collections.abc import Callable, Iterable
from multiprocessing import context
from typing import TYPE_CHECKING, Any, cast

from .._memory.directories import SHM
from .._system.unpatched import exists
from . import _hints
from ._locks import BoundedSemaphore, Lock, RLock, Semaphore
from ._signals import Barrier, Condition, Event


class Context(context.BaseContext):
    """What `get_context` gives. To use another `Process`, subclass the type of one."""

    Lock = Lock  # type: ignore[assignment]
    RLock = RLock  # type: ignore[assignment]
    Semaphore = Semaphore  # type: ignore[assignment]
    BoundedSemaphore = BoundedSemaphore  # type: ignore[assignment]
    Condition = Condition  # type: ignore[assignment]
    Event = Event  # type: ignore[assignment]
    Barrier = Barrier  # type: ignore[assignment]

    _name: str
    Process: type[multiprocessing.Process]

    def __init__(self, method: str | None = None) -> None:
        if method is not None:
            self._name = method
            usual = [each.Process for each in _CLASSES.values()]
            if not hasattr(self, "Process") or self.Process in usual:  # or a subclass has its own
                self.Process = multiprocessing.get_context(method).Process  # type: ignore[attr-defined]

    # The queues are imported at their first use, as the original's are. That is when it looks up
    # `reduction.ForkingPickler`, which a program may replace until then.

    def Queue(self, maxsize: int = 0) -> "_hints.Queue":
        """As the original's, but a kill tears no message, and it can be a task's argument."""
        from ._queues import Queue

        return Queue(maxsize)

    def JoinableQueue(self, maxsize: int = 0) -> "_hints.JoinableQueue":
        """A Queue whose `join` does not wait for the tasks of a consumer that was killed."""
        from ._queues import JoinableQueue

        return JoinableQueue(maxsize)

    def SimpleQueue(self) -> "_hints.SimpleQueue":
        """A queue with no backlog or timeouts, whose `put` waits for room."""
        from ._queues import SimpleQueue

        return SimpleQueue()

    def Pool(
        self,
        processes: int | None = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
        maxtasksperchild: int | None = None,
    ) -> "_hints.Pool":
        """As the original's, but a task whose worker dies fails with WorkerDiedError."""
        from ._pool import Pool

        return Pool(processes, initializer, initargs, maxtasksperchild, context=self.get_context())

    if not TYPE_CHECKING:  # which keeps the original's overloads

        def Value(self, typecode_or_type, *args, lock=True):
            """A shared C value, whose lock comes free if its holder dies."""
            from ._values import guarded

            return guarded(super().Value(typecode_or_type, *args, lock=lock))

        def Array(self, typecode_or_type, size_or_initializer, *, lock=True):
            """A shared C array, whose lock comes free if its holder dies."""
            from ._values import guarded

            return guarded(super().Array(typecode_or_type, size_or_initializer, lock=lock))

    def get_context(self, method: str | None = None) -> "Context":  # type: ignore[override]
        """This context, or lwshm's for another start method."""
        return self if method is None else context_for(method)


class ForkContext(Context):
    _name, Process = "fork", cast(Any, context.ForkProcess)


class SpawnContext(Context):
    _name, Process = "spawn", cast(Any, context.SpawnProcess)


class ForkServerContext(Context):
    _name, Process = "forkserver", cast(Any, context.ForkServerProcess)


_CLASSES = {kind._name: kind for kind in (ForkContext, SpawnContext, ForkServerContext)}


def context_for(method: str | None) -> Context:
    if not exists(f"{SHM}/"):
        from multiprocessing import heap

        # Values and arrays would fail on it, and not go on to the temporary directory.
        heap.Arena._dir_candidates = []  # type: ignore[attr-defined]
    return _cached(multiprocessing.get_context(method).get_start_method())


@functools.cache
def _cached(method: str) -> Context:
    return _CLASSES.get(method, Context)(method)  # a library can add a method, as loky does


def __getattr__(name: str) -> Any:
    """Pickles of release 0.1.0 look for its queues here."""
    if name not in ("Queue", "JoinableQueue", "SimpleQueue"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import _pipes

    return getattr(_pipes, name)
