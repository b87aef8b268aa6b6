"""The pipe that carries tokens. Neither end ever blocks."""

import contextlib
import errno
import select

from ..._system import libc, machine
from ..._system.unpatched import fcntl, posix, real_poll
from . import messages

TOKEN_SIZE = 8
CLOSED, WOULD_BLOCK = -1, -errno.EAGAIN
_SET_SIZE, _GET_SIZE = 1031, 1032  # F_SETPIPE_SZ and F_GETPIPE_SZ
_new_poller = real_poll()
_LONGEST_POLL = 1_000_000_000  # ms, within a C int


class Pipe:
    def __init__(self, reader: int, writer: int) -> None:
        self.reader = reader
        self.writer = writer
        self.close_descriptor = posix.close  # at exit, the module's globals may be gone

    def give(self, token: int) -> bool:
        """False if the pipe is full."""
        return is_moved(machine.write_word(opened(self.writer), token))

    def take(self, address: int) -> bool:
        """Have the kernel move the oldest token to this address. False if there is none."""
        result = machine.read_word(opened(self.reader), address)
        if result == 0:
            raise EOFError
        return is_moved(result)

    def await_token(self, timeout: int) -> bool:
        """Also true once every writer has closed. It lets gevent run other greenlets."""
        poller = getattr(select, "poll", _new_poller)()
        return bool(events_of(poller, opened(self.reader), select.POLLIN, timeout))

    def await_room(self, timeout: int) -> bool:
        events = events_of(_new_poller(), opened(self.writer), select.POLLOUT, timeout)
        if events & select.POLLERR:
            libc.checked(-errno.EPIPE)
        return events != 0

    def may_hold(self, token: int) -> bool | None:
        """Whether this token is in the pipe, or None if the kernel will not show all of it."""
        with contextlib.ExitStack() as cleanup:
            copy = new_pipe()
            cleanup.callback(copy.close)
            try:
                source = self.reader
                if source == CLOSED:
                    path = f"/proc/self/fd/{opened(self.writer)}"
                    source = posix.open(path, posix.O_RDONLY | posix.O_NONBLOCK | posix.O_CLOEXEC)
                    cleanup.callback(posix.close, source)
                size = fcntl.fcntl(source, _GET_SIZE)
                if fcntl.fcntl(copy.reader, _GET_SIZE) < size:
                    fcntl.fcntl(copy.reader, _SET_SIZE, size)
            except (PermissionError, ClosedError):
                return None
            copied = machine.copy_pipe(source, copy.writer, size)
            if copied in (0, WOULD_BLOCK):
                return False
            return token in memoryview(posix.read(copy.reader, libc.checked(copied))).cast("Q")

    def close_reader(self) -> None:
        descriptor, self.reader = self.reader, -1
        if descriptor >= 0:
            self.close_descriptor(descriptor)

    def close_writer(self) -> None:
        descriptor, self.writer = self.writer, -1
        if descriptor >= 0:
            self.close_descriptor(descriptor)

    def close(self) -> None:
        self.close_reader()
        self.close_writer()

    def __del__(self) -> None:
        if getattr(self, "close_descriptor", None) is not None:
            self.close()


class ClosedError(OSError):
    pass


def new_pipe() -> Pipe:
    reader, writer = posix.pipe2(posix.O_NONBLOCK | posix.O_CLOEXEC)
    return Pipe(reader, writer)


def opened(descriptor: int) -> int:
    if descriptor == CLOSED:
        raise ClosedError("handle is closed")
    return descriptor


def is_moved(result: int) -> bool:
    if result == TOKEN_SIZE:
        return True
    if result == WOULD_BLOCK:
        return False
    libc.checked(result)
    raise messages.stray_token()


def events_of(poller: "select.poll", descriptor: int, wanted: int, timeout: int) -> int:
    poller.register(descriptor, wanted)
    found = poller.poll(min(_LONGEST_POLL, max(0, timeout) / 1e6))
    return found[0][1] if found else 0
