"""The compiled half of those classes of `lwshm.sync` that stand before a native lock."""

from types import TracebackType
from typing import Any

from .. import semaphore
from .._handles import ownership
from .._handles.handle import Handle
from .._protocol import steps, waiting
from .._system import machine
from .._system.arguments import lenient_timeout_of
from ..errors import NotOwnerError
from ..semaphore import Semaphore


class Facade:
    _behind: Handle | None

    @property
    def _native(self) -> Any:
        return native_of(self)

    @_native.setter
    def _native(self, lock: Handle) -> None:
        self._behind = lock

    def _end_block(self, failed: bool) -> None:
        """Whenever the fast path will not do."""
        raise NotImplementedError

    def __enter__(self) -> bool:
        return ownership.acquire(native_of(self), waiting.FOREVER) and machine.entered(self)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        lock = native_of(self)
        if not steps.leave_fast(lock, lock.mode):
            self._end_block(kind is not None)


machine.quicken(Facade)


class MutexFacade(Facade):
    def acquire(self, block: bool = True, timeout: float | None = None) -> bool:
        """Take the lock, which nests. False after `timeout` seconds, or at once if not `block`."""
        lock = native_of(self)
        if block is True and timeout is None and steps.enter_fast(lock, lock.mode):
            return True
        return ownership.acquire(lock, lenient_timeout_of(block, timeout))

    def release(self) -> None:
        """Undo one `acquire`. Raises AssertionError unless this thread holds the lock."""
        lock = native_of(self)
        if steps.leave_fast(lock, lock.mode):
            return
        try:
            ownership.release_own(lock)
        except NotOwnerError as error:
            raise _NotOwnerError(*error.args) from None

    def _end_block(self, failed: bool) -> None:
        try:
            ownership.exit_block(native_of(self), failed)
        except NotOwnerError as error:
            raise _NotOwnerError(*error.args) from None

    def _forgo_release(self) -> None:
        """Only its holder can release it anyway."""

    def _depth(self) -> int:
        return ownership.depth_of(native_of(self))


class _NotOwnerError(NotOwnerError, AssertionError):
    """`multiprocessing` raises the latter."""


class SemaphoreFacade(Facade):
    _most_free: int

    def _limit_to(self, most_free: int) -> None:
        self._most_free = most_free

    def acquire(self, block: bool = True, timeout: float | None = None) -> bool:
        """Take a permit. False after `timeout` seconds, or at once if not `block`.

        Unlike one taken by `with`, it does not come back if this process dies.
        """
        return semaphore.take_one(semaphore_of(self), lenient_timeout_of(block, timeout))

    def release(self) -> None:
        """Add a permit. Raises ValueError if that would pass the semaphore's bound."""
        semaphore.give_one(semaphore_of(self), self._most_free, False)

    def _end_block(self, failed: bool) -> None:
        semaphore.give_one(semaphore_of(self), self._most_free, True)


def wait_without(lock: Any, depth: int, monitor: Any, timeout: float | None) -> bool:
    """A Condition's wait. Compiled, so that no signal handler runs between a call and its count."""
    released = 0
    try:
        with monitor:  # which keeps notifiers out until we are in the queue
            while released < depth:
                lock.release()
                released += 1
            return bool(monitor.wait(timeout))
    finally:
        try:
            while released:
                lock.acquire()
                released -= 1
        finally:
            if released:
                lock._forgo_release()


def quicken_methods(*kinds: type) -> None:
    for kind in kinds:
        machine.own_methods(kind)


def semaphore_of(facade: Facade) -> Semaphore:
    return native_of(facade)  # type: ignore[return-value]


def native_of(facade: Facade) -> Handle:
    lock = facade._behind
    if lock is None:
        raise AttributeError("this lock was never made; a subclass must call super().__init__()")
    return lock
