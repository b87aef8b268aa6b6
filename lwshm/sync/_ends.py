"""A queue's `_reader` and `_writer`: private in the original, but its own users reach for them."""

from multiprocessing import connection
from typing import Any, cast

from .._system import forks
from .._system.arguments import NO_TIMEOUT, lenient_timeout_of
from ._channel import encoding
from ._channel.channel import Channel
from ._channel.messages import Message
from ._channel.pipe import CLOSED, opened
from ._locks import QuietLock


class Reader:
    """It is ready, for `connection.wait` or `select`, exactly when a whole message is there."""

    readable, writable = True, False

    def __init__(self, channel: Channel, lock: QuietLock) -> None:
        self._channel = channel
        self._lock = lock
        self._set_aside: dict[
            int, Message
        ] = {}  # by generation, since a child must not have it too

    def fileno(self) -> int:
        return opened(self._channel.pipe.reader)

    @property
    def closed(self) -> bool:
        return self._channel.pipe.reader == CLOSED

    def close(self) -> None:
        self._channel.pipe.close_reader()

    def poll(self, timeout: float | None = 0.0) -> bool:
        # The holder of `_rlock` counts on `recv` after `poll`, but here a `get` takes no lock.
        if self._lock._depth():
            if message := self.receive(lenient_timeout_of(True, timeout)):
                self._set_aside[forks.generation()] = message
            return message is not None
        return self.has_set_aside() or bool(connection.wait([self.fileno()], timeout))

    def has_set_aside(self) -> bool:
        return forks.generation() in self._set_aside

    def recv(self) -> Any:
        return encoding.decode(cast(Message, self.receive(NO_TIMEOUT)))

    def recv_bytes(self) -> bytes:
        message = cast(Message, self.receive(NO_TIMEOUT))
        if message.buffers:
            return bytes(encoding.pickler_of_queues().dumps(encoding.decode(message)))
        return message.pieces[0]

    def receive(self, timeout: int) -> Message | None:
        if self._set_aside and (message := self._set_aside.pop(forks.generation(), None)):
            return message
        return self._channel.receive(timeout)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reader, (self._channel, self._lock)


class Writer:
    readable, writable = False, True

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def fileno(self) -> int:
        return opened(self._channel.pipe.writer)

    @property
    def closed(self) -> bool:
        return self._channel.pipe.writer == CLOSED

    def close(self) -> None:
        self._channel.pipe.close_writer()

    def send(self, obj: object) -> None:
        self._channel.send(encoding.encode(obj), NO_TIMEOUT)

    def send_bytes(self, buf: bytes) -> None:
        self._channel.send(Message([bytes(memoryview(buf))], []), NO_TIMEOUT)
