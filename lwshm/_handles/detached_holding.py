"""Detached holds, which belong to the object that `hold` gave and not to a thread or a task."""

import sys
from collections.abc import Callable
from types import TracebackType

from .._holders.detached_holder import DetachedHolder
from .._holders.holder import Holder
from .._holders.thread_holder import ThreadHolder
from .._memory import layout
from .._protocol import waiting
from .._system import event_loops, machine
from .._system.arguments import flag, timeout_of
from ..errors import DeadlockError, NotOwnerError
from . import handle, ownership
from .async_blocks import AsyncAcquire
from .handle import Handle
from .holding import Holding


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
    holder: DetachedHolder | None  # from the end of one entry until its block ends
    is_in_use: bool
    is_finalizing: Callable[[], bool]  # at exit, the module's globals may be gone

    def __enter__(self) -> bool:
        deadline = waiting.deadline_after(self.timeout)
        self.end_if_inherited()
        holder = None
        was_in_use, self.is_in_use = self.is_in_use, True  # of two threads, one sees False
        try:
            if was_in_use:
                raise self.in_use()
            thread = thread_for(self.locks[0])
            holder = DetachedHolder(thread)
            holder.register(thread, None)
            self.take_all(holder, deadline)
            self.keep(holder)
            return machine.entered(self)
        except BaseException:
            if not was_in_use:
                self.finish(holder, True)
            raise

    def take_all(self, holder: DetachedHolder, deadline: int) -> None:
        """From CPython 3.12, an interrupt at this loop's turn would skip a `try` round it here."""
        for lock in self.locks:
            timeout = waiting.time_left(deadline, self.timeout)
            check_not_callers(lock, ownership.known_holder_for(lock), timeout)
            if not ownership.acquire_for(lock, holder, timeout):
                raise handle.timed_out(lock, self.timeout)

    async def __aenter__(self) -> bool:
        deadline = waiting.deadline_after(self.timeout)
        task = event_loops.awaiting_task()
        self.end_if_inherited()
        holder = None
        was_in_use, self.is_in_use = self.is_in_use, True
        if was_in_use:
            raise self.in_use()
        try:
            thread = thread_for(self.locks[0])
            holder = DetachedHolder(thread)
            holder.register(thread, task)
            for lock in self.locks:
                timeout = waiting.time_left(deadline, self.timeout)
                may_wait = may_task_wait(lock, holder, timeout)
                if not await AsyncAcquire(lock, holder, True).take(timeout if may_wait else 0):
                    if not may_wait:
                        raise behind_caller(lock, "task")
                    raise handle.timed_out(lock, self.timeout)
            self.keep(holder)
        except BaseException:
            self.finish(holder, True)
            raise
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
            holder.registry.unregister(holder)

    def end_if_inherited(self) -> None:
        first = self.locks[0]
        first.attrs.scope.open_registry()
        if self.holder is not None and self.holder.is_retired():  # it is the parent's block
            self.end(False)

    def in_use(self) -> DeadlockError:
        name = handle.title(self.locks[0])
        return DeadlockError(f"this detached hold of {name} is in use; call hold() for each block")

    def keep(self, holder: DetachedHolder) -> None:
        holder.detach()
        self.holder = holder

    def end(self, failed: bool) -> None:
        holder, self.holder = self.holder, None  # of two threads, one gets it
        if holder is not None:
            try:
                self.finish(holder, failed)
            except BaseException:
                if not holder.retired:  # an interrupt has cut that short
                    self.finish(holder, True)
                raise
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
                registry = holder.registry
                try:
                    for lock in reversed(self.locks):
                        ownership.release_if_held(lock, holder, failed)
                finally:
                    registry.unregister(holder)
        finally:
            self.is_in_use = False


machine.quicken(DetachedHolding)


def thread_for(lock: Handle) -> ThreadHolder:
    return lock.attrs.scope.open_registry().current()


def may_task_wait(lock: Handle, holder: DetachedHolder, timeout: int) -> bool:
    """Beside the task's own read, it could wait only for a writer that waits for that read."""
    own = holder.calling_task
    if own is None:
        return True
    check_not_callers(lock, own, timeout)
    is_rwlock = layout.kind_of(lock.key) == layout.KIND_RWLOCK
    return not (timeout == waiting.FOREVER and is_rwlock and own.holds.find(lock.key) is not None)


def check_not_callers(lock: Handle, caller: Holder, timeout: int) -> None:
    """The caller could not release its own hold while it waited."""
    hold = caller.holds.find(lock.key)
    if hold is None or not timeout or layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
        return
    if not (hold.depth and hold.mode == lock.mode == layout.READ):
        raise behind_caller(lock, "thread" if caller.task is None else "task")


def behind_caller(lock: Handle, who: str) -> DeadlockError:
    return DeadlockError(
        f"this {who} holds or awaits {handle.title(lock)}, and a detached hold would wait for "
        "that; release it first"
    )
