"""The tasks of a JoinableQueue that are not done: those in the channel, and those that seats owe.

A task is owed by the seat that received it, so that a death can be known to have lost it. But
`task_done` names no task. Once others report for the receivers, only the sum of the debts is sure.
"""

from ..._system import machine
from . import bells, counts
from .board import (
    ALL_DONE_AT,
    DONE_BELL,
    DONE_EARLY,
    DOUBT_AT,
    HELD,
    IS_PASSED_ON,
    KEPT,
    LAST_TASK,
    LOSSES,
    OWED,
    Board,
    add,
    raise_to,
    take_one,
)


def receive(board: Board, seat: int) -> None:
    """While the seat still holds the task's token."""
    machine.store64(seat + LAST_TASK, counts.admissions(board))
    if not take_one(board.base + DONE_EARLY):
        add(seat + OWED, 1)


def is_owing(seat: int) -> bool:
    return machine.load64(seat + OWED) > machine.load64(seat + KEPT)


def may_have_a_task(board: Board, seat: int) -> bool:
    if not machine.load64(board.base + IS_PASSED_ON):
        return is_owing(seat)
    return machine.load64(seat + LAST_TASK) > machine.load64(board.base + ALL_DONE_AT)


def report_done(board: Board, own_seats: list[int]) -> bool:
    """False if there was no such task. Any process may report any task, as with the original."""
    is_found = settle_own(own_seats) or settle_any(board)
    note_if_all_done(board)
    return is_found


def note_if_all_done(board: Board) -> None:
    """For a sleeper in `join`, which may not look before the next task is put."""
    admitted = counts.admissions(board)
    if admitted > machine.load64(board.base + ALL_DONE_AT) and count(board) <= 0:
        raise_to(board.base + ALL_DONE_AT, admitted)
        bells.ring(board.base + DONE_BELL)


def was_all_done(board: Board, admitted: int) -> bool:
    """At any moment since there had been so many admissions."""
    note_if_all_done(board)
    return machine.load64(board.base + ALL_DONE_AT) >= admitted


def is_wait_over(board: Board, admitted: int) -> bool:
    if was_all_done(board, admitted):
        return True
    return machine.load64(board.base + DOUBT_AT) > machine.load64(board.base + ALL_DONE_AT)


def settle_own(seats: list[int]) -> bool:
    return any(is_owing(seat) and take_one(seat + OWED) for seat in seats)


def settle_any(board: Board) -> bool:
    while count(board) > 0:
        raise_to(board.base + IS_PASSED_ON, 1)
        for number in range(board.seats_used()):
            if take_one(board.seat(number) + OWED):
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


def keep(board: Board, own_seats: list[int]) -> None:
    """For an owner that leaves in good order. It may have passed its tasks on to others.

    The board is an argument so that it stays mapped until a finalizer has called this.
    """
    for seat in own_seats:
        machine.store64(seat + KEPT, machine.load64(seat + OWED))
        machine.store64(seat + LAST_TASK, 0)


def forgive(board: Board, seat: int) -> None:
    """A dead owner's tasks, if it is known which are its."""
    while is_owing(seat) and not machine.load64(board.base + IS_PASSED_ON):
        note_loss(board)
        owed = machine.load64(seat + OWED)
        machine.cas64(seat + OWED, owed, min(owed, machine.load64(seat + KEPT)))
    if machine.load64(board.base + IS_PASSED_ON):
        raise_to(board.base + DOUBT_AT, machine.load64(seat + LAST_TASK))
    machine.store64(seat + LAST_TASK, 0)
    bells.ring(board.base + DONE_BELL)


def note_loss(board: Board) -> None:
    """Before the loss is counted, so that a `join` that returns because of it can say so."""
    add(board.base + LOSSES, 1)
