"""Noticing that data has been overwritten since a crash, though its file is the same.

`cp` and `numpy.save` keep a file's inode. So each transaction notes the checksums of a few other
records: the first and the last that its journal had before, which a backup is likely to lack, and
three spread over the buffer. Any later change to one by a transaction is in some journal's latest
entries, unless a later transaction has noted witnesses of its own.
"""

from .._memory import layout
from .._system import machine
from .journals import Journal, Journals, Span

WHOLE = 1  # in JOURNAL_BEGAN
NO_RECORD = 1 << 62


def note(journal: Journal, span: Span, now: int) -> None:
    """In a journal that has just been claimed, before its old entries are overwritten."""
    machine.store64(journal.address + layout.JOURNAL_BEGAN, now << 1)
    earlier = journal.last_count()
    testify(journal, 0, span, machine.load64(journal.entry(0)) >> 1 if earlier else NO_RECORD)
    last = machine.load64(journal.entry(earlier - 1)) >> 1 if earlier > 1 else NO_RECORD
    testify(journal, 1, span, last)
    for quarter in range(1, 4):
        testify(journal, 1 + quarter, span, span.first + (span.count * quarter >> 2))
    machine.store64(journal.address + layout.JOURNAL_BEGAN, now << 1 | WHOLE)


def testify(journal: Journal, order: int, span: Span, number: int) -> None:
    field = journal.address + layout.JOURNAL_WITNESSES + 16 * order
    if span.has(number):
        machine.store64(field, number + 1)
        machine.store64(field + 8, checksum_of(span, number))
    else:
        machine.store64(field, 0)


def checksum_of(span: Span, number: int) -> int:
    length = min(span.size, layout.WITNESSED_BYTES)
    return machine.checksum(span.address_of(number - span.first), length)


def is_overwritten(journals: Journals, span: Span) -> bool:
    """While nobody uses the table. One change among the spread records is taken for an edit."""
    latest = latest_of(journals)
    if latest is None:
        return False
    touched, changed = set(), set()
    for journal in journals.all():
        for index in range(journal.last_count()):
            touched.add(machine.load64(journal.entry(index)) >> 1)
    for order in range(layout.WITNESSES):
        field = latest.address + layout.JOURNAL_WITNESSES + 16 * order
        number = machine.load64(field)
        if not number or not span.has(number - 1) or number - 1 in touched:
            continue
        if checksum_of(span, number - 1) != machine.load64(field + 8):
            if order < layout.RECENT_WITNESSES:
                return True
            changed.add(number)
    return len(changed) > 1


def latest_of(journals: Journals) -> Journal | None:
    """None if its witnesses are not whole, or if the clock cannot tell which it is."""
    latest, time = None, 0
    for journal in journals.all():
        began = machine.load64(journal.address + layout.JOURNAL_BEGAN)
        if began >> 1 >= time:
            latest = journal if began & WHOLE and began >> 1 > time else None
            time = began >> 1
    return latest


def dismiss(journals: Journals) -> None:
    """When a table comes into use: its data may have been edited since, and the host rebooted."""
    for journal in journals.all():  # first, or a death below could make stale ones the latest
        began = machine.load64(journal.address + layout.JOURNAL_BEGAN)
        machine.store64(journal.address + layout.JOURNAL_BEGAN, began >> 1 << 1)
    for journal in journals.all():
        machine.store64(journal.address + layout.JOURNAL_BEGAN, 0)


def dismiss_some(journals: Journals, first: int, end: int) -> None:
    """The records from `first` up to `end`, whose bytes another table is about to change."""
    for journal in journals.all():
        for order in range(layout.WITNESSES):
            field = journal.address + layout.JOURNAL_WITNESSES + 16 * order
            if first < machine.load64(field) <= end:
                machine.store64(field, 0)
