"""From a lock's key, which is all that a slot holds, to its name."""

import bisect

from . import catalogue, claims, layout
from .arena import Arena


class Names:
    """The segment's names as they are now. Read the keys first, and this has all of theirs."""

    def __init__(self, arena: Arena) -> None:
        self._arena = arena
        self.entries = sorted(catalogue.entries(arena), key=lambda entry: entry.payload)
        self._starts = [entry.payload for entry in self.entries]

    def of(self, key: int) -> str:
        region, offset = layout.region_of(key), layout.offset_of(key)
        if region:
            return f"{claims.path_of(self._arena, region) or '(unknown file)'}+{offset}"
        entry = self.entry_at(offset)
        if entry is None:
            return "(catalogue)" if offset == layout.CATALOGUE_LOCK else f"(unknown)+{offset}"
        return catalogue.decode(entry.name) + entry.shape.suffix(offset - entry.payload)

    def entry_at(self, offset: int) -> catalogue.Entry | None:
        before = bisect.bisect_right(self._starts, offset)
        entry = self.entries[before - 1] if before else None
        return entry if entry and offset < entry.payload + entry.shape.nbytes else None


def names_of(arena: Arena, keys: list[int]) -> list[str]:
    return list(map(Names(arena).of, keys))
