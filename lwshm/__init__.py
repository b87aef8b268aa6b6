"""Small, fast, fair locks between processes that survive `kill -9`.

The names in `__all__` are the public interface. Each module here has one thing that users get, and
each folder that begins with an underscore is a layer of the machinery beneath.
"""

import importlib
import sys

from ._system.build import compiled  # first: it decides how the other modules load

# isort: split
from ._system import support as _support
from .errors import (
    DeadlockError,
    LimitError,
    LockTimeoutError,
    LwshmError,
    NotOwnerError,
    OwnerDiedWarning,
    SegmentFormatError,
    SegmentNotFoundError,
    TaskTimeoutError,
    WorkerDiedError,
)

if _support.is_supported:
    from ._handles.holding import Holding
    from ._protocol.party import Party
    from .arrays import MutexArray, RWLockArray
    from .barrier import Barrier
    from .condition import Condition, Monitor
    from .domain import AtomicWord, Domain
    from .event import Event
    from .keyed.locks import KeyedLock, KeyedMutexes, KeyedRWLock, KeyedRWLocks
    from .primitives import Lock, RWLock
    from .request import Request
    from .segment import Segment
    from .semaphore import Semaphore
    from .waiters import DomainWaiter, WaiterEvent

    if not compiled:
        from ._handles import cut_blocks as _cut_blocks
        from .keyed import cut_blocks as _cut_keyed_blocks

        _cut_blocks.install()
        _cut_keyed_blocks.install()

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
    "Holding",
    "HotLock",
    "KeyedLock",
    "KeyedMutexes",
    "KeyedRWLock",
    "KeyedRWLocks",
    "LimitError",
    "LinkedList",
    "Lock",
    "LockState",
    "LockStats",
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
    "Reading",
    "Records",
    "Region",
    "Request",
    "Segment",
    "SegmentFormatError",
    "SegmentNotFoundError",
    "Semaphore",
    "Snapshot",
    "TaskTimeoutError",
    "Transaction",
    "WaiterEvent",
    "WorkerDiedError",
    "compiled",
    "get_include",
]


def get_include() -> str:
    """The directory that has lwshm.h and lwshm.pxd, for building C and Cython extensions."""
    return f"{__path__[0]}/include"


# These are imported when they are first asked for. No lock operation needs one.
_ON_DEMAND = {
    "records.blocks": ["Reading", "Transaction"],
    "records.records": ["Records"],
    "hash_table": ["HashTable"],
    "inspection": ["DeadlockStep", "LockState", "PartyState", "Snapshot"],
    "linked_list": ["LinkedList", "Node"],
    "reports.stats": ["HotLock", "LockStats"],
    "regions": ["Region"],
    "sync": [],
}

TYPE_CHECKING = False
if TYPE_CHECKING:
    from . import sync as sync
    from .hash_table import HashTable
    from .inspection import DeadlockStep, LockState, PartyState, Snapshot
    from .linked_list import LinkedList, Node
    from .records.blocks import Reading, Transaction
    from .records.records import Records
    from .regions import Region
    from .reports.stats import HotLock, LockStats
else:

    def __getattr__(name):
        if name in __all__ and not _support.is_supported:
            return globals().setdefault(name, _support.stand_in(name))
        if name == "_C_API":  # see include/lwshm.h
            return importlib.import_module("._system.kernel_support", __name__).c_api()
        for home, names in _ON_DEMAND.items():
            if name == home or name in names:
                module = importlib.import_module(f".{home}", __name__)
                return module if name == home else getattr(module, name)
        if f"{__name__}.{name}" in sys.modules:  # a name in pickles, which dill looks for here
            return sys.modules[f"{__name__}.{name}"]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
