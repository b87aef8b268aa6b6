"""A token names one packet of one ring. The packet is in use while the pipe or a seat has it."""

from ..._system import machine
from . import messages
from .board import ANNOUNCED, GONE, HELD, LARGEST, RING, Board, size_of

# A token is a mark, which the kernel copies last, a seat's number, and a packet's offset.
MARK, SEAT_SHIFT, SEAT_MASK, OFFSET_MASK = 1 << 63, 48, 0xFFF, (1 << 48) - 1


def token_of(number: int, offset: int) -> int:
    return MARK | number << SEAT_SHIFT | offset


def sender_of(token: int) -> int:
    return token >> SEAT_SHIFT & SEAT_MASK


def offset_of(token: int) -> int:
    return token & OFFSET_MASK


def is_genuine(board: Board, token: int) -> bool:
    """Enough to keep a stray write to the pipe from crashing its reader."""
    if token < MARK or sender_of(token) >= board.seats_used() or offset_of(token) % messages.WORD:
        return False
    ring = machine.load64(board.seat(sender_of(token)) + RING)
    if size_of(ring) > LARGEST:
        return offset_of(token) == 0
    return offset_of(token) + messages.FRAMES < size_of(ring)


def held_offsets(board: Board, sender: int) -> list[int]:
    """Of this sender's packets that receivers are copying, or were when they died."""
    found = []
    for number in range(board.seats_used()):
        token = machine.load64(board.seat(number) + HELD)
        if token >= MARK and sender_of(token) == sender:
            found.append(offset_of(token))
    return found


def are_all_finished(board: Board, sender: int) -> bool:
    """Whether this sender's ring is empty."""
    seat = board.seat(sender)
    # In this order, since a token is in a receiver's seat before GONE can pass it.
    has_left_the_pipe = machine.load64(seat + GONE) >= machine.load64(seat + ANNOUNCED)
    return has_left_the_pipe and not held_offsets(board, sender)
