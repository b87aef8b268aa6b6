"""In a client: the original's proxies, which here tell of a death and say when a block begins."""

import sys
from multiprocessing import managers
from types import TracebackType
from typing import Any

from ..._system.frames import warn_caller
from ...errors import OwnerDiedWarning

_ORIGINAL: Any = managers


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
                    self._release(failed=True)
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


class ConditionProxy(_Told, _ORIGINAL.ConditionProxy):  # type: ignore[misc]
    _exposed_ = (*_ORIGINAL.ConditionProxy._exposed_, "call_for_notice")

    def wait(self, timeout: float | None = None) -> Any:
        return self._take("wait", timeout)


class SemaphoreProxy(_ORIGINAL.AcquirerProxy):  # type: ignore[misc]
    _exposed_ = (*_ORIGINAL.AcquirerProxy._exposed_, "enter_block", "exit_block")

    def __enter__(self) -> Any:
        return self._callmethod("enter_block")

    def __exit__(self, *exception: object) -> None:
        self._callmethod("exit_block")
