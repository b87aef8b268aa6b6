"""Snapshots of a segment: who holds what, and who waits."""

import bisect
from dataclasses import dataclass

from . import catalogue, claims, layout, standing
from .attachment import Attachment
from .catalogue import Entry
from .handle import KIND_NAMES
from .standing import Party

_EVERY_LOCK = 0


@dataclass(frozen=True)
class LockState:
    name: str
    kind: str
    holders: tuple[Party, ...]
    waiters: tuple[Party, ...]  # oldest first


@dataclass(frozen=True)
class Snapshot:
    name: str
    format: int
    locks: tuple[LockState, ...]


def snapshot(attachment: Attachment) -> Snapshot:
    """Every named lock, and those of arrays and files that are held or awaited."""
    standings = standing.survey(attachment.slots, _EVERY_LOCK)
    entries = sorted(catalogue.entries(attachment.arena), key=lambda entry: entry.payload)
    for entry in entries:
        if not entry.shape.is_array and entry.shape.kind in KIND_NAMES:
            key = layout.make_key(0, entry.payload, entry.shape.kind)
            standings.setdefault(key, standing.Standing())
    locks = [
        LockState(
            _name_of(attachment, entries, key),
            KIND_NAMES.get(layout.kind_of(key), "unknown"),
            tuple(standings[key].holders),
            tuple(standings[key].waiters),
        )
        for key in sorted(standings)
    ]
    return Snapshot(attachment.file.name, layout.FORMAT, tuple(locks))


def _name_of(attachment: Attachment, entries: list[Entry], key: int) -> str:
    region, offset = layout.region_of(key), layout.offset_of(key)
    if region:
        return f"{claims.path_of(attachment.arena, region) or '(unknown file)'}+{offset}"
    before = bisect.bisect_right(entries, offset, key=lambda entry: entry.payload)
    if not before:
        return "(catalogue)"
    entry = entries[before - 1]
    return catalogue.decode(entry.name) + entry.shape.suffix(offset - entry.payload)
