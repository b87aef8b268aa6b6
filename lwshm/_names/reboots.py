"""Making a segment on disk safe to use again, after a power cut has saved only some of its pages.

Its counters may then be older than what they counted, and a link newer than its name. Counters are
only raised and only broken links are cut, so this may be done while others use the segment.
"""

from .._memory import directories, layout
from .._memory.arena import Arena
from .._memory.shmfile import SegmentFile
from .._system.descriptors import reader_of
from .._system.digest import digest
from .._system.refusals import ignoring_refusals
from .._system.unpatched import posix
from . import catalogue


def mend(file: SegmentFile) -> None:
    """Before this process takes a number."""
    if not directories.outlives_reboots(file.descriptor.number):
        return
    arena = Arena(file.descriptor, layout.heap_offset(file.header.max_waiters))
    # Or a new process could get the number of a dead holder, which would look alive.
    slots = memoryview(arena.read(layout.SLOTS, arena.heap - layout.SLOTS)).cast("Q")
    highest = max(slots[layout.SLOT_OWNER // 8 :: layout.SLOT_SIZE // 8])
    _raise(arena, layout.LAST_PROCESS, layout.process_of(highest))
    boot = _boot()
    if arena.load(layout.BOOT) != boot:
        # Or a new name could be given the memory of an old one.
        size = posix.fstat(file.descriptor.number).st_size
        _raise(arena, layout.HEAP_TOP, size - size % layout.HEAP_ALIGNMENT)
        catalogue.cut_broken_links(arena)
        arena.store(layout.BOOT, boot)


def _raise(arena: Arena, offset: int, least: int) -> None:
    while (value := arena.load(offset)) < least and not arena.cas(offset, value, least):
        pass


def _boot() -> int:
    """Where the kernel does not say, every opening counts as the first since a reboot."""
    with ignoring_refusals, reader_of("/proc/sys/kernel/random/boot_id") as file:
        return digest(file.read())
    return digest(posix.urandom(16))
