"""The thread that sends a process's backlog for one Queue. It runs only while there is one."""

import _queue
import contextlib
import functools
import sys
import weakref
from collections.abc import Callable
from multiprocessing import util

from .._system import forks, threads
from .._system.shield import shielded
from .._system.unpatched import thread
from ._channel.channel import Channel
from ._channel.outbox import Outbox

_NOTHING = object()


class _Standby:
    """A thread that is started ahead of need, since CPython 3.12 starts none once it is exiting."""

    def __init__(self) -> None:
        self._jobs: _queue.SimpleQueue[Callable[[], None] | None] = _queue.SimpleQueue()
        self._is_there = threads.start_helper(functools.partial(_do_all, self._jobs))

    def start(self, job: Callable[[], None]) -> bool:
        if self._is_there:
            self._jobs.put(job)
        return self._is_there

    def __del__(self) -> None:
        self._jobs.put(None)


def _do_all(jobs: "_queue.SimpleQueue[Callable[[], None] | None]") -> None:
    while job := jobs.get():
        job()
        del job  # which would keep its feeder


class Feeder:
    def __init__(self, outbox: Outbox) -> None:
        self.outbox = outbox
        self._is_running = False  # it may safely be False while a thread runs
        self._starting = shielded(thread.RLock())
        self._feeding = shielded(thread.allocate_lock())
        self._to_close: list[Channel] = []  # once the backlog is sent
        self._has_closed_some = False
        self._standby = _Standby() if sys.version_info[:2] == (3, 12) else None
        util.Finalize(self, _join_at_exit, (weakref.ref(self),), exitpriority=-5)

    def start(self, item: object = _NOTHING) -> None:
        """If there can be no thread, the item that was just put is taken back."""
        if self._is_running:
            return
        with self._starting:
            self._is_running = (
                self._is_running
                or threads.start_helper(self._run)
                or (self._standby is not None and self._standby.start(self._run))
            )
            if self._is_running:
                return
        if _is_exiting():  # a first `put` this late, where the original would raise
            self.join()
        elif self._withdraw(item):
            raise RuntimeError("can't start new thread, which a queue needs for its backlog")

    def _withdraw(self, item: object) -> bool:
        if self._feeding.locked():  # so it will be sent
            return False
        with self._feeding:
            return self.outbox.withdraw(item)

    def _run(self) -> None:
        try:
            self._feed()
        finally:
            with self._starting:
                self._is_running = False
        self._feed()  # for a `put` that found the flag still set
        if self._has_closed_some:
            self._has_closed_some = False
            threads.finalize_dropped()

    def _feed(self) -> None:
        while True:
            with contextlib.suppress(Exception):  # in printing why an item was dropped
                self.join()
            if not self.outbox.backlog:
                return

    def join(self) -> None:
        """Until the backlog is sent, by whichever thread gets to it."""
        outbox = self.outbox
        while outbox.backlog:
            with self._feeding:
                while outbox.backlog:
                    outbox.send_oldest()
        self._close_if_sent()

    def close_when_sent(self, channel: Channel) -> None:
        self._to_close.append(channel)
        if self.outbox.backlog:
            self.start()
        self._close_if_sent()

    def _close_if_sent(self) -> None:
        if self._to_close:
            with self._starting:
                closed = self._to_close[:]  # first: all that these have put is in the backlog
                if not self.outbox.backlog:
                    for channel in closed:
                        channel.close()
                        self._has_closed_some = True
                    del self._to_close[: len(closed)]


def feeder_of(channel: Channel) -> Feeder:
    """One serves all of this process's copies."""
    kept, key = channel.local.per_process, ("feeder", forks.generation())
    if key not in kept:
        kept.setdefault(key, Feeder(Outbox(channel.new_seat())))  # a rival may have been first
    return kept[key]  # type: ignore[no-any-return]


def _is_exiting() -> bool:
    return util.is_exiting() or not sys.modules["threading"].main_thread().is_alive()


def _join_at_exit(reference: "weakref.ref[Feeder]") -> None:
    feeder = reference()
    if feeder and any(entry.outlet.is_joined_at_exit for entry in feeder.outbox.backlog.copy()):
        feeder.join()
