"""Small, fast, fair locks between processes that survive `kill -9`.

The names in `__all__` are the public interface. The modules are private.
"""

from .build import compiled  # first: it decides how the other modules load

# isort: split
from .arrays import MutexArray, RWLockArray
from .condition import Condition, Monitor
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
from .primitives import Lock, RWLock
from .regions import Region
from .request import Request
from .segment import Segment
from .semaphore import Semaphore

__all__ = [
    "Condition",
    "DeadlockError",
    "LimitError",
    "Lock",
    "LockTimeoutError",
    "LwshmError",
    "Monitor",
    "MutexArray",
    "NotOwnerError",
    "OwnerDiedWarning",
    "RWLock",
    "RWLockArray",
    "Region",
    "Request",
    "Segment",
    "SegmentFormatError",
    "SegmentNotFoundError",
    "Semaphore",
    "compiled",
]
