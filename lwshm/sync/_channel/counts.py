"""How many messages are in a channel, for `qsize` and `maxsize`, exactly, whoever dies.

That is all that were ever admitted, less each seat's DROPPED and GONE. An admission is one CAS of
the ADMISSION word, which has the total and names the seat. The seat's own count follows, and anyone
can *confirm* it: the word also has the lowest bit that this count should have.
"""

from ..._system import machine
from . import bells
from .board import ADMISSION, ADMITTED, DROPPED, GONE, VACANCY_BELL, Board, add

TOTAL_SHIFT, SEAT_SHIFT, SEAT_MASK = 13, 1, 0xFFF


def confirm(board: Board) -> int:
    """Gives an ADMISSION word whose seat has counted it."""
    while True:
        word = machine.load64(board.base + ADMISSION)
        count_at = board.seat(word >> SEAT_SHIFT & SEAT_MASK) + ADMITTED
        count = machine.load64(count_at)
        if (count ^ word) & 1 == 0:
            return word
        if machine.load64(board.base + ADMISSION) == word:  # or the count may be a later one
            machine.cas64(count_at, count, count + 1)


def admit(board: Board, number: int, most: int) -> bool:
    """Count a message of this seat's, unless `most` have been admitted to the channel already."""
    count_at = board.seat(number) + ADMITTED
    while True:
        word = confirm(board)
        total = word >> TOTAL_SHIFT
        if total >= most:
            return False
        count = machine.load64(count_at)
        following = (total + 1) << TOTAL_SHIFT | number << SEAT_SHIFT | (count + 1) & 1
        if machine.cas64(board.base + ADMISSION, word, following):
            machine.cas64(count_at, count, count + 1)
            return True


def drop(board: Board, number: int) -> None:
    """Take back an admission."""
    add(board.seat(number) + DROPPED, 1)
    bells.ring(board.base + VACANCY_BELL)


def admissions(board: Board) -> int:
    return machine.load64(board.base + ADMISSION) >> TOTAL_SHIFT


def departures(board: Board) -> int:
    total = 0
    for number in range(board.seats_used()):
        seat = board.seat(number)
        total += machine.load64(seat + GONE) + machine.load64(seat + DROPPED)
    return total


def size(board: Board) -> int:
    """While others are at work, it can be too high but never too low."""
    departed = departures(board)
    return admissions(board) - departed
