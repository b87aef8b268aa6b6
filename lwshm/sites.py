"""From the place of a lock word to the handle that users get."""

from dataclasses import dataclass, replace
from typing import SupportsIndex

from . import layout
from .arguments import whole_number
from .arrays import MutexArray, RWLockArray
from .barrier import Barrier, barrier_at
from .condition import Condition, Monitor, condition_at, monitor_at
from .condvar import CONDVAR
from .event import Event, event_at
from .flag import FLAG
from .handle import Source, handle_at
from .mutex import MONITOR, MUTEX
from .options import Options, Origin
from .permits import PERMITS
from .primitives import Lock, RWLock, lock_at, rwlock_at
from .rounds import ROUNDS
from .rwlock import MUTEX_1, MUTEX_2, RWLOCK
from .scope import Scope
from .semaphore import Semaphore, semaphore_at
from .word import Algorithm, Word

_MUTEXES = {algorithm.size: algorithm for algorithm in (MUTEX, MUTEX_2, MUTEX_1)}
_ALGORITHMS = {
    algorithm.kind: algorithm
    for algorithm in (*_MUTEXES.values(), MONITOR, RWLOCK, CONDVAR, PERMITS, FLAG, ROUNDS)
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


def new_semaphore(value: SupportsIndex) -> int:
    """Its first word."""
    permits = whole_number("value", value, 0, layout.MAX_FREE_PERMITS)
    return layout.make_word(layout.make_permits(permits, 0), 0)


def new_barrier(parties: SupportsIndex, max_waiters: int) -> int:
    """Its first word. Each party needs a slot."""
    count = whole_number("parties", parties, 1, max_waiters)
    return layout.make_word(layout.make_barrier(layout.FILLING, count, 0), 0)


@dataclass(frozen=True)
class Site:
    origin: Origin
    scope: Scope
    address: int
    region: int
    offset: int  # in the region's file

    def mutex(self) -> Lock:
        return lock_at(self.source(_MUTEXES[self.origin.options.size]), 0, layout.WRITE)

    def rwlock(self) -> RWLock:
        return rwlock_at(self.source(RWLOCK), 0)

    def mutexes(self, count: int, stride: int) -> MutexArray:
        return MutexArray(self.source(_MUTEXES[self.origin.options.size], stride), count)

    def rwlocks(self, count: int, stride: int) -> RWLockArray:
        return RWLockArray(self.source(RWLOCK, stride), count)

    def semaphore(self) -> Semaphore:
        return semaphore_at(self.source(PERMITS))

    def event(self) -> Event:
        return event_at(self.source(FLAG))

    def barrier(self, parties: int) -> Barrier:
        return barrier_at(self.source(ROUNDS), parties)

    def monitor(self) -> Monitor:
        return monitor_at(self.source(MONITOR), self._next_word().source(CONDVAR))

    def condition(self, lock: Lock | None) -> Condition:
        """With no lock, the word after it is its mutex, which nests as `threading`'s does."""
        if lock is None:
            origin = replace(self.origin, options=Options("mutex", {"recursive": True}))
            lock = replace(self._next_word(), origin=origin).mutex()
        return condition_at(lock, self.source(CONDVAR))

    def _next_word(self) -> "Site":
        step = layout.WORD_SIZE
        return replace(self, address=self.address + step, offset=self.offset + step)

    def source(self, algorithm: Algorithm, stride: int = 0) -> Source:
        key = layout.make_key(self.region, self.offset, algorithm.kind)
        return Source(self.origin, self.scope, algorithm, self.address, key, stride)
