"""`multiprocessing`'s locks, but they survive `kill -9` and can be sent anywhere on this host."""

from __future__ import annotations

import lwshm  # for an annotation

from .._system.support import is_supported as _is_supported

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._context import Context

if TYPE_CHECKING or _is_supported:
    from ._locks import BoundedSemaphore, Lock, RLock, Semaphore
    from ._signals import Barrier, Condition, Event
else:
    from ._originals import Barrier, BoundedSemaphore, Condition, Event, Lock, RLock, Semaphore

__all__ = [
    "Barrier",
    "BoundedSemaphore",
    "Condition",
    "Context",
    "Event",
    "Lock",
    "RLock",
    "Semaphore",
    "get_context",
]


def get_context(method: str | None = None) -> lwshm.sync.Context:
    """As `multiprocessing.get_context`."""
    # Only now, since a lock needs nothing of `multiprocessing`.
    if TYPE_CHECKING or _is_supported:
        from ._context import context_for
    else:
        from multiprocessing import get_context as context_for

    return context_for(method)


if not TYPE_CHECKING:

    def __getattr__(name):
        if name != "Context":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if _is_supported:
            from ._context import Context
        else:
            from multiprocessing.context import BaseContext as Context
        return Context
