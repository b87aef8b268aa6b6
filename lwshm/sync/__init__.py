"""`multiprocessing`'s locks, but they survive `kill -9` and can be sent anywhere on this host."""

from __future__ import annotations

from ._locks import BoundedSemaphore, Lock, RLock, Semaphore
from ._signals import Barrier, Condition, Event

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._context import Context

__all__ = [
    "Barrier",
    "BoundedSemaphore",
    "Condition",
    "Event",
    "Lock",
    "RLock",
    "Semaphore",
    "get_context",
]


def get_context(method: str | None = None) -> Context:
    """As `multiprocessing.get_context`."""
    from ._context import context_for  # only now: a lock needs nothing of `multiprocessing`

    return context_for(method)
