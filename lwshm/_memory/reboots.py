"""Making a segment on disk safe to use again, after a power cut has saved only some of its pages.

The counters in its header may then be older than what they counted. They only ever rise, so this
may be done while others use the segment.
"""

from .._system.digest import digest
from .._system.unpatched import posix, reader_of
from . import layout
from .arena import Arena


def mend(arena: Arena) -> None:
    """Before this process takes a number."""
    # Or a new process could get the number of a dead holder, which would look alive.
    owners = arena.view(layout.SLOTS, arena.heap - layout.SLOTS).cast("Q")
    highest = max(owners[layout.SLOT_OWNER // 8 :: layout.SLOT_SIZE // 8])
    _raise(arena, layout.LAST_PROCESS, layout.process_of(highest))
    boot = _boot()
    if not boot or arena.load(layout.BOOT) != boot:
        # Or a new name could be given the memory of an old one.
        size = posix.fstat(arena.descriptor.checked()).st_size
        _raise(arena, layout.HEAP_TOP, size - size % layout.HEAP_ALIGNMENT)
        arena.store(layout.BOOT, boot)


def _raise(arena: Arena, offset: int, least: int) -> None:
    while (value := arena.load(offset)) < least and not arena.cas(offset, value, least):
        pass


def _boot() -> int:
    """0 where the kernel does not say."""
    try:
        with reader_of("/proc/sys/kernel/random/boot_id") as file:
            return digest(file.read())
    except OSError:
        return 0
