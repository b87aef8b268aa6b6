"""Receipts: a word in the segment for each pickled cell that has yet to be loaded.

Each has a serial number, so loading one pickle twice cannot strike out another's.
"""

import itertools
import weakref

from .._memory import layout
from .._names import catalogue
from .._names.attachment import Attachment
from .._names.catalogue import Shape
from .._system import forks
from .._system.frozen import Frozen
from .._system.pickling import pickled_as

# With this many places taken in a row, the table is too full to be quick.
_PROBES = 16
_GOLDEN_RATIO = 0x9E37_79B9_7F4A_7C15  # spreads consecutive serial numbers evenly


@pickled_as("receipts.Receipt")
class Receipt(Frozen):
    offset: int
    value: int


class Receipts:
    def __init__(self, attachment: Attachment) -> None:
        self._attachment = attachment
        self._arena = attachment.arena
        self._tables: dict[int, int] = {}  # offsets, by number

    def write(self, block: int) -> Receipt:
        number = max(self._tables.copy(), default=0)
        while True:
            table, places = self._table(number), layout.FIRST_RECEIPTS << number
            for _ in range(_PROBES):
                serial = self._arena.count_up(layout.LAST_TICKET)
                offset = table + 8 * ((serial * _GOLDEN_RATIO % 2**64) * places >> 64)
                value = layout.make_receipt(serial, block)
                if self._arena.cas(offset, 0, value):
                    return Receipt(offset, value)
            number += 1

    def strike(self, receipt: Receipt) -> None:
        if self._arena.holds(receipt.offset, 8):
            self._arena.cas(receipt.offset, receipt.value, 0)

    def blocks(self) -> set[int]:
        """Those that some pickle is on its way to."""
        self._arena.count_up(layout.LAST_TICKET)  # keeps these plain loads behind all earlier ones
        found: set[int] = set()
        for number in itertools.count():
            entry = catalogue.look_up(self._arena, _name_of(number))
            if entry is None:
                break
            words = self._arena.view(entry.payload, entry.shape.nbytes).cast("Q")
            found.update(map(layout.block_of, filter(None, words)))
        return found

    def _table(self, number: int) -> int:
        if number not in self._tables:
            shape = Shape(layout.KIND_BUFFER, 8 * layout.FIRST_RECEIPTS << number)
            self._tables[number] = catalogue.payload_of(self._attachment, _name_of(number), shape)
        return self._tables[number]


def _name_of(number: int) -> str:
    return f"receipts-{number}"


class StandingReceipt:
    """A receipt in place of a pin, for a process that may no longer open the segment's file.

    Unlike a pin it cannot tell when a process ends, so a death or a fork leaves it there for good.
    """

    def __init__(self, receipts: Receipts, block: int) -> None:
        mark = forks.mark()
        receipt = receipts.write(block)
        weakref.finalize(self, _strike_unless_forked, receipts, receipt, mark).atexit = False


def _strike_unless_forked(receipts: Receipts, receipt: Receipt, mark: object) -> None:
    if forks.mark() == mark:
        receipts.strike(receipt)
