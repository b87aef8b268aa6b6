"""The 8-byte event's word. Its state counts every set and every clear, so an odd one is set.

A waiter's wait is over once the count has moved at all. So a set wakes all who were waiting even
if a clear follows at once, or the setter dies before it has told anyone. Nobody ever enters.
"""

from . import layout, turns
from .census import Census
from .slots import Slots
from .word import Algorithm, Word


class FlagAlgorithm(Algorithm):
    def entered(self, state: int, mode: int, holder_id: int) -> int:
        return layout.BLOCKED

    def left(self, state: int, mode: int, holder_id: int) -> int:
        return state

    def gist(self, state: int) -> int:
        return state

    def mended(self, state: int, census: Census) -> int:
        return state


def is_set(state: int) -> bool:
    return state & 1 != 0


def change(slots: Slots, word: Word, to: bool) -> None:
    while True:
        value = word.load()
        state = layout.state_of(value)
        if is_set(state) == to:
            break  # whoever set it may have died, or been stopped, before waking anyone
        if word.cas(value, layout.with_state(value, (state + 1) & layout.EVENT_MASK)):
            break
    if to:
        turns.wake_all(slots, word)  # if we die first, the ends of their slices serve


FLAG = FlagAlgorithm(layout.KIND_EVENT, 8)
