"""In a client: the original's proxies, which here tell of a death and say when a block begins."""

import contextlib
import queue
import sys
from multiprocessing import managers, util
from types import TracebackType
from typing import Any

from ..._system import forks
from ..._system.frames import warn_caller
from ..._system.unpatched import posix, thread
from ...errors import OwnerDiedWarning

_ORIGINAL: Any = managers
QUEUE_CALLS = "lwshm-queues"  # among the identities of the server's objects


def _drop_parents_connections() -> None:
    """The server knows a caller by who connected. The original does this only for a Process."""
    for connections, _ in _ORIGINAL.BaseProxy._address_to_local.values():
        vars(connections).clear()


posix.register_at_fork(after_in_child=_drop_parents_connections)


class _Told(_ORIGINAL.AcquirerProxy):  # type: ignore[misc]
    """For a lock that guards data."""

    _handling: object = None  # the exception that was being handled when it was told
    _is_told = False

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> Any:
        return self._take("acquire", blocking, *(() if timeout is None else (timeout,)))

    def release(self) -> None:
        self._release(failed=sys.exc_info()[1] is not self._handling)

    def __enter__(self) -> Any:
        return self._take("acquire")

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._release(failed=kind is not None)

    def _take(self, *call: object) -> object:
        result, has_notice = self._callmethod("call_for_notice", call)
        if has_notice:
            self._is_told, self._handling = True, sys.exc_info()[1]
            try:
                warn_caller(
                    "the last holder of a Manager's lock ended without releasing it, and what it "
                    "guards may be half-written. Check owner_died, and repair it",
                    OwnerDiedWarning,
                )
            except BaseException:  # warnings are errors, and the caller will not release it
                if call[0] == "acquire":
                    _Told._release(self, failed=True)
                raise
        return result

    def _release(self, *, failed: bool) -> None:
        """After an exception the data has not been repaired, so the next holder is told too."""
        self._callmethod("release", (True,) if failed and self._is_told else ())


class LockProxy(_Told):
    _exposed_ = (*_ORIGINAL.AcquirerProxy._exposed_, "call_for_notice", "owner_died")

    @property
    def owner_died(self) -> bool:
        """True during a hold of the caller's that follows a holder's death."""
        return bool(self._callmethod("owner_died"))


class _OfThread(_Told):
    """For a lock that ends with its thread's connection, which must stay open while it is held.

    The original closes that when the process has no proxy left, or even if one of two copies goes.
    """

    def _take(self, *call: object) -> object:
        if call[0] != "acquire":
            return super()._take(*call)
        is_taken: object = False
        try:
            self._count_holds(1)
            return (is_taken := super()._take(*call))
        finally:
            if not is_taken:
                self._count_holds(-1)

    def _release(self, *, failed: bool) -> None:
        super()._release(failed=failed)
        self._count_holds(-1)

    def _count_holds(self, more: int) -> None:
        self._tls.lwshm_holds = holds = max(getattr(self._tls, "lwshm_holds", 0) + more, 0)
        users = self._idset if hasattr(self, "_idset") else self._all_serials  # as in 3.14
        (users.add if holds else users.discard)(("lwshm", thread.get_ident()))


class RLockProxy(_OfThread, LockProxy):
    pass


class ConditionProxy(_OfThread, _ORIGINAL.ConditionProxy):  # type: ignore[misc]
    _exposed_ = (*_ORIGINAL.ConditionProxy._exposed_, "call_for_notice")

    def wait(self, timeout: float | None = None) -> Any:
        return self._take("wait", timeout)


class SemaphoreProxy(_ORIGINAL.AcquirerProxy):  # type: ignore[misc]
    _exposed_ = (*_ORIGINAL.AcquirerProxy._exposed_, "enter_block", "exit_block")

    def __enter__(self) -> Any:
        return self._callmethod("enter_block")

    def __exit__(self, *exception: object) -> None:
        self._callmethod("exit_block")


_QUEUE_METHODS = _ORIGINAL.public_methods(queue.Queue)
_told_of_exit: set[tuple[object, int]] = set()  # servers' addresses, with generations


class QueueProxy(_ORIGINAL.MakeProxyType("BaseQueueProxy", _QUEUE_METHODS)):  # type: ignore[misc]
    _exposed_ = (*_QUEUE_METHODS, "take")

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        address = self._token.address
        if (address, forks.generation()) not in _told_of_exit:
            _told_of_exit.add((address, forks.generation()))
            util.Finalize(None, _leave, (self._Client, address, self._authkey), exitpriority=10)
        return self._callmethod("take", (block, timeout))

    def get_nowait(self) -> Any:
        return self.get(False)


def _leave(connect: Any, address: object, key: bytes) -> None:
    """The server cannot otherwise tell a clean exit from a kill."""
    with contextlib.suppress(Exception), connect(address, authkey=key) as connection:
        _ORIGINAL.dispatch(connection, None, "accept_connection", ("leaving",))
        _ORIGINAL.dispatch(connection, QUEUE_CALLS, "leave")
