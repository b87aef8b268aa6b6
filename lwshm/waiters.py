"""Which slot is this thread's: given at first use, taken back at its end, and new after a fork."""

import sys
import threading

from . import machine
from .holds import Holder
from .slots import Slots, Waiter


class Waiters:
    """This process's threads in one segment."""

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        self.local = threading.local()
        self.holders: set[Holder] = set()
        self.nobody = Holder(slots)  # for a thread with no slot; it never holds anything
        self.nobody.retire()
        self.recent = self.nobody  # spares most calls the look-up in `local`
        self.inherited: dict[int, int] = {}  # key: depth, of what the forking thread held
        self.allocated: dict[int, Waiter] = {}  # by id: those of `Domain.alloc_waiter`

    def current(self) -> Holder:
        """The paper's tls_get_waiter."""
        holder = self.known()
        return holder if holder is not self.nobody else self.enrol()

    def known(self) -> Holder:
        """The current thread's holder, or `nobody` if it has never needed one."""
        holder = self.recent
        if holder.thread == machine.current_thread():
            return holder
        lease: Lease | None = self.local.__dict__.get("lease")
        if lease is None:
            return self.nobody
        self.recent = holder = lease.holder
        return holder

    def enrol(self) -> Holder:
        holder = Holder(self.slots)
        try:
            holder.enrol()
            self.holders.add(holder)
            # A signal handler may have enrolled the thread meanwhile; then this lease ends at once.
            self.local.__dict__.setdefault("lease", Lease(self, holder))
        except BaseException:
            if self.known() is not holder:
                self.dismiss(holder)
            raise
        return self.current()

    def dismiss(self, holder: Holder) -> None:
        """To everyone else, what it still held now looks like a dead process's."""
        for hold in holder.all_holds():
            holder.take_back_waiter(hold)  # from requests that are still pending
        self.slots.free(holder.waiter)
        self.holders.discard(holder)
        holder.retire()

    def dismiss_if_idle(self) -> None:
        """Give the current thread's slot back early, unless it holds or awaits something."""
        holder = self.known()
        if holder is not self.nobody and not holder.all_holds():
            del self.local.lease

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
        for holder in list(self.holders):
            for hold in holder.all_holds():
                if hold.scope is scope:
                    return True
        return False

    def close(self) -> None:
        for holder in list(self.holders):
            self.dismiss(holder)
        self.local = threading.local()  # the leases refer back to us, and so keep the memory mapped

    def after_fork(self) -> None:
        """The child is a new contender, and its parent's slots stay the parent's."""
        forker = self.known()
        for hold in forker.all_holds():
            self.inherited[hold.key] = self.inherited.get(hold.key, 0) + hold.depth
        for key, shelf in forker.shelved.items():
            self.inherited[key] = self.inherited.get(key, 0) + len(shelf)
        self.allocated = {}
        holders, self.holders = self.holders, set()
        for holder in holders:
            holder.retire()
        self.local = threading.local()
        self.slots.cursor = 1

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
        holder = self.holder
        if self.is_finalizing() or holder.thread != machine.current_thread():
            return
        if holder.tid == threading.get_native_id():
            self.waiters.dismiss(holder)
