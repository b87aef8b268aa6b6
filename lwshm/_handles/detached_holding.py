"""Detached holds, which belong to the object that `hold` gave and not to a thread or a task.

Each has a slot of its own. While it takes its locks, the slot bears the caller's thread id, since
the caller is stalled with it. Then it bears none, and nobody's wait counts as keeping it held.
"""

import sys
from collections.abc import Callable
from types import TracebackType
from typing import Any

from .._memory import layout
from .._protocol import waiting
from .._slots import tasks
from .._slots.holds import Holder
from .._slots.registry import Registry
from .._slots.tasks import registry_of
from .._system import machine
from .._system.arguments import flag, timeout_of
from ..errors import DeadlockError, NotOwnerError
from . import handle, ownership
from .handle import Handle
from .holding import AsyncAcquire, Holding

_NO_LOCK = 0  # as a key


def holding_of(locks: "tuple[Handle, ...]", timeout: float | None, detached: bool) -> Holding:
    nanoseconds = timeout_of(True, timeout)
    if detached is not False and flag("detached", detached) and locks:
        holding: Holding = blank_detached()
    else:
        holding = machine.blank(Holding)
    holding.locks, holding.timeout, holding.permit = locks, nanoseconds, None
    return holding


def blank_detached() -> "DetachedHolding":
    holding = machine.blank(DetachedHolding)
    holding.holder, holding.is_in_use, holding.is_finalizing = None, False, sys.is_finalizing
    return holding


class DetachedHolding(Holding):
    holder: Holder | None  # from the end of one entry until its block ends
    is_in_use: bool
    is_finalizing: Callable[[], bool]  # at exit, the module's globals may be gone

    def __enter__(self) -> bool:
        deadline = waiting.deadline_after(self.timeout)
        registry = self.reserve()
        holder = thread = None
        try:
            holder = registry.new_holder()
            register(registry, holder)
            thread = registry.current()
            thread.entrants.append(holder)
            tasks.share_app_data(thread, holder)
            for lock in self.locks:
                timeout = waiting.time_left(deadline, self.timeout)
                if thread.tasks:
                    ownership.reap_stranded(lock, thread)
                check_not_callers(lock, ownership.acting(lock), timeout)
                if not ownership.acquire_in_thread(lock, thread, holder, timeout):
                    raise handle.timed_out(lock, self.timeout)
            self.keep(holder)
        except BaseException:
            self.finish(holder, True)
            raise
        finally:
            if thread is not None and holder in thread.entrants:
                thread.entrants.remove(holder)
        return True

    async def __aenter__(self) -> bool:
        deadline = waiting.deadline_after(self.timeout)
        caller = Caller(tasks.awaiting_task())
        self.reserve()
        holder = None
        try:
            holder = caller.register_for(self.locks[0])
            for lock in self.locks:
                timeout = waiting.time_left(deadline, self.timeout)
                caller.check_not_holding(lock, timeout)
                # Beside the task's own read, it could wait only for a writer that waits for that.
                is_second_read = timeout == waiting.FOREVER and caller.is_reading(lock)
                if not await AsyncAcquire(lock, holder, True).take(
                    0 if is_second_read else timeout
                ):
                    if is_second_read:
                        raise behind_caller(lock, "task")
                    raise handle.timed_out(lock, self.timeout)
            self.keep(holder)
        except BaseException:
            self.finish(holder, True)
            raise
        finally:
            caller.go_on()
        return True

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        self.end(kind is not None)

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.end(kind is not None)

    def __del__(self) -> None:
        holder, self.holder = self.holder, None
        if holder is not None and not self.is_finalizing() and not holder.is_retired():
            registry_of(holder).unregister(holder)

    def reserve(self) -> Registry:
        first = self.locks[0]
        registry = first.attrs.scope.open_registry()
        if self.holder is not None and self.holder.is_retired():  # it is the parent's block
            self.end(False)
        was_in_use, self.is_in_use = self.is_in_use, True  # in one move, for rival threads
        if was_in_use:
            raise DeadlockError(
                f"this detached hold of {handle.title(first)} is in use; call hold() for each block"
            )
        return registry

    def keep(self, holder: Holder) -> None:
        holder.detach()
        self.holder = holder

    def end(self, failed: bool) -> None:
        holder, self.holder = self.holder, None  # in one move, for rival threads
        if holder is not None:
            self.finish(holder, failed)
        # The collector may finalize this before the generator whose block it is.
        elif not failed:
            raise NotOwnerError(
                f"this detached hold of {handle.title(self.locks[0])} is not held; end each of its "
                "blocks once"
            )

    def finish(self, holder: Holder | None, failed: bool) -> None:
        """Whatever an exception leaves of this counts as a death."""
        try:
            if holder is not None and not holder.is_retired():
                registry = registry_of(holder)
                try:
                    for lock in reversed(self.locks):
                        ownership.release_if_held(lock, holder, failed)
                finally:
                    registry.unregister(holder)
        finally:
            self.is_in_use = False


machine.quicken(DetachedHolding)


def register(registry: Registry, holder: Holder) -> None:
    holder.is_secondary = True
    holder.thread = 0  # so that no fast path and no plain call takes it for the thread
    registry.detached[holder] = None
    holder.claim_slot()


def check_not_callers(lock: Handle, caller: Holder, timeout: int) -> None:
    """The caller could not release its own hold while it waited."""
    hold = caller.find(lock.key)
    if hold is None or not timeout or layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
        return
    if not (hold.depth and hold.mode == lock.mode == layout.READ):
        raise behind_caller(lock, "thread" if caller.task is None else "task")


def behind_caller(lock: Handle, who: str) -> DeadlockError:
    return DeadlockError(
        f"this {who} holds or awaits {handle.title(lock)}, and a detached hold would wait for "
        "that; release it first"
    )


class Caller:
    """The task that awaits a detached hold. To its thread, this is a second task on that loop."""

    def __init__(self, task: Any) -> None:
        self.task = task
        self.own: Holder | None = None  # the task's holder, if it has one

    def get_loop(self) -> Any:
        return self.task.get_loop()

    def done(self) -> Any:
        return self.task.done()

    def register_for(self, lock: Handle) -> Holder:
        registry = lock.attrs.scope.open_registry()
        thread = registry.current()
        holder = registry.new_holder()
        try:
            register(registry, holder)
            thread.add_task(self, holder)
            tasks.share_app_data(thread, holder)
            self.own = thread.tasks.get(self.task)
            if self.own is not None:  # the wait stalls what that holds, and keeps its slot
                self.own.open_blocks()[_NO_LOCK], self.own.is_reusable = [], False
                machine.store64(holder.waiter.address + layout.SLOT_HOLDER, self.own.waiter.id)
        except BaseException:
            registry.unregister(holder)
            raise
        return holder

    def check_not_holding(self, lock: Handle, timeout: int) -> None:
        if self.own is not None:
            check_not_callers(lock, self.own, timeout)

    def is_reading(self, lock: Handle) -> bool:
        is_rwlock = layout.kind_of(lock.key) == layout.KIND_RWLOCK
        return is_rwlock and self.own is not None and self.own.find(lock.key) is not None

    def go_on(self) -> None:
        if self.own is not None and not self.own.is_retired():
            self.own.blocks.pop(_NO_LOCK, None)
            tasks.unregister_if_idle(registry_of(self.own), self.own)
