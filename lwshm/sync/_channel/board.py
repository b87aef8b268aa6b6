"""The start of a channel's memory: a header, and a seat for each sender and each receiver.

Whoever pins a seat's byte owns the seat, so a death leaves it vacant. Every field is a u64. None of
this outlasts the processes that share it, so it is no part of the stored format. But a worker
joins the channels of a parent of release 0.2.0, so no field that it has may move.
"""

from typing import Any

from ..._system import machine
from ..._system.mapping import Mapping
from .memory_file import MemoryFile

# ---- The header. What different processes write often is in different cache lines.
ADMISSION = 0  # see counts.py
SEATS_USED = 64  # no seat from this number on has ever been claimed
SEATS_SET_ASIDE = 72  # the first so many are claimed only by their numbers
FILE_TOP = 80  # where the next ring will go, in a channel of release 0.2.0
LOSSES = 88  # rises whenever a death is found to have lost a message or a task
DONE_EARLY = 96  # how many were reported done before anyone had received them
IS_PASSED_ON = 104  # whether a task has ever been reported done by another than its receiver
LOOKOUT = 128  # the address, from the board's start, of the seat that sleeps on the pipe itself
AUDITED_AT = 136
# These two, and LAST_TASK, tell the time by the total of admissions.
ALL_DONE_AT = 384  # when no task was left
DOUBT_AT = 392  # when a task was received that a death may or may not have lost
# These three are only for onlookers: see signs.py.
KIND = 400
MAXSIZE = 408  # or 0
POOL = 416  # in both of a pool's channels, the identity of that of its tasks
ARRIVAL_BELL, VACANCY_BELL, DONE_BELL, SPACE_BELL = 192, 256, 320, 448
HEADER_SIZE = 512

# ---- A sender's seat. The counts of messages only rise, and pass on to the seat's next owner.
ADMITTED = 0
DROPPED = 8  # admitted, and never to be sent
SENT = 16  # and so the serial number of the latest
ANNOUNCED = 24  # one more than SENT, while a token may or may not be in the pipe
OUTGOING = 32  # that token
SPAN = 40  # see rings.py
OLD_EXTENT = 48  # how far a sender of release 0.2.0 may let the ring grow where it is
LEASE = 56  # see space.py, for this, WANTED and CLEARING
RING = 64  # where it starts in the file and how long it is, in units
GONE = 72  # the highest serial number that has left the pipe; receivers raise it
WANTED = 80
CLEARING = 88
ROOM_BELL = 128

# ---- A receiver's seat
HELD = 192  # the token of the message that it is copying out. The kernel puts it here
TAKEN = 200  # the highest label that it has received
OWED = 208  # tasks that it has received, and that nobody has reported done
KEPT = 216  # those of them that an earlier owner left in good order, which no death forgives
LAST_TASK = 224  # when it last received one; 0 once its owner has left in good order

# ---- A pool's worker's seat among the tasks: see progress.py
BEGAN = 168  # its latest task, outside every time namespace; only onlookers read it
STAGE = 232  # of its life
FINISHED = 240  # the label of the last task that it has answered
BEATS = 248  # rises whenever its task's clock should start again

# ---- Any seat, for onlookers: see signs.py
WAITS, WAITS_END = 96, 128
OWNER = 176  # its pid and PID namespace, as in a slot
ROLE = 184

SEAT_SIZE = 256
MOST_SEATS = 4096
CLAIMS = HEADER_SIZE + MOST_SEATS * SEAT_SIZE  # see claims.py
RINGS_START = 17 << 16  # past those, and a multiple of any page size
UNIT = 1 << 16  # a multiple of any page size
LARGEST = 1 << 25  # a longer packet has a ring to itself, whose memory goes back after each use
HALF, LOW_HALF = 32, (1 << 32) - 1


class Board:
    def __init__(self, file: MemoryFile, identity: int) -> None:
        self.file = file
        self.identity = identity  # random; 0 if release 0.2.0 made it, which has no leases
        self.mapping: Mapping = file.map(0, RINGS_START)
        self.base = self.mapping.address
        self.windows: dict[int, Any] = {}  # onto rings, by seat: see windows.py

    def seat(self, number: int) -> int:
        return self.base + HEADER_SIZE + SEAT_SIZE * number

    def seats_used(self) -> int:
        return min(MOST_SEATS, machine.load64(self.base + SEATS_USED))


def new_board(file: MemoryFile, identity: int, set_aside: int) -> Board:
    file.require(RINGS_START + UNIT)
    file.reserve(0, HEADER_SIZE)
    board = Board(file, identity)
    machine.store64(board.base + SEATS_SET_ASIDE, set_aside)
    return board


def ring_at(start: int, size: int) -> int:
    return start // UNIT << HALF | size // UNIT


def start_of(ring: int) -> int:
    return (ring >> HALF) * UNIT


def size_of(ring: int) -> int:
    return (ring & LOW_HALF) * UNIT


def raise_to(address: int, value: int) -> None:
    """Doing it twice, or late, changes nothing. So anyone may do it for the dead."""
    while True:
        seen = machine.load64(address)
        if seen >= value or machine.cas64(address, seen, value):
            return


def add(address: int, amount: int) -> int:
    """Gives the value from before."""
    while True:
        seen = machine.load64(address)
        if machine.cas64(address, seen, seen + amount):
            return seen


def take_one(address: int) -> bool:
    """Subtract 1, unless it is 0."""
    while True:
        seen = machine.load64(address)
        if not seen or machine.cas64(address, seen, seen - 1):
            return seen != 0
