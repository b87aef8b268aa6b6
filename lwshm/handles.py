"""From the place of a lock word to the handle that users get."""

from dataclasses import dataclass

from . import layout
from .arrays import MutexArray, RWLockArray
from .mutex import MUTEX
from .options import Origin
from .primitives import Lock, RWLock, Source
from .rwlock import RWLOCK
from .scope import Scope
from .word import Algorithm


@dataclass(frozen=True)
class Site:
    origin: Origin
    scope: Scope
    address: int
    region: int
    offset: int  # in the region's file

    def mutex(self) -> Lock:
        return self._source(MUTEX).lock(0, layout.WRITE)

    def rwlock(self) -> RWLock:
        return self._source(RWLOCK).rwlock(0)

    def mutexes(self, count: int, stride: int) -> MutexArray:
        return MutexArray(self._source(MUTEX, stride), count)

    def rwlocks(self, count: int, stride: int) -> RWLockArray:
        return RWLockArray(self._source(RWLOCK, stride), count)

    def _source(self, algorithm: Algorithm, stride: int = 0) -> Source:
        key = layout.make_key(self.region, self.offset, algorithm.kind)
        return Source(self.origin, self.scope, algorithm, self.address, key, stride)
