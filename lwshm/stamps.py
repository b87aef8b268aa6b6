"""What tells one file from another when /proc/self/maps cannot, or its inode number is reused."""

import ctypes
import hashlib
import struct
from typing import NamedTuple

from . import libc, pins
from .unpatched import posix

_AT_EMPTY_PATH = 0x1000
_AT_HANDLE_FID = 0x200
_STATX_BTIME = 0x800
_STATX = struct.Struct("=I76xqI164x")  # which fields were filled in; the birth's seconds and ns
_HANDLE = struct.Struct("=Ii")  # length, type; the bytes follow
_LONGEST_HANDLE = 128
# An overlay's handle wraps that of a layer's file: flags, and then the inner bytes.
_WRAPPER_TYPE, _WRAPPER_FLAGS, _WRAPPER_SIZE, _OF_UPPER_FILE = 0xF8, 6, 24, 4


class Stamp(NamedTuple):
    """It stays the same through writes, renames and unlinking."""

    device: int  # this and the inode are `stat`'s
    inode: int
    birth: int  # in ns, but only as fine as the clock's tick; 0 if unknown
    handle: int  # a digest of the file handle, which has the inode's generation; 0 if unknown
    on_overlay: bool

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


def of(descriptor: int) -> Stamp:
    status = posix.fstat(descriptor)
    on_overlay = not pins.can_pin(descriptor)
    # An overlay has the second sort only. Elsewhere, that sort need not have a generation.
    handle = _handle(descriptor, 0) or (_handle(descriptor, _AT_HANDLE_FID) if on_overlay else 0)
    return Stamp(status.st_dev, status.st_ino, _birth(descriptor), handle, on_overlay)


def at(path: str) -> Stamp | None:
    """It needs no right to open the file, and leaves the process's `lockf` locks on it alone."""
    try:
        descriptor = posix.open(path, posix.O_PATH)
    except OSError:
        return None
    try:
        return of(descriptor)
    finally:
        posix.close(descriptor)


def _agree(one: int, other: int) -> bool:
    return one == other or not one or not other


def _birth(descriptor: int) -> int:
    status = ctypes.create_string_buffer(_STATX.size)
    if libc.functions().statx(descriptor, b"", _AT_EMPTY_PATH, _STATX_BTIME, status):
        return 0
    filled, seconds, nanoseconds = _STATX.unpack(status.raw)
    return int(seconds * 10**9 + nanoseconds) % 2**64 if filled & _STATX_BTIME else 0


def _handle(descriptor: int, flags: int) -> int:
    room = ctypes.create_string_buffer(_HANDLE.size + _LONGEST_HANDLE)
    _HANDLE.pack_into(room, 0, _LONGEST_HANDLE, 0)
    mount = ctypes.byref(ctypes.c_int())
    if libc.functions().name_to_handle_at(descriptor, b"", room, mount, _AT_EMPTY_PATH | flags):
        return 0
    length, kind = _HANDLE.unpack_from(room)
    handle = room.raw[_HANDLE.size :][:length]
    if kind == _WRAPPER_TYPE and length > _WRAPPER_SIZE and handle[_WRAPPER_FLAGS] & _OF_UPPER_FILE:
        handle = handle[_WRAPPER_SIZE:]
    return int.from_bytes(hashlib.blake2b(handle, digest_size=8).digest(), "little")
