"""The paper's 4-byte condition variable: a queue that nobody ever enters from.

Its waiters are woken by being CHOSEN, which races with their leaving by one CAS on their place.
So it needs no mutex of its own, and its state is always zero.
"""

from . import layout, line, waitq
from .census import Census
from .slots import Slots
from .word import Algorithm, Word


class CondvarAlgorithm(Algorithm):
    def entered(self, state: int, mode: int, holder_id: int) -> int:
        return layout.BLOCKED

    def left(self, state: int, mode: int, holder_id: int) -> int:
        return state

    def mended(self, state: int, census: Census) -> int:
        return layout.FREE


def signal(slots: Slots, word: Word, count: int) -> None:
    """Notify up to `count` live waiters, oldest first. The paper's signal and broadcast."""
    for member in line.members(slots, word.key, layout.tail_of(word.load())):
        if count <= 0:
            return
        if layout.phase_of(member.place) != layout.WAITING or not slots.is_alive(member.owner):
            continue
        if waitq.set_phase(slots, member, layout.WAITING, layout.CHOSEN):
            slots.wake(member.id)  # if we die first, the end of its slice serves
            count -= 1


CONDVAR = CondvarAlgorithm(layout.KIND_CONDITION, 4)
