"""A queue's `_reader` and `_writer`: private in the original, but its own users reach for them."""

import io
from multiprocessing import connection
from typing import Any, cast

from .._system import forks
from .._system.arguments import NO_TIMEOUT, lenient_timeout_of
from ._channel import encoding
from ._channel.channel import Channel
from ._channel.messages import Message
from ._channel.pipe import CLOSED
from ._locks import QuietLock


class _End(connection.Connection):
    """The original checks the arguments, and leaves the moving of bytes to private methods."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def _descriptor(self) -> int:
        raise NotImplementedError

    @property
    def _handle(self) -> int | None:
        return None if self._descriptor() == CLOSED else self._descriptor()

    @_handle.setter
    def _handle(self, closed: None) -> None:
        pass

    def __del__(self) -> None:
        """The channel stays open for as long as a backlog needs it."""


class Reader(_End):
    """It is ready, for `connection.wait` or `select`, exactly when a whole message is there."""

    _readable, _writable = True, False

    def __init__(self, channel: Channel, lock: QuietLock) -> None:
        super().__init__(channel)
        self._lock = lock
        # By generation, since a child must not have it too.
        self._set_aside: dict[int, Message] = {}

    def _descriptor(self) -> int:
        return self._channel.pipe.reader

    def _close(self) -> None:
        self._channel.pipe.close_reader()

    def _poll(self, timeout: float | None) -> bool:
        # The holder of `_rlock` counts on `recv` after `poll`, but here a `get` takes no lock.
        if self._lock._depth():
            if message := self.receive(lenient_timeout_of(True, timeout)):
                self._set_aside[forks.generation()] = message
            return message is not None
        return self.has_set_aside() or bool(connection.wait([self.fileno()], timeout))

    def has_set_aside(self) -> bool:
        return forks.generation() in self._set_aside

    def recv(self) -> Any:
        message = cast(Message, self.receive(NO_TIMEOUT))
        return encoding.decode(encoding.pickler_of_connections(), message)

    def _recv_bytes(self, maxsize: int | None = None) -> io.BytesIO | None:
        data = io.BytesIO(encoding.one_pickle(cast(Message, self.receive(NO_TIMEOUT))))
        length = data.seek(0, io.SEEK_END)
        return None if maxsize is not None and length > maxsize else data

    def receive(self, timeout: int) -> Message | None:
        if self._set_aside and (message := self._set_aside.pop(forks.generation(), None)):
            return message
        return self._channel.receive(timeout)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reader, (self._channel, self._lock)


class Writer(_End):
    _readable, _writable = False, True

    def _descriptor(self) -> int:
        return self._channel.pipe.writer

    def _close(self) -> None:
        self._channel.pipe.close_writer()

    def send(self, obj: object) -> None:
        self._channel.send(encoding.encode(encoding.pickler_of_connections(), obj), NO_TIMEOUT)

    def _send_bytes(self, buf: memoryview) -> None:
        self._channel.send(Message([bytes(buf)], []), NO_TIMEOUT)
