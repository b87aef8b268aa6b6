"""In the server: the calls on a `queue.Queue` that a client's death would spoil.

They are functions, and no subclass, so that they also serve a queue that the program registered.
"""

import collections
import functools
import itertools
import queue
import warnings
import weakref
from typing import Any

from ...errors import OwnerDiedWarning, WorkerDiedError
from .callers import Client, now, refuse_if_settled, serving, wait_for

_STANDARD_CALLS = "get", "get_nowait", "task_done", "join"
CALLS = frozenset((*_STANDARD_CALLS, "take"))


class _Debts:
    """Who has yet to call `task_done`. The queue's mutex guards it."""

    def __init__(self) -> None:
        self.owed: collections.Counter[Client | None] = collections.Counter()  # None: see `get`
        self.is_passed_on = False  # whether a client has ever reported another's task


_debts: "weakref.WeakKeyDictionary[Any, _Debts]" = weakref.WeakKeyDictionary()  # by `not_empty`


def is_plain(thing: object) -> bool:
    """Whether it is a queue, and makes these calls as the standard one does."""
    return isinstance(thing, queue.Queue) and _has_standard_calls(type(thing))  # type: ignore[arg-type]


@functools.cache
def _has_standard_calls(kind: type) -> bool:
    return all(getattr(kind, name) is getattr(queue.Queue, name) for name in _STANDARD_CALLS)


def _debts_of(items: Any) -> _Debts:
    return _debts.get(items.not_empty) or _debts.setdefault(items.not_empty, _Debts())


def get(items: Any, /, block: bool = True, timeout: float | None = None) -> object:
    """For the original's proxy, whose clean exit would look like a death."""
    return _get(items, block, timeout, None)


def get_nowait(items: Any, /) -> object:
    return get(items, False)


def take(items: Any, /, block: bool = True, timeout: float | None = None) -> object:
    """For lwshm's, whose process calls `leave` at its exit."""
    return _get(items, block, timeout, serving.caller.client)


def leave() -> None:
    """It may have passed its tasks on, for another to report."""
    serving.caller.client.is_leaving = True


def _get(items: Any, block: bool, timeout: float | None, debtor: Client | None) -> object:
    if block and timeout is not None and not timeout >= 0:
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
    serving.caller.undo = functools.partial(_put_back, items, item, debtor)
    with items.mutex:
        _debts_of(items).owed[debtor] += 1
    return item


def _put_back(items: Any, item: object, debtor: Client | None) -> None:
    with items.mutex:
        owed = _debts_of(items).owed
        if owed[debtor]:
            owed[debtor] -= 1
        elif debtor is not None:  # a `join` has forgiven it already
            items.unfinished_tasks += 1
        is_first_in_first_out = type(items)._put is queue.Queue._put
        (items.queue.appendleft if is_first_in_first_out else items._put)(item)
        items.not_empty.notify()


def task_done(items: Any, /) -> None:
    client = serving.caller.client
    with items.mutex:
        debts = _debts_of(items)
        refuse_if_settled()
        departed = (each for each in debts.owed if each is None or each.is_leaving)
        for debtor in itertools.chain([client], departed):
            if debts.owed[debtor]:
                debts.owed[debtor] -= 1
                break
        else:
            debts.is_passed_on = True
    items.task_done()
    with items.mutex:
        if not items.unfinished_tasks:
            debts.owed.clear()


def join(items: Any, /) -> None:
    with items.all_tasks_done:
        forgive = functools.partial(_forgive_the_dead, items)
        wait_for(items.all_tasks_done, lambda: not items.unfinished_tasks, None, forgive)


def _forgive_the_dead(items: Any) -> None:
    debts = _debts_of(items)
    debtors = [client for client, count in debts.owed.items() if client and count]
    for client in [each for each in debtors if each.has_died() and not each.is_leaving]:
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
