"""Keeping a signal handler's exception from leaking a thread lock that a `with` has just taken.

CPython 3.14 runs handlers after a C `__enter__` has returned, before the block has begun. It runs
none after a subscript, or after a Python function's return. So this module is never compiled.
"""

from __future__ import annotations

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class _Shield:
    __slots__ = ("__exit__", "__getitem__", "acquire", "locked", "release")

    def __init__(self, lock: Any) -> None:
        self.acquire, self.release, self.locked = lock.acquire, lock.release, lock.locked
        self.__getitem__ = lock.acquire
        self.__exit__ = lock.__exit__  # a Python one could be interrupted before it had released

    def __enter__(self) -> object:
        return self[True]


def shielded(lock: Any) -> Any:
    return _Shield(lock) if sys.version_info[:2] == (3, 14) else lock
