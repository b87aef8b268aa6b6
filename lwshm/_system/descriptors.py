"""Opening descriptors that are never 0, 1 or 2.

The kernel gives out the lowest free number. So in a process that has closed its standard streams,
whatever C code prints would land in the next file to be opened. Moving the descriptor afterwards
would leave a moment in which another thread's text could.
"""

from collections.abc import Callable
from io import BufferedReader, FileIO
from typing import TypeVar

from . import forks
from .unpatched import fcntl, posix

Opened = TypeVar("Opened")

_STREAMS = 3
# Never reset. A thread that finds all three open may be seeing another thread's placeholders.
_has_seen_one_closed = False


def open_file(path: str, flags: int, mode: int = 0o777) -> int:
    return moved_up(above_streams(posix.open, path, flags, mode))


def reader_of(path: str) -> BufferedReader:
    return BufferedReader(FileIO(path, opener=open_file))


def duplicate(number: int) -> int:
    return fcntl.fcntl(number, fcntl.F_DUPFD_CLOEXEC, _STREAMS)


def moved_up(number: int) -> int:
    """For a descriptor that was opened elsewhere, or just as a stream was being closed."""
    if number >= _STREAMS:
        return number
    try:
        return duplicate(number)
    finally:
        posix.close(number)


def above_streams(opener: Callable[..., Opened], *arguments: object) -> Opened:
    """Make a short call in which no new descriptor is 0, 1 or 2."""
    global _has_seen_one_closed
    if _closed_streams():
        _has_seen_one_closed = True
    if not _has_seen_one_closed:
        return opener(*arguments)
    # Reading or writing one that has O_PATH fails with EBADF, just as if it were still closed.
    placeholders = []
    with forks.no_fork():
        try:
            for _ in _closed_streams():
                placeholders.append(posix.open("/", posix.O_PATH))
            return opener(*arguments)
        finally:
            for number in placeholders:
                if (_flags_of(number) or 0) & posix.O_PATH:  # or a `dup2` has replaced it
                    posix.close(number)


def _closed_streams() -> list[int]:
    return [number for number in range(_STREAMS) if _flags_of(number) is None]


def _flags_of(number: int) -> int | None:
    try:
        return fcntl.fcntl(number, fcntl.F_GETFL)
    except OSError as error:
        if error.errno is None:  # a signal handler's TimeoutError, say
            raise
        return None
