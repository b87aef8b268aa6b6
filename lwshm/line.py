"""Reading a lock's queue, which takes no lock and writes nothing.

The waiters' places are the truth, and their tickets give the order. The paper's reverse list is a
shortcut to them. A list that passes every check in `walk` has everyone who has joined: no edit
links past one, and a slot that is used again gets a later ticket than all that pointed to it.
"""

from . import layout, machine
from .slots import Slots


class Member:
    """One waiter, as it was seen at one instant."""

    id: int
    owner: int
    place: int
    wants: int


def members(slots: Slots, key: int, tail: int) -> list[Member]:
    """The lock's waiters, oldest first."""
    line = walk(slots, key, tail)
    return line if line is not None else scan(slots, key)


def walk(slots: Slots, key: int, tail: int) -> list[Member] | None:
    """Follow the list from its tail. None if the word bears a mark, or a link is broken."""
    line: list[Member] = []
    behind = None
    room = slots.capacity
    slot_id = tail
    while slot_id:
        if slot_id > slots.capacity or not room:
            return None
        member = read(slots, slot_id)
        if member is None or not layout.same_word(member.wants, key):
            return None
        if behind is not None and not is_ahead(member, layout.ticket_of(behind.place)):
            return None
        line.append(member)
        behind, room = member, room - 1
        slot_id = layout.next_of(member.place)
    line.reverse()
    return line


def scan(slots: Slots, key: int) -> list[Member]:
    """Find the waiters without the list, by looking at every slot."""
    line: list[Member] = []
    for slot_id in range(1, slots.used() + 1):
        member = read(slots, slot_id)
        if member is not None and layout.same_word(member.wants, key):
            insert_in_order(line, member)
    return line


def insert_in_order(line: list[Member], member: Member) -> None:
    low, high = 0, len(line)
    while low < high:
        middle = (low + high) // 2
        if is_ahead(line[middle], layout.ticket_of(member.place)):
            low = middle + 1
        else:
            high = middle
    line.insert(low, member)


def chosen_first(line: list[Member]) -> list[Member]:
    """The order of service: whom a policy has chosen, then the rest."""
    for member in line:
        if layout.phase_of(member.place) == layout.CHOSEN:
            rest = [other for other in line if other is not member]
            return [member, *rest]
    return line


def is_waiting(member: Member) -> bool:
    # One that is still JOINING will look at the word itself before it sleeps.
    return layout.WAITING <= layout.phase_of(member.place) <= layout.HELD_BACK


def is_ahead(member: Member, ticket: int) -> bool:
    return layout.is_earlier(layout.ticket_of(member.place), ticket)


def read(slots: Slots, slot_id: int) -> Member | None:
    """The wait that a slot is in, if it stayed in the same one while it was read."""
    address = slots.address(slot_id)
    before = machine.load64(address + layout.SLOT_PLACE)
    if not before:
        return None
    owner = slots.owner(slot_id)
    wants = machine.load64(address + layout.SLOT_WANTS)
    place = machine.load64(address + layout.SLOT_PLACE)
    if not owner or not place or layout.ticket_of(place) != layout.ticket_of(before):
        return None
    member = Member.__new__(Member)
    member.id, member.owner, member.place, member.wants = slot_id, owner, place, wants
    return member
