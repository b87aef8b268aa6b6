"""The records storm's data file, what is known of it outside any transaction, and the checks.

A record is a balance, a count of writes, and further words that follow from those two and from its
index. Zeros are a whole record, so the file grows by being extended. The balances add up to zero.
Record n, for each seat n, is that seat's *tally*: it is written once in each of its commits.
"""

import collections
import mmap
import os
import struct
from pathlib import Path

import numpy

from lwshm._memory import layout

from .ledger import ViolationError, counters
from .system import is_alive

BENCH = 3  # seats of a process: one for each of its threads or tasks
PROCESSES = 5
SEATS = BENCH * PROCESSES
FEWEST, MOST = 700, 3300  # records. The locks of the longest file are in four extents
ROWS = 700  # of each plain array of locks
# A transaction that grows has two journals, and those of the dead wait for a long enough view.
MOST_JOURNALS = 3 * SEATS  # of one size
PHASES = ("elsewhere", "entering", "inside", "leaving", "in records()", "in a plain hold")
ELSEWHERE, ENTERING, INSIDE, LEAVING, OPENING, HOLDING = range(len(PHASES))
COUNTS = (
    "kills",
    *(f"kills {phase}" for phase in PHASES),
    "interrupts",
    *(f"interrupts {phase}" for phase in PHASES),
    "interrupts of a task",
    "interrupts caught inside a transaction",
    "interrupts lost in a finalizer",
    "catalogue locks kept by the portable build",
    "crashes",
    "crashes that left broken data",
    "crashes that lost the segment",
    "commits",
    "commits of batches",
    "commits in tasks",
    "commits in further threads",
    "blocks that raised",
    "nested blocks that raised",
    "deadlocks",
    "timeouts",
    "cancellations",
    "reads",
    "reads of everything",
    "plain holds",
    "views",
    "growths",
    "rounds of the survivor",
)
_COLUMN = {name: SEATS * position for position, name in enumerate(COUNTS)}


class Notes:
    """Shared by a whole storm."""

    def __init__(self):
        self.counts = counters(SEATS * len(COUNTS))
        self.phases, self.pids = counters(SEATS), counters(SEATS)
        self.is_ending = counters(1)
        self.peaks = counters(2)  # the log's bytes, and its journals of one size
        self._report = mmap.mmap(-1, 1 << 16)

    def add(self, seat, name, amount=1):
        self.counts[_COLUMN[name] + seat] += amount

    def total(self, name):
        return sum(self.counts[_COLUMN[name] : _COLUMN[name] + SEATS])

    def totals(self):
        totals = {name: self.total(name) for name in COUNTS}
        return totals | {"bytes in the longest log": self.peaks[0], "most journals": self.peaks[1]}

    def report(self, text):
        if not self._report[0]:
            data = text.encode()[: len(self._report)]
            self._report[: len(data)] = data

    def violation(self):
        return self._report[:].rstrip(b"\0").decode(errors="replace") if self._report[0] else None

    def fail(self, text):
        """Noted first, since a kill or an interrupt can overtake the exception."""
        self.report(text)
        raise ViolationError(text)

    def check_marks(self, marks):
        """Of rows that the caller has just locked. Only a dead writer may have left its own."""
        for mark in set(marks.tolist()) - {0}:
            pid, seat = divmod(mark, SEATS)
            if self.pids[seat] == pid and is_alive(pid):
                self.fail(f"two holders: pid {os.getpid()} has a row of pid {pid}, seat {seat}")


