"""The parent's side of a pool: a thread each to send tasks, take results and replace workers.

A worker's seat in the channel of tasks has the label of the last task that it took, however it
dies. The parent then puts a failure for that label into the channel of results. If the worker got
its own result in first, the failure finds the task answered.
"""

import contextlib
import itertools
import queue
import threading
import traceback
from collections.abc import Callable, Iterable
from multiprocessing import connection, pool
from multiprocessing.context import BaseContext
from multiprocessing.process import BaseProcess
from typing import Any

from .._system import libc
from .._system.arguments import NO_TIMEOUT
from .._system.unpatched import posix
from ..errors import LimitError
from . import _endings as endings
from ._channel import encoding
from ._channel.channel import Channel
from ._channel.messages import Message
from ._channel.pipe import new_pipe
from ._channel.transit import new_channel
from ._locks import Lock
from ._worker import Orders, Outcome, labelled, work

MOST_WORKERS = 4000  # a channel has 4,096 seats, and the parent needs a few
GRACE = 3.0  # seconds that `terminate` gives a worker after SIGTERM, and a thread in user code
# Seconds between looks at the workers. A worker's own child can keep its sentinel from showing its
# death; and one whose sentinel is ready may not have an exit status for a moment.
_USUAL_LOOK, _QUICKEST_LOOK = 0.4, 0.0005
_PATIENCE = 100_000_000  # ns for which a send waits, before its thread looks for a `terminate`
_SHORTAGES = OSError, MemoryError, LimitError  # of descriptors, memory or addresses


