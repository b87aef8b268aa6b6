"""The tasks of a JoinableQueue that are not done: those in the channel, and those that seats owe.

A task is owed by the seat that received it, so that a death can be known to have lost it.
"""

from ..._system import machine
from . import bells, counts
from .board import DONE_BELL, DONE_EARLY, HELD, KEPT, LOSSES, OWED, Board, add, take_one


def receive(board: Board, seat: int) -> None:
    """While the seat still holds the task's token."""
    if not take_one(board.base + DONE_EARLY):
        add(seat + OWED, 1)


def is_owing(seat: int) -> bool:
    return machine.load64(seat + OWED) > machine.load64(seat + KEPT)


def report_done(board: Board, own_seats: list[int]) -> bool:
    """False if there was no such task. Any process may report any task, as with the original."""
    is_found = settle_own(own_seats) or settle_any(board)
    if machine.load64(board.base + DONE_BELL) and count(board) <= 0:
        bells.ring(board.base + DONE_BELL)
    return is_found


def settle_own(seats: list[int]) -> bool:
    return any(is_owing(seat) and take_one(seat + OWED) for seat in seats)


def settle_any(board: Board) -> bool:
    while count(board) > 0:
        for number in range(board.seats_used()):
            seat = board.seat(number)
            if take_one(seat + OWED):
                take_one(seat + KEPT)
                return True
        if in_channel(board) > machine.load64(board.base + DONE_EARLY):
            add(board.base + DONE_EARLY, 1)
            return True
    return machine.load64(board.base + LOSSES) != 0  # its receiver may have passed it on, and died


def in_channel(board: Board) -> int:
    total = counts.size(board)
    for number in range(board.seats_used()):
        total += machine.load64(board.seat(number) + HELD) != 0
    return total


def count(board: Board) -> int:
    """It reads in the order in which tasks move, so it can be too high but never too low."""
    admitted = counts.admissions(board)
    total = in_channel(board)
    for number in range(board.seats_used()):
        total += machine.load64(board.seat(number) + OWED)
    total -= machine.load64(board.base + DONE_EARLY)
    return total + counts.admissions(board) - admitted  # a task may have put another, and ended


def keep(seat: int) -> None:
    """For an owner that leaves in good order. It may have passed its tasks on to others."""
    machine.store64(seat + KEPT, machine.load64(seat + OWED))


def forgive(board: Board, seat: int) -> None:
    while True:
        kept = machine.load64(seat + KEPT)
        owed = machine.load64(seat + OWED)
        if owed <= kept:
            return
        note_loss(board)
        if machine.cas64(seat + OWED, owed, kept):
            bells.ring(board.base + DONE_BELL)


def note_loss(board: Board) -> None:
    """Before the loss is counted, so that a `join` that returns because of it can say so."""
    add(board.base + LOSSES, 1)
