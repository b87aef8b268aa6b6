"""How programs have cut their files into records, so that a lock there can be given its index."""

import struct
import zlib

from .._memory import layout
from .._memory.layout import LOCK_GRID_STRUCT, REGION_ENTRY_STRUCT
from . import texts
from .storage import History

_FIELDS = struct.Struct(LOCK_GRID_STRUCT)
_REGION_ENTRY_SIZE = struct.calcsize(REGION_ENTRY_STRUCT)


class LockGrid:
    def __init__(
        self, key: int, stride: int, count: int, first: int, total: int, path: str
    ) -> None:
        self.key, self.first = key, first  # of its first lock, and that one's index
        self.stride, self.count = stride, count
        self.total = total  # the count of the whole array, which may have several grids
        self.path = path  # of the data

    def index_of(self, key: int) -> int | None:
        if layout.region_of(key) != layout.region_of(self.key):
            return None
        steps, rest = divmod(layout.offset_of(key) - layout.offset_of(self.key), self.stride or 1)
        return self.first + steps if not rest and 0 <= steps < self.count else None


def publish(history: History, grid: LockGrid) -> None:
    """Unless it is part of a wider one: slices without end must not push the whole out."""
    if not history.address:
        return
    fields = grid.key, grid.stride, grid.count, grid.first, grid.total
    data = _FIELDS.pack(*fields, file_check(history, layout.region_of(grid.key)))
    data += texts.encoded(grid.path, layout.PATH_SIZE - 8)
    if not history.grids.has(data, texts.number_of(data)):
        wider = widest(current(history), grid.key)
        last = grid.key + ((grid.count - 1) * grid.stride << 8)
        if wider is None or wider.total <= grid.total or wider.index_of(last) is None:
            history.grids.put(data, texts.number_of(data))


def file_check(history: History, region: int) -> int:
    """A region's number can go to another file."""
    offset = history.arena.load(layout.REGION_TABLE + 8 * region)
    if not history.arena.holds(offset, _REGION_ENTRY_SIZE):
        return 0
    return zlib.crc32(history.arena.read(offset, _REGION_ENTRY_SIZE))


def current(history: History) -> list[LockGrid]:
    found = []
    for data in history.grids.all() if history.address else ():
        if len(data) >= _FIELDS.size:
            key, stride, count, first, total, check = _FIELDS.unpack_from(data)
            if check == file_check(history, layout.region_of(key)):
                path = texts.decoded(data[_FIELDS.size :])
                found.append(LockGrid(key, stride, count, first, total, path))
    return found


def widest(grids: list[LockGrid], key: int) -> LockGrid | None:
    """Of those that have the lock. None if two of one width give it different indices."""
    best, is_clear = None, False
    for grid in grids:
        if grid.index_of(key) is None:
            continue
        if best is None or grid.total > best.total:
            best, is_clear = grid, True
        elif grid.total == best.total and grid.index_of(key) != best.index_of(key):
            is_clear = False
    return best if is_clear else None
