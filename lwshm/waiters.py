"""Which slot is this thread's: given at first use, taken back at its end, and new after a fork."""

import os
import sys
import threading

from . import machine
from .errors import LimitError
from .holds import Holder
from .slots import Slots, Waiter


class Waiters:
    """This process's threads in one segment."""

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        self.holders: dict[int, Holder] = {}  # by thread
        self.leases = threading.local()
        self.nobody = Holder(slots)  # for a thread with no slot; it never holds anything
        self.nobody.retire()
        self.recent = self.nobody  # spares most calls the look-up
        self.reap_at = 2  # holders
        self.pid = os.getpid()
        self.saw_fork_early = False
        self.inherited: dict[int, int] = {}  # key: depth, of what the forking thread held
        self.allocated: dict[int, Waiter] = {}  # by id: those of `Domain.alloc_waiter`

    def current(self) -> Holder:
        """The paper's tls_get_waiter."""
        holder = self.known()
        if holder is not self.nobody:
            return holder
        if self.pid != os.getpid():  # finalizers and other hooks run in a child before our hook
            self.start_afresh()
            self.saw_fork_early = True
        if len(self.holders) >= self.reap_at:
            self.reap()
        try:
            return self.enrol()
        except LimitError:
            self.reap()
        return self.enrol()

    def known(self) -> Holder:
        """The current thread's holder, or `nobody` if it has never needed one."""
        holder = self.recent
        if holder.thread != machine.current_thread():
            self.recent = holder = self.holders.get(machine.current_thread(), self.nobody)
        return holder

    def enrol(self) -> Holder:
        holder = Holder(self.slots)
        try:
            holder.enrol()
            if self.holders.setdefault(holder.thread, holder) is holder:
                self.leases.lease = Lease(self, holder)
                return holder
        except BaseException:
            self.dismiss(holder)
            raise
        self.dismiss(holder)  # a signal handler has enrolled the thread meanwhile
        return self.current()

    def reap(self) -> None:
        """A thread that first locks while its storage is being torn down never ends its lease."""
        for holder in list(self.holders.values()):
            try:
                os.sched_getscheduler(holder.tid)
            except ProcessLookupError:
                self.dismiss(holder)
        self.reap_at = 2 * len(self.holders) + 2

    def dismiss(self, holder: Holder) -> None:
        """To everyone else, what it still held now looks like a dead process's."""
        # In one move: another thread may be dismissing the same stranded task.
        was_retired, holder.retired = holder.retired, True
        if was_retired:
            return
        try:
            self.vacate(holder)
        except BaseException:  # an interrupt, and no later call would finish the job
            self.vacate(holder)
            raise

    def vacate(self, holder: Holder) -> None:
        if self.holders.get(holder.thread) is holder:
            del self.holders[holder.thread]
        for task in list(holder.tasks.values()):
            self.dismiss(task)
        if holder.doorbell is not None:
            holder.doorbell.stop()
        for hold in holder.all_holds():
            holder.take_back_waiter(hold)  # from requests that are still pending
        holder.retire()
        self.slots.free(holder.waiter)

    def dismiss_stranded(self, thread: Holder) -> None:
        """Its tasks that will never run again. Any thread may call this."""
        is_ours = thread.thread == machine.current_thread()
        for task, holder in thread.tasks.copy().items():
            # One that is done may not have had its callback yet.
            if task.get_loop().is_closed() or (is_ours and task.done()):
                self.dismiss(holder)

    def dismiss_if_idle(self) -> None:
        """Give the current thread's slot back early, unless it holds or awaits something."""
        holder = self.known()
        if not holder.all_holds() and not holder.tasks:
            self.dismiss(holder)

    def allocate(self) -> int:
        """The id of a further slot, which belongs to the process."""
        waiter = Waiter()
        try:
            self.slots.claim(waiter)
            self.allocated[waiter.id] = waiter
        except BaseException:
            self.slots.free(waiter)
            raise
        return waiter.id

    def deallocate(self, slot_id: int) -> bool:
        waiter = self.allocated.pop(slot_id, None)
        if waiter is not None:
            self.slots.free(waiter)
        return waiter is not None

    def any_hold_in(self, scope: object) -> bool:
        for thread in list(self.holders.values()):
            self.dismiss_stranded(thread)
            for holder in thread.with_tasks():
                for hold in holder.all_holds():
                    if hold.scope is scope:
                        return True
        return False

    def close(self) -> None:
        if self.pid == os.getpid():
            for holder in list(self.holders.values()):
                self.dismiss(holder)
        self.leases = threading.local()  # they refer back to us, and so keep the memory mapped

    def after_fork(self) -> None:
        if not self.saw_fork_early:
            self.start_afresh()
        self.saw_fork_early = False

    def start_afresh(self) -> None:
        """The child is a new contender, and its parent's slots stay the parent's."""
        self.pid = os.getpid()
        self.slots.liveness.vanish()
        self.slots.cursor = 1
        self.allocated = {}
        holders, self.holders = self.holders, {}
        for thread in holders.values():
            for holder in thread.with_tasks():
                if holder.ident == threading.get_ident():
                    self.inherit(holder)
                holder.retire()

    def inherit(self, forker: Holder) -> None:
        for hold in forker.all_holds():
            self.inherited[hold.key] = self.inherited.get(hold.key, 0) + hold.depth
        for key, shelf in forker.shelved.items():
            self.inherited[key] = self.inherited.get(key, 0) + len(shelf)

    def leave_inherited(self, key: int) -> bool:
        """Whether a `with` block that is ending began before the fork."""
        if not self.inherited.get(key):
            return False
        self.inherited[key] -= 1
        return True


class Lease:
    """Lives in thread-local storage, and so is finalized when its thread ends."""

    def __init__(self, waiters: Waiters, holder: Holder) -> None:
        self.waiters = waiters
        self.holder = holder
        self.is_finalizing = sys.is_finalizing  # at exit, the module's globals may be gone

    def __del__(self) -> None:
        # It is also finalized in a forked child, and at exit for daemon threads that still run.
        if not self.is_finalizing() and self.holder.thread == machine.current_thread():
            self.waiters.dismiss(self.holder)
