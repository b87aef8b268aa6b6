"""Reporting deaths in a `multiprocessing.pool.Pool`, whose subclass may have its own queues.

The pool keeps its own threads and workers. Each task gets a number, which the worker writes into
shared memory as the first step of unpickling it. So a dead worker's word names its task.

A worker can also die between taking a task and that step. So workers take turns at the queue, and
see the numbers in order: a number that nobody has seen by the time of a later one was lost. Every
loss is reported through the queue of results, behind any result that the dead had sent.
"""

import functools
import threading
from collections.abc import Callable
from multiprocessing import pool
from multiprocessing.process import BaseProcess
from typing import Any

from ..._system import libc
from ...errors import WorkerDiedError
from .._cells import Cell, new_cell
from .._connection import TornMessageError
from .._locks import Lock, QuietLock
from .._pools import endings
from .._queues import SimpleQueue
from .notifier import Notifier

_ORIGINAL: Any = pool.Pool
_ATTRIBUTE = "_lwshm_watch"
_LOSS = "lwshm: lost"  # in place of a job, in a report of the numbers that were lost
_STARTING, _IDLE = 0, 1  # in a worker's word, until it has a task's number
_LOOK = 0.05  # seconds between looks for a lost task, while one is suspected

Result = tuple[Any, Any, Any]  # a job, a place in it, and an outcome


def patch() -> None:
    repopulate, join_exited = _ORIGINAL._repopulate_pool, _ORIGINAL._join_exited_workers
    wait_for_updates = _ORIGINAL._wait_for_updates

    def watch_and_repopulate(self: Any) -> Any:
        if _ATTRIBUTE not in vars(self) and not isinstance(self, pool.ThreadPool):
            watch = _Watch(self._inqueue, self._outqueue)
            self._change_notifier = self._cache.notifier = Notifier()
            vars(self).update(
                {_ATTRIBUTE: watch},
                Process=functools.partial(watch.hire, self.Process),
                _quick_put=functools.partial(watch.send, self._quick_put),
                _quick_get=functools.partial(watch.receive, self._quick_get),
            )
        return repopulate(self)

    def join_and_mourn(workers: list[Any]) -> Any:
        before = list(workers)
        has_joined_some = join_exited(workers)
        for dead in [each for each in before if each not in workers] if has_joined_some else ():
            if (watched := vars(dead).pop(_ATTRIBUTE, None)) is not None:
                watched[0].mourn(dead, watched[1])
        return has_joined_some

    def wait_briefly(sentinels: Any, notifier: Any, timeout: float = endings.USUAL_LOOK) -> None:
        """A worker's own child can keep its sentinel from showing its death."""
        wait_for_updates(sentinels, notifier, timeout)

    _ORIGINAL._repopulate_pool = watch_and_repopulate
    _ORIGINAL._join_exited_workers = staticmethod(join_and_mourn)
    _ORIGINAL._wait_for_updates = staticmethod(wait_briefly)


class _Counter:
    """What the parent and all the workers share."""

    def __init__(self) -> None:
        self.turn = QuietLock()
        self.sent, self.seen = new_cell(_IDLE), new_cell(_IDLE)  # the latest number of each
        self.is_taking = new_cell(0)  # if it is set when a turn begins, a task may have been lost
        self.is_closing = new_cell(0)  # in case the sentinels are lost too


