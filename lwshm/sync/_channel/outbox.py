"""One process's way into a Queue: straight into the channel if it can, and otherwise a backlog."""

import errno
from collections import deque
from collections.abc import Callable

from ..._system import machine
from ..._system.arguments import FOREVER, lenient_timeout_of
from ..._system.shield import shielded
from ..._system.unpatched import thread
from ...errors import LimitError
from . import channel as channels
from . import counts, encoding
from .board import LARGEST, MOST_SEATS
from .channel import Channel
from .messages import Message
from .seats import Seat

RUN_OUT = errno.EMFILE, errno.ENFILE, errno.ENOMEM


class Outlet:
    """What the backlog must know of one copy of a queue, without keeping that copy alive."""

    def __init__(
        self, channel: Channel, maxsize: int, report: Callable[[Exception, object], None]
    ) -> None:
        self.channel = channel
        self.maxsize = maxsize
        self.report = report
        self.is_joined_at_exit = True


class Entry:
    outlet: Outlet
    seat: Seat  # which has counted it
    item: object
    message: Message | None  # if it is pickled already


def new_entry(outlet: Outlet, seat: Seat, item: object) -> Entry:
    entry = Entry.__new__(Entry)  # quicker than a call with arguments
    entry.outlet, entry.seat, entry.item, entry.message = outlet, seat, item, None
    return entry


class Outbox:
    """An entry leaves the backlog only once it is sent, so no later message can pass it."""

    def __init__(self, seat: Seat) -> None:
        self.seat = seat
        self.backlog: deque[Entry] = deque()
        self.sending = shielded(thread.allocate_lock())  # held while a `put` uses the seat's ring
        self.turns = shielded(thread.RLock())  # among the threads of borrowed copies

    def is_ours(self) -> bool:
        """Or else the parent's."""
        return self.seat.generation == machine.generation()

    def put(self, outlet: Outlet, item: object, block: bool, timeout: float | None) -> bool:
        """False if the queue stays full. The caller sees to any backlog."""
        channel, entry = outlet.channel, new_entry(outlet, self.seat, item)
        if not channel.admit(entry.seat, outlet.maxsize, lenient_timeout_of(block, timeout)):
            return False
        is_backlogged = False
        try:
            if not self.backlog:
                entry.message = message = encode_now(outlet, item)
                if message is UNPICKLABLE:
                    return True
                if message is not None:
                    if self.try_to_send(entry, message):
                        return True
                    message.copy_buffers()
            is_backlogged = True  # first: it is safer to count one too many than one too few
            self.backlog.append(entry)
            return True
        finally:
            if not is_backlogged:
                channel.drop_unless_sent(entry.seat, entry.message)

    def try_to_send(self, entry: Entry, message: Message) -> bool:
        if not entry.outlet.channel.is_borrowed:
            return self.send_unless_busy(entry, message)
        with self.turns:  # another thread's send is brief, and no reason for a backlog
            return self.send_unless_busy(entry, message)

    def send_unless_busy(self, entry: Entry, message: Message) -> bool:
        if self.sending.locked():  # perhaps by the call that a signal handler has interrupted
            return False
        with self.sending:
            return not self.backlog and self.send_now(entry, message)

    def send_now(self, entry: Entry, message: Message) -> bool:
        """A borrowed copy makes room, so that its messages outlive it, as in a Manager's queue.

        A seat has one ring, so more room is another seat. The pipe keeps the order.
        """
        channel = entry.outlet.channel
        outcome = channel.offer(entry.seat, message)
        if outcome == channels.OFFERED or not channel.is_borrowed:
            return message.is_sent
        full = []  # seats, kept so that none is claimed twice
        while outcome != channels.OFFERED:
            if outcome == channels.RING_IS_FULL and not message.most_ahead:
                full.append(entry.seat)
                if not self.change_seat(entry):
                    return False
            elif outcome != channels.PIPE_IS_FULL:
                return False
            elif not channel.pipe.grow():  # another sender may have just grown it
                return channel.offer(entry.seat, message) == channels.OFFERED
            outcome = channel.offer(entry.seat, message)
        return True

    def change_seat(self, entry: Entry) -> bool:
        channel, old = entry.outlet.channel, entry.seat
        if old.number >= MOST_SEATS // 2:  # the rest are left for newcomers
            return False
        seat = channel.new_seat()
        seat.ring.smallest = LARGEST
        counts.admit(channel.board, seat.number, channels.UNLIMITED)
        self.seat = entry.seat = seat
        counts.drop(channel.board, old.number)
        return True

    def send_oldest(self) -> None:
        """For one thread at a time. It waits for room."""
        with self.sending:  # any later `put` sees the backlog, and leaves the ring alone
            pass
        entry = self.backlog[0]
        outlet, message = entry.outlet, entry.message
        try:
            if message is None:
                message = encoding.encode(encoding.pickler_of_queues(), entry.item)
            if not (outlet.channel.is_borrowed and self.send_now(entry, message)):
                outlet.channel.deliver(entry.seat, message, FOREVER)
        except Exception as error:
            outlet.report(error, entry.item)
        finally:
            self.backlog.popleft()
            outlet.channel.drop_unless_sent(entry.seat, message)

    def withdraw(self, item: object) -> bool:
        """Undo the latest `put` of this item, while no thread is sending."""
        for entry in reversed(list(self.backlog)):
            if entry.item is item:
                self.backlog.remove(entry)
                counts.drop(entry.outlet.channel.board, entry.seat.number)
                return True
        return False


def encode_now(outlet: Outlet, item: object) -> Message | None:
    """None if the feeder should, with its empty stack.

    The original's `put` raises no error of pickling. But a shortage is no fault of the item's, and
    an error that a second try does not meet came from elsewhere, such as a signal handler. The
    caller must see those.
    """
    pickler = encoding.pickler_of_queues()
    try:
        return encoding.encode(pickler, item)
    except RecursionError:
        return None
    except Exception as error:
        if is_shortage(error):
            raise
        try:
            encoding.encode(pickler, item)
        except Exception as again:
            again.__suppress_context__ = True
            outlet.report(again, item)
            return UNPICKLABLE
        raise


def is_shortage(error: Exception) -> bool:
    return isinstance(error, (MemoryError, LimitError)) or getattr(error, "errno", None) in RUN_OUT


UNPICKLABLE = Message([], [])
