"""Where a buffer's log lies."""

from .._memory import directories, header, shmfile
from .._memory.directories import LOG_PREFIX, LOG_SUFFIX
from .._names import pickled_files
from .._names.attachment import Attachment
from .._names.user_memory import ClaimedMemory
from .._system import procmaps
from .._system.digest import digest
from .._system.frozen import Frozen
from .._system.refusals import ignoring_refusals
from .._system.unpatched import dirname

_HEXADECIMAL = "0123456789abcdef"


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
    # A segment on a disk can be copied, or mounted again, with its buffers and their log.
    is_own = memory.stamp and (memory.stamp.device, memory.stamp.inode) == segment.descriptor.inode
    which = 0 if is_own else digest_of(memory)
    name = f"{LOG_PREFIX}{segment.header.identity:016x}.{which:016x}"
    return LogPath(f"{dirname(segment.path)}/{name}", segment.path, True)


def is_segment(path: str) -> bool:
    """A log beside one would look like another."""
    if path.rpartition("/")[2].startswith(directories.PREFIX):
        with ignoring_refusals, shmfile.reading(path) as number:
            return dirname(path) == directories.SHM or header.is_finished(number)
    return False


def segment_of(name: str) -> int | None:
    """Its identity, from the name of a log beside it."""
    numbers = name.removeprefix(LOG_PREFIX).split(".")
    is_ours = name.startswith(LOG_PREFIX) and list(map(len, numbers)) == [16, 16]
    return int(numbers[0], 16) if is_ours and not "".join(numbers).strip(_HEXADECIMAL) else None


def digest_of(memory: ClaimedMemory) -> int:
    """The same in every process that has this memory."""
    return digest(b"%x %x" % (memory.backing.device, memory.backing.inode))
