"""Where lwshm cannot work: `multiprocessing`'s own, under the names of `lwshm.sync`."""

import functools
import multiprocessing
import sys
import warnings
from concurrent import futures
from multiprocessing import synchronize
from typing import Any

from .._system.support import NEEDS
from ._arguments import checked_task_timeout


class _Original(type):
    """A class that makes the original, and may be subclassed or given to `isinstance`."""

    def __call__(cls, *arguments: Any, ctx: Any = None, **options: Any) -> Any:
        if cls.__module__ != __name__:  # a user's subclass
            return super().__call__(*arguments, **options, **({"ctx": ctx} if ctx else {}))
        return getattr(ctx or multiprocessing, cls.__name__)(*arguments, **options)

    def __instancecheck__(cls, instance: object) -> bool:
        if cls.__module__ != __name__:
            return super().__instancecheck__(instance)
        return isinstance(instance, cls.__base__)  # type: ignore[arg-type]


def _named(name: str) -> Any:
    original = getattr(synchronize, name)

    def initialise(self: Any, *arguments: Any, ctx: Any = None, **options: Any) -> None:
        made = getattr(ctx or multiprocessing, name)(*arguments, **options)
        vars(self).update(vars(made), _made=made)  # its finalizer removes the semaphore's name

    return _Original(name, (original,), {"__init__": initialise, "__module__": __name__})


Barrier, BoundedSemaphore, Condition = map(_named, ("Barrier", "BoundedSemaphore", "Condition"))
Event, Lock, RLock, Semaphore = map(_named, ("Event", "Lock", "RLock", "Semaphore"))


synchronize.SemLock.owner_died = False  # type: ignore[attr-defined]  # it would hang instead


def ignore(option: str, value: object) -> None:
    if value:
        warnings.warn(
            f"{NEEDS}, so on this system ({sys.platform}) {option} has no effect",
            RuntimeWarning,
            stacklevel=3,
        )


def _pool(context: Any, /, *arguments: Any, task_timeout: Any = None, **options: Any) -> Any:
    ignore("task_timeout", checked_task_timeout(task_timeout))
    return type(context).Pool(context, *arguments, **options)


def context_for(method: str | None) -> Any:
    """The original itself, whose Pool takes `task_timeout` from now on."""
    context = multiprocessing.get_context(method)
    vars(context).setdefault("Pool", functools.partial(_pool, context))
    return context


def Pool(*arguments: Any, task_timeout: Any = None, **options: Any) -> Any:
    """`multiprocessing`'s own."""
    ignore("task_timeout", checked_task_timeout(task_timeout))
    return multiprocessing.Pool(*arguments, **options)


class ProcessPoolExecutor(futures.ProcessPoolExecutor):
    """The standard one, which breaks when a worker dies."""

    def __init__(self, *arguments: Any, task_timeout: Any = None, **options: Any) -> None:
        ignore("task_timeout", checked_task_timeout(task_timeout))
        super().__init__(*arguments, **options)


def _warn_importer() -> None:
    """Once for the program, and not again in each worker that it starts."""
    is_starting = getattr(multiprocessing.current_process(), "_inheriting", False)
    if is_starting or multiprocessing.parent_process():
        return
    warnings.warn(
        f"{NEEDS}, so on this system ({sys.platform}) lwshm.sync gives multiprocessing's own "
        "locks, queues and pools. They do not survive kills, or travel as task arguments",
        RuntimeWarning,
        stacklevel=1,
    )


_warn_importer()
