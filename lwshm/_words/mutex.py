"""The paper's 4-byte mutex.

| state  | meaning                                |
|--------|----------------------------------------|
| FREE   | nobody holds it                        |
| NOTICE | nobody holds it; the last holder died  |
| an id  | that slot's thread holds it, or did    |
"""

from .._memory import layout
from .._slots.census import Census
from .word import Algorithm


class MutexAlgorithm(Algorithm):
    def after_enter(self, state: int, mode: int, holder_id: int) -> int:
        return holder_id if state in (layout.FREE, layout.NOTICE) else layout.BLOCKED

    def after_leave(self, state: int, mode: int, holder_id: int) -> int:
        return layout.FREE if state == holder_id else state

    def named_holder(self, state: int) -> int:
        return state

    def recovered(self, state: int, census: Census) -> int:
        if census.writer:
            return census.writer
        if state == layout.FREE or state in census.stepping:
            return state
        return layout.NOTICE


MUTEX = MutexAlgorithm(layout.KIND_MUTEX, 4)
MONITOR = MutexAlgorithm(layout.KIND_MONITOR, 4)
