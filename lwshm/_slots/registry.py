"""Which slot is this thread's: given at first use, taken back at its end, and new after a fork."""

import contextlib
import sys

from .._memory import layout
from .._system import forks, machine, threads
from .._system.frames import CO_GENERATOR, caller_frame
from .._system.unpatched import thread as os_thread
from .holds import Hold, Holder
from .slots import Slots, Waiter


class Registry:
    """This process's holders in one segment."""

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        self.holders: dict[int, Holder] = {}  # by thread
        self.detached: dict[Holder, None] = {}
        self.orphans: dict[Holder, None] = {}  # of threads that ended with permits still in use
        self.watched: dict[Holder, None] = {}  # of threads that have no exit hook
        self.watcher = threads.Watcher()
        self.clean_ups = threads.CleanUps()
        self.exit_hooks = os_thread._local()
        self.nobody = Holder(slots)  # for a thread with no slot; it never holds anything
        self.nobody.retire()
        self.recent = self.nobody  # spares most calls the look-up
        self.generation = machine.generation()
        self.inherited: dict[int, int] = {}  # key: depth, of what the forking thread held
        self.inherited_frames: set[tuple[int, object]] = set()  # that thread's, by id and code
        # By a semaphore's key, an item for each open block whose permit `release` has returned.
        self.released_early: dict[int, list[None]] = {}
        self.allocated: dict[int, Waiter] = {}  # by id: those of `Domain.alloc_waiter`

    def current(self) -> Holder:
        """The paper's tls_get_waiter."""
        holder = self.known()
        if holder is not self.nobody:
            return holder
        return self.register()

    def known(self) -> Holder:
        """The current thread's holder, or `nobody` if it has never needed one."""
        holder = self.recent
        if holder.thread != machine.current_thread():
            self.check_fork()
            self.recent = holder = self.holders.get(machine.current_thread(), self.nobody)
        return holder

    def all_holders(self) -> list[Holder]:
        found = [*self.detached, *self.orphans]
        for thread in list(self.holders.values()):
            found += thread.with_dependants()
        return found

    def new_holder(self) -> Holder:
        holder = Holder(self.slots)
        holder.registry = self
        return holder

    def register(self) -> Holder:
        holder = self.new_holder()
        try:
            holder.claim_slot()
            if self.holders.setdefault(holder.thread, holder) is holder:
                self.watch_for_exit(holder)
                return holder
        except BaseException:
            self.unregister(holder)
            raise
        self.unregister(holder)  # a signal handler has registered the thread meanwhile
        return self.current()

    def register_deputy(self, principal: Holder) -> Holder:
        """It lasts as long as the thread."""
        if principal.deputy is None:
            deputy = self.new_holder()
            deputy.is_secondary = True
            try:
                deputy.claim_slot()
                principal.deputy = principal.deputy or deputy  # another handler may have come
            finally:
                if principal.deputy is not deputy:
                    self.unregister(deputy)
        return principal.deputy

    # ---- Ends

    def watch_for_exit(self, holder: Holder) -> None:
        if threads.ends_with_its_storage():
            self.exit_hooks.hook = ThreadExitHook(self, holder)
        elif not threads.is_main():
            self.watched[holder] = None
            self.watcher.start(self.reap)

    def reap(self) -> bool | None:
        """Clean up after the watched threads that have ended. Gives what a `Watcher` needs."""
        is_busy = None
        for holder in list(self.watched):
            if threads.has_ended(holder.tid):
                with self.clean_ups:
                    self.on_thread_exit(holder)
            else:
                is_busy = is_busy or not holder.is_idle() or bool(holder.tasks)
        return is_busy

    def finish_reaping(self) -> None:
        """For a caller that will refuse something. `reap` skips what another thread has begun."""
        self.reap()
        self.clean_ups.wait_for_others()

    def on_thread_exit(self, thread: Holder) -> None:
        """Its thread has ended. A block over a semaphore may yet be ended in another."""
        # In one move: another thread may have found the same.
        name, thread.thread = thread.thread, 0
        if not name:
            return
        lenders = [holder for holder in thread.with_deputies() if has_permits(holder)]
        self.orphans.update(dict.fromkeys(lenders))  # first, so that they can always be found
        self.holders.pop(name, None)
        for holder in thread.with_deputies():
            holder.deputy = None
            if holder in lenders:
                self.keep_only_permits(holder)
            else:
                self.unregister(holder)

    def keep_only_permits(self, holder: Holder) -> None:
        holder.detach()
        self.unregister_dependants(holder)
        self.slots.wipe_wait(holder.waiter.id)
        for hold in holder.all_holds():
            if is_unshelved_permit(hold):
                holder.shelve(hold, hold.key)
            elif hold.key and not hold.is_shelved():
                forfeit(holder, hold)
        for shelf in list(holder.shelved.values()):
            for hold in list(shelf):
                if hold.block is not None and hold.block() is None:  # nobody can end it now
                    with contextlib.suppress(ValueError):
                        shelf.remove(hold)
                        forfeit(holder, hold)
        holder.is_orphan = True  # whoever returns its last permit then reads this
        if holder.is_idle():
            self.unregister(holder)

    def unregister(self, holder: Holder) -> None:
        """To everyone else, what it still held now looks like a dead process's."""
        self.check_fork()
        presence = self.slots.liveness.presence  # or the slot could be another's before it is wiped
        # In one move: another thread may be unregistering the same stranded task.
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
        if self.holders.get(holder.thread) is holder:
            del self.holders[holder.thread]
        self.detached.pop(holder, None)
        self.orphans.pop(holder, None)
        self.unregister_dependants(holder)
        for hold in holder.all_holds():
            holder.take_back_waiter(hold)  # from requests that are still pending
        holder.retire()
        self.slots.free(holder.waiter)

    def unregister_dependants(self, thread: Holder) -> None:
        self.watched.pop(thread, None)
        for task in list(thread.tasks.values()):
            self.unregister(task)
        if thread.deputy is not None:
            self.unregister(thread.deputy)
        if thread.doorbell is not None:
            thread.doorbell.stop()

    def reap_stranded(self, thread: Holder) -> None:
        """Its tasks that will never run again. Any thread may call this."""
        is_ours = thread.thread == machine.current_thread()
        for task, holder in thread.tasks.copy().items():
            # One that is done may not have had its callback yet.
            is_stranded = task.get_loop().is_closed() or (is_ours and task.done())
            if is_stranded and holder.task is task:  # last: by now it may be serving another
                with self.clean_ups:
                    self.unregister(holder)

    def unregister_if_idle(self) -> None:
        """Give the current thread's slot back early, unless it holds or awaits something."""
        holder = self.known()
        if holder.is_idle() and not holder.tasks and holder.deputy is None:
            self.unregister(holder)

    def allocate(self) -> int:
        """The id of a further slot, which belongs to the process."""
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

    def any_hold_in(self, scope: object) -> bool:
        self.check_fork()
        for thread in list(self.holders.values()):
            self.reap_stranded(thread)
        self.finish_reaping()
        for holder in self.all_holders():
            for hold in holder.all_holds():
                if hold.scope is scope:
                    return True
        return False

    def close(self) -> None:
        if self.generation == machine.generation():
            for holder in self.all_holders():
                self.unregister(holder)
        self.exit_hooks = os_thread._local()  # they refer back to us, and so keep the memory mapped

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
        for holder in self.all_holders():
            if holder.generation != generation and not holder.retired:
                if forker in (0, holder.ident) and holder not in self.detached:
                    self.inherit(holder)
                holder.retire()
        watcher, clean_ups = threads.Watcher(), threads.CleanUps()
        if self.generation != generation:  # unless a finalizer has done all this meanwhile
            for table in (self.holders, self.detached, self.orphans, self.watched, self.allocated):
                table.clear()
            self.released_early.clear()
            self.slots.claimants.clear()
            self.watcher, self.clean_ups, self.slots.cursor = watcher, clean_ups, 1
            self.generation = generation

    def inherit(self, forker: Holder) -> None:
        for hold in forker.all_holds():
            self.inherited[hold.key] = self.inherited.get(hold.key, 0) + hold.depth
        for key, shelf in forker.shelved.items():
            self.inherited[key] = self.inherited.get(key, 0) + len(shelf)
        frame = caller_frame()[0] if self.inherited else None
        while frame is not None:
            self.inherited_frames.add((id(frame), frame.f_code))
            frame = frame.f_back

    def is_in_inherited_block(self) -> bool:
        """Whether the `with` that is ending is in a call that was under way at the fork."""
        if not self.inherited or not threads.is_main():
            return False
        frame = caller_frame()[0]
        while frame is not None and (id(frame), frame.f_code) not in self.inherited_frames:
            if frame.f_code.co_name != "__exit__" and not frame.f_code.co_flags & CO_GENERATOR:
                return False
            frame = frame.f_back  # a wrapper, such as `contextlib` makes
        return True

    def leave_inherited(self, key: int) -> bool:
        """Whether a `with` block that is ending began before the fork."""
        if not self.inherited.get(key):
            return False
        self.inherited[key] -= 1
        return True


def has_permits(holder: Holder) -> bool:
    for hold in holder.all_holds():  # noqa: SIM110 (compiled, a generator would hide the type)
        if hold.is_shelved() or is_unshelved_permit(hold):
            return True
    return False


def is_unshelved_permit(hold: Hold) -> bool:
    is_permit = not hold.is_shelved() and layout.kind_of(hold.key) == layout.KIND_SEMAPHORE
    return is_permit and hold.depth > 0


def forfeit(holder: Holder, hold: Hold) -> None:
    """As a death would: the next audit finds the word without its tag."""
    machine.store64(hold.tag, 0)
    holder.take_back_waiter(hold)
    holder.remove(hold)


class ThreadExitHook:
    """Lives in thread-local storage, and so is finalized when its thread ends."""

    def __init__(self, registry: Registry, holder: Holder) -> None:
        self.registry = registry
        self.holder = holder
        self.is_finalizing = sys.is_finalizing  # at exit, the module's globals may be gone

    def __del__(self) -> None:
        # It is also finalized in a forked child, and at exit for daemon threads that still run.
        if not self.is_finalizing() and self.holder.thread == machine.current_thread():
            self.registry.on_thread_exit(self.holder)
