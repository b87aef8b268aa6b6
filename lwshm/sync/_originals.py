"""Where lwshm cannot work: `multiprocessing`'s own locks, under the names of `lwshm.sync`."""

import multiprocessing
import sys
import warnings
from multiprocessing import synchronize
from typing import Any

from .._system.support import NEEDS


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
