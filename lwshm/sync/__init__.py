"""`multiprocessing`'s locks, but they survive `kill -9` and can be sent anywhere on this host."""

from ._context import get_context
from ._locks import BoundedSemaphore, Lock, RLock, Semaphore
from ._signals import Barrier, Condition, Event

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
