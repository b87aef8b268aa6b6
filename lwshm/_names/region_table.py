"""The segment's table of files, which gives each one in use a region number for its locks' keys."""

import errno
import itertools
import math
import struct
from collections.abc import Iterable

from .._memory import layout
from .._memory.arena import Arena
from .._system import file_identity, pins
from .._system.file_identity import File, Stamp
from .._system.frozen import Frozen
from .._system.mapping import Mapping
from .._system.unpatched import fsdecode, fsencode
from ..errors import LimitError, damaged
from . import marks

_ENTRY = struct.Struct(layout.REGION_ENTRY_STRUCT)
_FILE_ID = struct.Struct("=QQ")
_STAMP = struct.Struct("=QQQQ?7x")  # at the entry's end, if the path leaves room
_STAMP_AT = _ENTRY.size - _STAMP.size
_INODE_AT, _HANDLE_AT = 8, _STAMP_AT + 24
_PATH_ROOM = _STAMP_AT - _FILE_ID.size - 2
_TWIN = 1 << 63  # in the device, so that version 0.1.0 never takes the entry for its own file's
_REUSE_PROBES = 8  # of the newest numbers, before the table grows: each probe is a system call
_SCATTER = 2531  # a prime, so that steps of this length visit every number


class _Entry(Frozen):
    region: int
    file: File
    is_twin: bool  # a file that it looks like had a number first


def number(
    arena: Arena, file: File, descriptor: int | None, identity: int
) -> tuple[int, bool, Mapping]:
    """The file's number, whether it is a twin's, and its pin. Call it under the catalogue's lock.

    An entry means nothing unless some process pins its number.
    """
    offsets = _offsets(arena)
    related = [_read(arena, n, offsets[n - 1]) for n in _may_concern(arena, offsets, file)]
    in_use = [entry for entry in related if _is_pinned(arena, entry.region)]
    for other in in_use:
        if file.is_other_face_of(other.file):
            raise marks.two_faced(file, other.file.path)
    alike = [entry for entry in in_use if entry.file.looks_like(file)]
    entry = _choose(alike, file, descriptor, identity)
    if entry is None:
        stale = [entry.region for entry in related if entry.file.looks_like(file)]
        is_twin = not all(entry.is_twin for entry in alike)
        entry = _Entry(_free_number(arena, file, stale, len(offsets)), file, is_twin)
        _write(arena, entry)
    return entry.region, entry.is_twin, _pin(arena, entry.region)


def _choose(
    alike: list[_Entry], file: File, descriptor: int | None, identity: int
) -> _Entry | None:
    """Which of these is the file's; None if surely none is."""
    unsure = []
    for entry in alike:
        same = file.is_same_as(entry.file)
        if same:
            return entry
        if same is None:
            unsure.append(entry)
    if not unsure:
        return None
    if descriptor is not None and file.stamp is not None:
        entry = unsure[0]  # only the first of twins can lack a stamp
        if marks.is_marked(descriptor, identity, as_twin=False):
            return entry
        there = file_identity.stamp_at(entry.file.path)
        if there is not None and there.may_be(file.stamp):
            return entry
        # Even if that is surely another file: version 0.1.0 uses a second twin without marking it.
    unsure = [entry for entry in unsure if entry.file.has_path_of(file)]
    if len(unsure) != 1:
        raise marks.unsure(file)
    return unsure[0]


def _offsets(arena: Arena) -> list[int]:
    """Of the entries, from number 1."""
    table = memoryview(arena.read(layout.REGION_TABLE + 8, 8 * layout.MAX_REGIONS)).cast("Q")
    offsets = list(itertools.takewhile(bool, table))
    if offsets:
        _check(arena, min(offsets))
        _check(arena, max(offsets))
        if math.gcd(*offsets) % 8:  # one is misaligned
            raise damaged("its table of files is unreadable")
    return offsets


def _may_concern(arena: Arena, offsets: list[int], file: File) -> list[int]:
    """The numbers of entries with its inode or its handle: a quick sieve, for thousands."""
    if not offsets:
        return []
    inode, handle = file.inode, (file.stamp and file.stamp.handle) or None
    with arena.view(0, max(offsets) + _ENTRY.size).cast("Q") as words:
        return [
            region
            for region, offset in enumerate(offsets, 1)
            if words[(offset + _INODE_AT) // 8] == inode
            or words[(offset + _HANDLE_AT) // 8] == handle
        ]


def _free_number(arena: Arena, file: File, preferred: list[int], used: int) -> int:
    reusable: Iterable[int] = range(1, used + 1)[-_REUSE_PROBES:]
    if used == layout.MAX_REGIONS:  # in a scattered order, since those in use tend to form runs
        reusable = ((file.inode + step * _SCATTER) % used + 1 for step in range(used))
    candidates = itertools.chain(preferred, reusable)
    region = next((n for n in candidates if not _is_pinned(arena, n)), used + 1)
    if region > layout.MAX_REGIONS:
        raise LimitError(
            f"a segment serves {layout.MAX_REGIONS} files at a time; close some regions first"
        )
    return region


def _is_pinned(arena: Arena, region: int) -> bool:
    return pins.first_locked(arena.descriptor.checked(), layout.region_byte(region), 1) is not None


def _pin(arena: Arena, region: int) -> Mapping:
    try:
        pinned = pins.pin(arena.descriptor.checked(), layout.region_byte(region), exclusive=False)
    except PermissionError:
        raise PermissionError(
            errno.EACCES,
            "this process has lost the right to open the segment, which a new region needs. Make "
            "regions before dropping privileges, or create the segment with a wider mode",
        ) from None
    if pinned is None:
        raise damaged("another program has locked its file")
    return pinned


def _read(arena: Arena, region: int, offset: int) -> _Entry:
    data = arena.read(offset, _ENTRY.size)
    device, inode, length, path = _ENTRY.unpack(data)
    stamp = Stamp(*_STAMP.unpack_from(data, _STAMP_AT))
    stamped = length <= _PATH_ROOM and any(stamp)
    file = File(device & ~_TWIN, inode, fsdecode(path[:length]), stamp if stamped else None)
    return _Entry(region, file, bool(device & _TWIN))


def _write(arena: Arena, entry: _Entry) -> None:
    """Its number is not pinned yet, so a death in here leaves nothing that counts."""
    file = entry.file
    path = fsencode(file.path)[-_PATH_ROOM:]
    data = _ENTRY.pack(file.device | (_TWIN if entry.is_twin else 0), file.inode, len(path), path)
    if file.stamp is not None:
        data = data[:_STAMP_AT] + _STAMP.pack(*file.stamp)
    offset = _offset(arena, entry.region) or arena.allocate(_ENTRY.size)
    arena.write(offset, data)
    arena.store(layout.REGION_TABLE + 8 * entry.region, offset)


def _offset(arena: Arena, region: int) -> int:
    offset = arena.load(layout.REGION_TABLE + 8 * region)
    if offset:
        _check(arena, offset)
    return offset


def _check(arena: Arena, offset: int) -> None:
    if not arena.holds(offset, _ENTRY.size):
        raise damaged("its table of files is unreadable")
