"""Tying a file to a segment: a region number for its locks' keys, and no other segment on it.

Waiter ids mean something in one segment only. Through another, every holder would look dead.
"""

import contextlib
import errno
import mmap
import os
import struct
import weakref
from collections.abc import Iterator

from . import layout, pins, procmaps, shmfile
from .arena import Arena
from .attachment import Attachment
from .descriptor import Descriptor
from .errors import LimitError, damaged
from .mapping import Mapping
from .procmaps import Backing

_ENTRY = struct.Struct(layout.REGION_ENTRY_STRUCT)
_FILE_ID = struct.Struct("=QQ")
_PATH_ROOM = _ENTRY.size - _FILE_ID.size - 2
_REUSE_PROBES = 8  # of the newest numbers, before the table grows: each probe is a system call

_claims: "weakref.WeakValueDictionary[tuple[int, int], Claim]" = weakref.WeakValueDictionary()


class Claim:
    """Lasts while this process, or a child that it forked, has a region in the file."""

    def __init__(self, attachment: Attachment, backing: Backing, descriptor: int | None) -> None:
        self.attachment = attachment
        # Anonymous memory has no file to pin, so only `_claims` watches over it.
        self._file_pin = None if descriptor is None else _pin_file(attachment, backing, descriptor)
        try:
            with attachment.editing():
                self.region, self._number_pin = _number(attachment.arena, backing)
        except BaseException:
            self._file_pin = None
            raise


def claim(attachment: Attachment, backing: Backing, descriptor: int | None) -> Claim:
    file_id = backing.device, backing.inode
    found = _claims.get(file_id)
    if found is None:
        new = Claim(attachment, backing, descriptor)
        with pins.no_fork():
            found = _claims.setdefault(file_id, new)
    if found.attachment is not attachment:
        other = found.attachment.file.name
        del found  # or the traceback would keep the claim alive
        raise _taken(backing, other)
    return found


@contextlib.contextmanager
def file_behind(backing: Backing) -> Iterator[int | None]:
    """A descriptor for the mapped file, or None if it cannot be reached."""
    for path in procmaps.candidate_paths(backing):
        try:
            descriptor = os.open(path, os.O_RDWR)
        except (FileNotFoundError, PermissionError):
            continue
        try:
            with contextlib.closing(Mapping(descriptor, mmap.PAGESIZE)) as page:
                seen = procmaps.backing_of(page.address, page.size)
            if (seen.device, seen.inode) == (backing.device, backing.inode):
                yield descriptor
                return
        finally:
            os.close(descriptor)
    yield None


def path_of(arena: Arena, region: int) -> str | None:
    """As the process that numbered the file knew it."""
    entry = _entry(arena, region)
    if not entry:
        return None
    _, _, length, path = _ENTRY.unpack(arena.read(entry, _ENTRY.size))
    return os.fsdecode(path[:length])


class _DescriptorPin:
    """For a file that cannot have a pin. Unlike one, it ends if its descriptor is closed."""

    def __init__(self, descriptor: int, byte: int) -> None:
        own = Descriptor("", pins.pin_to_descriptor(descriptor, byte))
        self.close = weakref.finalize(self, own.close)
        self.close.atexit = False


def _pin_file(
    attachment: Attachment, backing: Backing, descriptor: int
) -> Mapping | _DescriptorPin:
    byte = layout.claim_byte(attachment.file.header.identity)
    pinned = (
        pins.pin(descriptor, byte, exclusive=False)
        if pins.can_pin(descriptor)
        else _DescriptorPin(descriptor, byte)
    )
    if pinned is None:
        raise pins.covered(backing.path)
    # After pinning, so that of two segments that race, at least one sees the other.
    rival = pins.first_locked(descriptor, byte + 1, 0)
    if rival is None and (below := byte - layout.FIRST_CLAIM_BYTE):
        rival = pins.first_locked(descriptor, layout.FIRST_CLAIM_BYTE, below)
    if rival is None:
        return pinned
    pinned.close()
    if rival < layout.FIRST_CLAIM_BYTE:  # even a shared one can hide another segment's pin
        raise pins.covered(backing.path)
    raise _taken(backing, shmfile.name_with(rival - layout.FIRST_CLAIM_BYTE))


def _taken(backing: Backing, segment: str | None) -> ValueError:
    other = "another segment" if segment is None else f"segment {segment!r}"
    return ValueError(
        f"{backing.path!r} is in use through {other}. A file's locks work through one segment at "
        "a time: use that one, or close its regions first"
    )


def _number(arena: Arena, backing: Backing) -> tuple[int, Mapping]:
    """Under the catalogue's lock. An entry means nothing unless some process pins its number."""
    descriptor = arena.descriptor.checked()

    def is_pinned(region: int) -> bool:
        return pins.first_locked(descriptor, layout.region_byte(region), 1) is not None

    file_id = _FILE_ID.pack(backing.device, backing.inode)
    entries: list[int] = []
    while len(entries) < layout.MAX_REGIONS and (entry := _entry(arena, len(entries) + 1)):
        entries.append(entry)
    numbers = range(1, len(entries) + 1)
    same_file = [n for n in numbers if arena.read(entries[n - 1], _FILE_ID.size) == file_id]
    region = next(filter(is_pinned, same_file), 0)
    if not region:
        full = len(entries) == layout.MAX_REGIONS
        reusable = [*same_file, *(numbers if full else numbers[-_REUSE_PROBES:])]
        region = next((n for n in reusable if not is_pinned(n)), len(entries) + 1)
        if region > layout.MAX_REGIONS:
            raise LimitError(
                f"a segment serves {layout.MAX_REGIONS} files at a time; close some regions first"
            )
        entry = _entry(arena, region) or arena.allocate(_ENTRY.size)
        path = os.fsencode(backing.path)[-_PATH_ROOM:]
        arena.write(entry, _ENTRY.pack(backing.device, backing.inode, len(path), path))
        arena.store(layout.REGION_TABLE + 8 * region, entry)
    try:
        pinned = pins.pin(descriptor, layout.region_byte(region), exclusive=False)
    except PermissionError:
        raise PermissionError(
            errno.EACCES,
            "this process has lost the right to open the segment, which a new region needs. Make "
            "regions before dropping privileges, or create the segment with a wider mode",
        ) from None
    if pinned is None:
        raise damaged("another program has locked its file")
    return region, pinned


def _entry(arena: Arena, region: int) -> int:
    offset = arena.load(layout.REGION_TABLE + 8 * region)
    if offset and not arena.holds(offset, _ENTRY.size):
        raise damaged("its table of files is unreadable")
    return offset
