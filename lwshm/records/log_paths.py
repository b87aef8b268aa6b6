"""Where a buffer's log lies."""

from .._memory import directories
from .._memory.directories import LOG_PREFIX, LOG_SUFFIX
from .._names import pickled_files
from .._names.attachment import Attachment
from .._names.user_memory import ClaimedMemory
from .._system import procmaps
from .._system.digest import digest
from .._system.frozen import Frozen
from .._system.unpatched import dirname


class LogPath(Frozen):
    path: str
    beside: str  # the file whose owner and permissions it takes, and without which it is of no use
    is_scratch: bool  # nobody would think to delete it, so its last user does


def of(attachment: Attachment, memory: ClaimedMemory) -> LogPath:
    backing = procmaps.backing_of(memory.address, 1)  # the file may have been renamed
    is_named = pickled_files.stamp_of_named(backing, memory.stamp) is not None
    if is_named and not is_segment(backing.path):
        is_scratch = dirname(backing.path) == directories.SHM
        return LogPath(backing.path + LOG_SUFFIX, backing.path, is_scratch)
    segment = attachment.file
    name = f"{LOG_PREFIX}{segment.header.identity:016x}.{digest_of(memory):016x}"
    return LogPath(f"{dirname(segment.path)}/{name}", segment.path, True)


def is_segment(path: str) -> bool:
    """A log beside one would look like another."""
    return path.rpartition("/")[2].startswith(directories.PREFIX)


def segment_of(name: str) -> int | None:
    """Its identity, from the name of a log beside it."""
    digits = name.removeprefix(LOG_PREFIX).partition(".")[0]
    return int(digits, 16) if digits and not digits.strip("0123456789abcdef") else None


def digest_of(memory: ClaimedMemory) -> int:
    """The same in every process that has this memory."""
    return digest(b"%x %x" % (memory.backing.device, memory.backing.inode))
