"""The latest events. Each kind has a ring of its own, so a flood of one pushes out no other.

A writer draws a ticket and then fills that cell. One that dies meanwhile leaves only a gap.
"""

import struct

from .._memory import layout
from .._memory.layout import EVENT_STRUCT
from .._system import machine
from . import storage, texts
from .storage import History

MOST_PIDS = 8
EVENTS_PER_DEATH = 4  # or one death of a holder of many locks would push out all the others
_FIELDS = struct.Struct(EVENT_STRUCT)


class LoggedEvent:
    def __init__(self, data: bytes, waited: int, more: int) -> None:
        self.ticket, self.time, self.key, self.kind, self.pid, count = _FIELDS.unpack_from(data)
        self.others = struct.unpack_from(f"={count}I", data, _FIELDS.size)
        self.name = texts.decoded(data[_FIELDS.size + 4 * count :])  # empty if the key tells it
        self.waited, self.more = waited, more


def ring_of(kind: int) -> int:
    return layout.DEATHS if kind == layout.ROLLBACKS else kind


def cell_of(history: History, ring: int, ticket: int) -> int:
    position = layout.ring_start(ring) + ticket % layout.ring_length(ring)
    return history.address + layout.HISTORY_EVENTS + position * layout.EVENT_SIZE


def write(
    history: History, kind: int, lock: tuple[int, str], pids: list[int], waited: int, death: int
) -> int:
    """Gives its ticket. The lock is a key and a name, and the first pid is the writer's."""
    ring, others = ring_of(kind), pids[1 : 1 + MOST_PIDS]
    ticket = (
        storage.add(history.address + layout.HISTORY_TICKETS + 8 * ring, 1) + 1 & layout.WORD_MASK
    )
    data = _FIELDS.pack(ticket, machine.wall_time(), lock[0], kind, pids[0], len(others))
    data += struct.pack(f"={len(others)}I", *others)
    data += texts.encoded(lock[1], layout.EVENT_SIZE - layout.EVENT_TEXT - 8 - len(data))
    cell = cell_of(history, ring, ticket)
    machine.store64(cell + layout.EVENT_TEXT, 0)
    machine.store64(cell + layout.EVENT_TICKET, ticket)
    machine.store64(cell + layout.EVENT_DEATH, death)
    machine.store64(cell + layout.EVENT_WAITED, waited)
    machine.store64(cell + layout.EVENT_MORE, 0)
    texts.write(cell + layout.EVENT_TEXT, data, texts.number_of(data))
    return ticket


def lengthen(history: History, ticket: int, waited: int) -> None:
    """A long wait, unless its event has been pushed out."""
    cell = cell_of(history, layout.LONG_WAITS, ticket)
    if machine.load64(cell + layout.EVENT_TICKET) == ticket:
        machine.store64(cell + layout.EVENT_WAITED, waited)


def is_one_more(history: History, death: int, most: int) -> bool:
    """Whether the death has so many events already. If so, the last counts one more lock."""
    newest, count = 0, 0
    last = machine.load64(history.address + layout.HISTORY_TICKETS + 8 * layout.DEATHS)
    for back in range(min(last, layout.ring_length(layout.DEATHS))):
        cell = cell_of(history, layout.DEATHS, last - back)
        is_whole = machine.load64(cell + layout.EVENT_TEXT) != 0
        if is_whole and machine.load64(cell + layout.EVENT_DEATH) == death:
            newest, count = newest or cell, count + 1
            if count == most:
                storage.add(newest + layout.EVENT_MORE, 1)
                return True
    return False


def read(history: History, ring: int) -> list[LoggedEvent]:
    """In no order."""
    found = []
    for position in range(layout.ring_length(ring)):
        event = event_in(cell_of(history, ring, position))
        if event is not None:
            found.append(event)
    return found


def event_in(cell: int) -> LoggedEvent | None:
    data = texts.read(cell + layout.EVENT_TEXT, layout.EVENT_SIZE - layout.EVENT_TEXT)
    if data is None:
        return None
    waited = machine.load64(cell + layout.EVENT_WAITED)
    try:
        event = LoggedEvent(data, waited, machine.load64(cell + layout.EVENT_MORE))
    except struct.error:
        return None
    return event if machine.load64(cell + layout.EVENT_TICKET) == event.ticket else None
