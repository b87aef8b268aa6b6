"""One try at what a thread is waiting for, with due regard for the queue."""

from . import layout, machine, steps, turns
from .holds import Hold
from .slots import Slots, Waiter
from .word import Word


def as_newcomer(word: Word, hold: Hold) -> bool:
    """The cheap try, which reads nothing but the word."""
    value = word.load()
    if layout.tail_of(value) and not word.family.barges:
        return False
    return steps.enter(word, hold, value)


def in_turn(slots: Slots, word: Word, hold: Hold, waiter: Waiter) -> bool:
    """Whether the wait is over. The waiter need not have joined the queue."""
    if layout.kind_of(word.key) == layout.KIND_CONDITION:
        return layout.phase_of(machine.load64(waiter.address + layout.SLOT_PLACE)) == layout.CHOSEN
    if hold.asked == layout.NOTIFICATION:
        return word.family.algorithm.gist(layout.state_of(word.load())) != hold.seen
    if hold.asked == layout.UPGRADE:
        # Each of two would wait for the other's read, so the later gives up.
        return upgrade(word, hold) or turns.is_upgrade_ahead(slots, word, waiter.id)
    waiter_id = waiter.id if waiter.place else 0
    while True:
        value = word.load()
        if not word.admits(value, hold.asked):
            return False
        if layout.tail_of(value) and not (
            (word.family.barges and not waiter_id)
            or is_biased_in(slots, word, hold, value)
            or turns.is_turn(slots, word, value, waiter_id, hold.asked)
        ):
            return False
        if steps.enter(word, hold, value):
            return True


def upgrade(word: Word, hold: Hold) -> bool:
    """It needs no turn: every writer in the queue is waiting for our read."""
    while True:
        value = word.load()
        if not word.admits(value, layout.UPGRADE):
            return False
        if steps.upgrade(word, hold, value):
            return True


def is_biased_in(slots: Slots, word: Word, hold: Hold, value: int) -> bool:
    """Past writers, but not past an upgrade: readers who all want one would never get it."""
    if not word.family.read_bias or not turns.is_open_out_of_turn(word, value, hold.asked):
        return False
    return not turns.is_upgrade_ahead(slots, word, 0)


def wants(word: Word, hold: Hold) -> int:
    biased = word.family.read_bias and hold.asked == layout.READ
    stage = layout.OUT_OF_TURN if biased or hold.asked == layout.UPGRADE else 0
    return layout.make_record(word.key, hold.asked, stage)
