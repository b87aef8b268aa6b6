"""The tables of keyed locks under test, their keys, and the data that each key guards.

A key has a number, which finds its cell in a sparse file. Whoever holds several with no timeout
takes them by table and then by row, and leaves the order within a row to `hold`.
"""

import functools
import mmap
import os

from lwshm._memory import layout
from lwshm._names import catalogue
from lwshm.segment import attachment_of

from .board import FIRST_HALF, MARKS, SEATS, SECOND_HALF
from .kinds import PLAIN, UNFAIR

LEVELS_FOR_NOTICES = 3  # the first that have room for more notices than a table keeps
ROW = 2  # keys
LANE = 1 << 19  # keys; the window moves along the first lane, and hoards along the second
CELL_FIELDS = 32
SEED = 1
# With that seed, these have one fingerprint and one first bucket. So they take each other's
# entries, and only the record tells them apart. Chance would seldom bring two such keys together.
TWINS = (
    *(17250029, 18069043, 18941136, 19431007, 19449614, 19608830, 20201160, 20475520),
    *(20544880, 20707352, 20738528, 21467907, 21580137, 21839119, 21860725, 22247921),
    *(22643447, 23091301, 23339298, 23442654, 23981656, 24141404, 24153957, 24746052),
    *(24793150, 26252444, 26808930, 26863852, 27541174, 27664047, 28525042, 28969375),
    *(30958219, 32352701, 33656545, 33707027, 33957862, 34617183, 35160678, 35431653),
    *(35857047, 36367477, 36639904, 36750004, 37231965, 37320925),
)
PRIVATE_TWINS = [TWINS[first : first + 4] for first in range(ROW, len(TWINS), 4)]  # by seat
PADDING = "é" * layout.KEY_ROOM
HOT_KEYS = (*TWINS[:ROW], "hot", b"hot", f"{PADDING}a", f"{PADDING}b")
# The first three are stored as the same bytes, and the long ones differ only past the prefix.
SPELLINGS = (
    int,
    "{:x}".format,
    b"%x".__mod__,
    f"{PADDING}{{}}".format,
    f"{PADDING}%d".encode().__mod__,
    (-1 << 500).__sub__,
)
TABLES = {
    "mutexes": (
        layout.KIND_KEYED_MUTEXES,
        (*PLAIN, *UNFAIR[:2], {"patience": 0, "spin": 0.000_2, "recursive": True}),
    ),
    "rwlocks": (layout.KIND_KEYED_RWLOCKS, (*PLAIN, {"patience": 0, "read_bias": True})),
}
LEAKED_COPIES = 2  # of each block, by deaths and lost races


