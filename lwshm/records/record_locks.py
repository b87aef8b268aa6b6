"""The locks of a buffer's records, and taking some of them for one holder."""

from .._handles import handle, ownership
from .._handles.async_blocks import AsyncAcquire
from .._handles.batches import Batch
from .._handles.handle import Handle, Source
from .._handles.indices import Indices
from .._holders import task_holder
from .._holders.holder import Holder
from .._holders.holds import Hold
from .._holders.scope import Scope
from .._memory import layout
from .._protocol import locking, steps, waiting
from .._protocol.run_steps import LOOK_AHEAD
from .._system import event_loops, machine
from ..errors import DeadlockError
from .journals import Journal, Journals, Span

UNKNOWN_DEPTH = -1


class Stretch:
    """The records of a buffer whose locks are in one extent of the log."""

    def __init__(self, source: Source, shift: int, end: int) -> None:
        self.first_lock = handle.handle_at(source, 0, layout.WRITE)
        self.shift = shift  # from a record's position in the buffer to its lock's in the extent
        self.end = end  # a position in the buffer


class View:
    """All that a transaction needs to know of one buffer."""

    def __init__(
        self, span: Span, stretches: list[Stretch], journals: Journals, scope: Scope, table: int
    ) -> None:
        self.span = span
        self.stretches = stretches
        self.journals = journals
        self.scope = scope
        self.table = table  # the same for every view of it in this segment
        self.last_count = 0  # of the records in a kernel's transactions, for the size of its next

    def prefetch(self, indices: Indices) -> None:
        """The first records and their locks: few are cached, and `with` has other work first."""
        stretch = self.stretches[0]
        for at in range(min(indices.count, LOOK_AHEAD)):
            position = indices.items[at]
            machine.prefetch(self.span.address_of(position))
            offset = (position + stretch.shift) * layout.WORD_SIZE
            machine.prefetch(stretch.first_lock.address + offset)


def running_holder(view: View) -> Holder:
    """The running task's, even for a plain `with`, so that its blocks nest and no other task's do.

    Follow its use with `unregister_if_idle`.
    """
    thread, task = view.scope.open_registry().current(), event_loops.running_task()
    if thread.holds.lanes:  # a kernel's transaction must become one that this can join
        thread.holds.settle_lanes()
    if task is None:
        return thread
    return task_holder.of_task(thread, task)


