"""Changing a lock's queue: joining, leaving, and rebuilding the list.

Nothing here waits for another process. An edit that loses a race, or finds the list broken, marks
the word UNLINKED, which is always true enough. The queue decides order only; exclusion is the
word's alone.
"""

from . import layout, line, machine
from .line import Member
from .slots import Slots, Waiter
from .word import Word


def join(slots: Slots, word: Word, waiter: Waiter, wants: int) -> None:
    waiter.wants = wants
    waiter.held_back_until = 0
    waiter.chosen = False
    machine.store64(waiter.address + layout.SLOT_WANTS, wants)
    machine.store64(waiter.address + layout.SLOT_SINCE, slots.liveness.host_time())
    machine.store64(waiter.address + layout.SLOT_STALLS, waiter.stalls)
    while True:
        value = word.load()
        tail = layout.tail_of(value)
        # Drawn after the load, so that it is later than the tail's.
        ticket = slots.arena.count_up(layout.LAST_TICKET) & layout.TICKET_MASK
        waiter.place = layout.make_place(ticket, tail, layout.JOINING)
        machine.store64(waiter.address + layout.SLOT_PLACE, waiter.place)
        if not layout.is_mark(tail):
            tail = waiter.id if layout.can_be_tail(waiter.id, word.size) else layout.UNLINKED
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
    """Take the waiter out, wherever it stands. Follow with `turns.tend`."""
    members = line.walk(slots, word.key, layout.tail_of(word.load()))
    while True:
        place = machine.load64(waiter.address + layout.SLOT_PLACE)
        waiter.chosen = waiter.chosen or layout.phase_of(place) == layout.CHOSEN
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
        if layout.tail_of(value) != leaver or not layout.can_be_tail(next_id, word.size):
            return False
        if word.cas(value, layout.with_tail(value, next_id)):
            return True


def set_link(slots: Slots, member: Member, next_id: int) -> bool:
    address = slots.address(member.id) + layout.SLOT_PLACE
    return machine.cas64(address, member.place, layout.with_next(member.place, next_id))


def set_phase(slots: Slots, member: Member, old: int, new: int) -> bool:
    """False if the member is not in the old phase, or has left that wait."""
    address = slots.address(member.id) + layout.SLOT_PLACE
    while True:
        place = machine.load64(address)
        if layout.with_next(place, 0) != layout.make_place(layout.ticket_of(member.place), 0, old):
            return False
        if machine.cas64(address, place, layout.with_phase(place, new)):
            return True


def stand_aside(waiter: Waiter) -> bool:
    """Keep the place, but be owed no turn, as one that is still joining. False if it had none."""
    field = waiter.address + layout.SLOT_PLACE
    while True:
        place = machine.load64(field)
        if layout.phase_of(place) < layout.WAITING:
            return False
        if machine.cas64(field, place, layout.with_phase(place, layout.JOINING)):
            return True


def stand_again(waiter: Waiter) -> None:
    """If an exception comes first, the waiter's next `check_place` has it join again."""
    field = waiter.address + layout.SLOT_PLACE
    while True:
        place = machine.load64(field)
        if not place or machine.cas64(field, place, layout.with_phase(place, layout.WAITING)):
            return


def relink(slots: Slots, word: Word) -> None:
    """Under the guard: rebuild the list from the tickets, without the dead.

    Giving up or dying anywhere leaves the mark, under which the queue works as before.
    """
    word.mark(layout.LINKING)
    tail = 0
    for member in line.scan(slots, word.key):
        if not slots.is_alive(member.owner):
            machine.cas64(slots.address(member.id) + layout.SLOT_PLACE, member.place, 0)
        elif not line.is_waiting(member):
            return  # its own CAS on the word may be yet to come
        elif layout.can_be_tail(member.id, word.size) and set_link(slots, member, tail):
            tail = member.id
        else:
            return
    while True:
        value = word.load()
        if layout.tail_of(value) != layout.LINKING:
            return
        if word.cas(value, layout.with_tail(value, tail)):
            return
