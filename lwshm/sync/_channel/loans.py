"""Lending descriptors to whoever loads a pickle, at no cost in descriptors while it waits.

`multiprocessing` would duplicate each for every pickle, and its server can be held up by a client
that is stopped. Here a pickle has the address of its maker's datagram socket, and a secret. One
datagram with that secret is answered by one with the descriptors, so the server waits for nobody.
"""

import _socket
import array
import contextlib
import errno
from collections.abc import Iterator

from ..._system import descriptors, forks, threads
from ..._system.unpatched import posix, real_poll, thread
from ...errors import LimitError, LwshmError
from .descriptor import SharedDescriptor, receive_with_descriptors

Ticket = tuple[bytes, bytes]  # an address; and a loan's number, with its secret

_NUMBER_SIZE, _SECRET_SIZE = 8, 16
_FETCH, _CANCEL = b"F", b"C"
_SENT, _UNKNOWN = 0, errno.ENOENT  # a reply is one byte: one of these, or another errno
_ASK_AGAIN = 200  # ms. Asking is also how a client learns that the server has died
_LINGER = 0.4  # seconds without a request, after which a server with no loans ends
_READABLE, _WRITABLE = 1, 4  # POLLIN and POLLOUT
_new_poller = real_poll()


class NotLentError(LwshmError, ConnectionError):
    pass


class _Loan:
    def __init__(self, number: int, lent: list[SharedDescriptor]) -> None:
        self.lent = lent
        self.secret = number.to_bytes(_NUMBER_SIZE, "little") + posix.urandom(_SECRET_SIZE)
        self.thread = thread.get_ident()


class _Server:
    def __init__(self) -> None:
        self.generation = forks.generation()  # 0 once it has ended
        self.loans: dict[int, _Loan] = {}  # by number
        self.has_ended_loans = False
        self.address = _new_address()
        self.socket = _new_socket(_LINGER)
        try:
            self.socket.bind(self.address)
            if not threads.start_helper(self._serve):
                raise LimitError("can't start new thread, which a queue needs to be pickled")
        except BaseException:
            self.socket.close()
            raise

    def _serve(self) -> None:
        threads.block_signals()
        try:
            while self.generation:
                try:
                    self._answer(*self.socket.recvfrom(1 + _NUMBER_SIZE + _SECRET_SIZE))
                except (TimeoutError, MemoryError):
                    self._end_if_idle()
        except OSError:  # the program has closed all its descriptors
            self.generation = 0
            self.socket.detach()

    def _end_if_idle(self) -> None:
        if self.has_ended_loans:
            self.has_ended_loans = False
            threads.finalize_dropped()
        with forks.no_fork():
            if not self.loans:
                self.generation = 0
                self.socket.close()

    def _answer(self, request: bytes, client: bytes | None) -> None:
        number = int.from_bytes(request[1:][:_NUMBER_SIZE], "little")
        loan = self.loans.get(number)
        if loan is not None and loan.secret != request[1:]:
            loan = None
        if request.startswith(_FETCH) and client:
            try:
                self._reply(client, _SENT if loan else _UNKNOWN, loan.lent if loan else [])
            except (BlockingIOError, TimeoutError):  # too many replies are unread
                return  # the client will ask again
            except OSError as error:
                with contextlib.suppress(OSError):
                    self._reply(client, error.errno or errno.EIO, [])
        if loan:
            self.loans.pop(number, None)
            self.has_ended_loans = True

    def _reply(self, client: bytes, status: int, lent: list[SharedDescriptor]) -> None:
        numbers = array.array("i", [each.number for each in lent])
        rights = [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, numbers)] if lent else []
        self.socket.sendmsg([bytes([status])], rights, _socket.MSG_DONTWAIT, client)


_server: _Server | None = None
latest = 0  # the number of the latest loan


def lend(lent: list[SharedDescriptor]) -> Ticket:
    """They stay open until the ticket is used, or the loan is recalled."""
    global _server, latest
    with forks.no_fork():
        if _server is None or _server.generation != forks.generation():
            _server = _Server()
        number = latest = latest + 1
        loan = _server.loans[number] = _Loan(number, lent)
        return _server.address, loan.secret


def made_since(number: int) -> list[int]:
    """Those of the calling thread."""
    loans = {} if _server is None else _server.loans
    later = ((each, loans.get(each)) for each in range(number + 1, latest + 1))
    return [each for each, loan in later if loan and loan.thread == thread.get_ident()]


def recall(numbers: list[int]) -> None:
    """For pickles that nobody will load."""
    if (server := _server) is not None:
        for number in numbers:
            server.loans.pop(number, None)


def _forget_in_child() -> None:
    """If it kept the socket, clients would not see that the parent had died."""
    global _server
    server, _server = _server, None
    if server is not None:
        server.loans.clear()
        with contextlib.suppress(OSError):
            server.socket.close()


posix.register_at_fork(after_in_child=_forget_in_child)


# ---- The borrower


def fetch(ticket: Ticket) -> list[SharedDescriptor]:
    address, secret = ticket
    try:
        with _connected(address) as connection:
            while True:
                _send(connection, _FETCH + secret)
                if _is_ready(connection, _READABLE):
                    return _read_reply(connection)
    except ConnectionError:
        raise NotLentError(
            "cannot load a queue from this pickle: it has been loaded before, or the process that "
            "made it has ended. Pickle the queue anew for each use, in a process that stays"
        ) from None


def cancel(ticket: Ticket) -> None:
    """For a process that has the descriptors already. If it fails, the lender only keeps them."""
    address, secret = ticket
    try:
        with _connected(address) as connection:
            _send(connection, _CANCEL + secret)
    except OSError as error:
        if error.errno is None:  # a signal handler's TimeoutError, say
            raise


def _send(connection: _socket.socket, request: bytes) -> None:
    """Unless the server has too many waiting."""
    _is_ready(connection, _WRITABLE)
    with contextlib.suppress(BlockingIOError):
        connection.send(request)


def _is_ready(connection: _socket.socket, wanted: int) -> bool:
    poller = _new_poller()
    poller.register(connection.fileno(), wanted)
    return bool(poller.poll(_ASK_AGAIN))


def _read_reply(connection: _socket.socket) -> list[SharedDescriptor]:
    status, found, flags = receive_with_descriptors(connection)
    if status[0] == _UNKNOWN:
        raise ConnectionRefusedError
    if failure := errno.EMFILE if flags & _socket.MSG_CTRUNC else status[0]:
        found.clear()  # a traceback can keep them for long
        raise OSError(failure, f"cannot receive a queue's descriptors: {posix.strerror(failure)}")
    return found


@contextlib.contextmanager
def _connected(address: bytes) -> Iterator[_socket.socket]:
    with contextlib.closing(_new_socket(0)) as connection:
        connection.bind(_new_address())
        connection.connect(address)
        yield connection


def _new_address() -> bytes:
    """An abstract one needs no directory, and lasts through the process's exit hooks."""
    return b"\0lwshm-" + posix.urandom(_SECRET_SIZE).hex().encode()


def _new_socket(timeout: float) -> _socket.socket:
    """Not of `socket`, whose class gevent replaces."""
    made = descriptors.above_streams(_socket.socket, _socket.AF_UNIX, _socket.SOCK_DGRAM)
    made.settimeout(timeout)
    return made
