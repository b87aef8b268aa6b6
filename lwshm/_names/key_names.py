"""From a lock's key, which is all that a slot holds, to its name."""

import bisect
import struct

from .._history import grids, texts
from .._history.storage import History
from .._memory import layout
from .._system.unpatched import fsdecode
from ..errors import damaged
from . import catalogue
from .catalogue import Entry
from .key_spelling import spelling_of

_REGION_ENTRY = struct.Struct(layout.REGION_ENTRY_STRUCT)


class Names:
    """Read the keys first, and this has all their names."""

    def __init__(self, history: History) -> None:
        self._arena, self._history = history.arena, history
        self._grids: list[grids.LockGrid] | None = None
        self._entries: list[Entry] | None = None
        self._tables: list[Entry] | None = None

    def entries(self) -> list[Entry]:
        """All of them, by offset. It takes a second for every 50,000 or so."""
        if self._entries is None:
            self._entries = sorted(catalogue.entries(self._arena), key=_payload_of)
        return self._entries

    def of(self, key: int) -> str:
        region, offset = layout.region_of(key), layout.offset_of(key)
        if region:
            return f"{self.file_of(region)[1]}+{offset}"
        if offset == layout.CATALOGUE_LOCK:
            return "(catalogue)"
        entry = self.entry_at(offset)
        if entry is None:
            return self._keyed_name(offset) or f"(unknown)+{offset}"
        return catalogue.decode(entry.name) + entry.shape.suffix(offset - entry.payload)

    def label_of(self, key: int) -> str:
        """Its name, but with a record's index in place of an offset, if that is known."""
        grid = self._grid_of(key)
        return self.of(key) if grid is None else f"{grid.path}[{grid.index_of(key)}]"

    def index_of(self, key: int) -> int | None:
        """In its array, or among its file's records."""
        if layout.region_of(key):
            grid = self._grid_of(key)
            return None if grid is None else grid.index_of(key)
        entry = self.entry_at(layout.offset_of(key))
        if entry is None or not (entry.shape.is_array and entry.shape.stride):
            return None
        return (layout.offset_of(key) - entry.payload) // entry.shape.stride

    def group_of(self, key: int) -> str:
        """The name under which its waits add up: its array's, its table's or its file's."""
        region, offset = layout.region_of(key), layout.offset_of(key)
        if region:
            grid = self._grid_of(key)
            path = self.file_of(region)[1] if grid is None else grid.path
            return texts.decoded(texts.encoded(path, layout.PATH_SIZE - 8))
        entry = self.entry_at(offset) or self.table_at(offset)
        if entry is None or entry.shape.kind == layout.KIND_CELLS:
            return self.of(key)
        is_keyed = entry.shape.kind in catalogue.KEYED_KINDS
        return catalogue.decode(entry.name[:-2] if is_keyed else entry.name)

    def _grid_of(self, key: int) -> grids.LockGrid | None:
        if not layout.region_of(key):
            return None
        if self._grids is None:
            self._grids = grids.current(self._history)
        return grids.widest(self._grids, key)

    def table_at(self, offset: int) -> Entry | None:
        """The table of keyed locks that has a word there."""
        return self._record_at(offset)[0]

    def _record_at(self, offset: int) -> tuple[Entry | None, int]:
        if self._tables is None:
            shapes = [catalogue.Shape(kind) for kind in catalogue.KEYED_KINDS]
            self._tables = [entry for entry in self.entries() if entry.shape in shapes]
        for table in self._tables:
            for level in range(layout.MAX_KEY_LEVELS):
                block = self._arena.load(table.payload + layout.TABLE_LEVELS + 8 * level)
                if not self._arena.holds(block, layout.level_bytes(level)):
                    break
                if block <= offset < block + layout.controls_bytes(level):
                    return table, layout.record_of(block, level, offset)
        return None, 0

    def _keyed_name(self, offset: int) -> str | None:
        table, record = self._record_at(offset)
        if table is None:
            return None
        header = self._arena.load(record)
        data = self._arena.read(record + 8, layout.key_length_in(header))
        return f"{catalogue.decode(table.name[:-2])}[{spelling_of(header, data)}]"

    def file_of(self, region: int) -> tuple[int, str]:
        """Its inode and its path, as the process that numbered it knew them."""
        offset = self._arena.load(layout.REGION_TABLE + 8 * region)
        if not offset:
            return 0, "(unknown file)"
        if not self._arena.holds(offset, _REGION_ENTRY.size):
            raise damaged("its table of files is unreadable")
        _, inode, length, path = _REGION_ENTRY.unpack(self._arena.read(offset, _REGION_ENTRY.size))
        return inode, fsdecode(path[:length])

    def entry_at(self, offset: int) -> Entry | None:
        if self._entries is None and (near := catalogue.entry_near(self._arena, offset)):
            return near
        entries = self.entries()
        before = bisect.bisect_right(entries, offset, key=_payload_of)
        return entries[before - 1] if before and entries[before - 1].has(offset) else None


def _payload_of(entry: Entry) -> int:
    return entry.payload


def names_of(history: History, keys: list[int]) -> list[str]:
    return list(map(Names(history).label_of, keys))
