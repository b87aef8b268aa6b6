"""Pipe: the original's connections and bytes, but half a message is never joined to another.

Each direction has two words in shared memory. A process marks one while it is in the middle of
sending, and the other while it is in the middle of receiving. A mark whose process has died shows
that the stream may be torn. It is whole again once it is empty, and nobody is in mid-message.
"""

import errno
import io
import stat
import sys
import termios
from multiprocessing import connection, reduction
from typing import TYPE_CHECKING, Any

from .._memory import layout
from .._system import libc
from .._system.frames import warn_caller
from .._system.unpatched import fcntl, posix, real_poll
from ..errors import LwshmError, WorkerDiedError
from . import _cells
from ._cells import Cell

if TYPE_CHECKING:
    _Original = connection.Connection[Any, Any]
else:
    _Original = connection.Connection

# A mark is a process's number, perhaps with these.
_CUT = 1 << 62  # an exception ended its call
_FLUSHING = 1 << 61  # a receiver is emptying the stream, and senders wait
_NAMELESS = 1 << 60  # with a pid in place of the number, for a process that cannot get one

_ALL_OR_NOTHING = 2000  # bytes that one `write` cannot tear, in the smallest pipe or socket
_LOOK = 20  # ms between looks at a process that is in mid-message
_LONGEST_WAIT = 1000  # ms
_FIRST_NAP, _LONGEST_NAP = 50_000, 10_000_000  # ns
_READABLE = 1  # POLLIN
_CUT_BY_END_OF_FILE = "got end of file during message"  # as the original says
_new_poller = real_poll()
original_pipe = connection.Pipe


class TornMessageError(WorkerDiedError, OSError):
    """An OSError, as the original raises for a message that an end of file has cut."""


class _Stream:
    """One direction."""

    def __init__(self, sending: Cell, receiving: Cell) -> None:
        self.sending, self.receiving = sending, receiving
        self._liveness = sending.liveness

    def own_mark(self) -> int:
        try:
            return self._liveness.own_process()
        except (LwshmError, OSError) as error:  # it has dropped root, or has no descriptor left
            if isinstance(error, OSError) and error.errno is None:  # a signal handler's
                raise
            return _NAMELESS | posix.getpid()

    def is_abandoned(self, mark: int) -> bool:
        if mark & _CUT:
            return True
        is_alive = _has_pid if mark & _NAMELESS else self._liveness.is_alive
        return not is_alive(mark & layout.PROCESS_MASK)

    def is_live(self, mark: int) -> bool:
        return mark != 0 and not self.is_abandoned(mark)


