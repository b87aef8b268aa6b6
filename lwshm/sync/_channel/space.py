"""Sharing out a channel's file among the rings, and taking back those that are empty.

There is no free list, which a death could break. A range is taken if some seat names it:

    WANTED    the seat's owner is checking that nobody else has it
    RING      it is the seat's ring, unless the seat's LEASE says REVOKED
    CLEARING  the seat's owner has revoked it, and is giving its pages back

A range passes through those in that order, and each is written before the last is cleared.

A sender has the *lease* on its ring only while it appends. At any other time, anyone may revoke
an empty ring, so an idle, stopped or dead sender keeps no memory and is in nobody's way.
"""

from ..._system import machine
from . import bells, tokens
from .board import (
    CLEARING,
    FILE_TOP,
    LARGEST,
    LEASE,
    OLD_EXTENT,
    RING,
    RINGS_START,
    SPACE_BELL,
    SPAN,
    WANTED,
    Board,
    add,
    ring_at,
    size_of,
    start_of,
)

# LEASE is one of these, or neither, under a count that lets a revoker see any append in between.
APPENDING, REVOKED, STATE = 1, 2, 3


def take_lease(seat: int) -> None:
    while True:
        lease = machine.load64(seat + LEASE)
        if lease & REVOKED:
            machine.store64(seat + SPAN, 0)
            machine.store64(seat + RING, 0)
        if machine.cas64(seat + LEASE, lease, (lease | STATE) + 1 | APPENDING):
            return


def end_lease(seat: int) -> None:
    lease = machine.load64(seat + LEASE)
    if lease & APPENDING:
        machine.store64(seat + LEASE, lease - APPENDING)


def ring_of(seat: int) -> int:
    """0 if it has none."""
    return 0 if machine.load64(seat + LEASE) & REVOKED else machine.load64(seat + RING)


# ---- For the holder of a lease


def allocate(board: Board, seat: int, size: int, least: int) -> bool:
    """A ring of this size or else the least, for a seat with none. False if the file is full."""
    if not board.identity:
        allocate_from_the_top(board, seat, size)
        return True
    if take_gap(board, seat, size):
        return True
    for number in range(board.seats_used()):
        revoke(board, seat, number)
    return take_gap(board, seat, size) or (least < size and take_gap(board, seat, least))


def take_gap(board: Board, seat: int, size: int) -> bool:
    """Of two that want one range, at least one sees the other, and looks again."""
    capacity = board.file.capacity()
    while True:
        start = first_gap(taken_ranges(board, seat), size)
        if start + size > capacity:
            return False
        ring = ring_at(start, size)
        try:
            replace(seat + WANTED, ring)
            if not overlaps(taken_ranges(board, seat), ring):
                board.file.extend_to(start + size)
                machine.store64(seat + RING, ring)
                return True
        finally:
            replace(seat + WANTED, 0)
            bells.ring(board.base + SPACE_BELL)


def allocate_from_the_top(board: Board, seat: int, size: int) -> None:
    """As the processes of release 0.2.0 do, in a channel of theirs. A seat keeps its range."""
    start, extent = start_of(machine.load64(seat + RING)), machine.load64(seat + OLD_EXTENT)
    if size > extent:
        board.file.require(machine.load64(board.base + FILE_TOP) + size)
        extent = max(size, 2 * extent)
        start = add(board.base + FILE_TOP, extent)
    board.file.extend_to(start + size)
    machine.store64(seat + RING, ring_at(start, size))
    machine.store64(seat + OLD_EXTENT, extent)  # second: it may safely be too small


def give_up_ring(board: Board, seat: int) -> None:
    """An empty one."""
    ring = machine.load64(seat + RING)
    if ring:
        board.file.release(start_of(ring), size_of(ring))
        machine.store64(seat + SPAN, 0)
        if board.identity:
            replace(seat + RING, 0)
            bells.ring(board.base + SPACE_BELL)


# ---- For others


def release_if_oversized(board: Board, sender: int) -> None:
    """For the holder of its only token."""
    ring = machine.load64(board.seat(sender) + RING)
    if size_of(ring) > LARGEST:
        board.file.release(start_of(ring), size_of(ring))


def revoke(board: Board, own_seat: int, sender: int) -> None:
    """Take back this sender's ring, if it is empty."""
    seat = board.seat(sender)
    lease = machine.load64(seat + LEASE)
    ring = machine.load64(seat + RING)
    if lease & STATE or not (ring and board.identity and tokens.are_all_finished(board, sender)):
        return
    try:
        replace(own_seat + CLEARING, ring)
        if machine.cas64(seat + LEASE, lease, lease | REVOKED):
            board.file.release(start_of(ring), size_of(ring))
        replace(own_seat + CLEARING, 0)
    finally:
        finish_clearing(board, own_seat)


def finish_clearing(board: Board, seat: int) -> None:
    """One that was cut short may not have got as far as revoking, and the ring may be in use."""
    ring = machine.load64(seat + CLEARING)
    if ring:
        if not overlaps(owned_ranges(board, 0), ring):
            board.file.release(start_of(ring), size_of(ring))
        replace(seat + CLEARING, 0)
    bells.ring(board.base + SPACE_BELL)


def is_unsettled(seat: int) -> bool:
    return (
        machine.load64(seat + LEASE) & APPENDING != 0
        or machine.load64(seat + WANTED) != 0
        or machine.load64(seat + CLEARING) != 0
    )


def settle(board: Board, seat: int) -> None:
    """For the seat's next owner."""
    if is_unsettled(seat):
        replace(seat + WANTED, 0)
        end_lease(seat)
        finish_clearing(board, seat)


# ---- Reading the seats


def owned_ranges(board: Board, but: int) -> list[int]:
    found = []
    for number in range(board.seats_used()):
        seat = board.seat(number)
        if seat != but:
            found.append(machine.load64(seat + WANTED))
            found.append(ring_of(seat))
    return found


def taken_ranges(board: Board, but: int) -> list[int]:
    """It reads in the order in which a range moves, and so cannot miss one."""
    found = owned_ranges(board, but)
    for number in range(board.seats_used()):
        found.append(machine.load64(board.seat(number) + CLEARING))
    return found


def first_gap(ranges: list[int], size: int) -> int:
    start = RINGS_START
    for ring in sorted(filter(None, ranges)):
        if start + size <= start_of(ring):
            break
        start = max(start, start_of(ring) + size_of(ring))
    return start


def overlaps(ranges: list[int], ring: int) -> bool:
    start, end = start_of(ring), start_of(ring) + size_of(ring)
    for other in ranges:
        if start_of(other) < end and start < start_of(other) + size_of(other):
            return True
    return False


def replace(address: int, value: int) -> None:
    """A store that later loads cannot pass, to a word that only the caller writes."""
    machine.cas64(address, machine.load64(address), value)
