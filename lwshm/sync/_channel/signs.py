"""What a board tells onlookers: what it is, who owns each seat, and who waits there.

No step of sending or receiving reads any of it. A seat's signs outlast their owner, and an earlier
release leaves them as it finds them. So they count only while their *signature* is pinned: a byte
that is worked out from them, and that the owner locks through the same open file as its seat.
"""

from ..._memory import layout
from ..._system import machine, processes
from ..._system.unpatched import posix
from .board import KIND, MAXSIZE, OWNER, POOL, ROLE, WAITS, WAITS_END, Board

# As stored, by position. 0 is what an earlier release leaves.
KINDS = "unknown", "Queue", "SimpleQueue", "JoinableQueue", "Pool", "ProcessPoolExecutor", "results"
NO_ROLE, SENDER, RECEIVER, WORKER, JOINER = 0, 1, 2, 3, 4
FOR_GET, FOR_PUT, FOR_ROOM, FOR_JOIN = 1, 2, 3, 4

# A wait is one word, so that a kill cannot tear it: since 39 | thread 22 | what for 3.
THREAD_SHIFT, SINCE_SHIFT = 3, 25
WHAT_MASK, THREAD_MASK, SINCE_MASK = 7, (1 << 22) - 1, (1 << 39) - 1
TICK_SHIFT = 20  # from ns to about 1 ms, at which the time comes round in 18 years
# A signature: 1 | seat 12 | role 3 | the low 47 bits of the owner's pid field.
SIGNED, NUMBER_SHIFT, ROLE_SHIFT, OWNER_MASK = 1 << 62, 50, 47, (1 << 47) - 1


def describe(board: Board, kind: str, maxsize: int, pool: int) -> None:
    """Before any other process has it."""
    machine.store64(board.base + MAXSIZE, maxsize)
    machine.store64(board.base + POOL, pool)
    machine.store64(board.base + KIND, KINDS.index(kind))


def own_pid_field() -> int:
    return layout.make_pid(processes.own_namespace(), posix.getpid())


def signature_of(number: int, role: int, owner: int) -> int:
    return SIGNED | number << NUMBER_SHIFT | role << ROLE_SHIFT | owner & OWNER_MASK


def name_owner(seat: int, role: int, owner: int) -> None:
    """The owner goes last. Until then the signs do not match the signature, and are ignored."""
    place = seat + WAITS
    while place < seat + WAITS_END:
        machine.store64(place, 0)
        place += 8
    machine.store64(seat + ROLE, role)
    machine.store64(seat + OWNER, owner)


def wait_word(what: int, since: int) -> int:
    """For this thread. The time is that outside every time namespace."""
    ticks = since >> TICK_SHIFT & SINCE_MASK
    return ticks << SINCE_SHIFT | (machine.thread_id() & THREAD_MASK) << THREAD_SHIFT | what


def purpose_of(word: int) -> int:
    return word & WHAT_MASK


def thread_of(word: int) -> int:
    return word >> THREAD_SHIFT & THREAD_MASK


def age_of(word: int, now: int) -> int:
    return (((now >> TICK_SHIFT) - (word >> SINCE_SHIFT)) & SINCE_MASK) << TICK_SHIFT


class WaitSign:
    """One wait's word in a seat. The threads that put into a Queue share a seat, so it has several.

    Take it down both at the end of a `try` and in its `except`. A `finally` could itself be cut
    by a signal handler's exception, and leave it up.
    """

    def __init__(self, seat: int, generation: int, word: int) -> None:
        self.seat = seat  # or 0, for a wait that goes unseen
        self.generation = generation
        self.word = word
        self.place = 0

    def put_up(self) -> None:
        """Before each sleep, since there may have been no place for it before the last."""
        if self.place or not self.seat or self.generation != machine.generation():
            return
        self.place = self.seat + WAITS  # first, so that `take_down` cannot miss it
        while not machine.cas64(self.place, 0, self.word):
            self.place += 8
            if self.place == self.seat + WAITS_END:
                self.place = 0
                return

    def take_down(self) -> None:
        if self.place and self.generation == machine.generation():  # or it is the parent's
            machine.cas64(self.place, self.word, 0)
