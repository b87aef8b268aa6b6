"""The look that a pool takes at its workers: who has died, who is stuck, and whether any is left.

A worker's seat in the channel of tasks has the label of the last task that it took, however it
dies. The parent then puts a failure for that label into the channel of results. If the worker got
its own result in first, the failure finds the task answered.
"""

import signal
from multiprocessing.process import BaseProcess
from typing import Protocol

from ..._system import libc
from .._channel.channel import Channel
from . import endings
from .staff import Post, Staff, Terms

# Seconds with no worker to be had, after which waiting tasks fail if there is no task_timeout.
USUAL_LIMIT = 3.0
# A worker may take this long to start, or to exit, however short the task_timeout.
SLOWEST_START = 5.0
_QUICKEST_LOOK, _SLOWEST_TIMED_LOOK = 0.005, 0.1
_LONGEST_GAP = 0.5
_FAILED_STARTS = 2  # at every post, before tasks fail. One may be a stray kill


class Tasks(Protocol):
    """What the overseer needs of its crew."""

    tasks: Channel
    start_traceback: str

    def is_terminated(self) -> bool: ...
    def has_unanswered(self) -> bool: ...
    def fail_unless_answered(self, label: int, error: Exception) -> None: ...
    def refuse_waiting(self, error: Exception) -> None: ...
    def accept_tasks(self) -> None: ...


class Overseer:
    def __init__(self, crew: Tasks, staff: Staff, terms: Terms) -> None:
        self._crew, self._staff, self._timeout = crew, staff, terms.task_timeout
        self._limit = terms.task_timeout or USUAL_LIMIT
        # Like the original, a plain Pool tries a failing initializer for ever.
        self._gives_up_on_initializers = terms.is_executor or terms.task_timeout is not None
        self._deserted_since: float | None = None  # with tasks waiting, and no worker ready
        self._cannot_hire: Exception | None = None
        self._died_starting: BaseProcess | None = None
        self._printed = ""
        self._looked_at = _now()

    def look(self) -> float:
        """Gives the most seconds to wait before the next."""
        elapsed = self._time_since_last_look()
        for number, worker in enumerate(self._staff.workers):
            if self._crew.is_terminated():
                return 0
            if endings.has_ended(worker):
                self._replace(number, worker)
            elif self._timeout is not None:
                self._time(self._staff.posts[number], worker, elapsed, self._timeout)
        self._see_to_waiting_tasks()
        return self._next_look()

    def see_off(self) -> None:
        """Once the workers have been dismissed. A stopped one would never leave."""
        workers = self._staff.workers
        while self._timeout is not None and not self._crew.is_terminated():
            endings.await_ends(workers, _SLOWEST_TIMED_LOOK)
            if all(map(endings.has_ended, workers)):
                return
            elapsed = self._time_since_last_look()
            for post, worker in zip(self._staff.posts, workers, strict=False):
                self._time(post, worker, elapsed, self._timeout)

    def _time_since_last_look(self) -> float:
        """A long gap counts for little: the whole job may have been suspended, as by Ctrl-Z."""
        last, self._looked_at = self._looked_at, _now()
        return min(self._looked_at - last, self._limit / 2, _LONGEST_GAP)

    def _next_look(self) -> float:
        now, waits = _now(), [endings.USUAL_LOOK]
        if self._timeout is not None:
            waits.append(min(max(self._timeout / 20, _QUICKEST_LOOK), _SLOWEST_TIMED_LOOK))
        waits += [post.retry_at - now for post in self._staff.posts if post.retry_at > now]
        return min(waits)

    def _time(self, post: Post, worker: BaseProcess, elapsed: float, timeout: float) -> None:
        """The clock starts when a task is first seen, so a kill can be late but never early."""
        beats = post.progress.busy_at()
        if beats != post.beats:
            # It was seen later than the look began, from which the next `elapsed` counts.
            post.beats, post.still_for = beats, self._looked_at - _now()
        else:
            post.still_for += elapsed
        if post.still_for >= timeout and beats is not None:
            post.has_timed_out = post.progress.condemn(beats)
        elif post.still_for >= timeout:
            post.still_for = 0
            if endings.is_stopped(worker) and post.progress.busy_at() is None:
                endings.send_signal(worker, signal.SIGKILL)
        post.leaving_for += elapsed * post.progress.is_leaving()
        if post.has_timed_out or post.leaving_for >= max(timeout, SLOWEST_START):
            endings.send_signal(worker, signal.SIGKILL)

    # ---- Deaths

    def _replace(self, number: int, dead: BaseProcess) -> None:
        """If it cannot be done yet, a later look tries again."""
        post = self._staff.posts[number]
        try:
            if not post.is_vacant:
                self._mourn(number, post, dead)
            if not post.is_vacant or _now() < post.retry_at:
                return
            self._staff.replace(number)
        except Exception as error:
            if self._cannot_hire is None:
                endings.print_error()
            self._cannot_hire = error.with_traceback(None)
            return
        self._cannot_hire = None
        if self._crew.is_terminated():  # which may have stopped waiting for this thread
            endings.end([self._staff.workers[number]], endings.GRACE)

    def _mourn(self, number: int, post: Post, dead: BaseProcess) -> None:
        label = self._crew.tasks.last_label_at(number)
        if label is None:
            return
        if post.progress.is_ready():
            timeout = self._timeout if post.has_timed_out else None
            self._crew.fail_unless_answered(label, endings.error_for(dead, timeout))
            post.failed_starts = 0
            self._note_a_start()
        else:
            post.failed_starts += 1
            post.retry_at = _now() + endings.pause_after(post.failed_starts)
            self._died_starting = dead
            self._printed = endings.print_failed_start(dead, self._printed)
        post.is_vacant = True

    # ---- With no worker to be had, the tasks would wait for ever

    def _note_a_start(self) -> None:
        self._deserted_since = self._died_starting = None
        self._crew.start_traceback = ""
        self._crew.accept_tasks()

    def _see_to_waiting_tasks(self) -> None:
        posts = self._staff.posts
        if any(post.progress.is_ready() and not post.is_vacant for post in posts):
            self._note_a_start()
        elif not self._crew.has_unanswered():
            self._deserted_since = None
        elif self._deserted_since is None:
            self._deserted_since = _now()
            for post in posts if self._gives_up_on_initializers else ():
                post.retry_at = 0  # these tasks get a try of their own
        elif cause := self._cause_to_give_up(_now() - self._deserted_since):
            self._crew.refuse_waiting(cause)
            self._deserted_since = None

    def _cause_to_give_up(self, waited: float) -> Exception | None:
        if waited < self._limit:
            return None
        posts = self._staff.posts
        if self._cannot_hire is not None and all(post.is_vacant for post in posts):
            return self._cannot_hire
        keeps_failing = all(post.failed_starts >= _FAILED_STARTS for post in posts)
        is_hopeless = keeps_failing and any(post.is_vacant for post in posts)
        if self._died_starting is not None and self._gives_up_on_initializers and is_hopeless:
            return endings.error_for_start(self._died_starting, self._crew.start_traceback)
        if self._timeout is not None and waited >= SLOWEST_START:
            return endings.error_for_slow_start(waited)
        return None


def _now() -> float:
    return libc.monotonic_ns() / 1e9
