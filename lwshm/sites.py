"""From the place of a lock word to the handle that users get."""

from dataclasses import dataclass, replace

from . import layout
from .arrays import MutexArray, RWLockArray
from .condition import Condition, Monitor, condition_at, monitor_at
from .condvar import CONDVAR
from .handle import Source, handle_at
from .mutex import MONITOR, MUTEX
from .options import Options, Origin
from .permits import PERMITS
from .primitives import Lock, RWLock, lock_at, rwlock_at
from .rwlock import MUTEX_1, MUTEX_2, RWLOCK
from .scope import Scope
from .semaphore import Semaphore, semaphore_at
from .word import Algorithm, Word

_MUTEXES = {algorithm.size: algorithm for algorithm in (MUTEX, MUTEX_2, MUTEX_1)}
_ALGORITHMS = {
    algorithm.kind: algorithm
    for algorithm in (*_MUTEXES.values(), MONITOR, RWLOCK, CONDVAR, PERMITS)
}


def word_for(key: int, scope: Scope, base: int) -> Word:
    """The word of a lock in the segment, known by its key alone."""
    origin = Origin(None, "", (), Options("word", {}), str)
    algorithm, offset = _ALGORITHMS[layout.kind_of(key)], layout.offset_of(key)
    address = base + offset - offset % algorithm.size  # a key can be garbage
    return handle_at(Source(origin, scope, algorithm, address, key), layout.WRITE)


def mutex_algorithm(options: Options, max_waiters: int) -> Algorithm:
    if options.size == 1 and max_waiters > layout.MAX_WAITERS_FOR_ONE_BYTE:
        raise ValueError(
            f"a 1-byte mutex needs a segment with max_waiters of {layout.MAX_WAITERS_FOR_ONE_BYTE} "
            f"or fewer, and this one has {max_waiters}"
        )
    return _MUTEXES[options.size]


@dataclass(frozen=True)
class Site:
    origin: Origin
    scope: Scope
    address: int
    region: int
    offset: int  # in the region's file

    def mutex(self) -> Lock:
        return lock_at(self._source(_MUTEXES[self.origin.options.size]), 0, layout.WRITE)

    def rwlock(self) -> RWLock:
        return rwlock_at(self._source(RWLOCK), 0)

    def mutexes(self, count: int, stride: int) -> MutexArray:
        return MutexArray(self._source(_MUTEXES[self.origin.options.size], stride), count)

    def rwlocks(self, count: int, stride: int) -> RWLockArray:
        return RWLockArray(self._source(RWLOCK, stride), count)

    def semaphore(self) -> Semaphore:
        return semaphore_at(self._source(PERMITS))

    def monitor(self) -> Monitor:
        return monitor_at(self._source(MONITOR), self._next_word()._source(CONDVAR))

    def condition(self, lock: Lock | None) -> Condition:
        """With no lock, the word after it is its mutex, which nests as `threading`'s does."""
        if lock is None:
            origin = replace(self.origin, options=Options("mutex", {"recursive": True}))
            lock = replace(self._next_word(), origin=origin).mutex()
        return condition_at(lock, self._source(CONDVAR))

    def _next_word(self) -> "Site":
        step = layout.WORD_SIZE
        return replace(self, address=self.address + step, offset=self.offset + step)

    def _source(self, algorithm: Algorithm, stride: int = 0) -> Source:
        key = layout.make_key(self.region, self.offset, algorithm.kind)
        return Source(self.origin, self.scope, algorithm, self.address, key, stride)
