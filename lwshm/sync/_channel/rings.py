"""A sender's ring of packets: finding room in it, and knowing which packets are finished with.

Only the seat's owner writes to a ring, while it has the lease, and only an empty ring is moved or
resized. The seat's SPAN has the offsets of the oldest packet, and of the byte after the newest.
"""

from ..._system import machine
from . import messages, space, tokens, windows
from .board import (
    GONE,
    HALF,
    LARGEST,
    LOW_HALF,
    RING,
    RINGS_START,
    SENT,
    SPAN,
    UNIT,
    Board,
    size_of,
    start_of,
)
from .messages import Message

SMALLEST = 1 << 18  # takes whatever would fit in the 64 KB pipe of `multiprocessing`
DEPTH = 3  # packets that a ring should hold, so that the sender and the receiver copy at once
SHARES = 8  # under `ulimit -f`, a ring takes at most one of so many parts, unless one packet must
FIRST_RESERVE = 4096
NO_ROOM, NO_SPACE = -1, -2  # in the ring, and in the file for a ring
WRAPS = 0  # in place of a serial number: the next packet is at the start
OVERHEAD = 27  # the most by which a packet is longer than its message in the original's pipe


class Ring:
    """The owner's view."""

    def __init__(self, board: Board, number: int) -> None:
        self.board = board
        self.number = number
        self.seat = board.seat(number)
        self.word = 0  # the seat's RING
        self.reserved = 0  # a packet that ends short of so many bytes needs only room
        self.smallest = SMALLEST
        self.share = LARGEST

    def take_lease(self) -> None:
        space.take_lease(self.seat)
        self.look()

    def look(self) -> None:
        word = machine.load64(self.seat + RING)
        if word != self.word:
            self.reserved = 0
            self.word = word

    def find_room(self, message: Message) -> int:
        """The offset for its packet, or NO_ROOM, or NO_SPACE."""
        size = message.size
        if message.most_ahead and self.bytes_waiting() > max(0, message.most_ahead - size):
            return NO_ROOM
        offset = self.place(size)
        if offset != NO_ROOM and offset + size < self.reserved:
            return offset
        if size > size_of(self.word):
            self.board.file.require(RINGS_START + in_units(size))
        if tokens.are_all_finished(self.board, self.number):
            machine.store64(self.seat + SPAN, 0)
            if not self.resize_for(size):
                return NO_SPACE
        elif size_of(self.word) > LARGEST:
            return NO_ROOM
        else:
            self.reclaim()
        offset = self.place(size)
        if offset != NO_ROOM and offset + size >= self.reserved:
            self.reserve(offset + size + messages.WORD)  # the next append may put WRAPS there
        return offset

    def place(self, size: int) -> int:
        span = machine.load64(self.seat + SPAN)
        tail, head = span >> HALF, span & LOW_HALF
        if head < tail:
            return head if head + size < tail else NO_ROOM
        if head + size <= size_of(self.word):
            return head
        return 0 if size < tail else NO_ROOM

    def append(self, offset: int, serial: int, message: Message) -> None:
        """At the offset that `find_room` has just given."""
        window = windows.onto(self.board, self.number)
        span = machine.load64(self.seat + SPAN)
        head = span & LOW_HALF
        if offset != head and head < window.size:
            window.store(head + messages.SERIAL, WRAPS)
        messages.write(window, offset, serial, message)
        machine.store64(self.seat + SPAN, span & ~LOW_HALF | (offset + message.size) & LOW_HALF)

    def reclaim(self) -> None:
        gone = machine.load64(self.seat + GONE)
        held = tokens.held_offsets(self.board, self.number)
        window = windows.onto(self.board, self.number)
        span = machine.load64(self.seat + SPAN)
        tail, head = span >> HALF, span & LOW_HALF
        while tail != head:
            serial = window.load(tail + messages.SERIAL) if tail < window.size else WRAPS
            if serial == WRAPS:
                tail = 0
            elif serial <= gone and not (held and tail in held):
                tail += messages.size_at(window, tail)
            else:
                break
        machine.store64(self.seat + SPAN, tail << HALF | head)

    def bytes_waiting(self) -> int:
        """About how much of the original's pipe this sender's messages would fill."""
        count = machine.load64(self.seat + SENT) - machine.load64(self.seat + GONE)
        if count <= 0:
            return 0
        if size_of(self.word) > LARGEST:
            return size_of(self.word)
        self.reclaim()
        span = machine.load64(self.seat + SPAN)
        tail, head = span >> HALF, span & LOW_HALF
        used = head - tail if tail <= head else size_of(self.word) - tail + head
        return max(0, used - OVERHEAD * count)

    def resize_for(self, size: int) -> bool:
        """Of an empty ring. False if the file has no space."""
        if self.size_for(size) <= size_of(self.word) <= LARGEST:
            return True
        self.share = in_units((self.board.file.capacity() - RINGS_START) // SHARES)
        self.reserved = 0
        space.give_up_ring(self.board, self.seat)
        is_allocated = space.allocate(self.board, self.seat, self.size_for(size), in_units(size))
        self.look()
        return is_allocated

    def size_for(self, size: int) -> int:
        roomy = UNIT
        while roomy < min(LARGEST, max(self.smallest, DEPTH * size)):
            roomy *= 2
        return max(in_units(size), min(roomy, self.share))

    def reserve(self, end: int) -> None:
        """Only as far as it is used, so that a quiet sender keeps one page."""
        start, size = start_of(self.word), size_of(self.word)
        if size <= LARGEST:  # an oversized ring is never mapped
            end = min(size, max(end, 2 * self.reserved, FIRST_RESERVE))
            self.board.file.reserve(start + self.reserved, start + end)
            self.reserved = end

    def give_up_if_empty(self) -> None:
        """After a message that will never be sent, whose pages no receiver would give back."""
        try:
            self.take_lease()
            if tokens.are_all_finished(self.board, self.number):
                self.reserved = 0
                space.give_up_ring(self.board, self.seat)
        finally:
            space.end_lease(self.seat)


def in_units(size: int) -> int:
    return (size + UNIT - 1) // UNIT * UNIT
