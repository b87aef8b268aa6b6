"""The holder behind `hold(detached=True)`, which is neither a thread nor a task.

While it takes its locks, its slot bears the caller's thread id, since the caller is stalled with
it. After `detach` it bears none, and nobody's wait counts as keeping its locks held.
"""

from collections.abc import Callable
from typing import Any

from .._memory import layout
from .._slots.slots import Waiter
from .._system import machine
from . import task_holder
from .holder import Holder, copy_app_data
from .task_holder import TaskHolder
from .thread_holder import ThreadHolder


class DetachedHolder(Holder):
    def __init__(self, thread: ThreadHolder) -> None:
        # Until `detach`: the caller's thread, and the calling task's own holder, if it has one.
        self.calling_thread: ThreadHolder | None = thread
        self.calling_task: TaskHolder | None = None
        Holder.__init__(self, self.calling_thread.registry)
        self.taken_in = machine.thread_ident()  # which `detach` leaves as it is

    def register(self, thread: ThreadHolder, task: Any) -> None:
        """For a caller that will wait in this task, or with None, block its thread."""
        self.registry.detached[self] = None
        self.claim_slot()
        copy_app_data(thread.waiter, self.waiter)
        if task is None:
            thread.taking.append(self)
            return
        self.task = task
        thread.add_task(self, self)
        own = task_holder.known(thread, task)
        if own is not None:
            own.can_serve_again = False
            self.calling_task, own.detached_waits = own, own.detached_waits + 1
            machine.store64(self.waiter.address + layout.SLOT_HOLDER, own.waiter.id)

    def detach(self) -> None:
        """It has its locks, which from now on belong to no thread and no task."""
        self.thread = 0
        self.slots.disown(self.waiter)
        self.leave_caller()

    def leave_caller(self) -> None:
        thread, own = self.calling_thread, self.calling_task
        if thread is not None:
            thread.remove_task(self)
            if self in thread.taking:
                thread.taking.remove(self)
        self.calling_thread = self.calling_task = self.task = None
        if own is not None:
            own.detached_waits -= 1
            own.unregister_if_idle()

    def stalls_others(self, waiter: Waiter) -> bool:
        return waiter.stalls == layout.STALLS_THREAD or self.calling_task is not None

    def run_repair(self, repair: Callable[[Any], object], lock: object) -> None:
        if self.calling_thread is not None:
            self.calling_thread.run_repair_for(self, repair, lock)

    def withdraw(self) -> None:
        self.registry.detached.pop(self, None)
        self.leave_caller()
