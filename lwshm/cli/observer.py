"""Looking at a segment without becoming one of its users.

The file is opened and mapped read-only and nothing is pinned, so looking needs only the right to
read, waits for nobody, and neither keeps a temporary segment nor removes it.
"""

import contextlib

from .. import inspection
from .._memory import directories, layout, shmfile
from .._memory.arena import Arena
from .._memory.descriptor import Descriptor
from .._memory.header import Header
from .._slots.liveness import Liveness
from .._slots.slots import Slots
from ..inspection import Snapshot


def look(name: str) -> Snapshot:
    name = directories.checked_name(name)
    descriptor, header = shmfile.open_to_read(directories.path_of(name))
    with contextlib.closing(descriptor):
        arena = Arena(descriptor, layout.heap_offset(header.max_waiters), writable=False)
        return inspection.snapshot(name, Slots(arena, Liveness(arena), header.max_waiters))


def slots_in(descriptor: Descriptor, header: Header) -> Slots:
    """For a segment that was reached by other means than its name."""
    arena = Arena(descriptor, layout.heap_offset(header.max_waiters), writable=False)
    return Slots(arena, Liveness(arena), header.max_waiters)
