"""What a pool's worker runs. A task's label comes back on its result, and label 0 says to stop."""

import itertools
from collections.abc import Callable, Iterable
from multiprocessing import pool
from typing import Any

from .._system import libc
from .._system.arguments import NO_TIMEOUT
from ..errors import LimitError
from ._channel import encoding
from ._channel.channel import Channel
from ._channel.messages import Message

Outcome = tuple[bool, Any]  # whether the task succeeded, and its value or its exception
Orders = tuple[Callable[..., object] | None, Iterable[Any], int | None]

_AUDIT_TIME = 1_000_000  # for about this long, the parent may be looking at a vacant seat


def work(tasks: Channel, results: Channel, number: int, orders: Orders, lock: object) -> None:
    """The lock is only to bring it to its parent's segment, as a queue's does."""
    initializer, initargs, most_tasks = orders
    tasks.local.needs_janitor = results.local.needs_janitor = False
    tasks.pipe.close_writer()  # so that it learns of its parent's death
    results.pipe.close_reader()
    results.claim_ahead(receiver=False)  # a task may use up the descriptors, and must still fail
    while (seat := tasks.claim_set_aside(number)) is None:
        libc.sleep(_AUDIT_TIME)
    if initializer is not None:
        initializer(*initargs)
    try:
        for _ in itertools.repeat(None) if most_tasks is None else range(most_tasks):
            try:
                task = tasks.receive_in(seat, NO_TIMEOUT)
            except MemoryError as error:
                if not tasks.lost_label:  # no task needed it, and a new worker may do better
                    raise
                _report(results, tasks.lost_label, (False, error))
                continue
            if task is None or not task.label:
                return
            label, call = task.label, [task]
            del task  # a large one is not kept through its own run
            _report(results, label, _run(call))
    except (EOFError, BrokenPipeError):  # the parent has gone
        return


def _run(call: list[Message]) -> Outcome:
    function = None
    try:
        function, arguments, options = encoding.decode(encoding.pickler_of_queues(), call.pop())
        return True, function(*arguments, **options)
    except Exception as error:
        if function is pool._helper_reraises_exception:  # type: ignore[attr-defined]
            return False, error
        return False, pool.ExceptionWithTraceback(error, error.__traceback__)  # type: ignore[attr-defined]


def _report(results: Channel, label: int, outcome: Outcome) -> None:
    try:
        _send(results, label, outcome)
    except (LimitError, MemoryError) as error:  # the result's `repr` would be larger still
        _send(results, label, (False, error))
    except Exception as error:
        failure = pool.MaybeEncodingError  # type: ignore[attr-defined]
        try:
            _send(results, label, (False, failure(error, outcome[1])))
        except Exception:
            _send(results, label, (False, failure(error, type(outcome[1]))))


def _send(results: Channel, label: int, outcome: Outcome) -> None:
    message = encoding.encode(encoding.pickler_of_queues(), outcome)
    message.label = label
    results.send(message, NO_TIMEOUT)
