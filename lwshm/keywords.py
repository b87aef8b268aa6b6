"""The types of the options that each kind of lock takes. The compiled build never imports this."""

from collections.abc import Callable
from typing import Literal, TypedDict

from ._protocol.party import Party
from .condition import Monitor
from .keyed.locks import KeyedLock
from .primitives import Lock


class WaitOptions(TypedDict, total=False):
    patience: float
    spin: float


class LockOptions(WaitOptions, total=False):
    on_owner_death: Callable[[Lock], object] | None


class RWLockOptions(LockOptions, total=False):
    read_bias: bool


class ExclusiveOptions(WaitOptions, total=False):
    recursive: bool
    policy: Literal["fifo", "lifo", "priority"] | Callable[[list[Party]], Party]
    handoff: bool


class MutexOptions(LockOptions, ExclusiveOptions, total=False):
    size: Literal[1, 2, 4]


class KeyedMutexOptions(ExclusiveOptions, total=False):
    on_owner_death: Callable[[KeyedLock], object] | None


class KeyedRWLockOptions(WaitOptions, total=False):
    on_owner_death: Callable[[KeyedLock], object] | None
    read_bias: bool


class MonitorOptions(ExclusiveOptions, total=False):
    on_owner_death: Callable[[Monitor], object] | None


class BarrierOptions(TypedDict, total=False):
    action: Callable[[], object] | None
    timeout: float | None
