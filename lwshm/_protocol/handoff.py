"""Whose turn it is: the hand-off.

A release only frees the state. While the word has a tail, newcomers stay out, so the lock belongs
to the waiters that are due, and they enter when they wake. Due is whoever the state would still
admit after all the live waiters before it had entered: one writer, a run of readers, or as many as
there are permits. No grant is ever in flight, so none can be lost, or wasted on the dead.
"""

from .._memory import layout
from .._slots import guard
from .._slots.slots import Slots, Waiter
from .._system import machine
from .._words.word import Word
from . import waitq
from .waitq import QueueEntry

# The longest that the first in line sleeps between audits, and so about the longest that a dead
# holder goes unnoticed.
FRONT_SLICE = 16_000_000
# Hand-offs in a row that are spared their two system calls. The next finds out if the waiter died.
MOST_SKIPS = 32


def is_turn(slots: Slots, word: Word, value: int, waiter_id: int, mode: int) -> bool:
    """Whether this waiter is due, or, for an id of 0, a newcomer would be."""
    state = layout.state_of(value)
    for entry in waitq.chosen_first(waitq.read_queue(slots, word.key, layout.tail_of(value))):
        if entry.id == waiter_id:
            if layout.phase_of(entry.place) == layout.HELD_BACK:
                return False
            break
        if waitq.is_waiting(entry) and slots.is_alive(entry.owner):
            state = state_after(word, state, entry)
            if state == layout.BLOCKED:
                return False
    return word.admits(layout.make_word(state, 0), mode)


def state_after(word: Word, state: int, entry: QueueEntry) -> int:
    return word.attrs.algorithm.after_enter(state, layout.mode_of(entry.wants), entry.id)


def wake_next(slots: Slots, word: Word, waiter: Waiter | None) -> None:
    """After any change to the word or the queue: wake whoever is due, and rebuild a broken list."""
    value = word.load()
    if not layout.tail_of(value):
        return
    entries = waitq.walk(slots, word.key, layout.tail_of(value))
    whole = entries is not None
    if entries is None:
        entries = waitq.scan(slots, word.key)
    whole = wake_due(slots, word, value, entries) and whole
    wake_out_of_turn(slots, word, value, entries)
    if not whole and waiter is not None and guard.take(slots, waiter, word.key):
        waitq.relink(slots, word)
        guard.drop(waiter)


def can_be_skipped(slots: Slots, word: Word) -> bool:
    """An unfair mutex is released many times before the waiter that it woke gets to run."""
    attrs = word.attrs
    entries = waitq.walk(slots, word.key, layout.tail_of(word.load())) if attrs.skips_left else None
    if entries:
        first = waitq.chosen_first(entries)[0]
        if waitq.is_waiting(first) and slots.is_rung(first.id):
            attrs.skips_left = max(0, attrs.skips_left - 1)
            return True
    attrs.skips_left = MOST_SKIPS
    return False


def wake_all(slots: Slots, word: Word) -> None:
    for entry in waitq.read_queue(slots, word.key, layout.tail_of(word.load())):
        slots.wake(entry.id)


def notify(slots: Slots, word: Word, count: int) -> None:
    """Notify up to `count` live waiters, oldest first. The paper's signal and broadcast."""
    for entry in waitq.read_queue(slots, word.key, layout.tail_of(word.load())):
        if count <= 0:
            return
        if layout.phase_of(entry.place) != layout.WAITING or not slots.is_alive(entry.owner):
            continue
        if waitq.set_phase(slots, entry, layout.WAITING, layout.CHOSEN):
            slots.wake(entry.id)  # if we die first, the end of its slice serves
            count -= 1


def wake_due(slots: Slots, word: Word, value: int, entries: list[QueueEntry]) -> bool:
    """False if it came across the dead."""
    state = layout.state_of(value)
    all_alive = first = True
    for entry in waitq.chosen_first(entries):
        if not slots.is_alive(entry.owner):
            all_alive = False
        elif waitq.is_waiting(entry):
            state = state_after(word, state, entry)
            if state != layout.BLOCKED or (first and may_oversleep(slots, entry)):
                slots.wake(entry.id)
            if state == layout.BLOCKED or not word.admits(layout.make_word(state, 0), layout.READ):
                break
            first = False
    return all_alive


def wake_out_of_turn(slots: Slots, word: Word, value: int, entries: list[QueueEntry]) -> None:
    """Biased readers and upgraders that can enter, and any upgrader that must give way."""
    upgrading = False
    for entry in entries:
        if layout.stage_of(entry.wants) == layout.OUT_OF_TURN:
            mode = layout.mode_of(entry.wants)
            if is_open_out_of_turn(word, value, mode) or (upgrading and mode == layout.UPGRADE):
                slots.wake(entry.id)
            upgrading = upgrading or mode == layout.UPGRADE


def is_open_out_of_turn(word: Word, value: int, mode: int) -> bool:
    """Only while readers hold it: a free lock has been handed to someone."""
    return 0 < layout.state_of(value) <= layout.MAX_READERS and word.admits(value, mode)


def is_upgrade_ahead(slots: Slots, word: Word, waiter_id: int) -> bool:
    for entry in waitq.read_queue(slots, word.key, layout.tail_of(word.load())):
        if entry.id == waiter_id:
            break
        upgrades = layout.mode_of(entry.wants) == layout.UPGRADE and waitq.is_waiting(entry)
        if upgrades and slots.is_alive(entry.owner):
            return True
    return False


def may_oversleep(slots: Slots, entry: QueueEntry) -> bool:
    """Whether a waiter that has moved to the front may be in a sleep too long for the front."""
    if layout.mode_of(entry.wants) == layout.NOTIFICATION:
        return False  # it has no holder to watch
    since = machine.load64(slots.address(entry.id) + layout.SLOT_SINCE)
    return since < slots.liveness.host_time() - FRONT_SLICE
