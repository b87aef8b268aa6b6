"""Changing a lock's queue: joining, leaving, waking whoever is due, and rebuilding the list.

Nothing here waits for another process. An edit that loses a race, or finds the list broken, marks
the word UNLINKED, which is always true enough. The queue decides order only; exclusion is the
word's alone.
"""

from . import guard, layout, line, machine
from .line import Member
from .slots import Slots, Waiter
from .word import Word

# The longest that the first in line sleeps between audits, and so about the longest that a dead
# holder goes unnoticed.
FRONT_SLICE = 20_000_000


def join(slots: Slots, word: Word, waiter: Waiter, mode: int) -> None:
    machine.store64(waiter.address + layout.SLOT_WANTS, layout.make_record(word.key, mode, 0))
    machine.store64(waiter.address + layout.SLOT_SINCE, machine.now())
    while True:
        value = word.load()
        tail = layout.tail_of(value)
        # Drawn after the load, so that it is later than the tail's.
        ticket = slots.arena.count_up(layout.LAST_TICKET) & layout.TICKET_MASK
        waiter.place = layout.make_place(ticket, tail, layout.JOINING)
        machine.store64(waiter.address + layout.SLOT_PLACE, waiter.place)
        if not layout.is_mark(tail):
            tail = waiter.id
        elif tail == layout.LINKING:
            tail = layout.UNLINKED  # the list being built may lack us
        if word.cas(value, layout.with_tail(value, tail)):
            break
    while True:  # the one in front may be leaving, and changing our link
        place = machine.load64(waiter.address + layout.SLOT_PLACE)
        waiter.place = layout.make_place(ticket, layout.next_of(place), layout.WAITING)
        if machine.cas64(waiter.address + layout.SLOT_PLACE, place, waiter.place):
            return


def leave(slots: Slots, word: Word, waiter: Waiter) -> None:
    """Take the waiter out, wherever it stands. Follow with `tend`."""
    members = line.walk(slots, word.key, layout.tail_of(word.load()))
    while True:
        place = machine.load64(waiter.address + layout.SLOT_PLACE)
        # From here the list is broken, as any walk can tell, until we or a survivor mend it.
        if machine.cas64(waiter.address + layout.SLOT_PLACE, place, 0):
            break
    if members is None or not unlink(slots, word, members, waiter.id, layout.next_of(place)):
        word.mark(layout.UNLINKED)
    machine.store64(waiter.address + layout.SLOT_WANTS, 0)
    waiter.place = 0


def unlink(slots: Slots, word: Word, members: list[Member], leaver: int, next_id: int) -> bool:
    for member in members:
        if layout.next_of(member.place) == leaver:
            return set_link(slots, member, next_id)
    while True:
        value = word.load()
        if layout.tail_of(value) != leaver or layout.is_mark(next_id):
            return False
        if word.cas(value, layout.with_tail(value, next_id)):
            return True


def set_link(slots: Slots, member: Member, next_id: int) -> bool:
    address = slots.address(member.id) + layout.SLOT_PLACE
    return machine.cas64(address, member.place, layout.with_next(member.place, next_id))


def is_turn(slots: Slots, word: Word, tail: int, place: int, mode: int) -> bool:
    """Whether no live waiter with a prior claim stands before this place. A newcomer's is 0."""
    for member in line.members(slots, word.key, tail):
        if place and not line.is_ahead(member, layout.ticket_of(place)):
            break
        shares = mode == layout.READ and layout.mode_of(member.wants) == layout.READ
        if not shares and is_waiting(member) and slots.is_alive(member.owner):
            return False
    return True


def is_waiting(member: Member) -> bool:
    # One that is still JOINING will look at the word itself before it sleeps.
    return layout.phase_of(member.place) == layout.WAITING


def tend(slots: Slots, word: Word, waiter: Waiter | None) -> None:
    """After any change to the word or the queue: wake whoever is due, and rebuild a broken list.

    Due are the oldest waiter or, if it reads, all the readers before the oldest writer. Newcomers
    stay out while the word has a tail, so the lock is theirs; they only have to enter.
    """
    value = word.load()
    if not layout.tail_of(value):
        return
    members = line.walk(slots, word.key, layout.tail_of(value))
    whole = members is not None
    if members is None:
        members = line.scan(slots, word.key)
    first = True
    for member in members:
        if not slots.is_alive(member.owner):
            whole = False
        elif is_waiting(member):
            mode = layout.mode_of(member.wants)
            due = word.admits(value, mode) and (first or mode == layout.READ)
            if due or (first and may_be_dozing(slots, member)):
                slots.wake(member.id)
            if not due or mode != layout.READ:
                break
            first = False
    if not whole and waiter is not None and guard.take(slots, waiter, word.key):
        relink(slots, word)
        guard.drop(waiter)


def may_be_dozing(slots: Slots, member: Member) -> bool:
    """Whether a waiter that has moved to the front may be in a sleep too long for the front."""
    since = machine.load64(slots.address(member.id) + layout.SLOT_SINCE)
    return since + FRONT_SLICE < machine.now()


def relink(slots: Slots, word: Word) -> None:
    """Under the guard: rebuild the list from the tickets, without the dead.

    Giving up or dying anywhere leaves the mark, under which the queue works as before.
    """
    word.mark(layout.LINKING)
    tail = 0
    for member in line.scan(slots, word.key):
        if not slots.is_alive(member.owner):
            slots.strike(member.id, member.owner, word.key)
        elif is_waiting(member) and set_link(slots, member, tail):
            tail = member.id
        else:
            return  # it has left, or its own CAS on the word may be yet to come
    while True:
        value = word.load()
        if layout.tail_of(value) != layout.LINKING:
            return
        if word.cas(value, layout.with_tail(value, tail)):
            return
