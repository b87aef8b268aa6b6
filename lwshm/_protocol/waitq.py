"""The paper's wait queue: reading it, entering and leaving it, and rebuilding its list.

The waiters' places are the truth, and their tickets give the order. The paper's reverse list is a
shortcut to them. A list that passes every check in `walk` has everyone who has joined: no edit
links past one, and a slot that is used again gets a later ticket than all that pointed to it.

Nothing here waits for another process. An edit that loses a race, or finds the list broken, marks
the word UNLINKED, which is always true enough. The queue decides order only; exclusion is the
word's alone.
"""

from .._memory import layout
from .._slots.slots import Slots, Waiter
from .._system import machine
from .._words.word import Word
from . import hints


class QueueEntry:
    """One waiter, as it was seen at one instant."""

    id: int
    owner: int
    place: int
    wants: int


# Up to this length, a queue is always read whole.
SHORT = 16
# Of a longer one, a hand-off reads only this many from the front.
HEAD = 4

# ---- Reading it, which takes no lock


def read_queue(slots: Slots, key: int, tail: int) -> list[QueueEntry]:
    """The lock's waiters, oldest first."""
    queue = walk(slots, key, tail)
    return queue if queue is not None else scan(slots, key)


def walk(slots: Slots, key: int, tail: int) -> list[QueueEntry] | None:
    """Follow the list from its tail. None if the word bears a mark, or a link is broken."""
    queue: list[QueueEntry] = []
    later = None
    room = slots.capacity
    slot_id = 0 if tail == layout.PARKED else tail
    while slot_id:
        if slot_id > slots.capacity or not room:
            return None
        entry = read_entry(slots, slot_id)
        if entry is None or not layout.same_word(entry.wants, key):
            return None
        if later is not None and not is_ahead(entry, layout.ticket_of(later.place)):
            return None
        queue.append(entry)
        later, room = entry, room - 1
        slot_id = layout.next_of(entry.place)
    queue.reverse()
    return queue


def is_long(slots: Slots, tail: int) -> bool:
    """A guess, which follows the links unchecked."""
    slot_id = tail
    for _ in range(SHORT + 1):
        if not 0 < slot_id <= slots.capacity:
            return False
        slot_id = layout.next_of(machine.load64(slots.address(slot_id) + layout.SLOT_PLACE))
    return True


def head(slots: Slots, word: Word, tail: int) -> list[QueueEntry] | None:
    """The first few of a long queue, in which all go in order. None if it must be read whole."""
    if not is_long(slots, tail):
        return None
    field = hints.front_field(slots, word)
    front = machine.load64(field)
    first = entry_at(slots, word, layout.id_in_front(front), 0)
    if first is None:
        first = find_front(slots, word)
        if first is None or not machine.cas64(field, front, layout.next_front(front, first.id)):
            return None
    entries = [first]
    while len(entries) < HEAD:
        last = entries[-1]
        following = behind(slots, word, last.id)
        if following is None:
            break
        entries.append(following)
    return entries


def find_front(slots: Slots, word: Word) -> QueueEntry | None:
    """From the tail as it is after the hint was read: whoever joins later will spoil the hint."""
    entries = walk(slots, word.key, layout.tail_of(word.load()))
    if not entries or not is_waiting(entries[0]):
        return None
    for entry in entries:
        if layout.phase_of(entry.place) > layout.WAITING or layout.stage_of(entry.wants):
            return None
    return entries[0]


def behind(slots: Slots, word: Word, slot_id: int) -> QueueEntry | None:
    """The waiter that has said that it is behind this one, if it still is."""
    since = machine.load64(slots.address(slot_id) + layout.SLOT_SINCE)
    return entry_at(slots, word, layout.behind_in(since), slot_id)


def entry_at(slots: Slots, word: Word, slot_id: int, next_id: int) -> QueueEntry | None:
    """That of a hint, if it waits for this word with that link. A joiner's may yet change."""
    entry = read_entry(slots, slot_id) if 0 < slot_id <= slots.capacity else None
    if entry is None or not layout.same_word(entry.wants, word.key):
        return None
    is_linked = layout.phase_of(entry.place) == layout.WAITING
    return entry if is_linked and layout.next_of(entry.place) == next_id else None


def scan(slots: Slots, key: int) -> list[QueueEntry]:
    """Find the waiters without the list, by looking at every slot."""
    queue: list[QueueEntry] = []
    for slot_id in range(1, slots.used() + 1):
        entry = read_entry(slots, slot_id)
        if entry is not None and layout.same_word(entry.wants, key):
            insert_in_order(queue, entry)
    return queue


def insert_in_order(queue: list[QueueEntry], entry: QueueEntry) -> None:
    low, high = 0, len(queue)
    while low < high:
        middle = (low + high) // 2
        if is_ahead(queue[middle], layout.ticket_of(entry.place)):
            low = middle + 1
        else:
            high = middle
    queue.insert(low, entry)


def chosen_first(queue: list[QueueEntry]) -> list[QueueEntry]:
    """The order of service: whom a policy has chosen, then the rest."""
    for entry in queue:
        if layout.phase_of(entry.place) == layout.CHOSEN:
            rest = [other for other in queue if other is not entry]
            return [entry, *rest]
    return queue