class Crew:
    def __init__(self, context: BaseContext, size: int, orders: Orders) -> None:
        if size > MOST_WORKERS:
            raise LimitError(f"a pool can have {MOST_WORKERS:,} workers, not {size:,}; use fewer")
        self._context, self._orders, self._lock = context, orders, Lock()
        self._tasks, self._results = new_channel(seats_set_aside=size), new_channel()
        self._alarm = new_pipe()  # wakes the overseer, a few times in all
        self._state = pool.RUN
        self._unanswered: dict[int, tuple[int, int]] = {}  # by label: a job, and a place in it
        self._mourned: set[BaseProcess] = set()  # dead and reported, but not yet replaced
        self._has_complained = False
        self.submissions: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.jobs: dict[int, Any] = _Jobs(self._wake_if_closing)
        self.workers: list[BaseProcess] = []  # by seat
        self._threads: list[threading.Thread] = []
        try:
            for number in range(size):
                self.workers.append(self._hire(number))
            for job in self._oversee, self._send_tasks, self._take_results:
                thread = threading.Thread(target=job, daemon=True)
                thread.start()
                self._threads.append(thread)
        except BaseException:
            self.terminate()
            raise

    def close(self) -> None:
        self._state = pool.CLOSE
        self._wake_if_closing()

    def join(self) -> None:
        if self._state != pool.TERMINATE:
            for thread in self._threads:
                thread.join()
        for worker in self.workers:
            worker.join()

    def terminate(self) -> None:
        self._state = pool.TERMINATE
        self._wake_if_closing()
        self.submissions.put(None)
        _join_briefly(self._threads[:1])  # so that it hires no more
        with contextlib.suppress(*_SHORTAGES):  # this is only for workers that ignore SIGTERM
            while self._tasks.receive(0):
                pass
            self._dismiss()
        endings.end(self.workers, GRACE)
        _join_briefly(self._threads[1:])

    def _wake_if_closing(self) -> None:
        if self._state != pool.RUN:
            with contextlib.suppress(BlockingIOError):
                posix.write(self._alarm.writer, b"!")

    def _send(self, channel: Channel, message: Message) -> None:
        while not channel.send(message, _PATIENCE) and self._state != pool.TERMINATE:
            pass

    def _dismiss(self) -> None:
        for channel in [self._tasks] * len(self.workers) + [self._results]:
            self._send(channel, labelled(0, None))

    # ---- The overseer

    def _oversee(self) -> None:
        interval = _USUAL_LOOK
        ready: list[Any] = []
        while self._state == pool.RUN or (self._state == pool.CLOSE and self.jobs):
            for number, worker in enumerate(self.workers):
                if self._state != pool.TERMINATE and endings.has_ended(worker):
                    self._replace(number, worker)
            # These would end the wait at once, for as long as they are not replaced.
            lingering = [worker for worker in self.workers if worker in ready]
            interval = min(2 * interval, _USUAL_LOOK) if lingering else _QUICKEST_LOOK
            watched = {w.sentinel: w for w in self.workers if w not in lingering}
            timeout = interval if lingering else _USUAL_LOOK
            found = connection.wait([self._alarm.reader, *watched], timeout)
            ready = lingering + [watched[each] for each in watched if each in found]
            if self._alarm.reader in found:
                posix.read(self._alarm.reader, 64)
        if self._state == pool.CLOSE:
            self.submissions.put(None)
            self._dismiss_when_possible()

    def _dismiss_when_possible(self) -> None:
        while self._state == pool.CLOSE:
            with contextlib.suppress(*_SHORTAGES):
                return self._dismiss()
            libc.sleep(_PATIENCE)
        return None

    def _replace(self, number: int, dead: BaseProcess) -> None:
        """If it cannot be done yet, a later look tries again."""
        try:
            if dead not in self._mourned:
                label = self._tasks.last_label_at(number)
                if label is None:
                    return
                if label in self._unanswered:
                    self._send(self._results, labelled(label, (False, endings.error_for(dead))))
                self._mourned.add(dead)
            self.workers[number] = self._hire(number)
        except Exception:
            if not self._has_complained:
                traceback.print_exc()
            self._has_complained = True
            return
        self._has_complained = False
        self._mourned.remove(dead)
        if self._state == pool.TERMINATE:  # which may have stopped waiting for this thread
            endings.end([self.workers[number]], GRACE)

    def _hire(self, number: int) -> BaseProcess:
        arguments = self._tasks, self._results, number, self._orders, self._lock
        worker: BaseProcess = self._context.Process(target=work, args=arguments)  # type: ignore[attr-defined]
        worker.name = worker.name.replace("Process", "PoolWorker")
        worker.daemon = True
        worker.start()
        return worker

    # ---- Tasks and results

    def _send_tasks(self) -> None:
        labels = itertools.count(1)
        while submission := self.submissions.get():
            self._send_all(labels, *submission)
            del submission

    def _send_all(
        self,
        labels: "itertools.count[int]",
        tasks: Iterable[tuple[Any, ...]],
        set_length: Callable[[int], None] | None,
    ) -> None:
        place = -1
        for job, place, *call in tasks:
            if self._state == pool.TERMINATE:
                return
            label = next(labels)
            self._unanswered[label] = job, place
            try:
                self._send(self._tasks, labelled(label, call))
            except Exception as error:
                self._answer(label, (False, error))
        if set_length:
            set_length(place + 1)

    def _take_results(self) -> None:
        while self._take_result():
            pass

    def _take_result(self) -> bool:
        try:
            message = self._results.receive(NO_TIMEOUT)
        except _SHORTAGES as error:
            if self._results.lost_label in self._unanswered:  # too large for this process
                self._answer(self._results.lost_label, (False, error))
            else:
                libc.sleep(_PATIENCE)
            return self._state != pool.TERMINATE
        if message is None or not message.label or self._state == pool.TERMINATE:
            return False
        try:
            outcome = encoding.decode(message)
        except Exception as error:  # such as an exception whose class needs other arguments
            outcome = False, error
        self._answer(message.label, outcome)
        return True

    def _answer(self, label: int, outcome: Outcome) -> None:
        job, place = self._unanswered.pop(label, (-1, 0))
        if (result := self.jobs.get(job)) is not None:
            try:
                result._set(place, outcome)
            except BaseException:  # from a callback. The original would answer no more tasks
                traceback.print_exc()
                result._event.set()
                result._pool = None
                with contextlib.suppress(KeyError):
                    del self.jobs[job]


class _Jobs(dict[int, Any]):
    """The original's results take themselves out of this when they are complete."""

    def __init__(self, on_empty: Callable[[], None]) -> None:
        self._on_empty = on_empty

    def __delitem__(self, job: int) -> None:
        super().__delitem__(job)
        if not self:
            self._on_empty()


def _join_briefly(threads: list[threading.Thread]) -> None:
    for thread in threads:
        if thread is not threading.current_thread():
            thread.join(GRACE)
