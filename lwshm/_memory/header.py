"""Writing a new segment's header, and telling a usable segment from everything else."""

import struct
import zlib

from .._system import libc
from .._system.frozen import Frozen
from .._system.unpatched import posix
from ..errors import SegmentFormatError
from . import layout
from .growth import reserve, whole_pages

_HEADER = struct.Struct(layout.HEADER_STRUCT)
_COUNTER = struct.Struct("=Q")


class Header(Frozen):
    max_waiters: int
    identity: int
    temporary: bool


def create(descriptor: int, max_waiters: int, temporary: bool) -> None:
    """Under the creation pin. If the creator dies, the next one starts again from the top."""
    identity = int.from_bytes(posix.urandom(8), "little") >> 64 - layout.IDENTITY_BITS
    flags = layout.FLAG_TEMPORARY if temporary else 0
    fields = (layout.MAGIC_UNFINISHED, layout.FORMAT, max_waiters, identity, flags)
    unchecked = _HEADER.pack(*fields, libc.semaphore_abi(), 0)
    heap = layout.heap_offset(max_waiters)
    # First, since a file of zeros could not be told from someone else's.
    posix.pwrite(descriptor, _HEADER.pack(*fields, libc.semaphore_abi(), _checksum(unchecked)), 0)
    reserve(descriptor, whole_pages(heap))
    posix.pwrite(descriptor, _COUNTER.pack(heap), layout.HEAP_TOP)
    posix.fsync(descriptor)  # on a disk, a power cut must not leave the magic without the rest
    posix.pwrite(descriptor, layout.MAGIC, 0)


def is_finished(descriptor: int) -> bool:
    return posix.pread(descriptor, len(layout.MAGIC), 0) == layout.MAGIC


def is_unfinished(descriptor: int) -> bool:
    return posix.pread(descriptor, len(layout.MAGIC), 0) in (b"", layout.MAGIC_UNFINISHED)


def read(descriptor: int, path: str) -> Header:
    def refused(reason: str, advice: str = "Use another name, or remove it") -> SegmentFormatError:
        return SegmentFormatError(f"{path} {reason}. {advice}")

    data = posix.pread(descriptor, layout.HEAP_TOP + _COUNTER.size, 0)
    if not data.startswith(layout.MAGIC):
        raise refused("is not an lwshm segment")
    if len(data) < layout.HEAP_TOP + _COUNTER.size:
        raise refused("is cut off")
    _, version, max_waiters, identity, flags, abi, checksum = _HEADER.unpack_from(data)
    if version > layout.FORMAT:
        raise refused(
            f"has format {version}, and this lwshm reads up to format {layout.FORMAT}",
            "Upgrade lwshm",
        )
    if checksum != _checksum(data) or not version or not 0 < max_waiters <= layout.MAX_WAITERS:
        raise refused("has a damaged header")
    if unknown := flags & ~layout.FLAG_TEMPORARY:
        raise refused(f"has flags {unknown:#x}, which this lwshm does not know", "Upgrade lwshm")
    if abi.rstrip(b"\0") != libc.semaphore_abi():
        theirs = abi.rstrip(b"\0").decode("ascii", "replace")
        raise refused(
            f"holds the semaphores of another libc, {theirs!r}", "Run all its users on one libc"
        )
    (heap_top,) = _COUNTER.unpack_from(data, layout.HEAP_TOP)
    if posix.fstat(descriptor).st_size < max(heap_top, layout.heap_offset(max_waiters)):
        raise refused("is cut off")
    return Header(max_waiters, identity, bool(flags & layout.FLAG_TEMPORARY))


def _checksum(header: bytes) -> int:
    return zlib.crc32(header[len(layout.MAGIC) : _HEADER.size - 4])
