"""`Connection`'s messages, a length and then the bytes, by a shorter way for the small ones.

A queue sends and receives under its locks, so time saved here is saved for all who wait.
"""

import select
import struct
from multiprocessing import connection
from typing import Any

from .._system.unpatched import posix

_LENGTH = struct.Struct("!i")
_LONG_LENGTH = struct.Struct("!Q")  # follows a length of -1
_SMALL = select.PIPE_BUF - _LENGTH.size  # a pipe takes this much whole, or not at all


def send(end: Any, message: memoryview) -> None:
    if len(message) <= _SMALL:
        posix.write(end.fileno(), _LENGTH.pack(len(message)) + message)
    else:
        end.send_bytes(message)


def receive(end: Any) -> bytes:
    descriptor = end.fileno()
    header = posix.read(descriptor, _LENGTH.size)
    if len(header) < _LENGTH.size:
        header += _rest(end, _LENGTH.size - len(header))
    (length,) = _LENGTH.unpack(header)
    if length == -1:
        (length,) = _LONG_LENGTH.unpack(_rest(end, _LONG_LENGTH.size))
    if length > _SMALL:
        return _rest(end, length)
    message = posix.read(descriptor, length)
    return message if len(message) == length else message + _rest(end, length - len(message))


def _rest(end: Any, length: int) -> bytes:
    return end._recv(length).getvalue()  # type: ignore[no-any-return]


class EndInTransit:
    """Any pickler but `multiprocessing`'s would send a pipe's end as a bare number."""

    def __init__(self, end: Any) -> None:
        self._rebuild, self._arguments = connection.reduce_connection(end)  # type: ignore[attr-defined]

    def open(self) -> object:
        return self._rebuild(*self._arguments)
