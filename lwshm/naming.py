"""From a lock's key, which is all that a slot holds, to its name."""

import bisect

from . import catalogue, layout, numbering
from .arena import Arena
from .catalogue import Entry


class Names:
    """Read the keys first, and this has all their names."""

    def __init__(self, arena: Arena) -> None:
        self._arena = arena
        self._entries: list[Entry] | None = None

    def entries(self) -> list[Entry]:
        """All of them, by offset. It takes a second for every 50,000 or so."""
        if self._entries is None:
            self._entries = sorted(catalogue.entries(self._arena), key=_payload_of)
        return self._entries

    def of(self, key: int) -> str:
        region, offset = layout.region_of(key), layout.offset_of(key)
        if region:
            return f"{numbering.path_of(self._arena, region) or '(unknown file)'}+{offset}"
        if offset == layout.CATALOGUE_LOCK:
            return "(catalogue)"
        entry = self.entry_at(offset)
        if entry is None:
            return f"(unknown)+{offset}"
        return catalogue.decode(entry.name) + entry.shape.suffix(offset - entry.payload)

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
