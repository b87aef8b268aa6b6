"""A `multiprocessing` context whose locks, queues, pipes, pools and Manager survive kills."""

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
from ._tether import TetheredProcess, tethered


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
        *,
        task_timeout: float | None = None,
    ) -> "_hints.Pool":
        """As the original's, but a task whose worker dies fails with WorkerDiedError.

        One that runs for over `task_timeout` seconds has its worker killed, and fails with
        TaskTimeoutError.
        """
        from ._pools.pool import Pool

        orders = processes, initializer, initargs, maxtasksperchild
        return Pool(*orders, context=self.get_context(), task_timeout=task_timeout)

    def Pipe(self, duplex: bool = True) -> "tuple[_hints.Connection, _hints.Connection]":
        """As the original's, but `recv` raises WorkerDiedError for a message that a kill tore."""
        from ._connection import new_pipe

        return new_pipe(duplex)

    def Manager(self) -> "_hints.SyncManager":
        """As the original's, but its locks, queues and pools survive the deaths of clients."""
        from ._manager.manager import SyncManager

        manager = SyncManager(ctx=self.get_context())
        manager.start()
        return manager

    if not TYPE_CHECKING:  # which keeps the original's overloads

        def Value(self, typecode_or_type, *args, lock=True):
            """A shared C value, whose lock comes free if its holder dies."""
            from ._values import guarded, sharedctypes

            made = sharedctypes.Value(typecode_or_type, *args, lock=lock, ctx=self.get_context())
            return guarded(made)

        def Array(self, typecode_or_type, size_or_initializer, *, lock=True):
            """A shared C array, whose lock comes free if its holder dies."""
            from ._values import guarded, sharedctypes

            contents = typecode_or_type, size_or_initializer
            return guarded(sharedctypes.Array(*contents, lock=lock, ctx=self.get_context()))

    def get_context(self, method: str | None = None) -> "Context":  # type: ignore[override]
        """This context, or lwshm's for another start method."""
        if method is None:
            return self
        return context_for(method, issubclass(getattr(self, "Process", object), TetheredProcess))


class DefaultContext(Context):
    """Behind the names of the module itself. Its start method is `multiprocessing`'s."""

    Process = multiprocessing.Process

    def get_context(self, method: str | None = None) -> Context:  # type: ignore[override]
        return context_for(method)


class ForkContext(Context):
    _name, Process = "fork", cast(Any, context.ForkProcess)


class SpawnContext(Context):
    _name, Process = "spawn", cast(Any, context.SpawnProcess)


class ForkServerContext(Context):
    _name, Process = "forkserver", cast(Any, context.ForkServerProcess)


_CLASSES = {kind._name: kind for kind in (ForkContext, SpawnContext, ForkServerContext)}


def context_for(method: str | None, die_with_parent: bool = False) -> Context:
    adapt_to_host()
    return _cached(multiprocessing.get_context(method).get_start_method(), bool(die_with_parent))


@functools.cache
def default_context() -> Context:
    adapt_to_host()
    return DefaultContext()


def adapt_to_host() -> None:
    if not exists(f"{SHM}/"):
        from multiprocessing import heap

        # Values and arrays would fail on it, and not go on to the temporary directory.
        heap.Arena._dir_candidates = []  # type: ignore[attr-defined]


@functools.cache
def _cached(method: str, die_with_parent: bool) -> Context:
    if die_with_parent:
        return tethered(_cached(method, False))
    return _CLASSES.get(method, Context)(method)  # a library can add a method, as loky does


def __getattr__(name: str) -> Any:
    """Pickles of release 0.1.0 look for its queues here."""
    if name not in ("Queue", "JoinableQueue", "SimpleQueue"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import _pipes

    return getattr(_pipes, name)
