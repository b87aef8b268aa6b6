"""A process's holders in one segment: made at first use, ended with their threads, and new after a
fork."""

import itertools
import sys

from .._slots.slots import Slots, Waiter
from .._system import forks, machine, threads
from .._system.unpatched import thread as os_thread
from . import orphan_holder
from .holder import Holder
from .holds import HoldTable
from .inheritance import Inheritance
from .orphan_holder import OrphanHolder
from .thread_holder import Principal, ThreadHolder

_numbers = itertools.count(1)


class Registry:
    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        self.number = next(_numbers)  # by which each thread's own state knows the segment
        self.threads: dict[int, ThreadHolder] = {}  # by `machine.current_thread`
        self.detached: dict[Holder, None] = {}
        self.orphans: dict[HoldTable, OrphanHolder] = {}
        self.watched: dict[ThreadHolder, None] = {}  # those that have no exit hook
        self.watcher = threads.Watcher()
        self.clean_ups = threads.CleanUps()
        self.exit_hooks = os_thread._local()
        self.nobody = ThreadHolder(self)  # for a thread with no slot; it holds nothing
        self.nobody.retire()
        self.nobody.registry = None  # a cycle would keep the memory mapped
        self.is_closed = False
        self.generation = machine.generation()
        self.inherited = Inheritance()
        # By a semaphore's key, an item for each open block whose permit `release` has returned.
        self.released_early: dict[int, list[None]] = {}
        self.allocated: dict[int, Waiter] = {}  # by id: those of `Domain.alloc_waiter`

    def current(self) -> ThreadHolder:
        """The paper's tls_get_waiter."""
        thread = self.known()
        if thread is not self.nobody:
            return thread
        return self.register()

    def known(self) -> ThreadHolder:
        """The current thread's holder, or `nobody` if it has never needed one."""
        thread: ThreadHolder | None = machine.thread_holder(self.number)
        if thread is None:
            self.check_fork()
            thread = self.threads.get(machine.current_thread(), self.nobody)
            if thread is not self.nobody:
                machine.set_thread_holder(self.number, thread)
        return thread

    def all_holders(self) -> list[Holder]:
        found = [*self.detached, *self.orphans.values()]
        for thread in list(self.threads.values()):
            found += [*thread.tasks.values(), *thread.with_deputies()]
        return found

    def register(self) -> ThreadHolder:
        thread = ThreadHolder(self)
        try:
            thread.claim_slot()
            if self.threads.setdefault(thread.thread, thread) is thread:
                self.watch_for_exit(thread)
                return thread
        except BaseException:
            self.unregister(thread)
            raise
        self.unregister(thread)  # a signal handler has registered the thread meanwhile
        return self.current()

    # ---- Ends

    def unregister(self, holder: Holder) -> None:
        """To everyone else, what it still held now looks like a dead process's."""
        self.check_fork()
        presence = self.slots.liveness.presence  # or the slot could be another's before it is wiped
        # Two threads can find the same stranded task. Only one sees False here.
        was_retired, holder.retired = holder.retired, True
        if was_retired:
            return
        try:
            self.free_slot(holder)
        except BaseException:  # an interrupt, and no later call would finish the job
            self.free_slot(holder)
            raise
        del presence

    def free_slot(self, holder: Holder) -> None:
        """Safe to repeat."""
        holder.withdraw()
        if not holder.holds.is_idle():
            for hold in holder.holds.all():
                holder.take_back_waiter(hold)  # from requests that are still pending
        holder.retire()
        self.slots.free(holder.waiter)

    def unregister_if_idle(self) -> None:
        """Give the current thread's slot back early, unless it holds or awaits something."""
        thread = self.known()
        is_busy = thread.has_tasks or thread.transactions or thread.deputy is not None
        if thread.holds.is_idle() and not is_busy:
            self.unregister(thread)

    def watch_for_exit(self, thread: ThreadHolder) -> None:
        if threads.ends_with_its_storage():
            self.exit_hooks.hook = ThreadExitHook(self, thread)
        elif not threads.is_main():
            self.watched[thread] = None
            self.watcher.start(self.reap)

    def reap(self) -> bool | None:
        """Clean up after the watched threads that have ended. Gives what a `Watcher` needs."""
        is_busy = None
        for thread in list(self.watched):
            if threads.has_ended(thread.tid):
                with self.clean_ups:
                    self.on_thread_exit(thread)
            else:
                is_busy = is_busy or not thread.holds.is_idle() or thread.has_tasks
        return is_busy

    def finish_reaping(self) -> None:
        """For a caller that will refuse something. `reap` skips what another thread has begun."""
        self.reap()
        self.clean_ups.wait_for_others()

    def on_thread_exit(self, thread: ThreadHolder) -> None:
        """Its thread has ended. A block over a semaphore may yet be ended in another."""
        name, thread.thread = thread.thread, 0  # of two threads that find this, one sees the name
        if not name:
            return
        ended = thread.with_deputies()
        for holder in ended:  # first, so that the permits can always be found
            if orphan_holder.has_permits(holder):
                self.orphans[holder.holds] = orphan_holder.take_over(holder)
        self.threads.pop(name, None)
        machine.forget_thread_holders()
        for holder in ended:
            self.end_or_leave_to_orphan(holder)  # type: ignore[arg-type]

    def end_or_leave_to_orphan(self, ended: Principal) -> None:
        ended.deputy = None
        orphan = self.orphans.get(ended.holds)
        if orphan is None:
            self.unregister(ended)
        else:
            ended.retired, ended.thread = True, 0
            ended.withdraw()
            ended.lose_transactions()
            ended.holds.lose_lanes()
            orphan.keep_only_permits()

    def reap_stranded(self, thread: ThreadHolder) -> None:
        """End those of its tasks that will never run again. Any thread may call this."""
        is_ours = thread.thread == machine.current_thread()
        for holder in list(thread.tasks.values()):
            task = holder.task
            # One that is done may not have had its callback yet.
            if task is None or not (task.get_loop().is_closed() or (is_ours and task.done())):
                continue
            with self.clean_ups:
                if holder.task is task:  # last: by now it may have left the task, or serve another
                    self.unregister(holder)

    def any_hold_in(self, scope: object) -> bool:
        self.check_fork()
        for thread in list(self.threads.values()):
            self.reap_stranded(thread)
        self.finish_reaping()
        for holder in self.all_holders():
            for hold in holder.holds.all():
                if hold.scope is scope:
                    return True
        return False

    def close(self) -> None:
        self.is_closed = True
        if self.generation == machine.generation():
            for holder in self.all_holders():
                self.unregister(holder)
        self.exit_hooks = os_thread._local()  # they refer back to us, and so keep the memory mapped

    # ---- Slots that belong to the process

    def allocate(self) -> int:
        waiter = Waiter()
        try:
            self.slots.claim(waiter, self)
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

    # ---- Forks

    def check_fork(self) -> None:
        """A fork from C runs no hook, so every way into the segment's slots comes past here."""
        if self.generation != machine.generation():
            with forks.no_fork():  # which also keeps the child's other threads out
                self.reset_after_fork()

    def reset_after_fork(self) -> None:
        """The child is a new contender, and its parent's slots stay the parent's."""
        generation = machine.generation()
        # Only the main thread knows which of the parent's it was.
        forker = os_thread.get_ident() if threads.is_main() else 0
        name = 0
        for thread in list(self.threads.values()):
            if thread.ident == forker:
                name = thread.thread
        for holder in self.all_holders():
            if holder.generation != generation and not holder.retired:
                if (not forker or 0 != name == holder.thread) and holder not in self.detached:
                    self.inherited.add(holder)
                holder.retire()
        watcher, clean_ups = threads.Watcher(), threads.CleanUps()
        if self.generation != generation:  # unless a finalizer has done all this meanwhile
            for table in (self.threads, self.detached, self.orphans, self.watched, self.allocated):
                table.clear()
            self.released_early.clear()
            self.slots.claimants.clear()
            self.watcher, self.clean_ups, self.slots.cursor = watcher, clean_ups, 1
            self.generation = generation


class ThreadExitHook:
    """Lives in thread-local storage, and so is finalized when its thread ends."""

    def __init__(self, registry: Registry, holder: ThreadHolder) -> None:
        self.registry = registry
        self.holder = holder
        self.is_finalizing = sys.is_finalizing  # at exit, the module's globals may be gone

    def __del__(self) -> None:
        # It is also finalized in a forked child, and at exit for daemon threads that still run.
        if not self.is_finalizing() and self.holder.thread == machine.current_thread():
            self.registry.on_thread_exit(self.holder)
