"""Where a lock word is, which is all that it takes to make a handle."""

from __future__ import annotations

from .._holders.scope import Scope
from .._memory import layout
from .._system.arguments import whole_number
from .._system.frozen import Frozen
from .._words.barrier import BARRIER
from .._words.condition import CONDITION
from .._words.event import EVENT
from .._words.mutex import MONITOR, MUTEX
from .._words.options import Options, Origin
from .._words.rwlock import MUTEX_1, MUTEX_2, RWLOCK
from .._words.semaphore import SEMAPHORE
from .._words.word import Algorithm, Word
from .handle import Source, member_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import SupportsIndex


_MUTEXES = {algorithm.size: algorithm for algorithm in (MUTEX, MUTEX_2, MUTEX_1)}
_ALGORITHMS = {
    algorithm.kind: algorithm
    for algorithm in (*_MUTEXES.values(), MONITOR, RWLOCK, CONDITION, SEMAPHORE, EVENT, BARRIER)
}


def word_for(key: int, scope: Scope, base: int, name: str, group: int) -> Word:
    """The word of a lock in the segment, known by its key. The rest is for the history."""
    origin = Origin(None, "", (), Options("word", {}), str)
    algorithm, offset = _ALGORITHMS[layout.kind_of(key)], layout.offset_of(key)
    address = base + offset - offset % algorithm.size  # a key can be garbage
    return member_of(Source(origin, scope, algorithm, address, group), key, name)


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


class Location(Frozen):
    origin: Origin
    scope: Scope
    address: int
    region: int
    offset: int  # in the region's file

    def mutex_source(self, stride: int = 0) -> Source:
        return self.source(_MUTEXES[self.origin.options.size], stride)

    def with_options(self, options: Options) -> Location:
        return self.__replace__(origin=self.origin.__replace__(options=options))

    def next_word(self) -> Location:
        step = layout.WORD_SIZE
        return self.__replace__(address=self.address + step, offset=self.offset + step)

    def source(self, algorithm: Algorithm, stride: int = 0) -> Source:
        key = layout.make_key(self.region, self.offset, algorithm.kind)
        return Source(self.origin, self.scope, algorithm, self.address, key, stride)
