"""Lock, RLock, Semaphore and BoundedSemaphore."""

from __future__ import annotations

import operator

from .._handles.handle import Source
from .._handles.location import new_semaphore
from .._handles.ownership import Announcement
from .._memory import layout
from .._system.frames import caller_frame, warn_caller
from .._words.options import Options
from .._words.process_lock import ProcessLockAlgorithm
from ..errors import OwnerDiedWarning
from ..primitives import make_mutex
from ..semaphore import make_semaphore
from ._facade import MutexFacade, SemaphoreFacade, quicken_methods
from ._facade import _NotOwnerError as _NotOwnerError  # where pickles of 0.1.0 look for it
from ._process_lock import ProcessLock
from ._unnamed import Unnamed

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _warn() -> None:
    if _is_for_an_executor():
        return
    warn_caller(
        "the last holder of an lwshm.sync lock ended without releasing it, and what it guards may "
        "be half-written. Check owner_died, and repair it",
        OwnerDiedWarning,
    )


def _is_for_an_executor() -> bool:
    """Its queue of calls has locks of ours, and it reports a death itself, by breaking."""
    frame = caller_frame()[0]
    if frame is None or frame.f_globals.get("__name__") != "multiprocessing.queues":
        return False
    return type(frame.f_locals.get("self")).__module__ == "concurrent.futures.process"


_PLAIN = Options("mutex", {"on_owner_death": Announcement(_warn)})
_QUIET = Options("mutex", {"on_owner_death": lambda _: None})
_RECURSIVE = Options("mutex", {"on_owner_death": Announcement(_warn), "recursive": True})


class _SemLockView:
    """What `multiprocessing`'s own Condition asks of a lock's `_semlock`."""

    def __init__(self, lock: Lock | RLock) -> None:
        self._count, self._is_zero = lock._depth, lock.locked

    def _is_mine(self) -> bool:
        return self._count() > 0

    def _get_value(self) -> int:
        return int(not self._is_zero())


class Lock(Unnamed, ProcessLock):
    """As `multiprocessing.Lock`, but it comes free when the process that took it ends."""

    _on_death = _PLAIN
    _semlock = property(_SemLockView)

    def __init__(self, *, ctx: object = None) -> None:
        self._create(0)

    def _open(self, *settings: Any) -> None:
        self._aim(self._cell.address, self._cell.offset, self._cell.slots)

    def _source(self) -> Source:
        return self._cell.location(self._on_death).source(ProcessLockAlgorithm(self._cell.liveness))

    def _depth(self) -> int:
        """How often the caller would have to release it."""
        return int(self._is_ours())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}({'locked' if self.locked() else 'unlocked'})>"


class QuietLock(Lock):
    """For a lock whose holder is nearly always just waiting, and has nothing half-written."""

    _on_death = _QUIET


class RLock(Unnamed, MutexFacade):
    """As `multiprocessing.RLock`, but it comes free when the thread that holds it ends."""

    _semlock = property(_SemLockView)

    def __init__(self, *, ctx: object = None) -> None:
        self._create(0)

    def _open(self, *settings: Any) -> None:
        self._native = make_mutex(self._cell.location(_RECURSIVE))

    def locked(self) -> bool:
        """Whether a live thread holds it."""
        return bool(self._native.locked())

    @property
    def owner_died(self) -> bool:
        """True during a hold of this thread's that follows a holder's death."""
        return bool(self._native.owner_died)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}({'locked' if self.locked() else 'unlocked'})>"


class Semaphore(Unnamed, SemaphoreFacade):
    """As `multiprocessing.Semaphore`, but a permit taken by `with` comes back after a death."""

    def __init__(self, value: int = 1, *, ctx: object = None) -> None:
        self._create(new_semaphore(operator.index(value)), layout.MAX_FREE_PERMITS)

    def _open(self, *settings: Any) -> None:
        self._native = make_semaphore(self._cell.location(_PLAIN))
        self._limit_to(settings[0])

    def get_value(self) -> int:
        """How many permits are free."""
        return int(self._native.value)

    def locked(self) -> bool:
        """Whether no permit is free."""
        return not self._native.value

    def __repr__(self) -> str:
        return f"<{type(self).__name__}(value={self.get_value()})>"

    # `multiprocessing`'s queues call `_semlock._get_value()` and `_semlock._is_zero()`.

    @property
    def _semlock(self) -> Semaphore:
        return self

    _get_value = get_value
    _is_zero = locked


class BoundedSemaphore(Semaphore):
    """A Semaphore that refuses to rise above its first value."""

    def __init__(self, value: int = 1, *, ctx: object = None) -> None:
        value = operator.index(value)
        self._create(new_semaphore(value), value)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}(value={self.get_value()}, maxvalue={self._settings[0]})>"


class LocksMethod(property):
    """A method of an object's `_lock`, as one of the object's own.

    A method in Python would call the lock's, and a signal handler could raise between the two.
    """

    def __init__(self, name: str) -> None:
        super().__init__(operator.attrgetter(f"_lock.{name}"))

    def __call__(self, instance: object, *arguments: object) -> Any:
        """For those who look it up on the class, as `contextlib.ExitStack` does."""
        return self.__get__(instance)(*arguments)


quicken_methods(Lock, RLock, Semaphore)  # not subclasses, which must see a patch to their base
