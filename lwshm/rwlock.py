"""The paper's 4-byte read-write lock.

| state            | meaning                                         |
|------------------|-------------------------------------------------|
| FREE             | nobody holds it                                 |
| NOTICE           | nobody holds it; the last exclusive holder died |
| 1 .. MAX_READERS | that many readers, some of whom may be dead     |
| WRITER           | one thread holds it exclusively, or did         |

A count may safely be too high, which delays writers until an audit. It is never too low.
"""

from . import layout
from .census import Census
from .word import Algorithm


class RwlockAlgorithm(Algorithm):
    def __init__(self) -> None:
        self.kind = layout.KIND_RWLOCK

    def entered(self, state: int, mode: int, holder_id: int) -> int:
        if mode == layout.READ and state < layout.MAX_READERS:
            return state + 1
        return layout.WRITER if state in (layout.FREE, layout.NOTICE) else layout.BLOCKED

    def left(self, state: int, mode: int, holder_id: int) -> int:
        if mode == layout.READ:
            return state - 1 if 0 < state <= layout.MAX_READERS else state
        return layout.FREE if state == layout.WRITER else state

    def mended(self, state: int, census: Census) -> int:
        if census.writer:
            return layout.WRITER
        if state <= layout.MAX_READERS or census.readers:
            # Whoever is in mid-step may be among the counted; a later audit will know.
            most = census.readers + len(census.stepping)
            return max(census.readers, min(state, most))
        if state == layout.WRITER and census.stepping:
            return state
        return layout.NOTICE


RWLOCK = RwlockAlgorithm()
