"""Undoing the transactions of the dead.

Each record is undone by the next holder of its lock, whom the lock's notice tells. That holder then
does the same for all the others of that transaction that it can have at once, so that the journal
can be reused even if nobody wants those records again.
"""

from .._handles import indices as ordering
from .._handles.batches import RUNS_WASTE
from .._holders.holder import Holder
from .._memory import layout
from .._protocol import accounts, locking
from .._slots.slots import Slots
from . import record_locks
from .journals import Journal
from .record_locks import RecordLocks, View

# A sweep keeps so many records from others at a time, or more if it would take too many rounds.
AT_A_TIME, MOST_ROUNDS = 4096, 16


def repair(locks: RecordLocks) -> None:
    """Once they are all held: one pass over the log then serves for any number of notices."""
    if locks.noticed is not None:
        for journal in undo(locks, set(locks.noticed)):
            sweep(locks.view, locks.holder, journal, locks.has_timeout)


def undo(locks: RecordLocks, numbers: set[int]) -> list[Journal]:
    """Gives the journals that had something to undo."""
    lost = []
    for journal in locks.view.journals.all():  # one that was being replaced has a twin
        # First, since another may take the journal once all of it is undone.
        marks = journal.marks(numbers) if locks.holder.slots.history.address else None
        if journal.undo(locks.view.span, numbers):
            lost.append(journal)
            if marks is not None:
                log(locks, marks[0], marks[1], marks[2])
    for lock in () if locks.noticed is None else locks.noticed.values():
        hold = locks.holder.holds.find(lock.key)
        if hold is not None and hold.notice:
            hold.notice, hold.handling = False, None
            if hold.asked == layout.READ:
                locking.downgrade(lock, locks.holder, hold)
    return lost


def log(locks: RecordLocks, number: int, owner: int, began: int) -> None:
    """Under the name of its first record that has been undone."""
    view = locks.view
    transaction = layout.mixed(view.table ^ began) >> 2 << 2 | 2
    for stretch in view.stretches:
        if number - view.span.first < stretch.end:
            offset = (number - view.span.first + stretch.shift) * layout.WORD_SIZE
            lock = locks.lock_at(stretch.first_lock, offset)
            accounts.note_rollback(locks.holder.slots, lock, transaction, layout.process_of(owner))
            return


def sweep(view: View, holder: Holder, journal: Journal, is_hurried: bool) -> None:
    """Of the records in this buffer. It waits for no lock: whoever has one is undoing it."""
    positions = []
    for number in journal.pending():
        if view.span.has(number):
            positions.append(number - view.span.first)
    if is_hurried:
        del positions[AT_A_TIME:]
    step = max(AT_A_TIME, len(positions) // MOST_ROUNDS + 1)
    if holder.holds.count() + min(step, len(positions)) > layout.MAX_HOLDS - RUNS_WASTE:
        return
    for start in range(0, len(positions), step):
        some = ordering.in_order(tuple(positions[start : start + step]), view.span.count, "")
        locks = record_locks.record_locks(view, holder, layout.WRITE, some)
        try:
            undo(locks, set(locks.take_those_free()))
            locks.release()
        except BaseException:
            locks.release_regardless()
            raise


def is_lost(slots: Slots, owner: int) -> bool:
    """Of a journal's owner."""
    return owner != 0 and (owner == layout.NOBODY or not slots.is_alive(owner))


def sweep_all(view: View) -> None:
    """For a buffer that comes into use, or goes out of it."""
    slots = view.scope.open_registry().slots
    for journal in view.journals.all():
        if journal.open_count() and is_lost(slots, journal.owner()):
            holder = record_locks.running_holder(view)
            try:
                sweep(view, holder, journal, False)
            finally:
                holder.unregister_if_idle()
