"""Condition, Event and Barrier."""

from __future__ import annotations

import operator
from collections.abc import Callable
from types import TracebackType

from .._handles.location import new_barrier
from .._memory import layout
from .._system import libc, typing
from .._system.arguments import capped
from .._words.options import Options
from ..barrier import make_barrier
from ..condition import is_deserted, make_monitor
from ..event import make_event
from ..segment import DEFAULT_MAX_WAITERS
from ._facade import wait_without
from ._locks import Lock, LocksMethod, RLock
from ._unnamed import Unnamed

TYPE_CHECKING = False

_QUIET = Options("monitor", {"on_owner_death": lambda _: None})  # its mutex guards no data
_REENTRANT = Options("mutex", {"recursive": True})  # a signal handler may wait beside its thread


def _seconds_now() -> float:
    return libc.monotonic_ns() / 1e9


class Condition(Unnamed):
    """As `multiprocessing.Condition`, but a sleeper's death holds up no notifier."""

    def __init__(self, lock: Lock | RLock | None = None, *, ctx: object = None) -> None:
        if lock is not None and not isinstance(lock, (Lock, RLock)):
            raise TypeError(f"the lock must be a Lock or an RLock of lwshm.sync, not {lock!r}")
        self._create(0, RLock() if lock is None else lock)

    def _open(self, *settings: typing.Any) -> None:
        self._native = make_monitor(self._cell.location(_QUIET))
        self._lock: Lock | RLock = settings[0]

    def acquire(self, block: bool = True, timeout: float | None = None) -> bool:
        """Take its lock. False after `timeout` seconds, or at once if not `block`."""
        return self._lock.acquire(block, timeout)

    def release(self) -> None:
        """Release its lock."""
        self._lock.release()

    if TYPE_CHECKING:

        def __enter__(self) -> bool: ...

        def __exit__(
            self,
            kind: type[BaseException] | None,
            error: BaseException | None,
            traceback: TracebackType | None,
        ) -> None: ...

    else:
        __enter__, __exit__ = LocksMethod("__enter__"), LocksMethod("__exit__")

    def wait(self, timeout: float | None = None) -> bool:
        """Release the lock, sleep until notified, and take it again. False on time-out.

        Raises AssertionError unless the lock is held.
        """
        return wait_without(self._lock, self._depth(), self._native, capped(timeout))

    def wait_for(
        self, predicate: Callable[[], typing.Result], timeout: float | None = None
    ) -> typing.Result:
        """Wait until the predicate is true or the time is up, and give its last value."""
        deadline = None if timeout is None else _seconds_now() + float(capped(timeout) or 0)
        while not (result := predicate()):
            left = None if deadline is None else deadline - _seconds_now()
            if left is not None and left <= 0:
                break
            self.wait(left)
        return result

    def notify(self, n: int = 1) -> None:
        """Wake up to `n` waiters, oldest first. Raises AssertionError unless the lock is held."""
        self._depth()  # raises unless the lock is held
        if type(n) is not int or not is_deserted(self._native):
            with self._native:
                self._native.notify(n)

    def notify_all(self) -> None:
        """Wake all who wait. Raises AssertionError unless the lock is held."""
        self.notify(layout.MAX_WAITERS)

    def _depth(self) -> int:
        depth = self._lock._depth()
        if not depth:
            raise AssertionError("the condition's lock is not held; acquire it first")
        return depth

    def __repr__(self) -> str:
        return f"<{type(self).__name__}({self._lock!r})>"


class Event(Unnamed):
    """As `multiprocessing.Event`, but nobody's death holds it up."""

    def __init__(self, *, ctx: object = None) -> None:
        self._create(0)

    def _open(self, *settings: typing.Any) -> None:
        self._native = make_event(self._cell.location(_REENTRANT))

    def is_set(self) -> bool:
        """Whether it has been set, and not cleared since."""
        return self._native.is_set()

    def set(self) -> None:
        """Wake all who wait. Later waits return at once, until `clear`."""
        self._native.set()

    def clear(self) -> None:
        """Make later waits block, until the next `set`."""
        self._native.clear()

    def wait(self, timeout: float | None = None) -> bool:
        """False if the event was never set within `timeout` seconds."""
        return self._native.wait(capped(timeout))

    def __repr__(self) -> str:
        state = "set" if self.is_set() else "unset"
        return f"<{type(self).__qualname__} at {id(self):#x} {state}>"


class Barrier(Unnamed):
    """As `multiprocessing.Barrier`, but a party that dies while waiting breaks it."""

    def __init__(
        self,
        parties: int,
        action: Callable[[], object] | None = None,
        timeout: float | None = None,
        *,
        ctx: object = None,
    ) -> None:
        word = new_barrier(parties, DEFAULT_MAX_WAITERS)
        self._create(word, operator.index(parties), action, capped(timeout))

    def _open(self, *settings: typing.Any) -> None:
        parties, action, timeout = settings
        options = Options("barrier", {"action": action, "timeout": timeout})
        self._native = make_barrier(self._cell.location(options), parties)

    def wait(self, timeout: float | None = None) -> int:
        """Pass once all the parties wait. Gives this one's place in the order of arrival.

        Raises `threading.BrokenBarrierError` if a party dies, or after `timeout` seconds.
        """
        return self._native.wait(capped(timeout))

    def reset(self) -> None:
        """Make it empty and whole. Those who are waiting get BrokenBarrierError."""
        self._native.reset()

    def abort(self) -> None:
        """Break it: every wait gets BrokenBarrierError, until `reset`."""
        self._native.abort()

    @property
    def parties(self) -> int:
        """How many must wait before any passes."""
        return self._native.parties

    @property
    def n_waiting(self) -> int:
        """How many parties have arrived, and wait for the rest."""
        return self._native.n_waiting

    @property
    def broken(self) -> bool:
        """Whether waits raise BrokenBarrierError, as they do until `reset`."""
        return self._native.broken

    def __repr__(self) -> str:
        state = "broken" if self.broken else f"waiters={self.n_waiting}/{self.parties}"
        return f"<{type(self).__qualname__} at {id(self):#x}: {state}>"
