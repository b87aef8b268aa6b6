"""Which file a mapping is of, and whether two mappings are of the same one.

Files of different btrfs subvolumes, or of an overlay's layers, can be *twins*: /proc/self/maps
gives them one device and inode. A *stamp* tells those apart, and a file from a later one that has
reused its inode number.
"""

import contextlib
import ctypes
import mmap
import stat
import struct
from collections.abc import Iterator

from . import ffi, mountinfo, pins, procmaps
from .descriptors import OpenFile
from .digest import digest
from .frozen import Frozen
from .mapping import Mapping
from .procmaps import Backing
from .refusals import ignoring_refusals
from .unpatched import posix

_TYPES_WITH_TWINS = ("btrfs", "overlay", "bcachefs")
_AT_EMPTY_PATH = 0x1000
_AT_HANDLE_FID = 0x200
_STATX_BTIME = 0x800
_STATX = struct.Struct("=I76xqI164x")  # which fields were filled in; the birth's seconds and ns
_HANDLE = struct.Struct("=Ii")  # length, type; the bytes follow
_LONGEST_HANDLE = 128
# An overlay's handle wraps that of a layer's file: flags, and then the inner bytes.
_WRAPPER_TYPE, _WRAPPER_FLAGS, _WRAPPER_SIZE, _OF_UPPER_FILE = 0xF8, 6, 24, 4


class Stamp(Frozen):
    """It stays the same through writes, renames and unlinking."""

    device: int  # this and the inode are `stat`'s
    inode: int
    birth: int  # in ns, but only as fine as the clock's tick; 0 if unknown
    handle: int  # a digest of the file handle, which has the inode's generation; 0 if unknown
    on_overlay: bool

    def __iter__(self) -> Iterator[int]:
        return iter(vars(self).values())

    def may_be(self, other: "Stamp") -> bool:
        """What only one of them knows decides nothing: a sandbox may forbid asking."""
        return (
            (self.device, self.inode) == (other.device, other.inode)
            and _agree(self.birth, other.birth)
            and _agree(self.handle, other.handle)
        )

    def shows_reuse_to(self, other: "Stamp") -> bool:
        """Whether `may_be` would notice a new file under the old inode number."""
        return bool((self.birth and other.birth) or (self.handle and other.handle))

    def shares_data_with(self, other: "Stamp") -> bool:
        """Whether an overlay shows what is surely the other's file."""
        known = bool(self.birth and self.handle) and (self.on_overlay or other.on_overlay)
        return known and (self.birth, self.handle) == (other.birth, other.handle)


def stamp_of(descriptor: int) -> Stamp:
    status = posix.fstat(descriptor)
    on_overlay = not pins.can_pin(descriptor)
    # An overlay has the second sort only. Elsewhere, that sort need not have a generation.
    handle = _handle(descriptor, 0) or (_handle(descriptor, _AT_HANDLE_FID) if on_overlay else 0)
    return Stamp(status.st_dev, status.st_ino, _birth(descriptor), handle, on_overlay)


def stamp_at(path: str) -> Stamp | None:
    """It needs no right to open the file, and leaves the process's `lockf` locks on it alone."""
    with ignoring_refusals, OpenFile(path, posix.O_PATH) as descriptor:
        return stamp_of(descriptor)
    return None


def _agree(one: int, other: int) -> bool:
    return one == other or not one or not other


def _birth(descriptor: int) -> int:
    status = ctypes.create_string_buffer(_STATX.size)
    if ffi.functions().statx(descriptor, b"", _AT_EMPTY_PATH, _STATX_BTIME, status):
        return 0
    filled, seconds, nanoseconds = _STATX.unpack(status.raw)
    return int(seconds * 10**9 + nanoseconds) % 2**64 if filled & _STATX_BTIME else 0


