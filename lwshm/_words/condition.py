"""The paper's 4-byte condition variable: a queue that nobody ever enters from.

Its waiters are woken by being CHOSEN, which races with their leaving by one CAS on their place.
So it needs no mutex of its own, and its state is always zero.
"""

from .._memory import layout
from .._slots.census import Census
from .word import Algorithm


class ConditionAlgorithm(Algorithm):
    def after_enter(self, state: int, mode: int, holder_id: int) -> int:
        return layout.BLOCKED

    def after_leave(self, state: int, mode: int, holder_id: int) -> int:
        return state

    def recovered(self, state: int, census: Census) -> int:
        return layout.FREE


CONDITION = ConditionAlgorithm(layout.KIND_CONDITION, 4)
