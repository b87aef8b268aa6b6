"""In the server: whom a thread is serving, whether that client lives, and waiting on its behalf."""

import _socket
import math
import struct
import threading
import weakref
from collections.abc import Callable
from typing import Any

from ..._system import forks, libc
from ..._system.unpatched import posix, real_poll

LOOK = 0.05  # seconds between a waiter's looks for a death
_AUDITOR = "lwshm_auditor"  # an attribute of a condition
_CREDENTIALS = struct.Struct("3i")  # pid, user, group
_HUNG_UP = 0x2000  # POLLRDHUP
_new_poller = real_poll()


class CallerGoneError(ConnectionError):
    """Nobody will read it: it only ends the wait."""


class Client:
    """A process. One on another host, or that /proc does not show, is never known to be dead."""

    def __init__(self, pid: int = 0) -> None:
        self._pid, self.is_known_dead = pid, False
        self._process: Any = None
        self.is_leaving = False  # in good order
        if pid:
            with forks.no_fork():  # only now: it is slow to load, and only a server needs it
                import psutil

            self._psutil = psutil
        self.has_died()  # now, before its pid can be another's

    def has_died(self) -> bool:
        if self._pid and not self.is_known_dead:
            psutil = self._psutil
            try:
                self.is_known_dead = self._look_for_death()
            except psutil.NoSuchProcess:  # or /proc hides it
                self.is_known_dead = self._process is not None or not psutil.pid_exists(self._pid)
            except (psutil.Error, OSError):  # short of descriptors, say: a later look will tell
                pass
        return self.is_known_dead

    def _look_for_death(self) -> bool:
        psutil = self._psutil
        if self._process is None:
            if posix.readlink("/proc/self") != str(posix.getpid()):  # it is another namespace's
                return not psutil.pid_exists(self._pid)
            self._process = psutil.Process(self._pid)
        return self._process.status() == psutil.STATUS_ZOMBIE or not self._process.is_running()


_clients: "weakref.WeakValueDictionary[int, Client]" = weakref.WeakValueDictionary()  # by pid
_clients_lock = threading.Lock()


def client_at(connection: Any) -> Client:
    pid = _pid_at(connection)
    with _clients_lock:
        client = _clients.get(pid) if pid else None
        if client is None or client.has_died():
            _clients[pid] = client = Client(pid)
        return client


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
    if timeout is not None and math.isnan(timeout):
        raise ValueError("a timeout cannot be NaN")
    if is_ready():
        return True
    caller, roles = serving.caller, vars(changed)
    deadline, next_audit = math.inf if timeout is None else now() + timeout, now() + LOOK
    try:
        while True:
            # One waiter audits for all, since there may be hundreds.
            is_auditor = audit is not None and roles.setdefault(_AUDITOR, caller) is caller
            until = min(deadline, next_audit) if is_auditor else deadline
            if (left := until - now()) > 0:
                changed.wait(min(left, threading.TIMEOUT_MAX))
            moment = now()
            if audit is not None and moment >= until:
                audit()
                next_audit = moment + LOOK
            if caller.has_hung_up():
                changed.notify()  # it may have had another's wake-up
                raise CallerGoneError
            if is_ready():
                return True
            if moment >= deadline:
                return False
    finally:
        if audit is not None and roles.setdefault(_AUDITOR, caller) is caller:
            del roles[_AUDITOR]
            changed.notify()


def refuse_if_settled() -> None:
    """A call that its client sent just before dying may be served after an audit has undone it."""
    if serving.caller.client.is_known_dead:
        raise CallerGoneError
