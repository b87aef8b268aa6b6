"""In the server: whom a thread is serving, whether that client lives, and waiting on its behalf."""

import _socket
import contextlib
import struct
import threading
import weakref
from collections.abc import Callable
from typing import Any

import psutil

from ..._system import libc
from ..._system.unpatched import posix, real_poll

LOOK = 0.05  # seconds between a waiter's looks for a death
# A look at a process costs as much as a call, so after a shorter wait only the socket is asked.
_LONG_WAIT = 0.001
_CREDENTIALS = struct.Struct("3i")  # pid, user, group
_HUNG_UP = 0x2000  # POLLRDHUP
_new_poller = real_poll()


class CallerGoneError(ConnectionError):
    """Nobody will read it: it only ends the wait."""


class Client:
    """A process. One on another host, or that /proc does not show, is never known to be dead."""

    def __init__(self, pid: int = 0) -> None:
        self._process, self._has_died = None, False
        with contextlib.suppress(psutil.Error, OSError):
            if pid and posix.readlink("/proc/self") == str(posix.getpid()):
                self._process = psutil.Process(pid)
        if pid and self._process is None:
            self._has_died = not psutil.pid_exists(pid)

    def has_died(self) -> bool:
        if (process := self._process) is not None and not self._has_died:
            try:
                self._has_died = (
                    process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
                )
            except psutil.NoSuchProcess:
                self._has_died = True
            except (psutil.Error, OSError):  # short of descriptors, say: a later look will tell
                pass
        return self._has_died


_clients: "weakref.WeakValueDictionary[int, Client]" = weakref.WeakValueDictionary()  # by pid
_clients_lock = threading.Lock()


def client_at(connection: Any) -> Client:
    pid = _pid_at(connection)
    with _clients_lock:
        client = _clients.get(pid) if pid else None
        if client is None or client.has_died():
            _clients[pid] = client = Client(pid)
        return client


def known_client_at(connection: Any) -> Client | None:
    return _clients.get(pid) if (pid := _pid_at(connection)) else None


def _pid_at(connection: Any) -> int:
    """0 unless it is on this host, and in this PID namespace."""
    if connection is None:
        return 0
    # With this flag, the object leaves the descriptor as it is, whatever the default timeout.
    kind = _socket.SOCK_STREAM | _socket.SOCK_NONBLOCK
    socket = _socket.socket(_socket.AF_UNIX, kind, 0, connection.fileno())
    try:
        answer = socket.getsockopt(_socket.SOL_SOCKET, _socket.SO_PEERCRED, _CREDENTIALS.size)
    except OSError:
        return 0
    finally:
        socket.detach()
    return int(_CREDENTIALS.unpack(answer)[0])


class Caller:
    """One thread of a client, which has a connection and a thread of the server to itself."""

    def __init__(self, connection: Any = None) -> None:
        self.client = client_at(connection)
        self._connection = connection
        self.has_left = False
        # Takes back what the latest reply gave away, if the client turns out not to have read it.
        self.undo: Callable[[], None] | None = None

    def has_hung_up(self) -> bool:
        """Only for its own thread to ask."""
        if self._connection is None:
            return False
        poller = _new_poller()
        poller.register(self._connection.fileno(), _HUNG_UP)
        return bool(poller.poll(0))

    def has_ended(self) -> bool:
        return self.has_left or self.client.has_died()


class _Serving(threading.local):
    caller = Caller()


serving = _Serving()


def now() -> float:
    return libc.monotonic_ns() / 1e9


def wait_for(
    changed: threading.Condition,
    is_ready: Callable[[], object],
    timeout: float | None,
    audit: Callable[[], None] | None = None,
) -> bool:
    """As `changed.wait_for`, but it raises if the caller has gone meanwhile.

    The audit settles what the dead have left. It runs now and then, and before a timeout.
    """
    if is_ready():
        return True
    caller, started = serving.caller, now()
    deadline = float("inf") if timeout is None else started + timeout
    next_audit = float("inf") if audit is None else started + LOOK
    while True:
        if (left := min(deadline, next_audit) - now()) > 0:
            changed.wait(min(left, threading.TIMEOUT_MAX))
        moment = now()
        if audit is not None and moment >= min(deadline, next_audit):
            audit()
            next_audit = moment + LOOK
        is_over = bool(is_ready())
        is_worth_a_look = is_over and moment > started + _LONG_WAIT
        if caller.has_hung_up() or (is_worth_a_look and caller.client.has_died()):
            changed.notify()  # it may have had another's wake-up
            raise CallerGoneError
        if is_over or moment >= deadline:
            return is_over
