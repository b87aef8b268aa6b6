"""The header of a log, which says whose log it is."""

import struct
import zlib

from .._memory import layout
from .._memory.growth import reserve
from .._system.file_identity import Stamp
from .._system.frozen import Frozen
from .._system.unpatched import posix
from ..errors import SegmentFormatError
from .journals import damaged_log

_HEADER = struct.Struct(layout.LOG_HEADER_STRUCT)
_CHECKED_FROM = 16


class Identity(Frozen):
    """A `Stamp` without its device, whose number can change when a volume is mounted again."""

    inode: int
    birth: int
    handle: int

    @classmethod
    def of(cls, stamp: Stamp) -> "Identity":
        return cls(stamp.inode, stamp.birth, stamp.handle)

    def may_be(self, other: "Identity") -> bool:
        return self._as_stamp().may_be(other._as_stamp())

    def _as_stamp(self) -> Stamp:
        return Stamp(0, self.inode, self.birth, self.handle, False)


class LogHeader(Frozen):
    data: Identity
    own: Identity  # of the log's file. If that has changed as well, the two were copied together

    def packed(self) -> bytes:
        fields = (*vars(self.data).values(), *vars(self.own).values())
        checksum = zlib.crc32(_HEADER.pack(b"", 0, 0, *fields)[_CHECKED_FROM:])
        return _HEADER.pack(layout.LOG_MAGIC, layout.LOG_FORMAT, checksum, *fields)


def title_of(path: str) -> str:
    return f"the log {path!r}"


def read(descriptor: int, path: str) -> LogHeader | None:
    """None if its creator has yet to write it, or never did."""
    data = posix.pread(descriptor, layout.LOG_HEAP, 0)
    if not any(data):
        return None
    if not data.startswith(layout.LOG_MAGIC):
        raise SegmentFormatError(
            f"{path!r} is where records() keeps its log, but is not one or is damaged. Move it away"
        )
    if len(data) < layout.LOG_HEAP:
        raise damaged_log(title_of(path))
    _, version, checksum, *fields = _HEADER.unpack_from(data)
    if version != layout.LOG_FORMAT:
        raise SegmentFormatError(
            f"{title_of(path)} has format {version}, and this lwshm reads format "
            f"{layout.LOG_FORMAT}. Upgrade lwshm"
        )
    if checksum != zlib.crc32(data[_CHECKED_FROM : _HEADER.size]):
        raise damaged_log(title_of(path))
    return LogHeader(Identity(*fields[:3]), Identity(*fields[3:]))


def rewrite(descriptor: int, header: LogHeader) -> None:
    posix.pwrite(descriptor, header.packed(), 0)


def start_afresh(descriptor: int, header: LogHeader) -> None:
    """A death in here leaves only zeros."""
    start = bytearray(header.packed().ljust(layout.LOG_HEAP, b"\0"))
    struct.pack_into("=Q", start, layout.HEAP_TOP, layout.LOG_HEAP)
    posix.ftruncate(descriptor, 0)
    reserve(descriptor, len(start))
    posix.pwrite(descriptor, start, 0)
