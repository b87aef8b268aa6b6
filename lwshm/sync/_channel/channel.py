"""Sending and receiving: each step, and the waits between tries."""

from collections.abc import Callable
from functools import partial

from ..._system import machine
from ..._system.arguments import FOREVER
from ...errors import LwshmError
from . import bells, counts, messages, rings, seats, unfinished
from .board import (
    ANNOUNCED,
    ARRIVAL_BELL,
    AUDITED_AT,
    DONE_BELL,
    HELD,
    LOOKOUT,
    LOSSES,
    OUTGOING,
    ROOM_BELL,
    SENT,
    SPAN,
    TAKEN,
    VACANCY_BELL,
    Board,
)
from .messages import Message
from .pipe import Pipe
from .seats import Seat

UNLIMITED = 1 << 50  # messages: ADMISSION has room for no more
OFFERED, RING_IS_FULL, PIPE_IS_FULL = 0, 1, 2

# Nobody rings for a death, so a sleeper looks again after this long.
SLICE = 100_000_000
# A receiver that is not the lookout needs to only if the lookout is gone, and a ring is lost too.
ARRIVAL_SLICE = 1_000_000_000
# A sleep and a wake-up cost both sides far more than a message does, so a steady flow avoids them.
LONGEST_SPIN, PAUSES = 50_000, 8
PROBE_EVERY = 16  # failed spins, one is made at full length again