def endless_key(number):
    return SPELLINGS[number % len(SPELLINGS)](number // len(SPELLINGS))


def check_twins():
    def hash_of(key):
        spelled = (layout.KEY_INT, *b"%x" % key)
        return layout.mixed(layout.mixed(functools.reduce(layout.digest_with, spelled, SEED)))

    places = {(layout.bucket_in_level(h, 0), layout.fingerprint_of(h)) for h in map(hash_of, TWINS)}
    assert len(places) == 1, "the hash has changed, so find new twins"


def shared_fields(path, count):
    with open(path, "a+b") as file:
        file.truncate(4 * count)
        return memoryview(mmap.mmap(file.fileno(), 4 * count)).cast("I")


class KeyCell:
    def __init__(self, table, number):
        self.number = number
        self.fields = table.fields[number * CELL_FIELDS : (number + 1) * CELL_FIELDS]
        self.marks = self.fields[MARKS : MARKS + SEATS]


class Table:
    def __init__(self, board, method, key_of, repair):
        kind, variants = TABLES[method]
        attachment = attachment_of(board.segment)
        self.method, self.key_of, self.arena = method, key_of, attachment.arena
        behind = catalogue.name_behind(method, kind)
        self.offset = catalogue.payload_of(attachment, behind, catalogue.Shape(kind), SEED)
        self.fields = shared_fields(f"{board.path}.{method}", 2 * LANE * CELL_FIELDS)
        self.fronts = shared_fields(f"{board.path}.{method}.fronts", 2)  # of the lanes
        self.wanted = {}  # the number of each key that this process's step may take
        make = functools.partial(getattr(board.segment, f"keyed_{method}"), method)
        callback = {"on_owner_death": functools.partial(repair, self)}
        self.ways = [
            Way(self, make, {**variant, **extra}, exclusive)
            for variant in variants
            for extra in ({}, callback)
            for exclusive in ((True, False) if method == "rwlocks" else (True,))
        ]

    def want(self, number):
        key = self.key_of(number)
        self.wanted[key] = number
        return key

    def advance(self, lane, count):
        """Gives the first of the keys passed. Two that race get the same, and so meet."""
        front = self.fronts[lane]
        if front + count > LANE - 2 * ROW:
            front = 0
        self.fronts[lane] = front + count
        return lane * LANE + front

    def torn(self, numbers):
        cells = self.fields[numbers.start * CELL_FIELDS : numbers.stop * CELL_FIELDS]
        firsts, seconds = cells[FIRST_HALF::CELL_FIELDS], cells[SECOND_HALF::CELL_FIELDS]
        halves = zip(numbers, firsts, seconds, strict=True)
        return [number for number, first, second in halves if first != second]

    def has_level(self, level):
        return bool(self.arena.load(self.offset + layout.TABLE_LEVELS + 8 * level))

    def forgotten_block(self):
        return self.arena.load(self.offset + layout.TABLE_FORGOTTEN)


def size_of(segment):
    return os.fstat(attachment_of(segment).arena.descriptor.checked()).st_size


def most_bytes_of_table(levels):
    forgotten = layout.FORGOTTEN_BYTES if levels >= LEVELS_FOR_NOTICES else 0
    return (1 + LEAKED_COPIES) * (sum(map(layout.level_bytes, range(levels))) + forgotten)


class Way:
    """One handle on a table, and one side of its locks."""

    def __init__(self, table, make, options, exclusive):
        self.table, self.exclusive = table, exclusive
        self.open = functools.partial(make, **options)
        self.locks = self.open()
        self.has_callback = "on_owner_death" in options
        self.recursive = options.get("recursive", False)
        is_rwlock = table.method == "rwlocks"
        self.hold_options = {"write": exclusive} if is_rwlock else {}

    def side(self, whole, exclusive):
        if self.table.method == "mutexes":
            return whole
        return whole.writer if exclusive else whole.reader

    def lock(self, key):
        return self.side(self.locks[key], self.exclusive)

    def hold(self, keys, timeout=None, **options):
        return self.locks.hold(*keys, timeout=timeout, **self.hold_options, **options)


class KeyDoor:
    """As a `kinds.Door`, so that the same actions and forms serve. It lasts for one step."""

    permits = 0

    def __init__(self, way, number, exclusive=None):
        self.way, self.method = way, way.table.method
        self.has_callback, self.recursive = way.has_callback, way.recursive
        self.exclusive = self.writes = way.exclusive if exclusive is None else exclusive
        self.key, self.cell = way.table.want(number), KeyCell(way.table, number)
        self.whole = way.locks[self.key]

    @property
    def lock(self):
        """Some are asked for anew, so that another object releases than acquired."""
        whole = self.whole if self.cell.number % 3 else self.way.locks[self.key]
        return self.way.side(whole, self.exclusive)

    @property
    def other_side(self):
        return KeyDoor(self.way, self.cell.number, not self.exclusive)

    @property
    def row(self):
        first = self.cell.number // ROW * ROW
        return [KeyDoor(self.way, number) for number in range(first, first + ROW)]

    def ask_again(self):
        return self.way.side(self.way.open()[self.key], self.exclusive)

    def hold_row(self, timeout=None, **options):
        return self.way.hold([door.key for door in self.row], timeout, **options)

    def hold_keys(self, timeout=None, **options):
        """In the other order, and with one of them twice."""
        keys = [door.key for door in reversed(self.row)]
        return self.way.hold([*keys, self.key], timeout, **options)
