"""The parent's side of a pool: a thread each to send tasks, take results and oversee workers."""

import contextlib
import itertools
import queue
import threading
import weakref
from collections.abc import Callable, Iterable
from multiprocessing import pool
from typing import Any

from ..._system import libc
from ..._system.arguments import NO_TIMEOUT
from ..._system.unpatched import posix
from .._channel import encoding, janitor, loans
from .._channel.channel import Channel
from .._channel.janitor import SHORTAGES
from .._channel.messages import Message
from .._channel.pipe import new_pipe
from .._channel.transit import new_channel
from . import endings
from .overseer import Overseer
from .staff import Staff, Terms
from .worker import FAILED_START, Outcome

_TIME_TO_LEAVE = 0.02  # seconds for idle workers to run their finalizers, as the original's do
_PATIENCE = 100_000_000  # ns for which a send waits, before its thread looks for a `terminate`
# Bytes of tasks that may be waiting when one carries descriptors: well within the original's pipe.
_MOST_AHEAD = 1 << 14


class Crew:
    def __init__(self, terms: Terms, first_workers: int) -> None:
        self._terms = terms
        kind = "ProcessPoolExecutor" if terms.is_executor else "Pool"
        self.tasks = new_channel(kind, seats_set_aside=terms.size)
        self._results = new_channel("results", pool=self.tasks.board.identity)
        for channel in self.tasks, self._results:
            channel.local.needs_janitor = False
            channel.claim_ahead(receiver=True)
        self._staff = Staff(terms, self.tasks, self._results)
        self._alarm = _Alarm()
        self._state = pool.RUN
        self._unanswered: dict[int, tuple[int, int]] = {}  # by label: a job, and a place in it
        self._loans: dict[int, list[int]] = {}  # by label, for the tasks that carry queues
        self._refusal: Exception | None = None  # what tasks fail with, in place of being sent
        self._is_over = False
        self.results_taken = 0
        self.start_traceback = ""  # of the latest initializer to raise
        # Each is an iterable of tasks, and perhaps a function to tell how many there were.
        self.submissions: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.jobs: dict[int, Any] = _Jobs(self._alarm)
        self.workers = self._staff.workers
        self._threads: list[threading.Thread] = []
        try:
            for _ in range(first_workers):
                self._staff.add()
            for job in self._oversee, self._send_tasks, self._take_results:
                thread = threading.Thread(target=job, daemon=True)
                thread.start()
                self._threads.append(thread)
        except BaseException:
            self.terminate()
            raise

    def add_worker(self) -> None:
        self._staff.add()
        self._alarm.ring()

    def is_own_thread(self) -> bool:
        return threading.current_thread() in self._threads

    def is_terminated(self) -> bool:
        return self._state == pool.TERMINATE

    def close(self) -> None:
        self._state = pool.CLOSE
        self._alarm.arm()

    def join(self) -> None:
        if self._state != pool.TERMINATE:
            for thread in self._threads:
                thread.join()
            self._threads = []  # a task's error can keep the crew, through its traceback
        endings.join(self.workers)
        self._give_memory_back()

    def terminate(self) -> None:
        self._state = pool.TERMINATE
        if self._is_over:
            return
        self._alarm.arm()
        self.submissions.put(None)
        _join_briefly(self._threads[:1])  # so that it hires no more
        with contextlib.suppress(*SHORTAGES):  # this is only for workers that ignore SIGTERM
            while self.tasks.skip() is not None:
                pass
            self._dismiss()
        if not self._unanswered:
            endings.await_ends(self.workers, _TIME_TO_LEAVE)
        endings.end(self.workers, endings.GRACE)
        _join_briefly(self._threads[1:])
        self._give_memory_back()

    def _give_memory_back(self) -> None:
        """Now, since the program may keep the pool, and its later children have the files too."""
        if any(thread.is_alive() for thread in self._threads[2:]):
            return  # it has yet to read that it should end
        self._is_over = True
        for unanswered in list(self.jobs.values()):
            unanswered._pool = None  # a cycle
        for channel in self.tasks, self._results:
            with contextlib.suppress(*SHORTAGES):
                while channel.skip() is not None:
                    pass
            janitor.tidy(channel.local, None)

    def _send(self, channel: Channel, message: Message) -> None:
        while not channel.send(message, _PATIENCE) and self._state != pool.TERMINATE:
            pass

    def _dismiss(self) -> None:
        for channel in [self.tasks] * len(self.workers) + [self._results]:
            self._send(channel, _labelled(0, None))

    # ---- The overseer's thread

    def _oversee(self) -> None:
        overseer = Overseer(self, self._staff, self._terms)
        watch = endings.Watch(self.workers, self._alarm.pipe.reader)
        leases: dict[Channel, dict[int, int]] = {self.tasks: {}, self._results: {}}
        swept_at = libc.monotonic_ns()
        while self._state == pool.RUN or (self._state == pool.CLOSE and self.jobs):
            with contextlib.suppress(MemoryError):
                longest_wait = overseer.look()
                if libc.monotonic_ns() >= swept_at + janitor.INTERVAL:
                    swept_at = libc.monotonic_ns()
                    for channel, seen in leases.items():
                        janitor.tidy(channel.local, seen)
                watch.wait(longest_wait)
        if self._state == pool.CLOSE:
            self.submissions.put(None)
            self._dismiss_when_possible()
            overseer.see_off()

    def _dismiss_when_possible(self) -> None:
        while self._state == pool.CLOSE:
            with contextlib.suppress(*SHORTAGES):
                return self._dismiss()
            libc.sleep(_PATIENCE)
        return None

    def has_unanswered(self) -> bool:
        return bool(self._unanswered)

    def fail_unless_answered(self, label: int, error: Exception) -> None:
        """Behind anything that the task's worker has sent."""
        if label in self._unanswered:
            self._send(self._results, _labelled(label, (False, error)))

    def refuse_waiting(self, error: Exception) -> None:
        """Fail the tasks that have been submitted by now, and that no worker has taken."""
        self._refusal = error
        self.submissions.put(((), lambda _: self.accept_tasks()))
        self._drop_sent(error)

    def accept_tasks(self) -> None:
        self._refusal = None

    def _drop_sent(self, error: Exception) -> None:
        with contextlib.suppress(*SHORTAGES):
            for _ in range(len(self._unanswered)):
                if (label := self.tasks.skip()) is None:
                    return
                self._answer(label, (False, error))

    # ---- Tasks and results

    def _send_tasks(self) -> None:
        labels = itertools.count(1)
        try:
            while submission := self.submissions.get():
                self._send_all(labels, *submission)
                del submission
        finally:
            for unloaded in self._loans.copy().values():
                loans.recall(unloaded)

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
            if (refusal := self._refusal) is not None:
                self._answer(label, (False, refusal))
                continue
            try:
                message = _labelled(label, call)
                if message.loans:
                    self._loans[label] = message.loans
                if message.most_ahead:
                    message.most_ahead = _MOST_AHEAD
                self._send(self.tasks, message)
                del message  # the next task may be long in coming
            except BaseException as error:  # no signal handler runs in this thread
                is_executor = self._terms.is_executor
                self._answer(
                    label, (False, endings.without_frames(error) if is_executor else error)
                )
            if (refusal := self._refusal) is not None:  # it came while this one was on its way
                self._drop_sent(refusal)
        if set_length:
            set_length(place + 1)

    def _take_results(self) -> None:
        while self._take_result():
            pass
        if self._terms.is_executor:  # nobody need ever call `join`
            endings.join(self.workers)

    def _take_result(self) -> bool:
        try:
            message = self._results.receive(NO_TIMEOUT)
        except SHORTAGES as error:
            if self._results.lost_label in self._unanswered:  # too large for this process
                self._answer(self._results.lost_label, (False, error))
            else:
                libc.sleep(_PATIENCE)
            return self._state != pool.TERMINATE
        if message is None or not message.label or self._state == pool.TERMINATE:
            return False
        try:
            outcome = encoding.decode(encoding.pickler_of_connections(), message)
        except BaseException as error:  # such as an exception whose class needs other arguments
            outcome = False, error
        if message.label == FAILED_START:
            self.start_traceback = str(outcome)
        else:
            self.results_taken += message.label in self._unanswered
            self._answer(message.label, outcome)
        return True

    def _answer(self, label: int, outcome: Outcome) -> None:
        job, place = self._unanswered.pop(label, (-1, 0))
        if self._loans and (lent := self._loans.pop(label, None)) and not outcome[0]:
            loans.recall(lent)  # its worker may not have got as far as loading them
        if (result := self.jobs.get(job)) is not None:
            try:
                result._set(place, outcome)
            except BaseException:  # from a callback. The original would answer no more tasks
                endings.print_error()
                result._event.set()
                result._pool = None
                with contextlib.suppress(KeyError):
                    del self.jobs[job]


class _Alarm:
    """Wakes the overseer, a few times in all: for a new worker, and when the pool is ending."""

    def __init__(self) -> None:
        self.pipe = new_pipe()
        self.is_armed = False

    def arm(self) -> None:
        self.is_armed = True
        self.ring()

    def ring(self) -> None:
        with contextlib.suppress(BlockingIOError):
            posix.write(self.pipe.writer, b"!")


class _Jobs(dict[int, Any]):
    """The original's results take themselves out of this when they are complete."""

    def __init__(self, alarm: _Alarm) -> None:
        self._alarm = weakref.ref(alarm)  # this is in a cycle with each unanswered result

    def __delitem__(self, job: int) -> None:
        super().__delitem__(job)
        if not self and (alarm := self._alarm()) and alarm.is_armed:
            alarm.ring()


def _labelled(label: int, content: object) -> Message:
    message = encoding.encode(encoding.pickler_of_connections(), content)
    message.label = label
    return message


def _join_briefly(threads: list[threading.Thread]) -> None:
    for thread in threads:
        if thread is not threading.current_thread():
            thread.join(endings.GRACE)
