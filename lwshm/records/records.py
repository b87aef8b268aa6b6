"""The public face of a table."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, SupportsIndex

from .._handles import indices as ordering
from .._system import machine
from .._system.arguments import timeout_of
from .._system.kernel_support import NUMBA_TYPES, numba_type_of
from .._system.type_names import Index
from ..errors import LwshmError
from . import begun, blocks, rollback
from .blocks import Reading, Transaction
from .record_locks import View


class Records:
    """Shared memory as records, each with a lock of its own. Get one from `Segment.records`."""

    _view: View
    _path: str
    _is_finalizing: Callable[[], bool]  # at exit, the module's globals may be gone

    def transaction(self, *indices: Index, timeout: float | None = None) -> Transaction:
        """For `with` or `async with`: lock these records for writing, and save what they hold.

        If an exception leaves the block, or its process is killed, they get that back. In place of
        the indices, it takes one sequence, range or integer array of them. Raises LockTimeoutError
        if they are not all had within `timeout` seconds.
        """
        ordered = ordering.in_order(indices, self._view.span.count, "records")
        self._view.prefetch(ordered)
        return blocks.new_transaction(self._view, ordered, timeout_of(True, timeout))

    def read(self, *indices: Index, timeout: float | None = None) -> Reading:
        """For `with` or `async with`: share these records with other readers, and with no writer.

        The block sees only whole transactions. The arguments are those of `transaction`.
        """
        ordered = ordering.in_order(indices, self._view.span.count, "records")
        self._view.prefetch(ordered)
        return blocks.new_reading(self._view, ordered, timeout_of(True, timeout))

    def begin(self, index: SupportsIndex, *, timeout: float | None = None) -> None:
        """Begin this thread's transaction with one record, or add one to it. Numba can call it.

        End it with `commit` or `rollback`. If this call raises, the transaction is as it was.
        """
        ordered = ordering.each((index,), self._view.span.count, "records")
        begun.begin(self._view, ordered, timeout_of(True, timeout), None)

    def commit(self) -> None:
        """End what `begin` began, if anything, and keep its writes. Numba can call it."""
        begun.end(self._view, False, None)

    def rollback(self) -> None:
        """End what `begin` began, if anything, and undo its writes. Numba can call it."""
        begun.end(self._view, True, None)

    @property
    def buf(self) -> memoryview:
        """The memory itself: bytes, unless the buffer has gaps between its items."""
        return self._opened().memory.buffer()  # type: ignore[no-any-return]

    def close(self) -> None:
        """Let go of the memory. Raises a RuntimeError while a block of this object is open."""
        self._undo_the_dead()
        self._view.scope.close()

    def __del__(self) -> None:
        if not self._is_finalizing():
            self._undo_the_dead()

    def _undo_the_dead(self) -> None:
        """The memory may be put to another use next, as that of a `RawArray` is."""
        if not self._view.scope.is_closed():
            # Not `suppress`, whose Python code would run a signal handler inside the finalizer.
            try:  # noqa: SIM105
                rollback.sweep_all(self._view)
            except LwshmError:
                pass  # the next to open it is told

    def __len__(self) -> int:
        return self._view.span.count

    def __repr__(self) -> str:
        span = self._view.span
        return f"<lwshm records of {self._path!r}: {span.count} of {span.size} bytes>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._opened().reduce()  # type: ignore[no-any-return]

    @property
    def _numba_type_(self) -> object:
        kind = NUMBA_TYPES.get(type(self))
        return numba_type_of(self) if kind is None else kind

    def _opened(self) -> Any:
        return self._view.scope.borrow()


machine.seal(Records, "get a table from a Segment's records()")


def make_records(view: View, path: str) -> Records:
    records = machine.blank(Records)
    records._view, records._path, records._is_finalizing = view, path, sys.is_finalizing
    return records
