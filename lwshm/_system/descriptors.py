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


class OpenFile:
    """A descriptor that is closed at the end of its `with` block, or when this is dropped.

    For code that is not compiled, where an interrupt can lose a bare number on its way to a `try`.
    """

    number = -1  # once it is closed, or if it could not be opened

    def __init__(self, path: str, flags: int, mode: int = 0o777) -> None:
        self._close = posix.close  # at exit, the module's globals may be gone
        self.number = open_file(path, flags, mode)

    def close(self) -> None:
        number, self.number = self.number, -1
        if number >= 0:
            self._close(number)

    def __enter__(self) -> int:
        return self.number

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __del__(self) -> None:
        self.close()


class FileReading:
    """Unlike a file object, it gives no ResourceWarning if an interrupt drops it."""

    def __init__(self, path: str) -> None:
        self._file = OpenFile(path, posix.O_RDONLY)

    def __enter__(self) -> BufferedReader:
        return BufferedReader(FileIO(self._file.number, closefd=False))

    def __exit__(self, *exception: object) -> None:
        self._file.close()


def open_file(path: str, flags: int, mode: int = 0o777) -> int:
    return moved_up(above_streams(posix.open, path, flags, mode))


def reader_of(path: str) -> FileReading:
    return FileReading(path)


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
