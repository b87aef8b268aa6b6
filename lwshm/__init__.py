"""Small, fast, fair locks between processes that survive `kill -9`.

The names in `__all__` are the public interface. The modules are private.
"""

import importlib
from typing import TYPE_CHECKING

from .build import compiled  # first: it decides how the other modules load

# isort: split
from .arrays import MutexArray, RWLockArray
from .barrier import Barrier
from .condition import Condition, Monitor
from .domain import AtomicWord, Domain, DomainWaiter
from .errors import (
    DeadlockError,
    LimitError,
    LockTimeoutError,
    LwshmError,
    NotOwnerError,
    OwnerDiedWarning,
    SegmentFormatError,
    SegmentNotFoundError,
)
from .event import Event
from .hash_table import HashTable
from .inspection import DeadlockStep, LockState, PartyState, Snapshot
from .linked_list import LinkedList, Node
from .primitives import Lock, RWLock
from .regions import Region
from .request import Request
from .segment import Segment
from .semaphore import Semaphore
from .standing import Party

__all__ = [
    "AtomicWord",
    "Barrier",
    "Condition",
    "DeadlockError",
    "DeadlockStep",
    "Domain",
    "DomainWaiter",
    "Event",
    "HashTable",
    "LimitError",
    "LinkedList",
    "Lock",
    "LockState",
    "LockTimeoutError",
    "LwshmError",
    "Monitor",
    "MutexArray",
    "Node",
    "NotOwnerError",
    "OwnerDiedWarning",
    "Party",
    "PartyState",
    "RWLock",
    "RWLockArray",
    "Region",
    "Request",
    "Segment",
    "SegmentFormatError",
    "SegmentNotFoundError",
    "Semaphore",
    "Snapshot",
    "compiled",
]

if TYPE_CHECKING:
    from . import sync as sync
else:

    def __getattr__(name):
        if name == "sync":  # on demand, since it imports `multiprocessing`
            return importlib.import_module(".sync", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