def _handle(descriptor: int, flags: int) -> int:
    room = ctypes.create_string_buffer(_HANDLE.size + _LONGEST_HANDLE)
    _HANDLE.pack_into(room, 0, _LONGEST_HANDLE, 0)
    mount = ctypes.byref(ctypes.c_int())
    if ffi.functions().name_to_handle_at(descriptor, b"", room, mount, _AT_EMPTY_PATH | flags):
        return 0
    length, kind = _HANDLE.unpack_from(room)
    handle = room.raw[_HANDLE.size :][:length]
    if kind == _WRAPPER_TYPE and length > _WRAPPER_SIZE and handle[_WRAPPER_FLAGS] & _OF_UPPER_FILE:
        handle = handle[_WRAPPER_SIZE:]
    return digest(handle)


# ---- Files


class File(Frozen):
    device: int  # this and the inode are those of /proc/self/maps
    inode: int
    path: str
    stamp: Stamp | None  # None if it could not be opened, or was described by lwshm 0.1.0

    @classmethod
    def of(cls, backing: Backing, descriptor: int | None) -> "File":
        stamp = None if descriptor is None else stamp_of(descriptor)
        return cls(backing.device, backing.inode, backing.path, stamp)

    def looks_like(self, other: "File") -> bool:
        return (self.device, self.inode) == (other.device, other.inode)

    def is_same_as(self, other: "File") -> bool | None:
        """For two that are in use, so that no inode has been reused. None if it is unsure."""
        if not self.looks_like(other):
            return False
        if self.stamp is not None and self.stamp == other.stamp:
            return True
        if not (self.may_have_twin() or other.may_have_twin()):
            return True
        if self.stamp is None or other.stamp is None:
            return None
        return self.stamp.may_be(other.stamp)

    def has_path_of(self, other: "File") -> bool:
        return self.path.removesuffix(" (deleted)") == other.path.removesuffix(" (deleted)")

    def is_other_face_of(self, other: "File") -> bool:
        """Whether they are one file, which is seen once through an overlay and once not."""
        if self.stamp is None or other.stamp is None:
            return False
        if self.looks_like(other):  # older kernels show the upper file in /proc/self/maps
            return self.stamp.on_overlay != other.stamp.on_overlay
        return self.stamp.shares_data_with(other.stamp)

    def may_have_twin(self) -> bool:
        if self.stamp is not None and (self.stamp.on_overlay or self.stamp.device != self.device):
            return True
        return mountinfo.type_of(self.device) in _TYPES_WITH_TWINS


def opened(backing: Backing, address: int) -> contextlib.AbstractContextManager[int | None]:
    """A descriptor for the file mapped at this address, or None if it cannot be reached."""
    for path in _candidate_paths(backing, address):
        try:
            file = OpenFile(path, posix.O_RDWR)
        except (FileNotFoundError, PermissionError):
            continue
        if _is_behind(file.number, backing):
            return file
        file.close()
    return contextlib.nullcontext()


def _candidate_paths(backing: Backing, address: int) -> Iterator[str]:
    """Its name, or else a descriptor, if it has been unlinked."""
    if File.of(backing, None).may_have_twin():
        link = procmaps.link_to(address)  # beyond doubt, but it opens only with privileges
        if _has_inode(link, backing):
            yield link
    if _has_inode(backing.path, backing):
        yield backing.path
    for number in posix.listdir("/proc/self/fd"):
        if _has_inode(f"/proc/self/fd/{number}", backing):
            yield f"/proc/self/fd/{number}"


def _has_inode(path: str, backing: Backing) -> bool:
    with ignoring_refusals:
        status = posix.stat(path)
        return stat.S_ISREG(status.st_mode) and status.st_ino == backing.inode
    return False


def _is_behind(descriptor: int, backing: Backing) -> bool:
    with contextlib.closing(Mapping(descriptor, mmap.PAGESIZE)) as page:
        seen = File.of(procmaps.backing_of(page.address, page.size), descriptor)
    if not seen.looks_like(File.of(backing, None)):
        return False
    return seen.path == backing.path or not seen.may_have_twin()
