"""`with` at compiled speed, for the classes of `lwshm.sync` that stand before a native lock."""

from types import TracebackType
from typing import Any

from .._handles import ownership
from .._handles.handle import Handle
from .._protocol import steps, waiting
from .._system import machine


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
        lock = native_of(self)
        return steps.enter_fast(lock, lock.mode) or ownership.acquire(lock, waiting.FOREVER)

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


def native_of(facade: Facade) -> Handle:
    lock = facade._behind
    if lock is None:
        raise AttributeError("this lock was never made; a subclass must call super().__init__()")
    return lock
