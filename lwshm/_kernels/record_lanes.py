"""One thread's transactions on open records, which it begins and ends with no GIL.

The lane is *armed* with a journal of its own, and does what `records/attempts.py` does, in the same
order. At the first thing out of the ordinary it settles, and hands over an `Attempt` as it stands.
"""

from .._handles import indices as ordering
from .._holders.thread_holder import ThreadHolder
from .._memory import layout
from .._system import event_loops, machine
from ..records import attempts, blocks, record_locks
from ..records.attempts import Attempt
from ..records.blocks import Transaction
from ..records.journals import Journal
from ..records.record_locks import View
from .lanes import LEAST_ROOM, Lane

# The fields of a stretch: the position at which it ends, and the address and the key that the lock
# at position 0 would have.
END, FIRST_WORD, FIRST_KEY = 0, 1, 2
STRETCH_FIELDS = 3


class RecordLane(Lane):
    view: View
    attempt: Attempt | None  # while it is armed. It is not among its holder's transactions
    journal: Journal
    block: Transaction | None  # the last that was begun here and went the ordinary way

    def aim(self, view: View) -> None:
        self.view, self.span, self.is_for_records = view, view.span, True
        self.attempt = self.block = None
        self.liveness = self.thread.slots.liveness
        self.stretch_storage = machine.new_numbers(len(view.stretches) * STRETCH_FIELDS)
        self.stretches, at = machine.numbers_in(self.stretch_storage), 0
        for stretch in view.stretches:
            offset = stretch.shift * 4
            self.stretches[at + END] = stretch.end
            self.stretches[at + FIRST_WORD] = stretch.first_lock.address + offset
            self.stretches[at + FIRST_KEY] = stretch.first_lock.key + offset * 256
            at += STRETCH_FIELDS

    def make_room(self) -> None:
        """Unless a transaction would be part of an ordinary one, or a task's."""
        if self.used < self.room or event_loops.running_task() is not None:
            return
        if self.attempt is None:
            for each in self.holds.lanes[:]:  # a thread has one transaction on a table
                if isinstance(each, RecordLane):
                    other = each
                    if other.view.table == self.view.table:
                        other.settle_if_own()
            if attempts.enclosing(self.view, self.thread) is not None:
                return
            self.attempt = attempts.new_attempt(self.view, self.thread)
        attempt = self.attempt
        wanted = max(self.used + 1, self.view.last_count)
        try:
            self.is_busy, attempt.count = True, self.used
            if attempt.journal is None or attempt.journal.capacity < wanted:
                self.journal = attempt.move_to_larger_journal(self.view, wanted)
            more = min(max(LEAST_ROOM, self.room), layout.TAGS_PER_PAGE)
            self.borrow_tags(min(self.room + more, self.journal.capacity))
        finally:
            self.is_busy = False
            attempt.close_other_journal()

    def settle(self) -> None:
        attempt, self.attempt = self.attempt, None
        if attempt is None:
            return
        positions = self.adopt_holds()
        if not positions:
            attempt.conclude()
            return
        indices = ordering.each(tuple(positions), self.count, "records")
        locks = record_locks.record_locks(self.view, self.thread, layout.WRITE, indices)
        locks.take_over()
        locks.first_entry, attempt.newest, attempt.count = 0, locks, indices.count
        attempt.kernel = self.kernel
        self.block = attempt.begun = block = blocks.new_transaction(self.view, indices, 0)
        block._holder, block._attempt = self.thread, attempt
        self.thread.transactions.append(attempt)

    def release_all(self) -> bool:
        self.settle()
        block, self.block = self.block, None
        if block is None or block._holder is None:
            return False
        block._finish(True)
        return True

    def on_close(self) -> None:
        """A transaction that outlasts its kernel is for anyone in the thread to end."""
        attempt = None if self.block is None else self.block._attempt
        if attempt is not None and attempt.kernel is self.kernel:
            attempt.kernel = None

    def on_holder_end(self) -> None:
        self.used = self.room = 0
        attempt, self.attempt = self.attempt, None
        if attempt is not None:
            attempt.on_holder_end()


def record_lane(thread: ThreadHolder, view: View) -> RecordLane:
    stretch = view.stretches[0]
    lane = RecordLane(thread, stretch.first_lock, view.span.count)
    lane.aim(view)
    return lane
