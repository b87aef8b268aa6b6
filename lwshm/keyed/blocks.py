"""Ways into and out of the locks of keys: for a thread, for a task, and by `hold()`."""

import sys
from types import TracebackType
from typing import Any

from .._handles import async_blocks, detached_holding, handle, ownership
from .._handles.async_blocks import BlockEntry
from .._handles.detached_holding import DetachedHolding
from .._handles.handle import Handle
from .._handles.holding import Holding
from .._holders.thread_holder import ThreadHolder
from .._names.key_spelling import spelling_of
from .._protocol import waiting
from .._system import machine
from .._system.arguments import flag, timeout_of
from . import fast_paths, keys, pins
from .bindings import KeyTable
from .keys import StoredKey
from .pins import BoundLock


class KeyedHandle(StoredKey):
    """A key of a table, and a mode. It has a word only while it is held or awaited."""

    table: KeyTable
    mode: int
    entry: int  # where it was last entered, or 0

    def _name(self) -> str:
        table_name = self.table.source.origin.name_of(None)
        return f"{table_name}[{spelling_of(self.header, self.data)}]"


machine.seal(StoredKey, "get a key's lock from the keyed_mutexes() or keyed_rwlocks() of a Segment")


def looked_up(lock: KeyedHandle) -> BoundLock:
    return pins.looked_up(lock.table, lock, lock.mode)


def unbound(lock: KeyedHandle) -> BoundLock:
    return pins.unbound_lock(lock.table, lock, lock.mode)


def pin(lock: KeyedHandle, bound: BoundLock) -> None:
    """The caller has `bound` already, so that no exception can lose the pin."""
    pins.add_pin(bound)
    lock.entry = bound.entry


def pin_all(locks: "tuple[KeyedHandle, ...]", bound: list[BoundLock]) -> "tuple[Handle, ...]":
    for lock in locks:
        bound.append(unbound(lock))
        pin(lock, bound[-1])
    return tuple(bound)


def unpin_all(bound: list[BoundLock]) -> None:
    for lock in bound:
        pins.unpin(lock)


# ---- For a thread


def acquire(lock: KeyedHandle, timeout: int) -> bool:
    thread: ThreadHolder | None = machine.thread_holder(lock.table.source.segment)
    if thread is not None and not thread.has_tasks:
        entry = fast_paths.enter(thread, lock.table, lock, lock.mode)
        if entry:
            lock.entry = entry
            return True
    bound, is_taken = unbound(lock), False
    try:
        try:
            pin(lock, bound)
            is_taken = ownership.acquire_for(bound, ownership.holder_for(bound), timeout)
        finally:
            pins.unpin(bound)
    except BaseException:
        pins.unpin(bound)
        if is_taken:  # in the portable build, and the caller will never know that it has the lock
            ownership.exit_block(bound, True)
        raise
    return is_taken


def leave_fast(lock: KeyedHandle) -> bool:
    thread: ThreadHolder | None = machine.thread_holder(lock.table.source.segment)
    if thread is None or thread.has_tasks:
        return False
    return fast_paths.leave(thread, lock.table, lock, lock.entry, lock.mode)


def exit_block(lock: KeyedHandle, failed: bool) -> None:
    if not leave_fast(lock):
        ownership.exit_block(looked_up(lock), failed)


def exit_blocks(locks: "tuple[KeyedHandle, ...]", failed: bool) -> None:
    """Release every one, last first, even if some cannot be."""
    trouble = None
    for lock in reversed(locks):
        try:
            exit_block(lock, failed)
        except BaseException as error:
            trouble = trouble or error
    if trouble is not None:
        raise trouble


# ---- For a task


def begin_async(owner: object, locks: "tuple[KeyedHandle, ...]") -> BlockEntry | None:
    """None if the fast path has served it. Otherwise `finish_async` must follow."""
    first = as_keyed(locks[0])
    holder = async_blocks.running_holder(unbound(first))
    block = async_blocks.new_block(holder, owner, None)
    if len(locks) == 1:
        entry = fast_paths.enter(holder, first.table, first, first.mode)
        if entry:
            first.entry = entry
            holder.begin_block(keys.alias_of(first), block)
            return None
    return BlockEntry(holder, block)


async def finish_async(entry: BlockEntry, locks: "tuple[KeyedHandle, ...]", timeout: int) -> bool:
    bound: list[BoundLock] = []
    try:
        try:
            return await entry.take_all(pin_all(locks, bound), timeout)
        finally:
            unpin_all(bound)
    except BaseException:  # perhaps an interrupt, in the portable build
        roll_back(entry, bound)
        raise


def roll_back(entry: BlockEntry, bound: list[BoundLock]) -> None:
    entry.roll_back()
    unpin_all(bound)


def as_keyed(lock: Any) -> KeyedHandle:
    return lock  # type: ignore[no-any-return]


# ---- `hold()`


class KeyedHolding(Holding):
    keyed: "tuple[KeyedHandle, ...]"

    def __enter__(self) -> bool:
        deadline, taken = waiting.deadline_after(self.timeout), 0
        try:
            for lock in self.keyed:
                if not acquire(lock, waiting.time_left(deadline, self.timeout)):
                    raise handle.timed_out(looked_up(lock), self.timeout)
                taken += 1
        except BaseException:
            exit_blocks(self.keyed[:taken], True)
            raise
        return machine.entered(self)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        exit_blocks(self.keyed, kind is not None)

    async def __aenter__(self) -> bool:
        entry = begin_async(self, self.keyed)
        return entry is None or await finish_async(entry, self.keyed, self.timeout)

    def _all_locks(self) -> "tuple[Handle, ...]":
        return tuple([looked_up(lock) for lock in self.keyed])


machine.quicken(KeyedHolding)


class KeyedDetachedHolding(DetachedHolding):
    keyed: "tuple[KeyedHandle, ...]"

    def __enter__(self) -> bool:
        bound: list[BoundLock] = []
        try:
            self.locks = pin_all(self.keyed, bound)  # if it is in use, these are the same words
            try:
                return DetachedHolding.__enter__(self)
            finally:
                unpin_all(bound)
        except BaseException:
            unpin_all(bound)
            raise

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        self.end(kind is not None)  # `quicken` needs both halves in one class

    async def __aenter__(self) -> bool:
        bound: list[BoundLock] = []
        try:
            self.locks = pin_all(self.keyed, bound)
            try:
                return await DetachedHolding.__aenter__(self)
            finally:
                unpin_all(bound)
        except BaseException:
            unpin_all(bound)
            raise


machine.quicken(KeyedDetachedHolding)


def holding_of(locks: "tuple[KeyedHandle, ...]", timeout: float | None, detached: bool) -> Holding:
    if not locks:
        return detached_holding.holding_of((), timeout, detached)
    nanoseconds = timeout_of(True, timeout)
    if detached is not False and flag("detached", detached):
        return detached_holding_of(locks, nanoseconds)
    holding = machine.blank(KeyedHolding)
    holding.keyed, holding.locks, holding.timeout, holding.permit = locks, (), nanoseconds, None
    return holding


def detached_holding_of(locks: "tuple[KeyedHandle, ...]", timeout: int) -> Holding:
    holding, first = machine.blank(KeyedDetachedHolding), as_keyed(locks[0])
    holding.holder, holding.is_in_use, holding.is_finalizing = None, False, sys.is_finalizing
    holding.keyed, holding.timeout, holding.permit = locks, timeout, None
    holding.locks = (unbound(first),)  # for an error's text
    return holding
