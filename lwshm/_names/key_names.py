"""From a lock's key, which is all that a slot holds, to its name."""

import bisect
import struct

from .._memory import layout
from .._memory.arena import Arena
from .._system.unpatched import fsdecode
from ..errors import damaged
from . import catalogue
from .catalogue import Entry
from .key_spelling import spelling_of

_REGION_ENTRY = struct.Struct(layout.REGION_ENTRY_STRUCT)


class Names:
    """Read the keys first, and this has all their names."""

    def __init__(self, arena: Arena) -> None:
        self._arena = arena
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
            return f"{self._path_of(region)}+{offset}"
        if offset == layout.CATALOGUE_LOCK:
            return "(catalogue)"
        entry = self.entry_at(offset)
        if entry is None:
            return self._keyed_name(offset) or f"(unknown)+{offset}"
        return catalogue.decode(entry.name) + entry.shape.suffix(offset - entry.payload)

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

    def _path_of(self, region: int) -> str:
        """As the process that numbered the file knew it."""
        offset = self._arena.load(layout.REGION_TABLE + 8 * region)
        if not offset:
            return "(unknown file)"
        if not self._arena.holds(offset, _REGION_ENTRY.size):
            raise damaged("its table of files is unreadable")
        _, _, length, path = _REGION_ENTRY.unpack(self._arena.read(offset, _REGION_ENTRY.size))
        return fsdecode(path[:length])

    def entry_at(self, offset: int) -> Entry | None:
        if self._entries is None and (near := catalogue.entry_near(self._arena, offset)):
            return near
        entries = self.entries()
        before = bisect.bisect_right(entries, offset, key=_payload_of)
        return entries[before - 1] if before and entries[before - 1].has(offset) else None


def _payload_of(entry: Entry) -> int:
    return entry.payload


def names_of(arena: Arena, keys: list[int]) -> list[str]:
    return list(map(Names(arena).of, keys))
