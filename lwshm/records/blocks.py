"""What `Records.transaction` and `Records.read` give: the blocks of `with` and `async with`."""

from __future__ import annotations

from collections.abc import Awaitable
from types import TracebackType

from .._handles import indices as ordering
from .._handles.async_blocks import FINISHED
from .._handles.indices import Indices
from .._holders.holder import Holder
from .._memory import layout
from .._protocol import locking
from .._system import event_loops, machine
from .._system.frames import warn_caller
from .._system.type_names import Index
from ..errors import LwshmError, NotOwnerError
from . import attempts, record_locks, rollback, skipped_ends
from .attempts import Attempt, Savepoint
from .record_locks import RecordLocks, View


class RecordBlock:
    """It is open from the start of an entry until its end, and can then be entered again."""

    _view: View
    _indices: Indices
    _timeout: int
    _holder: Holder | None  # while it is open

    def __aexit__(self, kind: type[BaseException] | None, *_: object) -> Awaitable[None]:
        """Ending never waits, so it is over before the `await`."""
        self._exit(kind)
        return FINISHED  # type: ignore[return-value]

    def _check_not_open(self) -> None:
        if self._holder is not None and not self._holder.is_retired():
            raise LwshmError("this block is open already; call transaction() or read() for each")

    def _end(self, failed: bool) -> None:
        holder = self._holder
        if holder is not None and holder.thread == machine.current_thread():
            self._finish(failed)
            return
        is_inherited = holder is not None and holder.generation != machine.generation()
        is_misplaced = holder is not None and not holder.is_retired()
        self._finish(True)
        if is_misplaced or not (failed or is_inherited):
            raise NotOwnerError(
                "this block is not open in this thread, and anything that it wrote is undone. A "
                "transaction or a read must end in the thread that entered it, before its task ends"
            )

    def _finish(self, failed: bool) -> None:
        """Signal handlers can cut this again and again. The first exception is reported."""
        trouble = None
        for _ in range(locking.UNDO_ATTEMPTS):
            try:
                holder = self._holder
                if holder is not None and not holder.is_retired():
                    self._leave(failed)
                    holder.unregister_if_idle()
                self._forget()
                break
            except BaseException as error:
                trouble = trouble or error
        if trouble is not None:
            raise trouble

    # ---- What the two kinds override

    def _exit(self, kind: type[BaseException] | None) -> None:
        self._end(kind is not None)

    def _leave(self, failed: bool) -> None:
        """Safe to repeat."""

    def _forget(self) -> None:
        self._holder = None


class Reading(RecordBlock):
    """What `Records.read` gives: a `with` or `async with` block in which the records stay as is."""

    _locks: RecordLocks | None

    def __enter__(self) -> None:
        self._check_not_open()
        try:
            locks = self._begin()
            locks.take(self._timeout)
            rollback.repair(locks)
        except BaseException:
            self._finish(True)
            raise
        machine.entered(self)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        self._end(kind is not None)

    async def __aenter__(self) -> None:
        event_loops.awaiting_task()
        self._check_not_open()
        try:
            locks = self._begin()
            await locks.take_on_loop(self._timeout)
            rollback.repair(locks)
        except BaseException:
            self._end(True)
            raise

    def _begin(self) -> RecordLocks:
        self._locks = None
        self._holder = holder = record_locks.running_holder(self._view)
        self._locks = record_locks.record_locks(self._view, holder, layout.READ, self._indices)
        return self._locks

    def _leave(self, failed: bool) -> None:
        if self._locks is not None:
            self._locks.release()

    def _forget(self) -> None:
        self._holder = self._locks = None


