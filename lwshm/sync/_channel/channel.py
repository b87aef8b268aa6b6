"""Sending and receiving: each step, and the waits between tries."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ..._system import machine
from ..._system.arguments import FOREVER
from ..._system.refusals import ignoring_refusals
from ...errors import LimitError, LwshmError
from . import (
    bells,
    counts,
    janitor,
    messages,
    rings,
    seats,
    signs,
    space,
    tokens,
    unfinished,
    windows,
)
from .board import (
    ANNOUNCED,
    ARRIVAL_BELL,
    AUDITED_AT,
    DONE_BELL,
    HELD,
    LARGEST,
    LOOKOUT,
    LOSSES,
    OUTGOING,
    ROOM_BELL,
    SENT,
    SPACE_BELL,
    SPAN,
    TAKEN,
    VACANCY_BELL,
    size_of,
)
from .local import LocalState
from .messages import Message
from .pipe import Pipe
from .seats import Seat
from .signs import WaitSign

UNLIMITED = 1 << 50  # messages: ADMISSION has room for no more
OFFERED, RING_IS_FULL, FILE_IS_FULL, PIPE_IS_FULL = 0, 1, 2, 3

# Nobody rings for a death, so a sleeper looks again after this long.
SLICE = 100_000_000
# A receiver that is not the lookout needs to only if the lookout is gone, and a ring is lost too.
ARRIVAL_SLICE = 1_000_000_000
# A sleep and a wake-up cost both sides far more than a message does, so a steady flow avoids them.
LONGEST_SPIN, PAUSES = 50_000, 8
PROBE_EVERY = 16  # failed spins, one is made at full length again


class Channel:
    """One copy of a channel. Closing it leaves the process's other copies open."""

    def __init__(self, local: LocalState, pipe: Pipe) -> None:
        self.is_borrowed = False  # it came in a message, as a task's argument does
        self.local = local
        self.board = local.board
        self.pipe = pipe
        self.has_tasks = local.has_tasks
        self.departed = 0  # at least so many messages have left
        self.failed_spins = 0
        self.lost_label = 0  # of the message that the last failed `receive` had taken, if any
        self.start_afresh()

    def start_afresh(self) -> None:
        if self.local.generation != machine.generation():
            self.local.start_afresh()
        self.receiving = 0  # calls under way
        self.is_closing = False
        self.generation = machine.generation()

    def new_seat(self) -> Seat:
        """For sending."""
        return seats.claim_any(self.board, self.pipe, signs.SENDER)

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
        idle = self.local.idle_senders
        seat = borrow(self, idle, signs.SENDER)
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
        sign = seat.sign_for(signs.FOR_PUT, machine.now())
        if self.wait_once(self.board.base + VACANCY_BELL, attempt, deadline, sign):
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
        if not message.waiting_since:  # a pool tries again and again
            message.waiting_since = machine.now()
        sign = seat.sign_for(signs.FOR_ROOM, message.waiting_since)
        try:
            self.keep_offering(seat, message, outcome, deadline_after(timeout), sign)
            sign.take_down()
        except BaseException:
            sign.take_down()
            raise
        return message.is_sent

    def keep_offering(
        self, seat: Seat, message: Message, outcome: int, deadline: int, sign: WaitSign
    ) -> None:
        while not message.is_sent and machine.now() < deadline:
            sign.put_up()
            until = min(deadline, machine.now() + SLICE)
            if outcome != PIPE_IS_FULL:
                self.pipe.await_room(0)  # which raises if every receiver has gone
                bell = seat.address + ROOM_BELL
                if outcome == FILE_IS_FULL:
                    bell = self.board.base + SPACE_BELL
                attempt = partial(gets_further, self, seat, message, outcome)
                self.wait(bell, attempt, until, SLICE, sign)
            elif not self.pipe.await_room(until - machine.now()):
                continue
            if not message.is_sent:
                outcome = self.offer(seat, message)

    def offer(self, seat: Seat, message: Message) -> int:
        check_owner(seat)
        address, ring = seat.address, seat.ring
        if not seats.decide_if_sent(self.board, self.pipe, seat):
            return RING_IS_FULL
        serial = machine.load64(address + SENT) + 1
        try:
            ring.take_lease()
            offset = ring.find_room(message)
            if offset < 0:
                space.end_lease(address)
                return RING_IS_FULL if offset == rings.NO_ROOM else FILE_IS_FULL
            span = machine.load64(address + SPAN)
            token = tokens.token_of(seat.number, offset)
            ring.append(offset, serial, message)
            machine.store64(address + OUTGOING, token)
            machine.store64(address + ANNOUNCED, serial)
            space.end_lease(address)  # from here, the announcement keeps the ring
            if not self.pipe.give(token):
                machine.store64(address + SPAN, span)
                machine.store64(address + ANNOUNCED, serial - 1)
                return PIPE_IS_FULL
            machine.store64(address + SENT, serial)
            message.is_sent = True
        except BaseException:
            message.is_sent = True  # unless it is known not to be
            if seat.generation == machine.generation():
                if seats.decide_if_sent(self.board, self.pipe, seat):
                    message.is_sent = machine.load64(address + SENT) == serial
                ring.give_up_if_empty()
            raise
        bells.ring(self.board.base + ARRIVAL_BELL)
        if size_of(ring.word) > rings.SMALLEST:
            self.see_to_memory(seat, seat.number, windows.is_mapped(self.board, seat.number))
        return OFFERED

    # ---- Receiving

    def receive(self, timeout: int) -> Message | None:
        if self.generation != machine.generation():
            self.start_afresh()
        idle = self.local.idle_receivers
        seat = borrow(self, idle, signs.RECEIVER)
        try:
            self.receiving += 1
            if self.has_tasks and seat.address not in self.local.receivers:
                self.local.receivers.append(seat.address)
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
            if not tokens.is_genuine(self.board, token):
                raise messages.stray_token()
            window = windows.onto(self.board, tokens.sender_of(token))
            message = messages.read(window, tokens.offset_of(token))
            if self.has_tasks:
                unfinished.receive(self.board, seat.address)
            seats.finish(self.board, seat, token, window)
            if window.size > rings.SMALLEST:
                self.local.has_copied_much |= window.size == LARGEST
                self.see_to_memory(seat, tokens.sender_of(token), window.address != 0)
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
        sign = seat.sign_for(signs.FOR_GET, machine.now())
        try:
            is_taken = self.sleep_for_token(seat, deadline, sign)
            sign.take_down()
        except BaseException:
            sign.take_down()
            raise
        return is_taken

    def sleep_for_token(self, seat: Seat, deadline: int, sign: WaitSign) -> bool:
        # The kernel would wake every process that polls a pipe. So one does, and needs no timer.
        lookout, name = self.board.base + LOOKOUT, seat.address - self.board.base
        while machine.now() < deadline:
            sign.put_up()
            try:
                if machine.cas64(lookout, 0, name):
                    self.pipe.await_token(deadline - machine.now())
                else:
                    bell = self.board.base + ARRIVAL_BELL
                    self.wait(bell, self.is_worth_a_look, deadline, ARRIVAL_SLICE, sign)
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
        return seats.claim(self.board, self.pipe, number, signs.WORKER)

    def last_label_at(self, number: int) -> int | None:
        """None while the seat has an owner."""
        address = self.board.seat(number)
        if self.board.file.is_pinned(number):
            return None
        if number >= self.board.seats_used():
            return 0
        if machine.load64(address + HELD):  # only this needs a claim, and so a descriptor
            seat = seats.claim(self.board, self.pipe, number, signs.NO_ROLE)
            if seat is None:
                return None
            seat.pin.close()
        return machine.load64(address + TAKEN)

    def claim_ahead(self, *, receiver: bool) -> None:
        """A seat for sending, and perhaps one for receiving, while there are descriptors."""
        if self.generation != machine.generation():
            self.start_afresh()
        self.local.idle_senders.append(self.new_seat())
        if receiver:
            self.local.idle_receivers.append(seats.claim_any(self.board, self.pipe, signs.RECEIVER))

    def skip(self) -> int | None:
        """Drop the oldest message unread, and give its label. None if there is none."""
        idle = self.local.idle_receivers
        seat = borrow(self, idle, signs.RECEIVER)
        try:
            return seats.let_go(self.board, seat) if self.take(seat) else None
        finally:
            idle.append(seat)

    # ---- For a JoinableQueue

    def report_done(self) -> bool:
        return unfinished.report_done(self.board, self.local.own_receivers())

    def await_all_done(self) -> bool:
        """False if a death has left no way to tell."""
        admitted = counts.admissions(self.board)
        attempt = partial(unfinished.is_wait_over, self.board, admitted)
        if not attempt():
            self.sleep_in_join(attempt)
        return unfinished.was_all_done(self.board, admitted)

    def sleep_in_join(self, attempt: Callable[[], bool]) -> None:
        """Its seat is only for onlookers, so it does without if none can be had."""
        if self.generation != machine.generation():
            self.start_afresh()
        idle, seat, sign = self.local.idle_joiners, None, WaitSign(0, 0, 0)
        with suppress(LimitError), ignoring_refusals:
            seat = borrow(self, idle, signs.JOINER)
            sign = seat.sign_for(signs.FOR_JOIN, machine.now())
        try:
            self.wait_once(self.board.base + DONE_BELL, attempt, FOREVER, sign)
        finally:
            if seat is not None:
                idle.append(seat)

    def losses(self) -> int:
        return machine.load64(self.board.base + LOSSES)

    # ---- Giving memory back

    def see_to_memory(self, seat: Seat, sender: int, is_mapped: bool) -> None:
        """After using a large ring. A process with no room to map one has none for a thread."""
        local = self.local
        if local.needs_janitor and not (
            is_mapped and (local.watched_in == seat.generation or janitor.watch(local))
        ):
            space.revoke(self.board, seat.address, sender)

    # ---- Waiting

    def spin_end(self, deadline: int) -> int:
        """Each spin that fails halves the next."""
        failures = self.failed_spins
        self.failed_spins = (failures + 1) % PROBE_EVERY
        return min(deadline, machine.now() + (LONGEST_SPIN >> failures))

    def wait_once(
        self, bell: int, attempt: Callable[[], bool], deadline: int, sign: WaitSign
    ) -> bool:
        """For a call that has only this wait, and so no further use for the sign."""
        try:
            has_succeeded = self.wait(bell, attempt, deadline, SLICE, sign)
            sign.take_down()
        except BaseException:
            sign.take_down()
            raise
        return has_succeeded

    def wait(
        self, bell: int, attempt: Callable[[], bool], deadline: int, length: int, sign: WaitSign
    ) -> bool:
        """Until the attempt succeeds, in sleeps of at most this length."""
        has_slept = False
        try:
            while machine.now() < deadline:
                bells.listen(bell)
                if attempt():
                    return True
                has_slept = True
                sign.put_up()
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


def borrow(channel: Channel, idle: list[Seat], role: int) -> Seat:
    try:
        return idle.pop()
    except IndexError:
        pass
    return seats.claim_any(channel.board, channel.pipe, role)


def gets_further(channel: Channel, seat: Seat, message: Message, outcome: int) -> bool:
    return channel.offer(seat, message) != outcome


def deadline_after(timeout: int) -> int:
    now = machine.now()
    return now + min(timeout, FOREVER - now)


def check_owner(seat: Seat) -> None:
    if seat.generation != machine.generation():
        raise LwshmError("this process was forked in the middle of a queue's call; call it again")