class _Watch:
    """The parent's side."""

    def __init__(self, tasks: Any, results: Any) -> None:
        self._tasks, self._results, self._counter = tasks, results, _Counter()
        self._latest = _IDLE
        self._unanswered: dict[int, tuple[Any, Any]] = {}  # by number: a job, and a place in it
        self._numbers: dict[tuple[Any, Any], int] = {}  # the reverse
        self._failures: list[Result] = []
        self._failed_starts, self._printed = 0, ""
        for queue in tasks, results:
            if isinstance(
                queue, SimpleQueue
            ):  # a thread that ran out of descriptors would just end
                queue._channel.claim_ahead(receiver=True)
        for name in "_rlock", "_wlock":  # their holders' deaths are reported here
            for lock in getattr(tasks, name, None), getattr(results, name, None):
                if type(lock) is Lock:
                    lock.__class__ = QuietLock

    def hire(self, new_process: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        worker, given = new_process(*arguments, **options), options.get("args", ())
        if isinstance(worker, BaseProcess) and given[:2] == (self._tasks, self._results):
            word, held = new_cell(_STARTING), vars(worker)
            taker = _Taker(self._tasks, self._results, self._counter, word)
            held["_args"] = tuple(taker if each is self._tasks else each for each in held["_args"])
            held[_ATTRIBUTE] = _StaysHere((self, word))
        return worker

    def send(self, put: Callable[[Any], None], task: Any) -> None:
        if task is None:
            self._counter.is_closing.store(1)
            put(None)
            return
        self._latest = number = self._latest + 1
        self._unanswered[number], self._numbers[task[0], task[1]] = (task[0], task[1]), number
        try:
            put((_Ticket(number, task[0]), *task[1:]))
        except BaseException:  # the pool fails the task itself
            self._numbers.pop(self._unanswered.pop(number, (None, None)), None)
            raise
        self._counter.sent.store(number)

    def receive(self, get: Callable[[], Any]) -> Any:
        while not self._failures:
            try:
                result = get()
            except TornMessageError:  # its worker's word names the task
                continue
            if result is None:
                return None
            if result[0] != _LOSS:
                self._unanswered.pop(self._numbers.pop((result[0], result[1]), 0), None)
                return result
            for number in reversed(result[1]):
                if (task := self._unanswered.pop(number, None)) is not None:
                    self._numbers.pop(task, None)
                    self._failures.append((*task, (False, result[2] or _unseen_loss())))
        return self._failures.pop()

    def mourn(self, dead: BaseProcess, word: Cell) -> None:
        number = word.load()
        if number in self._unanswered:
            self._results.put((_LOSS, [number], endings.error_for(dead)))
        if number != _STARTING or dead.exitcode == 0:
            self._failed_starts = 0
        elif _is_pool_running():
            self._printed = endings.print_failed_start(dead, self._printed)
            self._failed_starts += 1
            deadline = libc.monotonic_ns() + endings.pause_after(self._failed_starts) * 1e9
            while _is_pool_running() and libc.monotonic_ns() < deadline:
                libc.sleep(int(_LOOK * 1e9))


def _is_pool_running() -> bool:
    """Asked in the pool's thread that replaces workers."""
    return getattr(threading.current_thread(), "_state", pool.TERMINATE) != pool.TERMINATE


def _unseen_loss() -> WorkerDiedError:
    return WorkerDiedError("a worker ended while it was taking this task, which has not been run")


class _StaysHere(tuple[Any, ...]):
    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


class _Ticket:
    """It stands first in a task, in place of the job, and is unpickled as the job."""

    def __init__(self, number: int, job: object) -> None:
        self._arguments = number, job

    def __reduce__(self) -> tuple[Any, ...]:
        return _show_ticket, self._arguments


class _Taking(threading.local):
    taker: "_Taker | None" = None


_taking = _Taking()


def _show_ticket(number: int, job: object) -> object:
    if _taking.taker is not None:  # or it is the parent, emptying the queue
        _taking.taker.see(number)
    return job


class _Taker:
    """The queue of tasks, as one worker has it."""

    def __init__(self, tasks: Any, results: Any, counter: _Counter, word: Cell) -> None:
        self._tasks, self._results, self._counter, self._word = tasks, results, counter, word

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # such as the queue's own `__getstate__`
            raise AttributeError(name)
        return getattr(self._tasks, name)

    def get(self, *arguments: object, **options: object) -> Any:
        counter = self._counter
        self._word.cas(_STARTING, _IDLE)
        while True:
            counter.turn.acquire()
            _taking.taker = self
            try:
                if not counter.is_taking.cas(0, 1) and not self._await_task_or_loss():
                    return None
                return self._tasks.get(*arguments, **options)
            except TornMessageError:
                pass
            finally:
                self._end_turn()

    def see(self, number: int) -> None:
        self._word.store(number)
        self._report_unseen_before(number)
        self._counter.seen.store(number)
        self._counter.is_taking.store(0)
        self._end_turn()  # the rest of the task may take long to unpickle

    def _end_turn(self) -> None:
        if _taking.taker is self:
            _taking.taker = None
            self._counter.turn.release()

    def _await_task_or_loss(self) -> bool:
        """False if the pool has closed. An empty queue shows up a lost task as a later one does."""
        counter = self._counter
        while True:
            sent, is_closing = counter.sent.load(), counter.is_closing.load()
            if self._tasks._reader.poll(0):
                return True
            self._report_unseen_before(sent + 1)
            counter.seen.store(max(sent, counter.seen.load()))
            if is_closing:
                return False
            self._tasks._reader.poll(_LOOK)

    def _report_unseen_before(self, number: int) -> None:
        if unseen := range(self._counter.seen.load() + 1, number):
            self._results.put((_LOSS, unseen, None))
