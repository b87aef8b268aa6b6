"""One transaction, from its outermost block's entry until it commits or is undone.

    lock, save, publish; the user writes; [restore;] close the journal; release

A death at any point before the close leaves a pending entry under a dead holder's lock, and after
it none. Each step that ends a transaction is safe to repeat, since in the portable build an
exception can cut it anywhere.
"""

from typing import Any

from .._handles import indices as ordering
from .._handles.indices import Indices
from .._holders.holder import Holder
from .._memory import layout
from .._protocol import locking
from .._system import machine
from ..errors import DeadlockError, LwshmError
from . import record_locks, rollback, witnesses
from .journals import Journal
from .record_locks import RecordLocks, View

_serial = 0  # of this process's latest attempt


class Savepoint:
    """A nested block's own copies of its records. A kill undoes everything, so they are private."""

    def __init__(self) -> None:
        # By the record's number: its address and bytes, and what keeps that address mapped.
        self.images: dict[int, tuple[int, bytes, object]] = {}
        self.is_ending = False

    def save(self, view: View, indices: Indices) -> None:
        span, memory = view.span, view.scope.borrow()
        for at in range(indices.count):
            address, number = span.address_of(indices.items[at]), span.first + indices.items[at]
            if number not in self.images:
                self.images[number] = address, machine.read_bytes(address, span.size), memory

    def restore(self) -> None:
        for address, image, _ in self.images.values():
            machine.write_bytes(address, image)

    def pass_to(self, outer: "Savepoint") -> None:
        if len(self.images) > len(outer.images):  # so that deep nesting is not quadratic
            for number, image in outer.images.items():
                self.images[number] = image
            outer.images = self.images
        elif self.images is not outer.images:
            for number, image in self.images.items():
                if number not in outer.images:
                    outer.images[number] = image