class Channel:
    def __init__(self, board: Board, pipe: Pipe, has_tasks: bool) -> None:
        self.board = board
        self.pipe = pipe
        self.has_tasks = has_tasks
        self.departed = 0  # at least so many messages have left
        self.failed_spins = 0
        self.lost_label = 0  # of the message that the last failed `receive` had taken, if any
        self.start_afresh()

    def start_afresh(self) -> None:
        """A call borrows an idle seat, so that threads and signal handlers need no lock."""
        self.idle_senders: list[Seat] = []
        self.idle_receivers: list[Seat] = []
        self.receivers: list[int] = []  # the addresses of all, idle or not
        self.receiving = 0  # calls under way
        self.is_closing = False
        self.generation = machine.generation()

    def new_seat(self) -> Seat:
        return seats.claim_any(self.board, self.pipe)

    def close(self) -> None:
        """A thread that is receiving still gets the last message that this process sent."""
        if self.generation != machine.generation():
            self.start_afresh()
        self.is_closing = True
        self.pipe.close_writer()
        if self.receiving <= 0:
            self.pipe.close_reader()

    def audit(self) -> None:
        seats.audit(self.board, self.pipe)

    def size(self) -> int:
        self.audit()
        return counts.size(self.board)

    # ---- Sending

    def send(self, message: Message, timeout: int) -> bool:
        """It waits for room, and takes no notice of a `maxsize`."""
        if self.generation != machine.generation():
            self.start_afresh()
        idle = self.idle_senders
        seat = borrow(self, idle)
        try:
            counts.admit(self.board, seat.number, UNLIMITED)
            return self.deliver(seat, message, timeout)
        finally:
            if not message.is_sent and seat.generation == machine.generation():
                seats.drop_unsent(self.board, self.pipe, seat)
            idle.append(seat)

    def admit(self, seat: Seat, maxsize: int, timeout: int) -> bool:
        if self.try_to_admit(seat, maxsize):
            return True
        deadline = deadline_after(timeout)
        until = self.spin_end(deadline)
        while machine.now() < until:
            machine.pause(PAUSES)
            if self.try_to_admit(seat, maxsize):
                self.failed_spins = 0
                return True
        attempt = partial(self.try_to_admit, seat, maxsize)
        if self.wait(self.board.base + VACANCY_BELL, attempt, deadline, SLICE):
            return True
        self.audit()
        return self.try_to_admit(seat, maxsize)

    def try_to_admit(self, seat: Seat, maxsize: int) -> bool:
        check_owner(seat)
        departed = self.departed
        while not counts.admit(self.board, seat.number, departed + maxsize):
            known, departed = departed, counts.departures(self.board)
            if departed <= known:
                return False
            self.departed = departed
        return True

    def drop_unless_sent(self, seat: Seat, message: Message | None) -> None:
        if (message is None or not message.is_sent) and seat.generation == machine.generation():
            counts.drop(self.board, seat.number)

    def deliver(self, seat: Seat, message: Message, timeout: int) -> bool:
        """One that has been admitted. Only one thread at a time may use the seat."""
        outcome = self.offer(seat, message)
        if outcome == OFFERED:
            return True
        deadline = deadline_after(timeout)
        while outcome != OFFERED and machine.now() < deadline:
            until = min(deadline, machine.now() + SLICE)
            if outcome == RING_IS_FULL:
                self.pipe.await_room(0)  # which raises if every receiver has gone
                self.wait(seat.address + ROOM_BELL, partial(fits, seat, message), until, SLICE)
            elif not self.pipe.await_room(until - machine.now()):
                continue
            outcome = self.offer(seat, message)
        return outcome == OFFERED

    def offer(self, seat: Seat, message: Message) -> int:
        check_owner(seat)
        address = seat.address
        if not seats.decide_if_sent(self.board, self.pipe, seat):
            return RING_IS_FULL
        offset = seat.ring.find_room(message.size)
        if offset == rings.NO_ROOM:
            return RING_IS_FULL
        serial = machine.load64(address + SENT) + 1
        span = machine.load64(address + SPAN)
        token = rings.token_of(seat.number, offset)
        try:
            seat.ring.append(offset, serial, message)
            machine.store64(address + OUTGOING, token)
            machine.store64(address + ANNOUNCED, serial)
            if not self.pipe.give(token):
                machine.store64(address + ANNOUNCED, serial - 1)
                machine.store64(address + SPAN, span)
                return PIPE_IS_FULL
            machine.store64(address + SENT, serial)
            message.is_sent = True
        except BaseException:
            message.is_sent = True  # unless it is known not to be
            if seats.decide_if_sent(self.board, self.pipe, seat):
                message.is_sent = machine.load64(address + SENT) == serial
            raise
        bells.ring(self.board.base + ARRIVAL_BELL)
        return OFFERED

    # ---- Receiving

    def receive(self, timeout: int) -> Message | None:
        if self.generation != machine.generation():
            self.start_afresh()
        idle = self.idle_receivers
        seat = borrow(self, idle)
        try:
            self.receiving += 1
            if self.has_tasks and seat.address not in self.receivers:
                self.receivers.append(seat.address)
            return self.receive_in(seat, timeout)
        finally:
            self.receiving -= 1
            idle.append(seat)
            if self.is_closing:
                self.close()

    def receive_in(self, seat: Seat, timeout: int) -> Message | None:
        try:
            if not (self.take(seat) or (timeout and self.await_token(seat, timeout))):
                return None
            token = machine.load64(seat.address + HELD)
            if not rings.is_genuine(self.board, token):
                raise messages.stray_token()
            window = rings.window_onto(self.board, rings.sender_of(token))
            record = window.address + rings.offset_of(token)
            message = messages.read(record, window.address + window.size)
            if self.has_tasks:
                unfinished.receive(self.board, seat.address)
            seats.finish(self.board, seat, token, record)
            return message
        except BaseException:
            if seat.generation == machine.generation():
                self.lost_label = seats.let_go(self.board, seat)
            raise

    def take(self, seat: Seat) -> bool:
        check_owner(seat)
        if machine.load64(seat.address + HELD):  # a second exception has cut the clean-up
            seats.let_go(self.board, seat)
        return self.pipe.take(seat.address + HELD)

    def await_token(self, seat: Seat, timeout: int) -> bool:
        deadline = deadline_after(timeout)
        until = self.spin_end(deadline)
        while machine.now() < until:
            machine.pause(PAUSES)
            if counts.size(self.board) and self.take(seat):
                self.failed_spins = 0
                return True
        self.audit_now_and_then()
        # The kernel would wake every process that polls a pipe. So one does, and needs no timer.
        lookout, name = self.board.base + LOOKOUT, seat.address - self.board.base
        while machine.now() < deadline:
            try:
                if machine.cas64(lookout, 0, name):
                    self.pipe.await_token(deadline - machine.now())
                else:
                    bell = self.board.base + ARRIVAL_BELL
                    self.wait(bell, self.is_worth_a_look, deadline, ARRIVAL_SLICE)
            finally:
                if seat.generation == machine.generation():
                    machine.cas64(lookout, name, 0)
            if self.take(seat):
                return True
        return self.take(seat)

    def is_worth_a_look(self) -> bool:
        return not machine.load64(self.board.base + LOOKOUT) or self.pipe.await_token(0)

    # ---- For a pool, which must know the task that a dead worker had

    def claim_set_aside(self, number: int) -> Seat | None:
        return seats.claim(self.board, self.pipe, number)

    def last_label_at(self, number: int) -> int | None:
        """None while the seat has an owner."""
        seat = self.claim_set_aside(number)
        if seat is None:
            return None
        label = machine.load64(seat.address + TAKEN)
        seat.pin.close()
        return label

    # ---- For a JoinableQueue

    def own_receivers(self) -> list[int]:
        return self.receivers if self.generation == machine.generation() else []

    def report_done(self) -> bool:
        return unfinished.report_done(self.board, self.own_receivers())

    def keep_tasks(self) -> None:
        for seat in self.own_receivers():
            unfinished.keep(seat)

    def await_all_done(self) -> bool:
        """False if a death has left no way to tell."""
        admitted = counts.admissions(self.board)
        attempt = partial(unfinished.is_wait_over, self.board, admitted)
        self.wait(self.board.base + DONE_BELL, attempt, FOREVER, SLICE)
        return unfinished.was_all_done(self.board, admitted)

    def losses(self) -> int:
        return machine.load64(self.board.base + LOSSES)

    # ---- Waiting

    def spin_end(self, deadline: int) -> int:
        """Each spin that fails halves the next."""
        failures = self.failed_spins
        self.failed_spins = (failures + 1) % PROBE_EVERY
        return min(deadline, machine.now() + (LONGEST_SPIN >> failures))

    def wait(self, bell: int, attempt: Callable[[], bool], deadline: int, length: int) -> bool:
        """Until the attempt succeeds, in sleeps of at most this length."""
        has_slept = False
        try:
            while machine.now() < deadline:
                bells.listen(bell)
                if attempt():
                    return True
                has_slept = True
                until = min(deadline, machine.now() + length)
                bells.sleep(bell, until)
                machine.check_signals()
                if machine.now() >= until:
                    self.audit_now_and_then()
            return False
        finally:
            if has_slept:
                bells.pass_on(bell)

    def audit_now_and_then(self) -> None:
        """However many are waiting, one audit in a slice serves them all."""
        now = machine.now()
        last = machine.load64(self.board.base + AUDITED_AT)
        if not last <= now < last + SLICE // 2:
            machine.store64(self.board.base + AUDITED_AT, now)
            self.audit()


def borrow(channel: Channel, idle: list[Seat]) -> Seat:
    try:
        return idle.pop()
    except IndexError:
        pass
    return channel.new_seat()


def fits(seat: Seat, message: Message) -> bool:
    check_owner(seat)
    return seat.ring.find_room(message.size) != rings.NO_ROOM


def deadline_after(timeout: int) -> int:
    now = machine.now()
    return now + min(timeout, FOREVER - now)


def check_owner(seat: Seat) -> None:
    if seat.generation != machine.generation():
        raise LwshmError("this process was forked in the middle of a queue's call; call it again")
