"""Learning that an OS thread has ended.

The interpreter's state for a thread says little. One made in C gets a new state for each callback,
and goes on without any in between. So only a `threading.Thread` is known to end with its storage.
Any other is watched from a helper thread.
"""

import _signal  # type: ignore[import-not-found]
import gc
import sys
import weakref
from collections.abc import Callable

from . import libc
from .unpatched import posix, thread

# As long as the first in line sleeps between audits, and far longer while nothing is held.
_BUSY_INTERVAL = 16_000_000
_IDLE_INTERVAL = 100_000_000
# A clean-up may run a finalizer that waits for the caller's lock, so the wait for one has an end.
_POLL_INTERVAL = 1_000_000
_MOST_POLLS = 2_000


def is_main() -> bool:
    """Whether the calling thread is the one that the process began with, and ends with."""
    return thread.get_native_id() == posix.getpid()


def ends_with_its_storage() -> bool:
    """Of the calling thread. It is safe to be wrong by saying no, as under gevent."""
    threading = sys.modules.get("threading")
    # Not `current_thread()`, which would register a dummy.
    own = getattr(threading, "_active", {}).get(thread.get_ident())
    if own is None or type(own).__name__ in ("_DummyThread", "_MainThread"):
        return False
    return own.native_id == thread.get_native_id() or is_main()  # a fork changes the id


def has_ended(tid: int) -> bool:
    try:
        posix.sched_getscheduler(tid)
    except ProcessLookupError:
        return True
    return False


def start_helper(job: Callable[[], None]) -> bool:
    """In a real thread that holds up no exit. False if the interpreter or the system refuses."""
    begun = thread.allocate_lock()
    begun.acquire()
    start = _Start(begun.release, job)
    is_pending = weakref.ref(start)
    try:
        thread.start_new_thread(start, ())
    except (RuntimeError, MemoryError):
        return False
    del start
    # With room for a stack but not for a frame, the thread dies at once, and drops its callable.
    # Waiting to see costs the caller its turn with the GIL, so only those at risk do.
    is_at_risk = libc.is_address_space_limited() and not sys.is_finalizing()
    for _ in range(_MOST_POLLS if is_at_risk else 0):
        if begun.acquire(timeout=_POLL_INTERVAL / 1e9):
            break
        if is_pending() is None:
            return begun.acquire(False)
    return True


class _Start:
    def __init__(self, announce: Callable[[], None], job: Callable[[], None]) -> None:
        self._announce, self._job = announce, job

    def __call__(self) -> None:
        self._announce()
        self._job()


def block_signals() -> None:
    """In a helper, which must not take those that the program blocks in order to wait for them."""
    _signal.pthread_sigmask(_signal.SIG_BLOCK, _signal.valid_signals())


def finalize_dropped() -> None:
    """In a helper that has dropped something which others may be waiting to see closed.

    With no GIL, an object that another thread has made would last until that one next runs.
    """
    if "t" in sys.abiflags:
        gc.collect()


class CleanUps:
    """Entered by a thread while it gives back what an ended thread or task has left."""

    def __init__(self) -> None:
        self._cleaners: list[int] = []

    def __enter__(self) -> None:
        self._cleaners.append(thread.get_ident())

    def __exit__(self, *exception: object) -> None:
        self._cleaners.remove(thread.get_ident())

    def wait_for_others(self) -> None:
        for _ in range(_MOST_POLLS):
            if set(self._cleaners.copy()) <= {thread.get_ident()}:
                return
            libc.sleep(_POLL_INTERVAL)


class Watcher:
    """Has a helper call `look` for as long as there is a thread to watch.

    `look` gives None if there is none, and otherwise whether any of them holds something.
    """

    def __init__(self) -> None:
        self._running = thread.allocate_lock()

    def start(self, look: Callable[[], bool | None]) -> None:
        if self._running.acquire(False) and not start_helper(lambda: self._watch(look)):
            self._running.release()

    def _watch(self, look: Callable[[], bool | None]) -> None:
        try:
            while (is_busy := look()) is not None:
                libc.sleep(_BUSY_INTERVAL if is_busy else _IDLE_INTERVAL)
        finally:
            self._running.release()
        if look() is not None:  # a newcomer has found this helper still running
            self.start(look)
