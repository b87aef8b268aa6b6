"""In the server: the calls on a `queue.Queue` that a client's death would spoil.

They are functions, and no subclass, so that they also serve a queue that the program registered.
"""

import collections
import functools
import queue
import warnings
import weakref
from typing import Any

from ...errors import OwnerDiedWarning, WorkerDiedError
from .callers import Client, now, serving, wait_for

CALLS = frozenset(("get", "get_nowait", "task_done", "join"))


class _Debts:
    """Who has yet to call `task_done`. The queue's mutex guards it."""

    def __init__(self) -> None:
        self.owed: collections.Counter[Client] = collections.Counter()
        self.kept = 0  # tasks of clients that have let go of the queue in good order
        self.is_passed_on = False  # whether a client has ever reported another's task


_debts: "weakref.WeakKeyDictionary[Any, _Debts]" = weakref.WeakKeyDictionary()  # by `not_empty`


def is_plain(thing: object) -> bool:
    """Whether it is a queue, and makes these calls as the standard one does."""
    return isinstance(thing, queue.Queue) and _has_standard_calls(type(thing))  # type: ignore[arg-type]


@functools.cache
def _has_standard_calls(kind: type) -> bool:
    return all(getattr(kind, name) is getattr(queue.Queue, name) for name in CALLS)


def _debts_of(items: Any) -> _Debts:
    return _debts.get(items.not_empty) or _debts.setdefault(items.not_empty, _Debts())


def get(items: Any, /, block: bool = True, timeout: float | None = None) -> object:
    if block and timeout is not None and timeout < 0:
        raise ValueError("'timeout' must be a non-negative number")
    deadline = now() + (0 if not block else float("inf") if timeout is None else timeout)

    def is_worth_a_try() -> bool:
        return bool(items._qsize() or getattr(items, "is_shutdown", False))

    while True:
        try:
            item = items.get(False)
            break
        except queue.Empty:
            if not now() < deadline:
                raise
        with items.not_empty:
            wait_for(items.not_empty, is_worth_a_try, deadline - now())
    caller = serving.caller
    caller.undo = functools.partial(_put_back, items, item, caller.client)
    with items.mutex:
        _debts_of(items).owed[caller.client] += 1
    return item


def get_nowait(items: Any, /) -> object:
    return get(items, False)


def _put_back(items: Any, item: object, client: Client) -> None:
    with items.mutex:
        owed = _debts_of(items).owed
        if owed[client]:
            owed[client] -= 1
        else:  # a `join` has forgiven it already
            items.unfinished_tasks += 1
        is_first_in_first_out = type(items)._put is queue.Queue._put
        (items.queue.appendleft if is_first_in_first_out else items._put)(item)
        items.not_empty.notify()


def task_done(items: Any, /) -> None:
    client = serving.caller.client
    with items.mutex:
        debts = _debts_of(items)
        if debts.owed[client]:
            debts.owed[client] -= 1
        elif debts.kept:
            debts.kept -= 1
        else:
            debts.is_passed_on = True
    items.task_done()
    with items.mutex:
        if not items.unfinished_tasks:
            debts.owed.clear()
            debts.kept = 0


def join(items: Any, /) -> None:
    with items.all_tasks_done:
        forgive = functools.partial(_forgive_the_dead, items)
        wait_for(items.all_tasks_done, lambda: not items.unfinished_tasks, None, forgive)


def _forgive_the_dead(items: Any) -> None:
    debts = _debts_of(items)
    for client in [client for client, count in debts.owed.items() if count and client.has_died()]:
        if debts.is_passed_on:
            raise WorkerDiedError(
                "a consumer of this queue has died, and join() cannot tell whether it had a task, "
                "since other processes call task_done() for the consumers. Have each report its own"
            )
        items.unfinished_tasks = max(items.unfinished_tasks - debts.owed.pop(client), 0)
        warnings.warn(
            "a process died with tasks of a Manager's queue, and join() has not waited for those",
            OwnerDiedWarning,
            stacklevel=1,
        )


def keep_debts(items: Any, client: Client) -> None:
    """It has dropped a proxy, as it does in a clean exit, and may have passed its tasks on."""
    with items.mutex:
        debts = _debts_of(items)
        debts.kept += debts.owed.pop(client, 0)
