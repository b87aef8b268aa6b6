"""Whose turn it is: the hand-off.

A release only frees the state. While the word has a tail, newcomers stay out, so the lock belongs
to the waiters that are due, and they enter when they wake. Due is whoever the state would still
admit after all the live waiters before it had entered: one writer, a run of readers, or as many as
there are permits. No grant is ever in flight, so none can be lost, or wasted on the dead.
"""

from . import guard, layout, line, machine, waitq
from .line import Member
from .slots import Slots, Waiter
from .word import Word

# The longest that the first in line sleeps between audits, and so about the longest that a dead
# holder goes unnoticed.
FRONT_SLICE = 16_000_000
# Hand-offs in a row that are spared their two system calls. The next finds out if the waiter died.
MOST_SKIPS = 32


def is_turn(slots: Slots, word: Word, value: int, waiter_id: int, mode: int) -> bool:
    """Whether this waiter is due, or, for an id of 0, a newcomer would be."""
    state = layout.state_of(value)
    for member in line.chosen_first(line.members(slots, word.key, layout.tail_of(value))):
        if member.id == waiter_id:
            if layout.phase_of(member.place) == layout.HELD_BACK:
                return False
            break
        if line.is_waiting(member) and slots.is_alive(member.owner):
            state = after(word, state, member)
            if state == layout.BLOCKED:
                return False
    return word.admits(layout.make_word(state, 0), mode)


def after(word: Word, state: int, member: Member) -> int:
    return word.family.algorithm.entered(state, layout.mode_of(member.wants), member.id)


def tend(slots: Slots, word: Word, waiter: Waiter | None) -> None:
    """After any change to the word or the queue: wake whoever is due, and rebuild a broken list."""
    value = word.load()
    if not layout.tail_of(value):
        return
    members = line.walk(slots, word.key, layout.tail_of(value))
    whole = members is not None
    if members is None:
        members = line.scan(slots, word.key)
    whole = wake_due(slots, word, value, members) and whole
    wake_out_of_turn(slots, word, value, members)
    if not whole and waiter is not None and guard.take(slots, waiter, word.key):
        waitq.relink(slots, word)
        guard.drop(waiter)


def can_be_skipped(slots: Slots, word: Word) -> bool:
    """An unfair mutex is released many times before the waiter that it woke gets to run."""
    family = word.family
    members = line.walk(slots, word.key, layout.tail_of(word.load())) if family.skips_left else None
    if members:
        first = line.chosen_first(members)[0]
        if line.is_waiting(first) and slots.is_rung(first.id):
            family.skips_left = max(0, family.skips_left - 1)
            return True
    family.skips_left = MOST_SKIPS
    return False


def wake_all(slots: Slots, word: Word) -> None:
    for member in line.members(slots, word.key, layout.tail_of(word.load())):
        slots.wake(member.id)


def wake_due(slots: Slots, word: Word, value: int, members: list[Member]) -> bool:
    """False if it came across the dead."""
    state = layout.state_of(value)
    all_alive = first = True
    for member in line.chosen_first(members):
        if not slots.is_alive(member.owner):
            all_alive = False
        elif line.is_waiting(member):
            state = after(word, state, member)
            if state != layout.BLOCKED or (first and may_be_dozing(slots, member)):
                slots.wake(member.id)
            if state == layout.BLOCKED or not word.admits(layout.make_word(state, 0), layout.READ):
                break
            first = False
    return all_alive


def wake_out_of_turn(slots: Slots, word: Word, value: int, members: list[Member]) -> None:
    """Biased readers and upgraders that can enter, and any upgrader that must give way."""
    upgrading = False
    for member in members:
        if layout.stage_of(member.wants) == layout.OUT_OF_TURN:
            mode = layout.mode_of(member.wants)
            if is_open_out_of_turn(word, value, mode) or (upgrading and mode == layout.UPGRADE):
                slots.wake(member.id)
            upgrading = upgrading or mode == layout.UPGRADE


def is_open_out_of_turn(word: Word, value: int, mode: int) -> bool:
    """Only while readers hold it: a free lock has been handed to someone."""
    return 0 < layout.state_of(value) <= layout.MAX_READERS and word.admits(value, mode)


def is_upgrade_ahead(slots: Slots, word: Word, waiter_id: int) -> bool:
    for member in line.members(slots, word.key, layout.tail_of(word.load())):
        if member.id == waiter_id:
            break
        upgrades = layout.mode_of(member.wants) == layout.UPGRADE and line.is_waiting(member)
        if upgrades and slots.is_alive(member.owner):
            return True
    return False


def may_be_dozing(slots: Slots, member: Member) -> bool:
    """Whether a waiter that has moved to the front may be in a sleep too long for the front."""
    if layout.mode_of(member.wants) == layout.NOTIFICATION:
        return False  # it has no holder to watch
    since = machine.load64(slots.address(member.id) + layout.SLOT_SINCE)
    return since < slots.liveness.host_time() - FRONT_SLICE
