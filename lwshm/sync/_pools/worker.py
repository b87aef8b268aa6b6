"""What a pool's worker runs. A task's label comes back on its result, and label 0 says to stop."""

import contextlib
import functools
import itertools
import traceback
from collections.abc import Callable, Iterable
from multiprocessing import pool
from typing import Any

from ..._system import libc
from ..._system.arguments import NO_TIMEOUT
from ...errors import LimitError
from .._channel import encoding
from .._channel.channel import Channel
from .._channel.messages import Message
from .._channel.progress import Progress

Outcome = tuple[bool, Any]  # whether the task succeeded, and its value or its exception
Orders = tuple[Callable[..., object] | None, Iterable[Any], int | None]
Call = tuple[Any, Any, Any]  # a function, its arguments and its keywords

FAILED_START = 1 << 62  # the label of an initializer's traceback
_AUDIT_TIME = 1_000_000  # for about this long, the parent may be looking at a vacant seat
_ORIGINAL: Any = pool


class Worker:
    """With the manners of the original Pool's."""

    task_errors: type[BaseException] = Exception  # any other ends the worker

    def __init__(
        self, tasks: Channel, results: Channel, number: int, task_timeout: float | None
    ) -> None:
        self._results, self._progress = results, Progress(tasks.board, number)
        self._is_timed = task_timeout is not None
        # A wait for the parent to make room is not the task's fault, so it beats meanwhile.
        self._patience = NO_TIMEOUT if task_timeout is None else int(task_timeout * 1e9 / 4)

    def start(self, initializer: Callable[..., object] | None, initargs: Iterable[Any]) -> None:
        try:
            if initializer is not None:
                initializer(*initargs)
        except BaseException:
            with contextlib.suppress(Exception):
                self._results.send(_message(FAILED_START, traceback.format_exc()), 0)
            raise
        self._progress.mark_ready()

    def run(self, task: list[Message]) -> Outcome:
        """The message comes in a list, so that a large one is not kept through its own run."""
        call: Call = None, None, None
        self._progress.begin_task()
        try:
            call = self.call_in(encoding.decode(encoding.pickler_of_queues(), task.pop()))
            function, arguments, options = self.timed_by_item(call) if self._is_timed else call
            return True, function(*arguments, **options)
        except self.task_errors as error:
            is_the_parents = call[0] is _ORIGINAL._helper_reraises_exception
            return False, error if is_the_parents else self.with_traceback(error)

    def report(self, label: int, outcome: Outcome) -> None:
        try:
            self._send(label, outcome)
        except (LimitError, MemoryError) as error:  # the result's `repr` would be larger still
            self._send(label, (False, error))
        except self.task_errors as error:
            try:
                self._send(label, (False, self.unsendable(error, outcome[1])))
            except self.task_errors:
                failure = _ORIGINAL.MaybeEncodingError(error, type(outcome[1]))
                self._send(label, (False, failure))
        if self._is_timed and not self._progress.finish_task():
            _await_kill()

    def leave(self) -> None:
        self._progress.mark_leaving()

    def call_in(self, task: Call) -> Call:
        return task

    def with_traceback(self, error: BaseException) -> object:
        return _ORIGINAL.ExceptionWithTraceback(error, error.__traceback__)

    def unsendable(self, error: BaseException, result: object) -> object:
        return _ORIGINAL.MaybeEncodingError(error, result)

    def timed_by_item(self, call: Call) -> Call:
        """Each item of a chunk gets the whole timeout."""
        mapper, arguments, options = call
        if mapper is not _ORIGINAL.mapstar and mapper is not _ORIGINAL.starmapstar:
            return call
        [(function, items)] = arguments
        return mapper, [(self.timed(function), items)], options

    def timed(self, function: Callable[..., object]) -> Callable[..., object]:
        return functools.partial(self._beat_and_call, function)

    def _beat_and_call(self, function: Callable[..., object], *arguments: object) -> object:
        if not self._progress.beat():
            _await_kill()
        return function(*arguments)

    def _send(self, label: int, outcome: Outcome) -> None:
        message = _message(label, outcome)
        while not self._results.send(message, self._patience):
            self._progress.beat()


def work(
    tasks: Channel,
    results: Channel,
    number: int,
    orders: Orders,
    lock: object,
    kind: type[Worker] = Worker,
    task_timeout: float | None = None,
) -> None:
    """The lock is only to bring it to its parent's segment, as a queue's does."""
    initializer, initargs, most_tasks = orders
    tasks.local.needs_janitor = results.local.needs_janitor = False
    tasks.pipe.close_writer()  # so that it learns of its parent's death
    results.pipe.close_reader()
    results.claim_ahead(receiver=False)  # a task may use up the descriptors, and must still fail
    while (seat := tasks.claim_set_aside(number)) is None:
        libc.sleep(_AUDIT_TIME)
    worker = kind(tasks, results, number, task_timeout)
    worker.start(initializer, initargs)
    try:
        for _ in itertools.repeat(None) if most_tasks is None else range(most_tasks):
            try:
                task = tasks.receive_in(seat, NO_TIMEOUT)
            except MemoryError as error:
                if not tasks.lost_label:  # no task needed it, and a new worker may do better
                    raise
                worker.report(tasks.lost_label, (False, error))
                continue
            if task is None or not task.label:
                return
            label, boxed = task.label, [task]
            del task
            worker.report(label, worker.run(boxed))
    except (EOFError, BrokenPipeError):  # the parent has gone
        return
    finally:
        worker.leave()


def _message(label: int, content: object) -> Message:
    message = encoding.encode(encoding.pickler_of_queues(), content)
    message.label = label
    return message


def _await_kill() -> None:
    """It comes at once, unless the parent has died just then."""
    libc.sleep(1_000_000_000)
    raise EOFError
