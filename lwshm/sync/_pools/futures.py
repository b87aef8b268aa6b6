"""An executor's tasks. They are sent well ahead, for speed, yet can be cancelled until they start.

A task that has been sent has a claim in shared memory. Its worker and `cancel` race for that.
"""

import functools
import itertools
import queue
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures import _base, process
from typing import Any

from ..._system import forks
from .._channel.channel import Channel
from .._channel.claims import MOST_CLAIMS, Claims
from .._channel.messages import Message
from . import endings
from .crew import Crew
from .worker import Call, Outcome, Worker

_STANDARD: Any = process
_PENDING, _RUNNING, _CANCELLED = _base.PENDING, _base.RUNNING, _base.CANCELLED
# Tasks sent ahead, beyond two for each worker. With fewer, switching threads takes half the time.
_AHEAD = 64


class Desk:
    """What an executor's jobs share."""

    def __init__(self, crew: Crew, size: int) -> None:
        self.jobs, self.claims = crew.jobs, Claims(crew.tasks.board)
        self.generation = forks.generation()
        self.job_numbers = itertools.count()
        self.free_claims: queue.SimpleQueue[int] = queue.SimpleQueue()
        count = min(2 * size + _AHEAD, MOST_CLAIMS)
        self.claims.reserve(count)
        for number in range(count):
            self.free_claims.put(number)


class Future(futures.Future[Any]):
    """Its state catches up with its claim whenever anyone asks. Its condition guards both."""

    _claims: Claims | None = None  # while it has one
    _claim = 0
    _is_unwanted = False  # a `cancel` has won, and may have yet to change the state

    def cancel(self) -> bool:
        with self._condition:
            if self._claims is not None and not self._claims.cancel(self._claim):
                self._mark_running()
            self._is_unwanted |= self._state == _PENDING
        try:
            return super().cancel()
        finally:
            with self._condition:
                if self._state == _CANCELLED:  # so that `wait` need not wait for its turn
                    self.set_running_or_notify_cancel()

    def running(self) -> bool:
        with self._condition:
            if self._claims is not None and self._claims.is_started(self._claim):
                self._mark_running()
            return super().running()

    def __repr__(self) -> str:
        self.running()
        return super().__repr__()

    def _mark_running(self) -> None:
        if self._state == _PENDING:
            self._state = _RUNNING


class Job:
    """A future, as a crew sees it: an iterable of one task, and something to give the outcome."""

    __slots__ = ("_call", "_desk", "_pool", "future", "number")

    def __init__(self, desk: Desk, call: Call) -> None:
        self._desk, self._call = desk, [call]
        self.number, self.future = next(desk.job_numbers), Future()

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        desk, future, call = self._desk, self.future, self._call.pop()
        future._claim = claim = desk.free_claims.get()
        desk.claims.open(claim)
        with future._condition:
            if not future._is_unwanted:
                future._claims = desk.claims
                return iter([(self.number, 0, *call, claim)])
        self._set(0, (True, None))
        return iter(())

    def _set(self, place: int, outcome: Outcome) -> None:
        desk, future = self._desk, self.future
        with future._condition:
            future._claims = None
            future._is_unwanted |= desk.claims.is_cancelled(future._claim)  # by a call that was cut
            if not future._is_unwanted:
                future._mark_running()
        desk.free_claims.put(future._claim)
        if self.number in desk.jobs:
            del desk.jobs[self.number]
        try:
            if future._is_unwanted:
                future.cancel()  # an interrupt may have cut the caller's own short
            else:
                (future.set_result if outcome[0] else future.set_exception)(outcome[1])
        except BaseException:  # from a callback
            endings.print_error()


class ExecutorWorker(Worker):
    """With the manners of the standard executor's."""

    task_errors = BaseException

    def __init__(self, tasks: Channel, *arguments: Any) -> None:
        super().__init__(tasks, *arguments)
        self._claims, self._has_task = Claims(tasks.board), False

    def start(self, initializer: Callable[..., object] | None, initargs: Iterable[Any]) -> None:
        signal.set_wakeup_fd(-1)  # or its signals would go to a forking parent's event loop
        super().start(initializer, initargs)
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._interrupt_task)

    def _interrupt_task(self, *_: object) -> None:
        """An idle worker that died of Ctrl-C could take the next task with it."""
        if self._has_task:
            raise KeyboardInterrupt

    def run(self, task: list[Message]) -> Outcome:
        try:
            self._has_task = True
            return super().run(task)
        finally:
            self._has_task = False

    def call_in(self, task: Any) -> Call:
        function, arguments, options, claim = task
        return (function, arguments, options) if self._claims.start(claim) else (bool, (), {})

    def with_traceback(self, error: BaseException) -> object:
        return _STANDARD._ExceptionWithTraceback(error, error.__traceback__)

    def unsendable(self, error: BaseException, result: object) -> object:
        return self.with_traceback(error)

    def timed_by_item(self, call: Call) -> Call:
        mapper, arguments, options = call
        if type(mapper) is not functools.partial or mapper.func is not _STANDARD._process_chunk:
            return call
        return functools.partial(mapper.func, self.timed(mapper.args[0])), arguments, options