class Book:
    """One data file."""

    def __init__(self, notes, path, width):
        self.notes, self.path, self.width, self.size = notes, path, width, 8 * width
        self.log_path = Path(f"{path}-lwshm")
        self.file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        self.grow_to(FEWEST)
        # What each tally may say. The two differ from the end of a block until someone knows.
        self.least, self.most = counters(SEATS), counters(SEATS)

    def remove(self):
        os.close(self.file)
        os.unlink(self.path)
        self.log_path.unlink(missing_ok=True)

    def length(self):
        return os.fstat(self.file).st_size // self.size

    def grow_to(self, count):
        os.posix_fallocate(self.file, 0, count * self.size)  # which never shortens it

    def journals(self):
        """How many the log has of each capacity."""
        with open(self.log_path, "rb", buffering=0) as file:

            def load(offset):
                return struct.unpack("=Q", os.pread(file.fileno(), 8, offset))[0]

            found, offset = collections.Counter(), load(layout.LOG_TABLES)
            offset = load(offset + layout.GRID_JOURNALS)
            while offset:
                found[load(offset + layout.JOURNAL_CAPACITY)] += 1
                offset = load(offset + layout.LOG_NEXT)
        return found

    def check_log(self):
        """Its size alone would hide a leak of small journals for thousands of deaths."""
        size, journals, notes = self.log_path.stat().st_size, self.journals(), self.notes
        most = max(journals.values(), default=0)
        notes.peaks[0], notes.peaks[1] = max(notes.peaks[0], size), max(notes.peaks[1], most)
        # No journal has over 1,024 entries, so one of each size makes 2,048.
        if most > MOST_JOURNALS or size > SEATS * 2048 * layout.entry_size(self.size):
            notes.fail(f"unbounded log: {size:,} bytes, with journals {dict(journals)}")


class Pages:
    """A mapping of the first so many records. It takes no lock."""

    def __init__(self, book, count):
        self.book, self.count, self.width = book, count, book.width
        self.map = mmap.mmap(book.file, count * book.size)
        self.words = memoryview(self.map).cast("q")
        self.table = numpy.frombuffer(self.map, numpy.int64).reshape(count, book.width)

    def image(self, index, balance, writes):
        mixed = writes * (index + 1)
        return [balance, writes, *(balance * word + mixed for word in range(2, self.width))]

    def get(self, index):
        return self.words[index * self.width : (index + 1) * self.width].tolist()

    def change(self, index, amount):
        """A word at a time, so that a death tears it."""
        words, start = self.words, index * self.width
        image = self.image(index, words[start] + amount, words[start + 1] + 1)
        for at, word in enumerate(image, start):
            words[at] = word

    def transfer(self, indices, amount):
        """From the first of these distinct records to each of the others."""
        self.change(indices[0], -amount * (len(indices) - 1))
        if len(indices) <= 8:
            for index in indices[1:]:
                self.change(index, amount)
            return
        others = numpy.array(indices[1:])
        self.table[others, :2] += (amount, 1)
        self.table[others, 2:] = self.tails(others, self.table[others])

    def spoil(self, indices):
        """In a block that is to be undone."""
        for index in indices:
            self.words[index * self.width + index % self.width] += 1

    def tails(self, indices, rows):
        return rows[:, :1] * numpy.arange(2, self.width) + rows[:, 1:2] * (indices[:, None] + 1)

    def fault_in(self, indices):
        """The first thing wrong with these distinct records, or None."""
        if len(indices) <= 8:
            torn = [i for i in indices if (row := self.get(i)) != self.image(i, *row[:2])]
        else:
            array = numpy.array(indices)
            rows = self.table[array]
            torn = array[(rows[:, 2:] != self.tails(array, rows)).any(axis=1)].tolist()
        if torn:
            return f"torn record: {torn[0]} is {self.get(torn[0])[:8]}, and {len(torn) - 1} more"
        for seat in filter(SEATS.__gt__, indices):
            least, most, found = self.book.least[seat], self.book.most[seat], self.tally(seat)
            if not least <= found <= most:
                name = "lost commit" if found < least else "uncommitted write"
                return f"{name}: tally {seat} is {found}, and should be {least} to {most}"
        if self.is_everything(indices) and (total := int(self.table[:, 0].sum())):
            return f"partial transaction: the balances add up to {total}"
        return None

    def is_everything(self, indices):
        """With every tally locked, nobody writes to what the file gains afterwards."""
        return len(indices) == self.count == self.book.length()

    def tally(self, seat):
        return self.words[seat * self.width + 1]

    def check(self, indices):
        """Under their locks. A tally that has been seen is settled, one way or the other."""
        book = self.book
        if fault := self.fault_in(indices):
            book.notes.fail(fault)
        for seat in filter(SEATS.__gt__, indices):
            book.least[seat] = book.most[seat] = self.tally(seat)
