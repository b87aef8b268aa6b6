"""One process's way into a Queue: straight into the channel if it can, and otherwise a backlog."""

from collections import deque
from collections.abc import Callable
from typing import Any

from ..._system import machine
from ..._system.arguments import FOREVER, lenient_timeout_of
from ..._system.shield import shielded
from ..._system.unpatched import thread
from . import channel as channels
from . import encoding
from .channel import Channel
from .messages import Message


class Outbox:
    """An entry leaves the backlog only once it is sent, so no later message can pass it."""

    def __init__(self, channel: Channel, maxsize: int) -> None:
        self.channel = channel
        self.maxsize = maxsize
        self.seat = channel.new_seat()
        self.backlog: deque[Any] = deque()  # items, and a Message for one that is pickled already
        self.sending = shielded(thread.allocate_lock())  # held while a `put` uses the seat's ring

    def is_ours(self) -> bool:
        """Or else the parent's."""
        return self.seat.generation == machine.generation()

    def put(self, item: object, block: bool, timeout: float | None, queue: Any) -> bool:
        """False if the queue stays full. The caller sees to any backlog."""
        if not self.channel.admit(self.seat, self.maxsize, lenient_timeout_of(block, timeout)):
            return False
        message, is_backlogged = None, False
        try:
            if not self.backlog:
                message = self.encode_now(item, queue)
                if message is UNPICKLABLE or (message is not None and self.try_to_send(message)):
                    return True
            is_backlogged = True  # first: it is safer to count one too many than one too few
            self.backlog.append(item if message is None else message)
            return True
        finally:
            if not is_backlogged:
                self.channel.drop_unless_sent(self.seat, message)

    def encode_now(self, item: object, queue: Any) -> Message | None:
        """None if the feeder should, with its empty stack.

        The original's `put` raises no error of pickling. But one that a second try does not meet
        came from elsewhere, such as a signal handler, and the caller must see it.
        """
        try:
            return encoding.encode(item)
        except RecursionError:
            return None
        except Exception as error:
            first = error
        try:
            encoding.encode(item)
        except Exception as error:
            queue._on_queue_feeder_error(error, item)
            return UNPICKLABLE
        raise first

    def try_to_send(self, message: Message) -> bool:
        if self.sending.locked():  # perhaps by the call that a signal handler has interrupted
            return False
        with self.sending:
            return not self.backlog and self.channel.offer(self.seat, message) == channels.OFFERED

    def send_oldest(self, report: Callable[[Exception, object], None]) -> None:
        """For one thread at a time. It waits for room."""
        with self.sending:  # any later `put` sees the backlog, and leaves the ring alone
            pass
        item, message = self.backlog[0], None
        try:
            message = item if type(item) is Message else encoding.encode(item)
            self.channel.deliver(self.seat, message, FOREVER)
        except Exception as error:
            report(error, item)
        finally:
            self.backlog.popleft()
            self.channel.drop_unless_sent(self.seat, message)


UNPICKLABLE = Message([], [])
