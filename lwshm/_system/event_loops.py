"""Which asyncio task is running. asyncio is too dear to import for programs that do not use it."""

import sys
from typing import Any

# Before 3.12 `current_task` is a Python function, in which a Ctrl-C could cut a release short.
_HAS_TASK_TABLE = sys.version_info < (3, 12)


def running_task() -> Any:
    asyncio = sys.modules.get("asyncio")
    try:
        loop = None if asyncio is None else asyncio._get_running_loop()
        if asyncio is None or loop is None:
            return None
        if _HAS_TASK_TABLE:
            return asyncio.tasks._current_tasks.get(loop)
        return asyncio.current_task(loop)
    except AttributeError:  # asyncio is only now being imported
        return None


def awaiting_task() -> Any:
    task = running_task()
    if task is None:
        raise RuntimeError("this can only be awaited in an asyncio task; use the plain call here")
    return task


def cancellation() -> type[BaseException]:
    return sys.modules["asyncio"].CancelledError  # type: ignore[no-any-return]
