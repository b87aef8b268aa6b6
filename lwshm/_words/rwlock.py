"""The paper's 4-byte read-write lock, and its 2-byte and 1-byte mutexes.

| state            | meaning                                         |
|------------------|-------------------------------------------------|
| FREE             | nobody holds it                                 |
| NOTICE           | nobody holds it; the last exclusive holder died |
| 1 .. MAX_READERS | that many readers, some of whom may be dead     |
| WRITER           | one thread holds it exclusively, or did         |

A count may safely be too high, which delays writers until an audit. It is never too low.
"""

from .._memory import layout
from .._slots.census import Census
from .word import Algorithm


class RwlockAlgorithm(Algorithm):
    def after_enter(self, state: int, mode: int, holder_id: int) -> int:
        if mode == layout.UPGRADE:
            return layout.WRITER if state == 1 else layout.BLOCKED
        if mode == layout.READ and state < layout.MAX_READERS:
            return state + 1
        return layout.WRITER if state in (layout.FREE, layout.NOTICE) else layout.BLOCKED

    def after_leave(self, state: int, mode: int, holder_id: int) -> int:
        if mode == layout.READ:
            return state - 1 if 0 < state <= layout.MAX_READERS else state
        return layout.FREE if state == layout.WRITER else state

    def may_unblock(self, before: int, after: int) -> bool:
        return after <= 1 or before >= layout.MAX_READERS  # the one left may want to upgrade

    def recovered(self, state: int, census: Census) -> int:
        if census.writer:
            return layout.WRITER
        if state <= layout.MAX_READERS or census.readers:
            return census.sharers(state)
        if state == layout.WRITER and census.stepping:
            return state
        return layout.NOTICE


RWLOCK = RwlockAlgorithm(layout.KIND_RWLOCK, 4)
# A mutex with no room for its owner's id is a read-write lock that nobody reads.
MUTEX_2 = RwlockAlgorithm(layout.KIND_MUTEX_2, 2)
MUTEX_1 = RwlockAlgorithm(layout.KIND_MUTEX_1, 1)
