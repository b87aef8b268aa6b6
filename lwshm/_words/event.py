"""The 8-byte event's word. Its state counts every set and every clear, so an odd one is set.

A waiter's wait is over once the count has moved at all. So a set wakes all who were waiting even
if a clear follows at once, or the setter dies before it has told anyone. Nobody ever enters.
"""

from .._memory import layout
from .._slots.census import Census
from .word import Algorithm


class EventAlgorithm(Algorithm):
    def after_enter(self, state: int, mode: int, holder_id: int) -> int:
        return layout.BLOCKED

    def after_leave(self, state: int, mode: int, holder_id: int) -> int:
        return state

    def watched_part(self, state: int) -> int:
        return state

    def recovered(self, state: int, census: Census) -> int:
        return state


def is_set(state: int) -> bool:
    return state & 1 != 0


EVENT = EventAlgorithm(layout.KIND_EVENT, 8)