class Transaction(RecordBlock):
    """What `Records.transaction` gives: a `with` or `async with` block that is whole or undone."""

    _attempt: Attempt | None
    _savepoint: Savepoint | None  # if it is nested

    def __enter__(self) -> Transaction:
        self._check_not_open()
        try:
            self._take(self._begin(), self._indices)
        except BaseException:
            self._finish(True)
            raise
        machine.entered(self)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        self._exit(kind)

    async def __aenter__(self) -> Transaction:
        event_loops.awaiting_task()
        self._check_not_open()
        try:
            self._begin()
            await self._take_on_loop(self._indices)
        except BaseException:
            self._end(True)
            raise
        return self

    def add(self, *indices: Index) -> None:
        """Lock and save further records, within the transaction's timeout. Repeats are harmless.

        In place of the indices, it takes one sequence, range or integer array of them. Raises
        DeadlockError if the wait could never end: let that leave the block, and try again.
        """
        attempt = self._open_attempt()
        self._take(attempt, ordering.in_order(indices, self._view.span.count, "records"))

    async def add_async(self, *indices: Index) -> None:
        """`add`, for an asyncio task."""
        event_loops.awaiting_task()
        if self._open_attempt().holder.task is None:
            raise NotOwnerError("this transaction began outside any task; use add() on it")
        await self._take_on_loop(ordering.in_order(indices, self._view.span.count, "records"))

    def _begin(self) -> Attempt:
        self._attempt = self._savepoint = None
        self._holder = holder = record_locks.running_holder(self._view)
        attempt = attempts.enclosing(self._view, holder) if holder.transactions else None
        if attempt is None:
            self._attempt = attempt = attempts.new_attempt(self._view, holder)
            holder.transactions.append(attempt)
            return attempt
        savepoint = Savepoint()
        self._attempt, self._savepoint = attempt, savepoint
        if attempt.savepoints is None:
            attempt.savepoints = []
        attempt.savepoints.append(savepoint)
        return attempt

    def _open_attempt(self) -> Attempt:
        attempt = self._attempt
        if attempt is None or attempt.holder.thread != machine.current_thread():
            raise NotOwnerError(
                "this transaction is not open in this thread; add records inside its block"
            )
        return attempt

    def _take(self, attempt: Attempt, indices: Indices) -> None:
        self._view.scope.open_registry()
        locks = attempt.locks_for(self._view, indices)
        try:
            attempt.adding = locks
            locks.take(self._timeout)
            attempt.keep(locks, indices)
        except BaseException:
            try:
                attempt.give_up(locks)
            except BaseException:  # an interrupt, before its first line
                attempt.give_up(locks)
            raise

    async def _take_on_loop(self, indices: Indices) -> None:
        self._view.scope.open_registry()
        attempt = self._open_attempt()
        locks = attempt.locks_for(self._view, indices)
        try:
            attempt.adding = locks
            await locks.take_on_loop(self._timeout)
            attempt.keep(locks, indices)
        except BaseException:
            try:
                attempt.give_up(locks)
            except BaseException:  # an interrupt, before its first line
                attempt.give_up(locks)
            raise

    def _exit(self, kind: type[BaseException] | None) -> None:
        attempt = self._attempt if kind is GeneratorExit else None
        self._end(kind is not None)
        if attempt is not None and attempt.savepoints is not None:
            warn_caller(
                "a generator was closed inside a transaction, which undid the others that its "
                "thread or task had made meanwhile. Do not yield inside one",
                RuntimeWarning,
            )

    def _end(self, failed: bool) -> None:
        attempt = self._attempt
        RecordBlock._end(self, failed)
        if attempt is None or failed or not attempt.must_undo:
            return
        if attempt.holder.generation == machine.generation():
            raise LwshmError(
                "this transaction is undone, since its nested blocks did not end innermost first. "
                "Do not leave a generator suspended inside one"
            )

    def _leave(self, failed: bool) -> None:
        attempt = self._attempt
        if attempt is not None:
            attempt.leave_block(self._savepoint, failed)
            if attempt.begun is self:
                attempt.begun = attempt.kernel = None
            if attempt.is_over():
                attempt.conclude()

    def _forget(self) -> None:
        self._holder = self._attempt = self._savepoint = None


machine.seal(RecordBlock, "get a block from the transaction() or read() of a Records")
machine.quicken(Reading)
machine.quicken(Transaction)
if not machine.NATIVE:
    skipped_ends.watch(Reading)
    skipped_ends.watch(Transaction)


def new_reading(view: View, indices: Indices, timeout: int) -> Reading:
    block = machine.blank(Reading)
    block._view, block._indices, block._timeout = view, indices, timeout
    block._holder = block._locks = None
    return block


def new_transaction(view: View, indices: Indices, timeout: int) -> Transaction:
    block = machine.blank(Transaction)
    block._view, block._indices, block._timeout = view, indices, timeout
    block._holder = block._attempt = block._savepoint = None
    return block
