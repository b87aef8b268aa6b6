"""Looking at a segment without becoming one of its users.

The file is opened and mapped read-only and nothing is pinned, so looking needs only the right to
read, waits for nobody, and neither keeps a temporary segment nor removes it.
"""

import contextlib
from collections.abc import Iterator

from .. import inspection
from .._memory import directories, layout, shmfile
from .._memory.arena import Arena
from .._memory.descriptor import Descriptor
from .._memory.header import Header
from .._slots.liveness import Liveness
from .._slots.slots import Slots
from ..inspection import Snapshot


def look(name: str) -> Snapshot:
    with slots_of(name) as slots:
        return inspection.snapshot(directories.checked_name(name), slots)


@contextlib.contextmanager
def slots_of(name: str, *, writable: bool = False) -> Iterator[Slots]:
    descriptor, header = shmfile.open_to_read(directories.path_of(directories.checked_name(name)))
    if writable:
        with contextlib.closing(descriptor):
            descriptor = shmfile.reopen_to_write(descriptor)
    with contextlib.closing(descriptor):
        yield slots_in(descriptor, header, writable=writable)


def slots_in(descriptor: Descriptor, header: Header, *, writable: bool = False) -> Slots:
    arena = Arena(descriptor, layout.heap_offset(header.max_waiters), writable=writable)
    return Slots(arena, Liveness(arena), header.max_waiters)
