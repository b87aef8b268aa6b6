"""Which asyncio task is running. asyncio is too dear to import for programs that do not use it."""

import functools
import sys
from typing import Any

from . import machine

_IS_BEFORE_3_12 = sys.version_info < (3, 12)
_task_table: dict[Any, Any] | None = None  # asyncio's, in those versions: by loop, its running task


def running_task() -> Any:
    if _task_table is not None:
        return task_in(_task_table)
    asyncio = sys.modules.get("asyncio")
    if asyncio is None:
        return None
    try:
        return task_in(find_task_table(asyncio)) if _IS_BEFORE_3_12 else asyncio.current_task()
    except (RuntimeError, AttributeError):  # no loop is running, or asyncio is being imported
        return None


def find_task_table(asyncio: Any) -> dict[Any, Any]:
    """Its `current_task` is in Python there, so a Ctrl-C in it could cut a release short."""
    global _task_table
    table: dict[Any, Any] = asyncio.tasks._current_tasks
    _task_table = table
    return table


def task_in(table: dict[Any, Any]) -> Any:
    """Asking for the running loop takes a system call there, which costs half an `async with`."""
    if len(table) == 1:
        for loop, task in table.items():
            if getattr(loop, "_thread_id", None) == machine.thread_ident():
                return task
    return table.get(sys.modules["asyncio"]._get_running_loop()) if table else None


def awaiting_task() -> Any:
    task = running_task()
    if task is None:
        raise RuntimeError("this can only be awaited in an asyncio task; use the plain call here")
    return task


# With no GIL, a running task is in a critical section of its own. Its methods would spin for that,
# for 40 us, unless lwshm's section has made way.


def loop_of(task: Any) -> Any:
    return task.get_loop() if machine.NEEDS_GIL else machine.call_user(task.get_loop, ())


def call_when_done(task: Any, callback: object) -> None:
    """In an empty context, or it would keep the task's variables as they are now."""
    add = functools.partial(task.add_done_callback, context=sys.modules["contextvars"].Context())
    machine.call_user(add, (callback,))


def cancellation() -> type[BaseException]:
    return sys.modules["asyncio"].CancelledError  # type: ignore[no-any-return]
