"""Giving back the memory of rings that are not being used."""

from ..._system import machine
from . import rings, seats, signs, space, tokens
from .board import LEASE, Board, size_of
from .pipe import Pipe


def sweep(board: Board, pipe: Pipe, leases: dict[int, int] | None) -> None:
    """Of each empty ring that has had no append since the last sweep with these `leases`.

    With None, of every empty ring.
    """
    seats.audit(board, pipe)
    idle = []
    for number in range(board.seats_used()):
        seat = board.seat(number)
        if not space.ring_of(seat):
            board.windows.pop(number, None)
            continue
        lease = machine.load64(seat + LEASE)
        if leases is not None and leases.get(number) != lease:
            leases[number] = lease
        elif tokens.are_all_finished(board, number):
            idle.append(number)
    if idle:
        own = seats.claim_any(board, pipe, signs.NO_ROLE)
        try:
            for number in idle:
                space.revoke(board, own.address, number)
                board.windows.pop(number, None)
        finally:
            own.pin.close()


def has_large_rings(board: Board) -> bool:
    for number in range(board.seats_used()):
        if size_of(space.ring_of(board.seat(number))) > rings.SMALLEST:
            return True
    return False
