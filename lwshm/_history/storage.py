"""Finding the history's blocks in the heap, and making them at first need."""

from .._memory import layout
from .._memory.arena import Arena
from .._memory.growth import has_room, no_room
from .._system import machine, pins
from .._system.unpatched import environ
from ..errors import LwshmError
from .texts import TextTable

SPARE_ROOM = 4 << 20  # on a file system with less, what is left is for the locks
RETRY_AFTER = 1_000_000_000


class History:
    """This process's side. With no `address` there is no history, and nothing is recorded."""

    paths: TextTable
    grids: TextTable

    def __init__(self, arena: Arena, capacity: int) -> None:
        self.arena, self.size = arena, layout.history_bytes(capacity)
        self.offset = self.address = 0
        self.always_traces = False
        # The address of a word that is 0 unless this process may be tracing.
        self.switch = self.arena.base + layout.TRACE_UNTIL
        self.next_try = 0  # at making a block, after a refusal
        self.lines: TextTable | None = None
        self.stacks: TextTable | None = None

    def find(self) -> None:
        """For one that only looks."""
        if not self.address:
            self.adopt(follow(self.arena, layout.HISTORY, self.size))

    def open(self) -> None:
        if self.address:
            return
        self.always_traces = environ.get("LWSHM_TRACE", "") not in ("", "0")
        self.adopt(provide(self, layout.HISTORY, self.size))
        if self.offset:  # now, so that the first few threads' first locks need not grow the file
            provide(self, self.offset + layout.HISTORY_SHEETS, layout.SHEETS_BYTES)

    def adopt(self, offset: int) -> None:
        if offset:
            address = self.arena.base + offset
            self.paths = TextTable(
                address + layout.HISTORY_PATHS, layout.PATH_CELLS, layout.PATH_SIZE
            )
            self.grids = TextTable(
                address + layout.HISTORY_GRIDS, layout.LOCK_GRID_CELLS, layout.LOCK_GRID_SIZE
            )
            if self.always_traces:
                self.switch = address
            self.offset, self.address = offset, address


def follow(arena: Arena, link: int, size: int) -> int:
    """The block's offset, or 0. Damage or a power cut must never lead a write into other data."""
    offset = arena.load(link)
    if arena.holds(offset, size) and arena.load(offset) == layout.seal_of(link):
        return offset
    return 0


def provide(history: History, link: int, size: int) -> int:
    """0 if it cannot be had, since no lock may fail for want of a history."""
    try:
        old = history.arena.load(link)
        return follow(history.arena, link, size) or make(history, link, old, size)
    except (LwshmError, OSError) as error:
        if not isinstance(error, LwshmError) and error.errno is None:  # a signal handler's
            raise
    history.next_try = machine.now() + RETRY_AFTER
    return 0


def make(history: History, link: int, old: int, size: int) -> int:
    arena = history.arena
    # Only an opening may wait for another process that is extending the file.
    if link != layout.HISTORY and (machine.now() < history.next_try or is_being_extended(arena)):
        return 0
    if not has_room(arena.descriptor.checked(), size + SPARE_ROOM):
        raise no_room(arena.descriptor.path, size)
    arena.make_room(size)  # the slow part, so that a rival seldom takes a block too
    if arena.load(link) == old:
        offset = arena.allocate(size)
        arena.store(offset, layout.seal_of(link))
        arena.cas(link, old, offset)
    return follow(arena, link, size)


def is_being_extended(arena: Arena) -> bool:
    return pins.first_locked(arena.descriptor.checked(), layout.GROWTH_BYTE, 1) is not None


def add(address: int, amount: int) -> int:
    """Gives the value from before."""
    while True:
        value = machine.load64(address)
        if machine.cas64(address, value, value + amount & layout.WORD_MASK):
            return value
