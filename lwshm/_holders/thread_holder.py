"""A thread as a holder, and the deputies that act for its signal handlers."""

from collections.abc import Callable
from typing import Any

from .._memory import layout
from .._slots.slots import Waiter
from .._system import event_loops, machine
from .holder import Holder


class Principal(Holder):
    """A holder whose call a signal handler or a finalizer can interrupt, to ask for the same lock.

    Its deputy then takes the lock, so that the interrupted call finds its state as it left it.
    """

    def __init__(self, registry: Any) -> None:
        Holder.__init__(self, registry)
        self.deputy: Principal | None = None

    def shares_permits(self) -> bool:
        return True

    def with_deputies(self) -> list[Holder]:
        return [self] if self.deputy is None else [*self.deputy.with_deputies(), self]

    def appoint_deputy(self) -> "Principal":
        """It lasts as long as the thread."""
        if self.deputy is None:
            deputy = DeputyHolder(self.registry)
            try:
                deputy.claim_slot()
                self.deputy = self.deputy or deputy  # another handler may have come meanwhile
            finally:
                if self.deputy is not deputy:
                    self.registry.unregister(deputy)
        return self.deputy

    def withdraw(self) -> None:
        if self.deputy is not None:
            self.registry.unregister(self.deputy)


class DeputyHolder(Principal):
    def stalls_others(self, waiter: Waiter) -> bool:
        return True  # its principal


class ThreadHolder(Principal):
    """It lasts from the thread's first use of the segment until the thread ends."""

    def __init__(self, registry: Any) -> None:
        Principal.__init__(self, registry)
        self.first = self.holds.first  # one load nearer, for the fast paths
        self.tid = machine.thread_id()
        self.ident = machine.thread_ident()  # which a fork leaves as it is
        self.taking: list[Holder] = []  # others, on whose behalf it is taking a lock just now
        # The holders that wait on its event loops: a task's by the task, and a detached one's
        # by itself.
        self.tasks: dict[object, Holder] = {}
        self.has_tasks = False  # the same, for the fast paths
        self.loop: Any = None  # of the newest of them
        self.has_other_loops = False  # whether some may be on another
        # Counts by identity, of blocks that wrappers have entered by hand: those that have outlived
        # their tasks, and ends of which it is not yet known whose they were.
        self.lost_blocks: dict[int, int] = {}
        self.unmatched_ends: dict[int, int] = {}
        self.spare_task_holder: Any = None  # for its next task; it has no slot
        self.doorbell: Any = None

    def acting_for(self, key: int, identity: int) -> Holder:
        """For whom a plain call on this lock acts, in this thread. Every such call asks here."""
        if (self.taking or self.has_tasks) and layout.kind_of(key) != layout.KIND_SEMAPHORE:
            for holder in self.taking:  # the call is in its repair, or in a signal handler
                if holder.is_using(key, identity):
                    return holder
            running = self.tasks.get(event_loops.running_task()) if self.has_tasks else None
            if running is not None and running.is_using(key, identity):
                return running
        if self.deputy is not None:
            for holder in self.deputy.with_deputies():
                if holder.holds.has_entered(key):
                    return holder
        return self

    def run_repair_for(self, holder: Holder, repair: Callable[[Any], object], lock: object) -> None:
        """Whichever task is running, the repair's own calls on the lock are meant for `holder`."""
        try:
            self.taking.append(holder)
            machine.call_user(repair, (lock,))
        finally:
            if holder in self.taking:
                self.taking.remove(holder)

    def add_task(self, name: object, holder: Holder) -> None:
        loop = event_loops.loop_of(holder.task)
        if self.has_tasks and loop is not self.loop:
            self.registry.reap_stranded(self)
            self.has_other_loops = self.has_tasks
        self.has_tasks, self.loop = True, loop
        self.tasks[name] = holder

    def remove_task(self, name: object) -> None:
        self.tasks.pop(name, None)
        if not self.tasks:
            self.has_tasks, self.has_other_loops, self.loop = False, False, None

    def may_have_closed_loop(self) -> bool:
        loop = self.loop
        return loop is not None and (self.has_other_loops or loop.is_closed())

    def stalls_others(self, waiter: Waiter) -> bool:
        return self.has_tasks

    def withdraw(self) -> None:
        if self.registry.threads.get(self.thread) is self:
            del self.registry.threads[self.thread]
        machine.forget_thread_holders()
        self.registry.watched.pop(self, None)
        for holder in list(self.tasks.values()):
            self.registry.unregister(holder)
        Principal.withdraw(self)
        if self.doorbell is not None:
            self.doorbell.stop()

    def retire(self) -> None:
        Holder.retire(self)
        self.doorbell = self.spare_task_holder = None
