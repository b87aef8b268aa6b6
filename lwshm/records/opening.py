"""From a buffer to its `Records`: which table it is a view of, and what the dead left in it."""

from __future__ import annotations

from collections.abc import Callable

from .._handles.handle import Source
from .._history import grids
from .._holders.scope import Scope
from .._memory import layout
from .._names.attachment import Attachment
from .._names.extent import Extent
from .._names.user_memory import ClaimedMemory, PickledMemory
from .._system.arguments import whole_number
from .._system.cleanup import keeps_nothing_on_error
from .._system.frames import warn_caller
from .._system.procmaps import Backing
from .._words.options import Options, Origin
from .._words.rwlock import RWLOCK
from . import log_files, rollback, tables, witnesses
from .journals import Span
from .record_locks import Stretch, View
from .records import Records, make_records
from .tables import Grid, Table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, SupportsIndex

_WHOLE_TABLE = layout.MAX_OFFSET + 1


class OpenTable:
    """What a `Records` keeps until it is closed: its memory, and its use of a table in the log."""

    def __init__(
        self,
        segment: object,
        attachment: Attachment,
        memory: ClaimedMemory,
        size: SupportsIndex | None,
    ) -> None:
        self.segment, self.memory = segment, memory
        self.offset = memory.backing.offset
        self.grid = _grid_of(memory, size)
        self.span = self._span_of(self.grid)
        self.length = (self.span.count - 1) * self.grid.stride + self.grid.size
        self.log = log_files.log_of(attachment, memory)
        self.has_discarded = False
        with attachment.editing():
            self.table = self._join(attachment.file.header.identity)
            first = self.span.first
            self.extents = self.table.extents_for(first, first + self.span.count)
            self._pin = self.log.pin(layout.view_byte(self.table.ordinal, self.offset), self.length)

    def reduce(self) -> tuple[Any, ...]:
        pickled = self.memory.pickled()
        return _reopen, (self.segment, pickled.backing, pickled.extent, self.grid.size)

    def _span_of(self, grid: Grid) -> Span:
        return grid.span_within(self.memory.address, self.offset, self.memory.extent.size)

    def _join(self, segment: int) -> Table:
        arena = self.log.arena
        known = tables.tables_in(arena, self.log.title)
        if arena.load(layout.LOG_SEGMENT) != segment:
            for table in known:
                table.journals.disown()
            arena.store(layout.LOG_SEGMENT, segment)
        own = None
        for table in known:
            here = table.grid.touching(self.offset, self.length)
            is_idle = not self.log.is_pinned(layout.view_byte(table.ordinal, 0), _WHOLE_TABLE)
            if is_idle and self._has_pending_here(table):
                self._discard_if_overwritten(table, here)
            if table.grid != self.grid:
                self._check_no_overlap(table)
                witnesses.dismiss_some(table.journals, here.start, here.stop)
                continue
            own = table
            if is_idle and all(number in here for number in table.journals.pending()):
                witnesses.dismiss(table.journals)
        return own or tables.add_table(arena, self.log.title, self.grid, len(known))

    def _has_pending_here(self, table: Table) -> bool:
        here = table.grid.touching(self.offset, self.length)
        return any(number in here for number in table.journals.pending())

    def _discard_if_overwritten(self, table: Table, here: range) -> None:
        if witnesses.is_overwritten(table.journals, self._span_of(table.grid)):
            table.journals.discard(here.start, here.stop)
            self.has_discarded = True

    def _check_no_overlap(self, table: Table) -> None:
        path = self.memory.backing.path
        if self.log.is_pinned(layout.view_byte(table.ordinal, self.offset), self.length):
            raise ValueError(
                f"this part of {path!r} is in use as {table.grid}, whose locks would not exclude "
                f"those of {self.grid}. Use one layout, or close the other's Records first"
            )
        if self._has_pending_here(table):
            raise ValueError(
                f"this part of {path!r} has an unfinished transaction on {table.grid}. To undo it, "
                f"call records() with that layout first; or, if the data is new, delete "
                f"{self.log.path!r}"
            )


def records_over(table: OpenTable, scope: Scope) -> Records:
    """The scope must keep the table."""
    span, path, region = table.span, table.memory.backing.path, table.log.claim.region
    stretches = []
    for extent in table.extents:
        shift = span.first - extent.first
        origin = Origin(None, "", (), Options("rwlock", {}), _naming(path, shift))
        address = table.log.arena.base + extent.locks
        key = layout.make_key(region, extent.locks, layout.KIND_RWLOCK)
        source = Source(origin, scope, RWLOCK, address, key, layout.WORD_SIZE)
        stretches.append(Stretch(source, shift, extent.count - shift))
        first, end = max(0, -shift), min(span.count, extent.count - shift)
        first_key = layout.key_plus(key, (first + shift) * layout.WORD_SIZE)
        grid = grids.LockGrid(first_key, layout.WORD_SIZE, end - first, first, span.count, path)
        grids.publish(scope.open_registry().slots.history, grid)
    name = layout.make_key(region, table.table.offset, 0)
    view = View(span, stretches, table.table.journals, scope, name)
    rollback.sweep_all(view)
    if table.has_discarded:
        warn_caller(
            f"{path!r} has been overwritten since a transaction on it was cut short, so that was "
            "not undone. If only some records were edited, others may be half-written",
            RuntimeWarning,
        )
    if table.log.has_other_names:
        warn_caller(
            f"{path!r} has hard links. What the dead leave under one name is not undone under "
            "another, so use one name only",
            RuntimeWarning,
        )
    return make_records(view, path)


def _naming(path: str, shift: int) -> Callable[[int | None], str]:
    return lambda index: f"{path}[{(index or 0) - shift}]"


def _grid_of(memory: ClaimedMemory, size: SupportsIndex | None) -> Grid:
    extent = memory.extent
    own = memory.item_size() if extent.stride or memory.is_shaped() else None
    if size is None and own is None:
        raise TypeError("this buffer is plain bytes; pass size=, the number of bytes in a record")
    chosen = own if size is None else whole_number("size", size, 1, extent.size)
    assert chosen is not None
    if chosen != own and (extent.item_size or memory.is_shaped()):
        raise ValueError(
            f"this buffer's records lie along its first axis, and have {own:,} bytes, not "
            f"{chosen:,}. Leave size out, or pass a flat buffer"
        )
    stride = extent.stride if extent.item_size and extent.stride else chosen
    return Grid(stride, chosen, memory.backing.offset % stride)


@keeps_nothing_on_error
def _reopen(segment: Any, backing: Backing, extent: Extent, size: int) -> Any:
    return segment.records(PickledMemory(backing, extent), size=size)
