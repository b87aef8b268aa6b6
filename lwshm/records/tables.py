"""A log's tables, each of which is one way to cut the data into records, and their locks.

Change them only under the segment's catalogue lock. Each change is published by its last store.
"""

from .._memory import layout
from .._memory.arena import Arena
from .._memory.descriptor import Descriptor
from .._system.frozen import Frozen
from ..errors import LimitError, SegmentFormatError
from .journals import Journals, Span, damaged_log
from .log_header import title_of

_EXTENT_STEP = 1024  # records, so that many small buffers share an extent
_ROOM_TO_GROW = 8  # a table that outgrows its locks gets at least so small a part more


class Grid(Frozen):
    """Record n has `size` bytes from offset n * stride + phase of the file."""

    stride: int
    size: int
    phase: int

    def span_within(self, address: int, offset: int, length: int) -> Span:
        """The whole records among these bytes of the file, which are mapped at this address."""
        first = max(0, -((self.phase - offset) // self.stride))
        end = (offset + length - self.size - self.phase) // self.stride + 1
        start = address + first * self.stride + self.phase - offset
        return Span(start, first, max(0, end - first), self.stride, self.size)

    def touching(self, offset: int, length: int) -> range:
        """The numbers of the records that have any of these bytes."""
        first = max(0, (offset - self.size - self.phase) // self.stride + 1)
        return range(first, max(0, (offset + length - 1 - self.phase) // self.stride + 1))

    def __str__(self) -> str:
        apart = "" if self.stride == self.size else f", {self.stride:,} apart,"
        return f"records of {self.size:,} bytes{apart} in step with byte {self.phase:,}"


class Extent(Frozen):
    first: int
    count: int
    locks: int  # their offset in the log


class Table:
    def __init__(self, arena: Arena, title: str, offset: int, ordinal: int) -> None:
        self.arena, self.title, self.offset, self.ordinal = arena, title, offset, ordinal
        fields = layout.GRID_STRIDE, layout.GRID_RECORD_SIZE, layout.GRID_PHASE
        self.grid = grid = Grid(*(arena.load(offset + field) for field in fields))
        if not (0 < grid.size <= grid.stride <= layout.MAX_OFFSET and grid.phase < grid.stride):
            raise damaged_log(title)
        self.journals = Journals(arena, offset, grid.size, title)

    def extents_for(self, first: int, end: int) -> list[Extent]:
        """In order, those with the locks of these records. Any that are missing are made."""
        extents, found = self._extents(), []
        while first < end:
            extent = next((each for each in extents if 0 <= first - each.first < each.count), None)
            if extent is None:
                extent = self._add_extent(extents, first, end)
            found.append(extent)
            first = extent.first + extent.count
        return found

    def _extents(self) -> list[Extent]:
        arena, extents = self.arena, []
        link = self.offset + layout.GRID_EXTENTS
        for offset in _members(arena, self.title, link, layout.EXTENT_LOCKS):
            first, count = (arena.load(offset + at) for at in _EXTENT_FIELDS)
            size = layout.EXTENT_LOCKS + count * layout.WORD_SIZE
            if not count or size > layout.MAX_OFFSET or not arena.holds(offset, size):
                raise damaged_log(self.title)
            extents.append(Extent(first, count, offset + layout.EXTENT_LOCKS))
        return extents

    def _add_extent(self, extents: list[Extent], first: int, end: int) -> Extent:
        ends = [each.first + each.count for each in extents]
        if first in ends:
            end = max(end, first + sum(each.count for each in extents) // _ROOM_TO_GROW)
        start = max([first - first % _EXTENT_STEP, *(each for each in ends if each <= first)])
        end = min([end + -end % _EXTENT_STEP, *(x.first for x in extents if x.first > first)])
        size = layout.EXTENT_LOCKS + (end - start) * layout.WORD_SIZE
        fields = dict(zip(_EXTENT_FIELDS, (start, end - start), strict=True))
        offset = _add(self.arena, self.title, self.offset + layout.GRID_EXTENTS, size, fields)
        return Extent(start, end - start, offset + layout.EXTENT_LOCKS)


_EXTENT_FIELDS = layout.EXTENT_FIRST, layout.EXTENT_COUNT


def tables_in(arena: Arena, title: str) -> list[Table]:
    """Oldest first."""
    offsets = _members(arena, title, layout.LOG_TABLES, layout.GRID_SIZE)
    if len(offsets) > layout.MAX_TABLES:
        raise damaged_log(title)
    return [Table(arena, title, offset, ordinal) for ordinal, offset in enumerate(offsets[::-1])]


def has_pending(descriptor: Descriptor, path: str) -> bool:
    """Whether a log that nobody is using has anything to undo."""
    tables = tables_in(Arena(descriptor, layout.LOG_HEAP), title_of(path))
    return any(table.journals.pending() for table in tables)


def add_table(arena: Arena, title: str, grid: Grid, ordinal: int) -> Table:
    if ordinal >= layout.MAX_TABLES:
        raise LimitError(
            f"one file can be cut into records in {layout.MAX_TABLES:,} ways; close all its "
            "Records, in every process, to start afresh"
        )
    fields = {
        layout.GRID_STRIDE: grid.stride,
        layout.GRID_RECORD_SIZE: grid.size,
        layout.GRID_PHASE: grid.phase,
    }
    offset = _add(arena, title, layout.LOG_TABLES, layout.GRID_SIZE, fields)
    return Table(arena, title, offset, ordinal)


def _members(arena: Arena, title: str, link: int, size: int) -> list[int]:
    """Of a list, newest first. Each lies beyond the next, so no garbage can make a loop."""
    offsets: list[int] = []
    while offset := arena.load(link):
        if not arena.holds(offset, size) or (offsets and offset >= offsets[-1]):
            raise damaged_log(title)
        offsets.append(offset)
        link = offset + layout.LOG_NEXT
    return offsets


def _add(arena: Arena, title: str, link: int, size: int, fields: dict[int, int]) -> int:
    try:
        offset = arena.allocate(size)
    except SegmentFormatError:
        raise damaged_log(title) from None
    for field, value in {**fields, layout.LOG_NEXT: arena.load(link)}.items():
        arena.store(offset + field, value)
    arena.store(link, offset)
    return offset