class Attempt:
    holder: Holder
    table: int
    low: int  # this and the next: the numbers of the records that its buffers span
    high: int
    owner: int  # as it stands in a journal
    journal: Journal | None
    other_journal: Journal | None  # that it is claiming, or has just outgrown
    count: int  # of its entries
    newest: RecordLocks | None  # each leads to the one before
    numbers: set[int] | None  # of its records, once it has had to ask
    adding: RecordLocks | None
    is_outermost_open: bool
    savepoints: list[Savepoint] | None  # of the nested blocks that are open, if it has had any
    must_undo: bool
    begun: Any  # the block that `Records.begin` has opened in it, if that is open
    kernel: object  # the Numba call that is in the middle of that block, if one is

    # ---- Taking records

    def locks_for(self, view: View, indices: Indices) -> RecordLocks:
        """Those that it lacks. Set `adding`, take them, and call `keep`, or else `give_up`."""
        if self.adding is not None:
            raise DeadlockError(
                "this transaction is waiting for a record already, in the code that a signal "
                "handler or finalizer has interrupted, or in another task. Add one lot at a time"
            )
        for savepoint in self.savepoints[-2:] if self.savepoints else ():
            if savepoint.is_ending:
                raise DeadlockError(
                    "a signal handler or finalizer began a transaction while its own thread was "
                    "ending a nested one; try again later"
                )
        if self.newest is not None:
            indices = self.lacking(view, indices)
        return record_locks.record_locks(view, self.holder, layout.WRITE, indices)

    def lacking(self, view: View, indices: Indices) -> Indices:
        if self.numbers is None or len(self.numbers) != self.count:
            self.numbers, locks = set(), self.newest
            while locks is not None:
                note_numbers(locks, self.numbers)
                locks = locks.earlier
        new = ordering.blank_indices(indices.count)
        new.count = 0
        for at in range(indices.count):
            if view.span.first + indices.items[at] not in self.numbers:
                new.items[new.count] = indices.items[at]
                new.count += 1
        return new

    def keep(self, locks: RecordLocks, named: Indices) -> None:
        """Save the records of these locks, which are all held."""
        if self.is_over():
            raise LwshmError(
                "the transaction ended during add_async(); await that inside its block"
            )
        count = self.count + locks.indices.count
        if count > self.count:
            rollback.repair(locks)
            journal = self.journal
            if journal is None or journal.capacity < count:
                journal = self.move_to_larger_journal(locks.view, count)
            locks.save_in(journal, self.count)
            journal.publish(count)  # from here, survivors undo them
            locks.earlier, self.newest, self.count = self.newest, locks, count
            if self.numbers is not None:
                note_numbers(locks, self.numbers)
        if self.savepoints:
            savepoint = self.savepoints[-1]
            savepoint.save(locks.view, named)
        self.adding = None

    def give_up(self, locks: RecordLocks) -> None:
        """After an exception. The transaction is as it was, unless these were saved already."""
        for _ in range(locking.UNDO_ATTEMPTS):
            try:
                if not self.holder.is_retired():
                    self.close_other_journal()
                    if self.newest is not locks:
                        if self.journal is not None:
                            self.journal.publish(self.count)  # before any lock is another's
                        locks.release()
                        self.holder.unregister_if_idle()
                self.adding = None
                return
            except BaseException:
                continue

    # ---- Journals

    def move_to_larger_journal(self, view: View, count: int) -> Journal:
        larger, old = self.claim_journal(view, view.journals.capacity_for(count)), self.journal
        witnesses.note(larger, view.span, self.holder.slots.liveness.host_time())
        if old is not None and self.count:
            machine.copy(larger.entry(0), old.entry(0), self.count * old.entry_size)
            larger.publish(self.count)  # until the old one is closed, either will do
        self.journal, self.other_journal = larger, old
        self.close_other_journal()
        return larger

    def claim_journal(self, view: View, capacity: int) -> Journal:
        journals = view.journals
        journal = journals.recent
        if journal is None or journal.capacity != capacity or not self.claim(journal):
            while (journal := self.find_journal(view, capacity)) is None:
                journals.add(capacity)
            journals.recent = journal
        return journal

    def find_journal(self, view: View, capacity: int) -> Journal | None:
        """And claim it: a free one, or else one that can be taken back from the dead."""
        fitting = []
        for journal in view.journals.all():
            if journal.capacity == capacity:
                if not journal.owner() and self.claim(journal):
                    return journal
                fitting.append(journal)
        for journal in fitting:
            owner = journal.owner()
            if rollback.is_lost(self.holder.slots, owner):
                rollback.sweep(view, self.holder, journal, True)
                if self.take_over(journal, owner):
                    return journal
        return None

    def claim(self, journal: Journal) -> bool:
        self.other_journal = journal  # first, so that no interrupt can leak it
        return journal.change_owner(0, self.owner)

    def take_over(self, journal: Journal, owner: int) -> bool:
        """Its entries are checked afterwards, since NOBODY may stand for a later loss by now."""
        self.other_journal = None
        try:
            if not journal.change_owner(owner, self.owner):
                return False
            if not journal.pending():
                journal.commit()  # or its count would publish our entries too soon
                self.other_journal = journal
                return True
            journal.change_owner(self.owner, layout.NOBODY)  # and below, if an interrupt cuts this
        finally:
            if self.other_journal is not journal:
                journal.change_owner(self.owner, layout.NOBODY)
        return False

    def close_other_journal(self) -> None:
        if self.other_journal is not None and self.other_journal is not self.journal:
            self.other_journal.close(self.owner)
        self.other_journal = None

    # ---- Ending

    def is_over(self) -> bool:
        return not self.is_outermost_open and not self.savepoints

    def leave_block(self, savepoint: Savepoint | None, failed: bool) -> None:
        """None stands for the outermost. One that ends out of turn spoils the whole transaction."""
        if savepoint is None:
            if self.is_outermost_open:
                self.must_undo = self.must_undo or failed or bool(self.savepoints)
                self.is_outermost_open = False
        elif self.savepoints and self.savepoints[-1] is savepoint:
            # With no comparison and no call, which would fail while a RecursionError unwinds.
            savepoint.is_ending = True
            if failed and not self.must_undo:
                savepoint.restore()
            elif len(self.savepoints) > 1:
                savepoint.pass_to(self.savepoints[-2])
            del self.savepoints[-1]
        elif self.savepoints and savepoint in self.savepoints:
            self.must_undo = True
            self.savepoints.remove(savepoint)

    def conclude(self) -> None:
        self.close_other_journal()  # first: alone, it would undo only a part
        journal = self.journal
        if journal is not None:
            locks = self.newest if self.must_undo and journal.owner() == self.owner else None
            while locks is not None:
                locks.restore_from(journal)
                locks = locks.earlier
            journal.close(self.owner)
            self.journal = None
        while self.newest is not None:
            self.newest.release()
            self.newest = self.newest.earlier
        transactions = self.holder.transactions
        if transactions and transactions[-1] is self:
            del transactions[-1]
        elif self in transactions:
            transactions.remove(self)

    def on_holder_end(self) -> None:
        """Its locks now look like a dead process's. In a forked child, they are the parent's."""
        if self.holder.generation == machine.generation():
            for journal in (self.journal, self.other_journal):
                if journal is not None:
                    journal.change_owner(self.owner, layout.NOBODY)
        while self.newest is not None:  # one by one: there can be too many to free by recursion
            self.newest = self.newest.earlier


def new_attempt(view: View, holder: Holder) -> Attempt:
    """The caller adds it to the holder's transactions."""
    global _serial
    attempt = machine.blank(Attempt)
    attempt.holder, attempt.table = holder, view.table
    attempt.low, attempt.high = view.span.first, view.span.first + view.span.count
    serial = _serial = _serial + 1
    attempt.owner = layout.make_journal_owner(layout.process_of(holder.waiter.owner), serial)
    attempt.journal = attempt.other_journal = attempt.newest = attempt.adding = None
    attempt.numbers = attempt.savepoints = attempt.begun = attempt.kernel = None
    attempt.count, attempt.is_outermost_open, attempt.must_undo = 0, True, False
    return attempt


def enclosing(view: View, holder: Holder) -> Attempt | None:
    """The one that a new block would be nested in. Buffers that lie apart are separate tables."""
    low, high = view.span.first, view.span.first + view.span.count
    for attempt in holder.transactions[::-1]:
        overlaps = attempt.table == view.table and attempt.low < high and low < attempt.high
        if overlaps and not attempt.is_over():
            attempt.low, attempt.high = min(attempt.low, low), max(attempt.high, high)
            return attempt  # type: ignore[no-any-return]
    return None


def note_numbers(locks: RecordLocks, numbers: set[int]) -> None:
    for at in range(locks.indices.count):
        numbers.add(locks.view.span.first + locks.positions[at])
