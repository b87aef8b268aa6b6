"""Claiming a seat, and settling what a seat's dead owner left undone.

Only the owner settles a seat, so an auditor first becomes its owner. Every step may be repeated,
since the auditor may die too.
"""

from ..._system import machine, processes
from ..._system.mapping import Mapping
from ...errors import LimitError
from . import bells, counts, messages, rings, signs, space, tokens, unfinished, windows
from .board import (
    ADMITTED,
    ANNOUNCED,
    DONE_BELL,
    DROPPED,
    GONE,
    HELD,
    LOOKOUT,
    MOST_SEATS,
    OUTGOING,
    ROOM_BELL,
    SEAT_SIZE,
    SEATS_SET_ASIDE,
    SEATS_USED,
    SENT,
    SPACE_BELL,
    TAKEN,
    VACANCY_BELL,
    Board,
    raise_to,
)
from .pipe import Pipe
from .signs import WaitSign
from .windows import Window


class Seat:
    """It is this process's for as long as this object lives, and never a forked child's."""

    def __init__(self, board: Board, number: int, pin: Mapping) -> None:
        self.number = number
        self.address = board.seat(number)
        self.pin = pin
        self.generation = machine.generation()
        self.ring = rings.Ring(board, number)
        self.clock_offset = 0

    def sign_for(self, what: int, since: int) -> WaitSign:
        word = signs.wait_word(what, since - self.clock_offset)
        return WaitSign(self.address, self.generation, word)


def claim_any(board: Board, pipe: Pipe, role: int) -> Seat:
    for number in range(machine.load64(board.base + SEATS_SET_ASIDE), MOST_SEATS):
        seat = claim(board, pipe, number, role)
        if seat is not None:
            return seat
    raise LimitError(f"a queue serves {MOST_SEATS:,} senders and receivers at once; use fewer")


def claim(board: Board, pipe: Pipe, number: int, role: int) -> Seat | None:
    """None if it has an owner, or cannot be settled yet. One that only tidies up has no role."""
    if board.file.is_pinned(number):
        return None
    owner = signs.own_pid_field() if role else 0
    pin = board.file.pin(number, signs.signature_of(number, role, owner) if role else 0)
    if pin is None:
        return None
    try:
        seat = Seat(board, number, pin)
        if number >= board.seats_used():
            board.file.reserve(0, seat.address + SEAT_SIZE - board.base)
            raise_to(board.base + SEATS_USED, number + 1)
        if settle(board, pipe, seat):
            if role:
                seat.clock_offset = processes.clock_offset()
                signs.name_owner(seat.address, role, owner)
            return seat
    except BaseException:
        pin.close()  # a traceback can keep it for long
        raise
    pin.close()
    return None


def audit(board: Board, pipe: Pipe) -> None:
    counts.confirm(board)
    for number in range(board.seats_used()):
        if is_in_use(board, board.seat(number)):
            seat = claim(board, pipe, number, signs.NO_ROLE)
            if seat is not None:
                seat.pin.close()


def is_in_use(board: Board, seat: int) -> bool:
    """Whether there would be anything to settle, if its owner were dead."""
    return (
        has_unsent(board, seat)
        or machine.load64(seat + HELD) != 0
        or space.is_unsettled(seat)
        or unfinished.may_have_a_task(board, seat)
        or machine.load64(board.base + LOOKOUT) == seat - board.base
    )


def settle(board: Board, pipe: Pipe, seat: Seat) -> bool:
    address = seat.address
    if machine.load64(address + HELD):
        unfinished.note_loss(board)
        let_go(board, seat)
    machine.cas64(board.base + LOOKOUT, address - board.base, 0)
    unfinished.forgive(board, address)
    bells.reset(address + ROOM_BELL)
    space.settle(board, address)
    counts.confirm(board)
    if decide_if_sent(board, pipe, seat) and has_unsent(board, address):
        unfinished.note_loss(board)
    return drop_unsent(board, pipe, seat)


def has_unsent(board: Board, seat: int) -> bool:
    settled = machine.load64(seat + SENT) + machine.load64(seat + DROPPED)
    return machine.load64(seat + ADMITTED) > settled


def drop_unsent(board: Board, pipe: Pipe, seat: Seat) -> bool:
    """Take back the admission of all that the seat has not sent. False if that is not known yet."""
    address = seat.address
    if not decide_if_sent(board, pipe, seat):
        return False
    counts.confirm(board)
    if has_unsent(board, address):
        seat.ring.give_up_if_empty()
        unsent = machine.load64(address + ADMITTED) - machine.load64(address + SENT)
        raise_to(address + DROPPED, unsent)
        bells.ring(board.base + VACANCY_BELL)
        bells.ring(board.base + DONE_BELL)
    return True


def let_go(board: Board, seat: Seat) -> int:
    """Of the token in a receiver's seat, if any, without reading its message. Gives its label."""
    token = machine.load64(seat.address + HELD)
    if not tokens.is_genuine(board, token):
        machine.cas64(seat.address + HELD, token, 0)
        return 0
    window = windows.onto(board, tokens.sender_of(token))
    label = window.load(tokens.offset_of(token) + messages.LABEL)
    finish(board, seat, token, window)
    return label


def finish(board: Board, seat: Seat, token: int, window: Window) -> None:
    """Count a message as gone, and give its packet back to the sender."""
    sender, packet = tokens.sender_of(token), tokens.offset_of(token)
    raise_to(seat.address + TAKEN, window.load(packet + messages.LABEL))
    raise_to(board.seat(sender) + GONE, window.load(packet + messages.SERIAL))
    space.release_if_oversized(board, sender)
    machine.cas64(seat.address + HELD, token, 0)
    bells.ring(board.base + VACANCY_BELL)
    bells.ring(board.seat(sender) + ROOM_BELL)
    bells.ring(board.base + SPACE_BELL)


def decide_if_sent(board: Board, pipe: Pipe, seat: Seat) -> bool:
    """After a send that was cut short, find out whether its token got into the pipe.

    False if there is no telling yet. A token moves from the pipe to a seat, and then GONE rises.
    Looking in that order cannot miss it.
    """
    address = seat.address
    serial = machine.load64(address + ANNOUNCED)
    if serial == machine.load64(address + SENT):
        return True
    token = machine.load64(address + OUTGOING)
    is_in_pipe = pipe.may_hold(token)
    if (
        is_in_pipe
        or tokens.offset_of(token) in tokens.held_offsets(board, seat.number)
        or machine.load64(address + GONE) >= serial
    ):
        machine.store64(address + SENT, serial)
    elif is_in_pipe is None:
        return False
    else:
        machine.store64(address + ANNOUNCED, serial - 1)
    return True
