"""Policies: a releaser's say in who goes next.

A choice is a change of phase in the waiter's place, so it lapses if that waiter leaves or dies,
and the oldest goes instead. The user's function runs only after the lock has been released, with
the oldest waiter held back for a limited time. So nothing that it does can wedge the lock.
"""

import sys

from .._holders.holder import Holder
from .._memory import layout
from .._slots.slots import Slots
from .._system import machine
from .._words.word import Word
from . import handoff, hints, survey, waitq
from .waitq import QueueEntry


def prepare(word: Word, holder: Holder) -> list[QueueEntry] | None:
    """Just before the release. If this gives the waiters, `conclude` must follow the release."""
    slots, policy = holder.slots, word.attrs.policy
    while True:
        entries = candidates(slots, word)
        if callable(policy):
            entries = [entry for entry in entries if slots.is_alive(entry.owner)]
            if len(entries) < 2 or holder.choosing:
                return None
            if waitq.set_phase(slots, entries[0], layout.WAITING, layout.HELD_BACK):
                hints.forget_front(slots, word)
                return entries
        else:
            pick = live_pick(slots, entries, policy == "lifo")
            if pick is None:
                return None
            if waitq.set_phase(slots, pick, layout.WAITING, layout.CHOSEN):
                hints.forget_front(slots, word)
                return None


def candidates(slots: Slots, word: Word) -> list[QueueEntry]:
    """The waiters, oldest first; or none, if an earlier release's choice is still open."""
    found = []
    for entry in waitq.read_queue(slots, word.key, layout.tail_of(word.load())):
        if layout.phase_of(entry.place) == layout.WAITING:
            found.append(entry)
        elif waitq.is_waiting(entry) and is_in_play(slots, word, entry):
            hints.forget_front(slots, word)  # in case its chooser died first
            return []
    return found


def is_in_play(slots: Slots, word: Word, entry: QueueEntry) -> bool:
    return (word.attrs.barges and slots.is_rung(entry.id)) or slots.is_alive(entry.owner)


def live_pick(slots: Slots, entries: list[QueueEntry], newest: bool) -> QueueEntry | None:
    """None if there is no choice to make. Each probe is a system call, so only picks get one."""
    while len(entries) > 1:
        pick = entries[-1] if newest else most_urgent(slots, entries)
        if slots.is_alive(pick.owner):
            return pick
        entries.remove(pick)
    return None


def most_urgent(slots: Slots, entries: list[QueueEntry]) -> QueueEntry:
    """Of equals, the oldest."""
    best, highest = entries[0], 0
    for entry in entries:
        # With the sign bit flipped, unsigned order is signed order.
        rank = machine.load64(slots.address(entry.id) + layout.SLOT_APP_DATA) ^ layout.SIGN_BIT
        if rank > highest:
            best, highest = entry, rank
    return best


def conclude(word: Word, holder: Holder, entries: list[QueueEntry]) -> None:
    slots, oldest = holder.slots, entries[0]
    memory = word.attrs.scope.keeps  # no hold keeps the word mapped any more
    try:
        holder.choosing = True
        pick = ask(word, slots, entries)
        if pick is not oldest and is_held_back(slots, oldest):
            waitq.set_phase(slots, pick, layout.WAITING, layout.CHOSEN)
            hints.forget_front(slots, word)
    finally:
        holder.choosing = False
        waitq.set_phase(slots, oldest, layout.HELD_BACK, layout.WAITING)
        if memory is not None:
            handoff.wake_next(slots, word, None)


def is_held_back(slots: Slots, entry: QueueEntry) -> bool:
    return waitq.set_phase(slots, entry, layout.HELD_BACK, layout.HELD_BACK)


def ask(word: Word, slots: Slots, entries: list[QueueEntry]) -> QueueEntry:
    policy = word.attrs.policy
    parties = [survey.as_participant(slots, entry, True).party() for entry in entries]
    try:
        pick = machine.call_user(policy, (list(parties),)) if callable(policy) else None
        for position, party in enumerate(parties):
            if party is pick:
                return entries[position]
        raise TypeError(f"a policy must return one of the waiters, not {type(pick).__name__}")
    except Exception:
        logging = sys.modules["logging"]  # which making the handle has imported
        logging.getLogger("lwshm").exception("a lock's policy failed, so the oldest waiter goes")
    return entries[0]