def is_waiting(entry: QueueEntry) -> bool:
    # One that is still JOINING will look at the word itself before it sleeps.
    return layout.WAITING <= layout.phase_of(entry.place) <= layout.HELD_BACK


def is_chosen(slots: Slots, slot_id: int) -> bool:
    place = machine.load64(slots.address(slot_id) + layout.SLOT_PLACE)
    return layout.phase_of(place) == layout.CHOSEN


def is_ahead(entry: QueueEntry, ticket: int) -> bool:
    return layout.is_earlier(layout.ticket_of(entry.place), ticket)


def read_entry(slots: Slots, slot_id: int) -> QueueEntry | None:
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
    entry = QueueEntry.__new__(QueueEntry)
    entry.id, entry.owner, entry.place, entry.wants = slot_id, owner, place, wants
    return entry


# ---- Changing it


def enqueue(slots: Slots, word: Word, waiter: Waiter, wants: int) -> None:
    waiter.wants = wants
    waiter.held_back_until = 0
    waiter.chosen = False
    machine.store64(waiter.address + layout.SLOT_WANTS, wants)
    since = layout.make_since(waiter.since or slots.liveness.host_time())
    waiter.since = 0
    waiter.is_far_back = is_long(slots, layout.tail_of(word.load()))
    if waiter.is_far_back:
        since |= layout.DOZING
    machine.store64(waiter.address + layout.SLOT_SINCE, since)
    machine.store64(waiter.address + layout.SLOT_STALLS, waiter.stalls)
    while True:
        value = word.load()
        tail = layout.tail_of(value) if layout.has_queue(value) else 0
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
            break
    note_behind(slots, layout.next_of(place), waiter.id)
    if layout.stage_of(wants):
        hints.forget_front(slots, word)


def note_behind(slots: Slots, slot_id: int, follower: int) -> None:
    if 0 < slot_id <= slots.capacity:
        field = slots.address(slot_id) + layout.SLOT_SINCE
        since = machine.load64(field)
        machine.cas64(field, since, layout.with_behind(since, follower))


def dequeue(slots: Slots, word: Word, waiter: Waiter) -> None:
    """Take the waiter out, wherever it stands. Follow with `handoff.wake_next`."""
    tail = layout.tail_of(word.load())
    is_far = is_long(slots, tail)
    follower = behind(slots, word, waiter.id) if is_far else None
    entries: list[QueueEntry] | None = [] if follower is None else [follower]
    if follower is None and not (is_far and tail == waiter.id):  # the last has nobody to find
        entries = walk(slots, word.key, tail)
    while True:
        place = machine.load64(waiter.address + layout.SLOT_PLACE)
        waiter.chosen = waiter.chosen or layout.phase_of(place) == layout.CHOSEN
        # From here the list is broken, as any walk can tell, until we or a survivor mend it.
        if machine.cas64(waiter.address + layout.SLOT_PLACE, place, 0):
            break
    if not place:  # a first attempt was cut, and the link is lost
        entries = None
    if entries is None or not unlink(slots, word, entries, waiter.id, layout.next_of(place)):
        word.mark(layout.UNLINKED)
    elif follower is not None and not layout.next_of(place):
        field = hints.front_field(slots, word)
        front = machine.load64(field)
        if layout.id_in_front(front) == waiter.id:
            machine.cas64(field, front, layout.next_front(front, follower.id))
    machine.store64(waiter.address + layout.SLOT_WANTS, 0)
    waiter.place = 0


def unlink(slots: Slots, word: Word, entries: list[QueueEntry], leaver: int, next_id: int) -> bool:
    for entry in entries:
        if layout.next_of(entry.place) == leaver:
            return set_link(slots, entry, next_id)
    while True:
        value = word.load()
        if layout.tail_of(value) != leaver or not layout.can_be_tail(next_id, word.size):
            return False
        if word.cas(value, layout.with_tail(value, next_id)):
            return True


def set_link(slots: Slots, entry: QueueEntry, next_id: int) -> bool:
    address = slots.address(entry.id) + layout.SLOT_PLACE
    if not machine.cas64(address, entry.place, layout.with_next(entry.place, next_id)):
        return False
    note_behind(slots, next_id, entry.id)
    return True


def set_phase(slots: Slots, entry: QueueEntry, old: int, new: int) -> bool:
    """False if the waiter is not in the old phase, or has left that wait."""
    address = slots.address(entry.id) + layout.SLOT_PLACE
    while True:
        place = machine.load64(address)
        if layout.with_next(place, 0) != layout.make_place(layout.ticket_of(entry.place), 0, old):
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
    for entry in scan(slots, word.key):
        if not slots.is_alive(entry.owner):
            machine.cas64(slots.address(entry.id) + layout.SLOT_PLACE, entry.place, 0)
        elif not is_waiting(entry):
            return  # its own CAS on the word may be yet to come
        elif layout.can_be_tail(entry.id, word.size) and set_link(slots, entry, tail):
            tail = entry.id
        else:
            return
    while True:
        value = word.load()
        if layout.tail_of(value) != layout.LINKING:
            return
        if word.cas(value, layout.with_tail(value, tail)):
            return