class Connection(_Original):
    _handle: int

    _has_written = False  # any of the message that it is sending

    def __init__(self, handle: int, readable: bool = True, writable: bool = True) -> None:
        """As the original's, for a program that calls `type(end)`. It shares no marks."""
        super().__init__(handle, readable, writable)
        self._incoming, self._outgoing = _new_stream(), _new_stream()
        self._is_socket = stat.S_ISSOCK(posix.fstat(handle).st_mode)

    def __reduce__(self) -> tuple[Any, ...]:
        descriptor = reduction.DupFd(self.fileno())
        streams = (self._incoming, self.readable), (self._outgoing, self.writable)
        cells = [
            (stream.sending.share(), stream.receiving.share()) if is_open else None
            for stream, is_open in streams
        ]
        return _rebuild, (descriptor, self._is_socket, *cells)

    # ---- Sending

    def _send_bytes(self, buf: Any) -> None:
        stream = self._outgoing
        if stream.sending.load() or stream.receiving.load():
            self._await_turn_to_send()
        if len(buf) <= _ALL_OR_NOTHING:
            super()._send_bytes(buf)  # type: ignore[misc]
            return
        own = stream.own_mark()
        try:
            while not stream.sending.cas(0, own) and self._await_turn_to_send():
                pass
            self._has_written = False
            super()._send_bytes(buf)  # type: ignore[misc]
            stream.sending.cas(own, 0)
        except BaseException as error:
            is_untouched = isinstance(error, BlockingIOError) and not self._has_written
            stream.sending.cas(own, 0 if is_untouched else own | _CUT)
            raise

    def _send(self, buf: Any) -> None:
        super()._send(buf, self._write_part)  # type: ignore[misc]

    def _write_part(self, handle: int, data: bytes) -> int:
        count = posix.write(handle, data)
        self._has_written = True
        return count

    def _await_turn_to_send(self) -> bool:
        """False if the mark is not free, but there is no point in waiting."""
        stream, nap = self._outgoing, _FIRST_NAP
        while True:
            sending, receiving = stream.sending.load(), stream.receiving.load()
            if not (receiving & _FLUSHING and stream.is_live(receiving)):
                if not sending:
                    if receiving and stream.is_abandoned(receiving):
                        self._mend_if_empty(0)  # or this message would be dropped for nothing
                    return True
                if sending == stream.own_mark():  # another thread's, which the original ignores too
                    return False
                if stream.is_abandoned(sending) and self._mend_if_empty(sending):
                    continue
            if _events(self._handle, 0, 0):  # every receiver has gone, as the write will say
                return False
            nap = self._nap(nap)

    def _mend_if_empty(self, sending: int) -> bool:
        """A receiver that is in mid-message must find the tear itself."""
        question = termios.TIOCOUTQ if self._is_socket else termios.FIONREAD
        if int.from_bytes(fcntl.ioctl(self._handle, question, bytes(4)), sys.byteorder):
            return False
        stream = self._outgoing
        receiving = stream.receiving.load()  # only now: it is marked before anything is read
        if stream.is_live(receiving) or not stream.receiving.cas(receiving, 0):
            return False
        stream.sending.cas(sending, 0)
        return True

    # ---- Receiving

    def _recv_bytes(self, maxsize: int | None = None) -> io.BytesIO | None:
        stream = self._incoming
        own = stream.own_mark()
        while True:
            self._await_message(own)  # unmarked, so that a death while it waits costs nothing
            try:
                if stream.receiving.cas(0, own) or stream.receiving.load() == own:
                    data: io.BytesIO | None = super()._recv_bytes(maxsize)  # type: ignore[misc]
                    stream.receiving.cas(own, own | _CUT if data is None else 0)
                    return data
            except BaseException:
                stream.receiving.cas(own, own | _CUT)
                raise

    def _await_message(self, own: int) -> None:
        stream, nap = self._incoming, _FIRST_NAP
        while (receiving := stream.receiving.load()) not in (0, own):
            if stream.is_abandoned(receiving):
                self._flush(receiving, own | _FLUSHING)
            else:
                nap = self._nap(nap)
        if not _events(self._handle, _READABLE, 0):
            self._check_blocking()
            # If another thread closes it, its number may come to mean another file.
            while not _events(self.fileno(), _READABLE, _LONGEST_WAIT):
                pass
            self._check_closed()  # type: ignore[attr-defined]

    def _recv(self, size: int) -> Any:
        try:
            return super()._recv(size, self._read_part)  # type: ignore[misc]
        except OSError as error:
            if error.args == (_CUT_BY_END_OF_FILE,):
                raise TornMessageError(_CUT_BY_END_OF_FILE) from None
            raise

    def _read_part(self, handle: int, size: int) -> bytes:
        """With no sender's mark, the whole message is there."""
        stream = self._incoming
        while (sending := stream.sending.load()) and not _events(handle, _READABLE, _LOOK):
            if stream.is_abandoned(sending) and not _events(handle, _READABLE, 0):
                stream.receiving.store(0)
                stream.sending.cas(sending, 0)
                raise TornMessageError(
                    "a sender ended in the middle of this message, which is lost. The pipe is "
                    "whole again, so call recv for the next"
                )
        return posix.read(handle, size)

    def _flush(self, abandoned: int, flushing: int) -> None:
        """Nothing says how far the dead had read, so only an empty stream has a known boundary."""
        stream, dropped = self._incoming, 0
        try:
            if not stream.receiving.cas(abandoned, flushing):
                return
            while True:
                is_sending = stream.is_live(stream.sending.load())
                if _events(self._handle, _READABLE, _LOOK if is_sending else 0):
                    if not (count := len(posix.read(self._handle, 1 << 16))):
                        break
                    dropped += count
                elif not is_sending:
                    break
            stream.receiving.cas(flushing, 0)
        except BaseException:
            stream.receiving.cas(flushing, flushing | _CUT)
            raise
        if dropped:
            raise TornMessageError(
                f"a receiver ended in the middle of a message, so the {dropped:,} bytes in the "
                "pipe are lost. The pipe is whole again, so call recv for the next"
            )

    # ---- Waiting

    def _nap(self, nanoseconds: int) -> int:
        """Gives the length of the next."""
        self._check_blocking()
        libc.sleep(nanoseconds)
        self._check_closed()  # type: ignore[attr-defined]
        return min(2 * nanoseconds, _LONGEST_NAP)

    def _check_blocking(self) -> None:
        if not posix.get_blocking(self._handle):
            libc.checked(-errno.EAGAIN)


def new_pipe(duplex: bool = True) -> tuple[_Original, _Original]:
    first, second = original_pipe(duplex)
    try:
        there, back = _new_stream(), _new_stream() if duplex else None
    except (LwshmError, OSError) as error:
        _warn_unguarded(error)
        return first, second
    return _guarded(first, there, back, duplex), _guarded(second, back, there, duplex)


def _new_stream() -> _Stream:
    return _Stream(_cells.new_cell(0), _cells.new_cell(0))


def _guarded(
    plain: Any, incoming: _Stream | None, outgoing: _Stream | None, is_socket: bool
) -> Connection:
    handle, plain._handle = plain._handle, None
    made = Connection.__new__(Connection)
    _Original.__init__(made, handle, incoming is not None, outgoing is not None)
    # The original refuses a call for which there is no stream.
    vars(made).update(_incoming=incoming, _outgoing=outgoing, _is_socket=bool(is_socket))
    return made


def _rebuild(descriptor: Any, is_socket: bool, incoming: Any, outgoing: Any) -> _Original:
    plain: _Original = connection.Connection(descriptor.detach(), bool(incoming), bool(outgoing))
    try:
        incoming, outgoing = _reopen(incoming), _reopen(outgoing)
    except (LwshmError, OSError) as error:
        _warn_unguarded(error)
        return plain
    return _guarded(plain, incoming, outgoing, is_socket)


def _reopen(shared: Any) -> _Stream | None:
    return None if shared is None else _Stream(*(_cells.reopen(*cell) for cell in shared))


def _warn_unguarded(error: Exception) -> None:
    if not isinstance(error, LwshmError) and getattr(error, "errno", None) is None:
        raise error  # a signal handler's TimeoutError, say
    warn_caller(
        f"this pipe is multiprocessing's own, so a kill can splice its messages: {error}",
        RuntimeWarning,
    )


def _has_pid(pid: int) -> bool:
    try:
        posix.kill(pid, 0)
    except (ProcessLookupError, PermissionError) as error:
        return isinstance(error, PermissionError)
    return True


def _events(descriptor: int, wanted: int, milliseconds: int) -> bool:
    """An error or a hang-up counts, whatever is wanted."""
    poller = _new_poller()
    poller.register(descriptor, wanted)
    return bool(poller.poll(milliseconds))
