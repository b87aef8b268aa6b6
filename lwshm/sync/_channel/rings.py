"""A sender's ring of records: finding room in it, and knowing which records are finished with.

A record is in use while its token is in the pipe or in a receiver's seat. Only the seat's owner
writes to a ring, and only an empty ring is moved or resized. The seat has three words for it:

    RING    where it is in the file and how long, in units
    EXTENT  how far it may grow in that place
    SPAN    the offsets of its oldest record, and of the byte after its newest
"""

from ..._system import machine
from ..._system.mapping import Mapping
from . import messages
from .board import EXTENT, FILE_TOP, GONE, HELD, RING, SENT, SPAN, Board, add

UNIT = 1 << 16  # a multiple of any page size
SMALLEST = 1 << 18  # takes whatever would fit in the 64 KB pipe of `multiprocessing`
LARGEST = 1 << 25  # a longer record has a ring to itself, whose memory goes back after each use
DEPTH = 3  # records that a ring should hold, so that the sender and the receiver copy at once
FIRST_RESERVE = 4096
HALF, LOW_HALF = 32, (1 << 32) - 1
# A token is a mark, which the kernel copies last, a seat's number, and a record's offset.
MARK, SEAT_SHIFT, SEAT_MASK, OFFSET_MASK = 1 << 63, 48, 0xFFF, (1 << 48) - 1
NO_ROOM = -1
WRAPS = 0  # in place of a serial number: the next record is at the start


def token_of(number: int, offset: int) -> int:
    return MARK | number << SEAT_SHIFT | offset


def sender_of(token: int) -> int:
    return token >> SEAT_SHIFT & SEAT_MASK


def offset_of(token: int) -> int:
    return token & OFFSET_MASK


def start_of(ring: int) -> int:
    return (ring >> HALF) * UNIT


def size_of(ring: int) -> int:
    return (ring & LOW_HALF) * UNIT


def is_genuine(board: Board, token: int) -> bool:
    """Enough to keep a stray write to the pipe from crashing its reader."""
    if token < MARK or sender_of(token) >= board.seats_used() or offset_of(token) % messages.WORD:
        return False
    ring = machine.load64(board.seat(sender_of(token)) + RING)
    if size_of(ring) > LARGEST:
        return offset_of(token) == 0
    return offset_of(token) + messages.FRAMES < size_of(ring)


def window_onto(board: Board, number: int) -> Mapping:
    """For one who owns the seat, or holds a token of its."""
    ring = machine.load64(board.seat(number) + RING)
    known = board.windows.get(number)
    if known is not None and known[0] == ring:
        return known[1]
    mapping = board.file.map(start_of(ring), size_of(ring))
    if size_of(ring) <= LARGEST:
        board.windows[number] = ring, mapping
    return mapping


def window_onto_headers(board: Board, number: int) -> Mapping:
    """For a process that may have no room to map an oversized record."""
    ring = machine.load64(board.seat(number) + RING)
    if size_of(ring) > LARGEST:
        return board.file.map(start_of(ring), UNIT)
    return window_onto(board, number)


def release_if_oversized(board: Board, number: int) -> None:
    ring = machine.load64(board.seat(number) + RING)
    if size_of(ring) > LARGEST:
        board.file.release(start_of(ring), size_of(ring))


def held_offsets(board: Board, sender: int) -> list[int]:
    """Of this sender's records that receivers are copying, or were when they died."""
    found = []
    for number in range(board.seats_used()):
        token = machine.load64(board.seat(number) + HELD)
        if token >= MARK and sender_of(token) == sender:
            found.append(offset_of(token))
    return found


def is_empty(board: Board, number: int) -> bool:
    seat = board.seat(number)
    # In this order, since a token is in a receiver's seat before GONE can pass it.
    has_left_the_pipe = machine.load64(seat + GONE) >= machine.load64(seat + SENT)
    return has_left_the_pipe and not held_offsets(board, number)


class Ring:
    """The owner's view."""

    def __init__(self, board: Board, number: int) -> None:
        self.board = board
        self.number = number
        self.seat = board.seat(number)
        self.word = 0  # the seat's RING, once it has been looked at
        self.reserved = 0  # a record that ends within so many bytes needs only room

    def find_room(self, size: int) -> int:
        """The offset for a record of this size, or NO_ROOM."""
        offset = self.place(size)
        if offset != NO_ROOM and offset + size < self.reserved:
            return offset
        if is_empty(self.board, self.number):
            machine.store64(self.seat + SPAN, 0)
            self.resize_for(size)
        else:
            self.word = machine.load64(self.seat + RING)
            if size_of(self.word) > LARGEST:
                return NO_ROOM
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

    def append(self, offset: int, serial: int, message: messages.Message) -> None:
        """At the offset that `find_room` has just given."""
        window = window_onto(self.board, self.number)
        span = machine.load64(self.seat + SPAN)
        head = span & LOW_HALF
        if offset != head and head < window.size:
            machine.store64(window.address + head + messages.SERIAL, WRAPS)
        messages.write(window.address + offset, serial, message)
        machine.store64(self.seat + SPAN, span & ~LOW_HALF | (offset + message.size) & LOW_HALF)

    def reclaim(self) -> None:
        gone = machine.load64(self.seat + GONE)
        held = held_offsets(self.board, self.number)
        window = window_onto(self.board, self.number)
        span = machine.load64(self.seat + SPAN)
        tail, head = span >> HALF, span & LOW_HALF
        while tail != head:
            record = window.address + tail
            serial = machine.load64(record + messages.SERIAL) if tail < window.size else WRAPS
            if serial == WRAPS:
                tail = 0
            elif serial <= gone and not (held and tail in held):
                tail += messages.size_at(record, window.address + window.size)
            else:
                break
        machine.store64(self.seat + SPAN, tail << HALF | head)

    def resize_for(self, size: int) -> None:
        """Of an empty ring."""
        old = machine.load64(self.seat + RING)
        if size > LARGEST:
            wanted = (size + UNIT - 1) // UNIT * UNIT
        else:
            wanted = min(LARGEST, power_of_two(max(SMALLEST, DEPTH * size)))
        if wanted <= size_of(old) <= LARGEST:
            self.word = old
            return
        self.reserved = 0
        start = start_of(old)
        if old:
            self.board.file.release(start, size_of(old))
        extent = machine.load64(self.seat + EXTENT)
        if wanted > extent:
            extent = power_of_two(wanted)
            start = add(self.board.base + FILE_TOP, extent)
        self.word = start // UNIT << HALF | wanted // UNIT
        machine.store64(self.seat + RING, self.word)
        machine.store64(self.seat + EXTENT, extent)  # second: it may safely be too small

    def reserve(self, end: int) -> None:
        """Only as far as it is used, so that a quiet sender keeps one page."""
        start, size = start_of(self.word), size_of(self.word)
        end = min(size, max(end, 2 * self.reserved, FIRST_RESERVE))
        try:
            self.board.file.reserve(start + self.reserved, start + end)
        except BaseException:
            release_if_oversized(self.board, self.number)
            raise
        self.reserved = end if size <= LARGEST else 0


def power_of_two(least: int) -> int:
    power = UNIT
    while power < least:
        power *= 2
    return power
