"""The pipe that carries tokens. Neither end ever blocks."""

import contextlib
import errno
import select
import sys
import termios

from ..._system import descriptors, libc, machine
from ..._system.unpatched import fcntl, posix, real_poll
from . import messages
from .descriptor import SharedDescriptor

TOKEN_SIZE = 8
CLOSED, WOULD_BLOCK = -1, -errno.EAGAIN
_SET_SIZE, _GET_SIZE = 1031, 1032  # F_SETPIPE_SZ and F_GETPIPE_SZ
_LARGEST_PIPE = 1 << 26  # bytes, for root, whom the system does not limit
_new_poller = real_poll()
_LONGEST_POLL = 1_000_000_000  # ms, within a C int


class Pipe:
    """One copy's hold on the two ends."""

    def __init__(self, reader: SharedDescriptor | None, writer: SharedDescriptor | None) -> None:
        self.reading_end = reader
        self.writing_end = writer
        self.reader = CLOSED if reader is None else reader.number
        self.writer = CLOSED if writer is None else writer.number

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

    def grow(self) -> bool:
        """False at the system's limit, which is usually 1 MB."""
        size = 2 * fcntl.fcntl(opened(self.writer), _GET_SIZE)
        try:
            return size <= _LARGEST_PIPE and fcntl.fcntl(self.writer, _SET_SIZE, size) > 0
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.ENOMEM, errno.EBUSY):
                raise
            return False

    def may_hold(self, token: int) -> bool | None:
        """Whether this token is in the pipe, or None if the kernel will not show enough of it."""
        end = self.reading_end or self.writing_end
        try:
            return None if end is None else look_for(token, end)
        except OSError as error:
            if error.errno not in (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EACCES):
                raise
            return None

    def close_reader(self) -> None:
        self.reader = CLOSED
        self.reading_end = None

    def close_writer(self) -> None:
        self.writer = CLOSED
        self.writing_end = None


class ClosedError(OSError):
    pass


def new_pipe() -> Pipe:
    reader, writer = descriptors.above_streams(posix.pipe2, posix.O_NONBLOCK | posix.O_CLOEXEC)
    return Pipe(SharedDescriptor(reader), SharedDescriptor(writer))


def look_for(token: int, end: SharedDescriptor) -> bool | None:
    waiting = int.from_bytes(fcntl.ioctl(end.number, termios.FIONREAD, bytes(4)), sys.byteorder)
    if not waiting:
        return False
    if fcntl.fcntl(end.number, fcntl.F_GETFL) & posix.O_WRONLY:
        flags = posix.O_RDONLY | posix.O_NONBLOCK | posix.O_CLOEXEC
        end = SharedDescriptor(descriptors.open_file(f"/proc/self/fd/{end.number}", flags))
    copy = new_pipe()
    size = fcntl.fcntl(end.number, _GET_SIZE)
    if fcntl.fcntl(copy.reader, _GET_SIZE) < size:
        with contextlib.suppress(PermissionError):  # the user is past pipe-user-pages-soft
            fcntl.fcntl(copy.reader, _SET_SIZE, size)
    copied = machine.copy_pipe(end.number, copy.writer, size)
    if copied in (0, WOULD_BLOCK):
        return False
    found = posix.read(copy.reader, libc.checked(copied))
    if token in memoryview(found[: copied - copied % TOKEN_SIZE]).cast("Q"):
        return True
    # The token went in before the count, if at all, and has only moved forward since.
    return False if copied >= waiting else None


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
