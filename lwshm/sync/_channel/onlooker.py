"""Reading a board from outside, with no seat and no pin.

It uses `pread`, since even a read through a mapping would give the file a page.
"""

from ..._system import libc, machine, processes
from ..._system.unpatched import posix
from . import counts, signs
from .board import (
    ADMISSION,
    ADMITTED,
    ANNOUNCED,
    BEGAN,
    DROPPED,
    GONE,
    HEADER_SIZE,
    IS_PASSED_ON,
    KEPT,
    KIND,
    MAXSIZE,
    MOST_SEATS,
    OWED,
    OWNER,
    POOL,
    ROLE,
    SEAT_SIZE,
    SEATS_USED,
    STAGE,
    WAITS,
    WAITS_END,
)
from .progress import LEAVING, STARTING


class Occupant:
    """A seat's living owner."""

    def __init__(self, pid_field: int, role: str, work: str | None) -> None:
        self.pid_field = pid_field
        self.role = role
        self.work = work  # what it is at, if it is not waiting
        self.seconds: float | None = None  # for which a worker has been busy
        self.waits: list[
            tuple[int, str, float]
        ] = []  # a thread, for what, and for how many seconds


class BoardView:
    def __init__(self, descriptor: int) -> None:
        # Twice, with the pins looked at in between, so that a change of owner shows.
        before = words_in(descriptor)
        starts = range(HEADER_SIZE, 8 * len(before), SEAT_SIZE)
        pinned = {s for n, s in enumerate(starts) if is_locked(descriptor, n)}
        signed = {s for n, s in enumerate(starts) if is_signed(descriptor, before, n, s)}
        after = words_in(descriptor)
        self.kind = dict(enumerate(signs.KINDS)).get(at(after, KIND), "unknown")
        self.maxsize = at(after, MAXSIZE) or None
        self.pool = at(after, POOL)
        self.depth = depth_of(after, [seat for seat in starts if seat not in pinned])
        self.has_strangers = bool(pinned - signed)  # of an earlier release, or auditors
        self.occupants = [
            occupant_of(before, after, seat)
            for seat in sorted(signed)
            if at(before, seat + OWNER) == at(after, seat + OWNER)
        ]


def words_in(descriptor: int) -> list[int]:
    """The header, and the seats that have been used."""
    used = min(MOST_SEATS, at(read_words(descriptor, HEADER_SIZE), SEATS_USED))
    return read_words(descriptor, HEADER_SIZE + used * SEAT_SIZE)


def read_words(descriptor: int, length: int) -> list[int]:
    return list(memoryview(posix.pread(descriptor, length, 0).ljust(length, b"\0")).cast("Q"))


def at(words: list[int], offset: int) -> int:
    return words[offset // 8] if offset // 8 < len(words) else 0


def is_locked(descriptor: int, byte: int) -> bool:
    return libc.checked(machine.probe_byte(descriptor, byte)) == 1


def is_signed(descriptor: int, words: list[int], number: int, seat: int) -> bool:
    role, owner = at(words, seat + ROLE), at(words, seat + OWNER)
    if not signs.SENDER <= role <= signs.JOINER:
        return False
    return is_locked(descriptor, signs.signature_of(number, role, owner))


def depth_of(words: list[int], vacant: list[int]) -> int:
    """As `counts.size`, less the backlogs of the dead, which the next audit will drop."""
    depth = at(words, ADMISSION) >> counts.TOTAL_SHIFT
    for seat in range(HEADER_SIZE, 8 * len(words), SEAT_SIZE):
        depth -= at(words, seat + GONE) + at(words, seat + DROPPED)
    for seat in vacant:
        settled = at(words, seat + ANNOUNCED) + at(words, seat + DROPPED)
        depth -= max(0, at(words, seat + ADMITTED) - settled)
    return max(0, depth)


def occupant_of(before: list[int], after: list[int], seat: int) -> Occupant:
    roles = {signs.SENDER: "sender", signs.RECEIVER: "receiver", signs.WORKER: "worker"}
    purposes = {signs.FOR_GET: "get", signs.FOR_PUT: "put", signs.FOR_ROOM: "room"}
    role = roles.get(at(before, seat + ROLE), "joiner")
    occupant = Occupant(at(before, seat + OWNER), role, work_of(after, seat, role))
    now = machine.now() - processes.clock_offset()
    if role == "worker" and occupant.work == "busy" and at(after, seat + BEGAN):
        occupant.seconds = max(0.0, (now - at(after, seat + BEGAN)) / 1e9)
    for place in range(seat + WAITS, seat + WAITS_END, 8):
        word = at(after, place)
        if word and word == at(before, place):  # a copy can tear a word that is changing
            purpose = purposes.get(signs.purpose_of(word), "join")
            occupant.waits.append((signs.thread_of(word), purpose, signs.age_of(word, now) / 1e9))
    return occupant


def work_of(words: list[int], seat: int, role: str) -> str | None:
    if role == "worker":
        return {STARTING: "starting", LEAVING: "leaving"}.get(at(words, seat + STAGE), "busy")
    is_owing = at(words, seat + OWED) > at(words, seat + KEPT)
    return "busy" if role == "receiver" and is_owing and not at(words, IS_PASSED_ON) else None
