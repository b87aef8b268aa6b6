"""The thread that sends a Queue's backlog. It runs only while there is one."""

import weakref
from collections.abc import Callable
from multiprocessing import util

from .._system import threads
from .._system.shield import shielded
from .._system.unpatched import thread
from ._channel.channel import Channel
from ._channel.outbox import Outbox


class Feeder:
    def __init__(
        self, channel: Channel, outbox: Outbox, report: Callable[[Exception, object], None]
    ) -> None:
        self._channel = channel
        self._outbox = outbox
        self._report = report
        self._is_running = False  # it may safely be False while a thread runs
        self._is_closing = False
        self._feeding = shielded(thread.allocate_lock())
        self._at_exit = util.Finalize(self, _join, (weakref.ref(self),), exitpriority=-5)

    def start(self) -> None:
        if self._is_running:
            return
        try:
            self._is_running = True
            is_started = threads.start_helper(self._run)
        except BaseException:
            self._is_running = False
            raise
        if not is_started:  # the interpreter is ending, or has as many threads as it may
            self._run()

    def _run(self) -> None:
        try:
            self.join()
        finally:
            self._is_running = False
        self.join()  # for a `put` that found the flag still set

    def join(self) -> None:
        """Until the backlog is sent, by whichever thread gets to it."""
        outbox = self._outbox
        while outbox.backlog:
            with self._feeding:
                while outbox.backlog:
                    outbox.send_oldest(self._report)
        if self._is_closing:
            self._channel.close()

    def close(self) -> None:
        self._is_closing = True
        if self._outbox.backlog:
            self.start()
        else:
            self._channel.close()

    def cancel_join(self) -> None:
        self._at_exit.cancel()


def _join(reference: "weakref.ref[Feeder]") -> None:
    if (feeder := reference()) is not None:
        feeder.join()