class RecordLocks(Batch):
    """`release` may be called at any point, and again if it is cut short."""

    view: View
    stretches_begun: int
    has_timeout: bool
    noticed: dict[int, Handle] | None  # those that bear a notice, by their records' numbers
    # How deep the holder is in the last of `singles` without this, while that is taken or released.
    outer_depth: int
    # For a transaction:
    first_entry: int
    earlier: "RecordLocks | None"

    def take(self, timeout: int) -> None:
        deadline, self.has_timeout = 0, timeout != waiting.FOREVER
        while (lock := self.next_wait()) is not None:
            deadline = deadline or waiting.deadline_after(timeout)
            left = waiting.time_left(deadline, timeout)
            if not ownership.acquire_for(lock, self.holder, left):
                raise handle.timed_out(lock, timeout)
            self.after_wait(lock)

    async def take_on_loop(self, timeout: int) -> None:
        deadline, self.has_timeout = waiting.deadline_after(timeout), timeout != waiting.FOREVER
        while (lock := self.next_wait()) is not None:
            left = waiting.time_left(deadline, timeout)
            if not await AsyncAcquire(lock, self.holder, True).take(left):
                raise handle.timed_out(lock, timeout)
            self.after_wait(lock)

    def take_those_free(self) -> list[int]:
        """Gives the numbers of their records."""
        missed = set()
        while (lock := self.next_in_any_stretch()) is not None:
            if self.enlist(lock) is None and ownership.acquire_for(lock, self.holder, 0):
                self.after_wait(lock)
            else:
                del self.singles[-1]
                self.outer_depth = UNKNOWN_DEPTH
                missed.add(self.at - 1)
        taken = []
        for at in range(self.indices.count):
            if at not in missed:
                taken.append(self.view.span.first + self.positions[at])
        return taken

    def take_over(self) -> None:
        """The holder has them all already. Their indices may be in any order."""
        for at in range(self.indices.count):
            for stretch in self.view.stretches:
                if self.positions[at] < stretch.end:
                    offset = (self.positions[at] + stretch.shift) * layout.WORD_SIZE
                    self.singles.append(self.lock_at(stretch.first_lock, offset))
                    break

    def next_wait(self) -> Handle | None:
        """Take what needs no wait, and give the first lock that may. None at the end."""
        while (lock := self.next_in_any_stretch()) is not None:
            hold = self.enlist(lock)
            if hold is None or not hold.depth:
                return lock
            if self.mode == layout.WRITE:
                raise held_already(lock, self.holder, hold.asked)
            if hold.notice:
                raise DeadlockError(
                    f"a signal handler or finalizer asked for {handle.name_of(lock)!r} while its "
                    "own thread was undoing a dead process's transaction there; try again later"
                )
            hold.nest()  # within another read, or within a transaction
            self.after_wait(lock)
        return None

    def next_in_any_stretch(self) -> Handle | None:
        while (lock := self.next_lock()) is None and self.end < self.indices.count:
            self.aim_at_next_stretch()
        return lock

    def enlist(self, lock: Handle) -> Hold | None:
        """Before it is taken, so that no interrupt can hide it. Gives any earlier hold."""
        hold = self.holder.holds.find(lock.key)
        self.outer_depth = 0 if hold is None else hold.depth
        self.singles.append(lock)
        return hold

    def aim_at_next_stretch(self) -> None:
        stretch = self.view.stretches[self.stretches_begun]
        self.stretches_begun += 1
        end = self.indices.count
        while end > self.at and self.positions[end - 1] >= stretch.end:
            end -= 1
        self.aim(stretch.first_lock, stretch.shift, end)

    def lock_at(self, first_lock: Handle, offset: int) -> Handle:
        lock = machine.blank(Handle)
        handle.bind_like(lock, first_lock, None, ownership.SILENT, offset)
        lock.mode = self.mode
        return lock

    def after_wait(self, lock: Handle) -> None:
        self.outer_depth = UNKNOWN_DEPTH
        hold = self.holder.holds.find(lock.key)
        if hold is None:  # a signal handler has forked, and this is the child
            raise handle.not_owner(lock)
        if hold.notice:
            if self.noticed is None:
                self.noticed = {}
            self.noticed[self.view.span.first + self.positions[self.at - 1]] = lock

    def save_in(self, journal: Journal, first_entry: int) -> None:
        self.first_entry, span = first_entry, self.view.span
        for at in range(self.indices.count):
            if at + LOOK_AHEAD < self.indices.count:
                machine.prefetch(span.address_of(self.positions[at + LOOK_AHEAD]))
            journal.save(first_entry + at, span, self.positions[at])

    def restore_from(self, journal: Journal) -> None:
        for at in range(self.indices.count):
            journal.restore(self.first_entry + at, self.view.span, self.positions[at])

    def release(self) -> None:
        """A notice that has not been dealt with stays for the next holder."""
        if self.holder.is_retired():
            return
        holds = self.holder.holds
        if self.outer_depth != UNKNOWN_DEPTH:  # before a run adds others behind it
            self.release_last()
        self.end_runs()
        while self.singles:
            if machine.NATIVE and steps.leave_as(self.singles[-1], holds, self.mode):
                self.singles.pop()
            else:
                self.release_last()

    def release_regardless(self) -> None:
        """While an exception is on its way, which is the one to report."""
        for _ in range(locking.UNDO_ATTEMPTS):
            try:
                self.release()
                return
            except BaseException:
                continue

    def release_last(self) -> None:
        lock = self.singles[-1]
        hold = self.holder.holds.find(lock.key)
        if hold is not None and hold.depth:
            if self.outer_depth == UNKNOWN_DEPTH:
                self.outer_depth = hold.depth - 1
            if hold.depth > self.outer_depth:
                ownership.release(lock, self.holder, hold, True)
        del self.singles[-1]
        self.outer_depth = UNKNOWN_DEPTH


def record_locks(view: View, holder: Holder, mode: int, indices: Indices) -> RecordLocks:
    locks = machine.blank(RecordLocks)
    locks.begin(holder, mode, indices)
    locks.view, locks.stretches_begun, locks.outer_depth = view, 0, UNKNOWN_DEPTH
    locks.noticed = locks.earlier = None
    return locks


def held_already(lock: Handle, holder: Holder, mode: int) -> DeadlockError:
    who, name = "thread" if holder.task is None else "task", handle.name_of(lock)
    if mode == layout.READ:
        return DeadlockError(
            f"this {who} is reading {name!r}, and a transaction would wait for that. End the read "
            "first, or use a transaction in its place"
        )
    return DeadlockError(f"this {who} has {name!r} in another transaction; end that first")
