"""The undo log of one table: a journal for each transaction in flight.

An entry is *pending* while its journal is open and it is not marked as undone. A transaction holds
the lock of each of its pending entries. So whoever has a record's lock and finds another's pending
entry for it knows that that transaction is lost, and alone may undo it.
"""

from .._memory import layout
from .._memory.arena import Arena
from .._system import machine
from ..errors import LimitError, SegmentFormatError

SMALLEST_JOURNAL = 512  # bytes of entries, so that most `add`s find room


class Span:
    """The records of a table that one buffer has."""

    def __init__(self, address: int, first: int, count: int, stride: int, size: int) -> None:
        self.address = address
        self.first = first  # the number, in the whole table, of the record at position 0
        self.count = count
        self.stride = stride
        self.size = size

    def address_of(self, position: int) -> int:
        return self.address + position * self.stride

    def has(self, number: int) -> bool:
        return self.first <= number < self.first + self.count


class Journal:
    def __init__(self, address: int, capacity: int, entry_size: int) -> None:
        self.address = address
        self.capacity = capacity
        self.entry_size = entry_size

    def entry(self, index: int) -> int:
        return self.address + layout.JOURNAL_ENTRIES + index * self.entry_size

    def owner(self) -> int:
        return machine.load64(self.address + layout.JOURNAL_OWNER)

    def change_owner(self, old: int, new: int) -> bool:
        return machine.cas64(self.address + layout.JOURNAL_OWNER, old, new)

    def last_count(self) -> int:
        """Of its latest transaction, even if that has ended."""
        return min(machine.load64(self.address + layout.JOURNAL_COUNT) >> 1, self.capacity)

    def open_count(self) -> int:
        count = machine.load64(self.address + layout.JOURNAL_COUNT)
        return min(count >> 1, self.capacity) if count & layout.OPEN else 0

    def pending(self) -> list[int]:
        """The numbers of those records."""
        numbers = []
        for index in range(self.open_count()):
            marked = machine.load64(self.entry(index))
            if not marked & layout.UNDONE:
                numbers.append(marked >> 1)
        return numbers

    def marks(self, locked: set[int]) -> tuple[int, int, int] | None:
        """For the history: the first of these records that is pending, its owner and its time."""
        for index in range(self.open_count()):
            marked = machine.load64(self.entry(index))
            if not marked & layout.UNDONE and marked >> 1 in locked:
                began = machine.load64(self.address + layout.JOURNAL_BEGAN) >> 1
                return marked >> 1, self.owner(), began
        return None

    def save(self, index: int, span: Span, position: int) -> None:
        """Survivors see nothing of it until `publish`."""
        entry = self.entry(index)
        machine.store64(entry, span.first + position << 1)
        machine.copy(entry + 8, span.address_of(position), span.size)

    def publish(self, count: int) -> None:
        machine.store64(self.address + layout.JOURNAL_COUNT, count << 1 | layout.OPEN)

    def restore(self, index: int, span: Span, position: int) -> None:
        machine.copy(span.address_of(position), self.entry(index) + 8, span.size)

    def commit(self) -> None:
        """One store, after which nothing is pending."""
        machine.store64(self.address + layout.JOURNAL_COUNT, self.last_count() << 1)

    def close(self, owner: int) -> None:
        """Safe to repeat."""
        if self.owner() == owner:
            self.commit()
            machine.store64(self.address + layout.JOURNAL_OWNER, 0)

    def undo(self, span: Span, locked: set[int]) -> bool:
        """The pending entries of these records of the span. False if there are none."""
        has_found = False
        for index in range(self.open_count()):
            marked = machine.load64(self.entry(index))
            if not marked & layout.UNDONE and marked >> 1 in locked:
                self.restore(index, span, (marked >> 1) - span.first)
                machine.store64(self.entry(index), marked | layout.UNDONE)  # else it is done again
                has_found = True
        return has_found


class Journals:
    """A process's list of a table's journals. They are reused, and never move."""

    def __init__(self, arena: Arena, table: int, record_size: int, title: str) -> None:
        self.arena = arena
        self.link = table + layout.GRID_JOURNALS
        self.entry_size = layout.entry_size(record_size)
        self.title = title  # of the log
        self.least = 1
        while self.least * self.entry_size < SMALLEST_JOURNAL // 2:
            self.least *= 2
        self.known: dict[int, Journal] = {}  # by offset
        self.recent: Journal | None = None  # this process's, so it is likely free and cached

    def all(self) -> list[Journal]:
        offset, new = self.arena.load(self.link), {}
        while offset and offset not in self.known:
            if offset in new:
                raise damaged_log(self.title)
            new[offset] = journal = self.checked(offset)
            offset = machine.load64(journal.address + layout.LOG_NEXT)
        self.known.update(new)  # all or none, or those behind would never be found
        return list(self.known.values())

    def checked(self, offset: int) -> Journal:
        if self.arena.holds(offset, layout.JOURNAL_ENTRIES):
            capacity = self.arena.load(offset + layout.JOURNAL_CAPACITY)
            is_sane = 0 < capacity <= layout.MAX_JOURNAL_CAPACITY and self.fits(capacity)
            if is_sane and self.arena.holds(offset, self.size_for(capacity)):
                return Journal(self.arena.base + offset, capacity, self.entry_size)
        raise damaged_log(self.title)

    def capacity_for(self, count: int) -> int:
        """There are few sizes, so that a journal finds further use."""
        capacity = self.least
        while capacity < count:
            capacity *= 2
        return capacity

    def fits(self, capacity: int) -> bool:
        return capacity <= layout.MAX_OFFSET // self.entry_size

    def size_for(self, capacity: int) -> int:
        return layout.JOURNAL_ENTRIES + capacity * self.entry_size

    def add(self, capacity: int) -> None:
        """A free one. A death before the last step leaks its space, and nothing worse."""
        if not self.fits(capacity):
            raise LimitError(f"{self.title} cannot grow past 16 TiB; take fewer records at a time")
        try:
            offset = self.arena.allocate(self.size_for(capacity))
        except SegmentFormatError:
            raise damaged_log(self.title) from None
        self.arena.store(offset + layout.JOURNAL_CAPACITY, capacity)
        while True:
            newest = self.arena.load(self.link)
            self.arena.store(offset + layout.LOG_NEXT, newest)
            if self.arena.cas(self.link, newest, offset):
                return

    def pending(self) -> list[int]:
        numbers = []
        for journal in self.all():
            numbers += journal.pending()
        return numbers

    def disown(self) -> None:
        """In a new segment, where the old one's process numbers would look alive."""
        for journal in self.all():
            journal.change_owner(journal.owner(), layout.NOBODY if journal.open_count() else 0)

    def discard(self, first: int, end: int) -> None:
        """Forget the transactions that the dead have left on any of these records."""
        for journal in self.all():
            for number in journal.pending():
                if first <= number < end:
                    journal.close(journal.owner())
                    break


def damaged_log(title: str) -> SegmentFormatError:
    return SegmentFormatError(
        f"{title} is damaged. Stop its users and delete it; a transaction that was cut short may "
        "then stay half done"
    )
