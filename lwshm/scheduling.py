"""Policies: a releaser's say in who goes next.

A choice is a change of phase in the waiter's place, so it lapses if that waiter leaves or dies,
and the oldest goes instead. The user's function runs only after the lock has been released, with
the oldest waiter held back for a limited time. So nothing that it does can wedge the lock.
"""

from . import layout, line, machine, standing, turns, waitq
from .holds import Holder
from .line import Member
from .slots import Slots
from .word import Word


def prepare(word: Word, holder: Holder) -> list[Member] | None:
    """Just before the release. If this gives the waiters, `conclude` must follow the release."""
    slots, policy = holder.slots, word.family.policy
    while True:
        members = candidates(slots, word)
        if callable(policy):
            members = [member for member in members if slots.is_alive(member.owner)]
            if len(members) < 2 or holder.choosing:
                return None
            if waitq.set_phase(slots, members[0], layout.WAITING, layout.HELD_BACK):
                return members
        else:
            pick = live_pick(slots, members, policy == "lifo")
            if pick is None or waitq.set_phase(slots, pick, layout.WAITING, layout.CHOSEN):
                return None


def candidates(slots: Slots, word: Word) -> list[Member]:
    """The waiters, oldest first; or none, if an earlier release's choice is still open."""
    found = []
    for member in line.members(slots, word.key, layout.tail_of(word.load())):
        if layout.phase_of(member.place) == layout.WAITING:
            found.append(member)
        elif line.is_waiting(member) and is_in_play(slots, word, member):
            return []
    return found


def is_in_play(slots: Slots, word: Word, member: Member) -> bool:
    return (word.family.barges and slots.is_rung(member.id)) or slots.is_alive(member.owner)


def live_pick(slots: Slots, members: list[Member], newest: bool) -> Member | None:
    """None if there is no choice to make. Each probe is a system call, so only picks get one."""
    while len(members) > 1:
        pick = members[-1] if newest else most_urgent(slots, members)
        if slots.is_alive(pick.owner):
            return pick
        members.remove(pick)
    return None


def most_urgent(slots: Slots, members: list[Member]) -> Member:
    """Of equals, the oldest."""
    best, highest = members[0], 0
    for member in members:
        # With the sign bit flipped, unsigned order is signed order.
        rank = machine.load64(slots.address(member.id) + layout.SLOT_APP_DATA) ^ layout.SIGN_BIT
        if rank > highest:
            best, highest = member, rank
    return best


def conclude(word: Word, holder: Holder, members: list[Member]) -> None:
    slots, oldest = holder.slots, members[0]
    memory = word.family.scope.keeps  # no hold keeps the word mapped any more
    try:
        holder.choosing = True
        pick = ask(word, slots, members)
        if pick is not oldest and is_held_back(slots, oldest):
            waitq.set_phase(slots, pick, layout.WAITING, layout.CHOSEN)
    finally:
        holder.choosing = False
        waitq.set_phase(slots, oldest, layout.HELD_BACK, layout.WAITING)
        if memory is not None:
            turns.tend(slots, word, None)


def is_held_back(slots: Slots, member: Member) -> bool:
    return waitq.set_phase(slots, member, layout.HELD_BACK, layout.HELD_BACK)


def ask(word: Word, slots: Slots, members: list[Member]) -> Member:
    policy = word.family.policy
    parties = [standing.waiter_seat(slots, member, True).party() for member in members]
    try:
        pick = policy(list(parties)) if callable(policy) else None
        for position, party in enumerate(parties):
            if party is pick:
                return members[position]
        raise TypeError(f"a policy must return one of the waiters, not {type(pick).__name__}")
    except Exception:
        import logging  # only now: few programs get here, and every fork pays for it

        logging.getLogger("lwshm").exception("a lock's policy failed, so the oldest waiter goes")
    return members[0]
