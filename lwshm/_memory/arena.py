"""The memory of a segment or a log: addresses for offsets, and a heap that grows without a lock."""

import errno

from .._system import machine
from .._system.mapping import Mapping, no_addresses, view_of
from .._system.unpatched import posix
from ..errors import LimitError, damaged
from . import layout
from .descriptor import Descriptor
from .growth import reserve, whole_pages

_SPARE = (64 << 20, 1 << 20, 0)  # room to grow into, where twice the file cannot be mapped


class Arena:
    """Maps more of the file than exists, and maps it afresh when it outgrows that.

    Older mappings stay, so an address is good for as long as the arena lives.
    """

    def __init__(self, descriptor: Descriptor, heap: int, writable: bool = True) -> None:
        self.descriptor = descriptor
        self.writable = writable
        self.heap = heap  # where it begins
        self.flushes = True  # whether the file should stay usable after a power cut
        self.mappings: list[Mapping] = []
        self.base = 0
        self.mapped = 0  # the length of the mapping at `base`
        self.size = 0  # the file is at least this long, and all of that is reserved and mapped
        self.remap(self.heap)
        if self.size < self.heap:
            raise damaged("it is cut off")

    def remap(self, needed: int) -> None:
        """Bring this many bytes within `size`, if the file has them."""
        size = posix.fstat(self.descriptor.checked()).st_size
        if self.mapped < needed <= size:
            self._adopt(self._map(size, needed))
        size = min(size, self.mapped)
        # Another thread or a signal handler may overtake this one at any call, and its caller
        # relies on what it stored. So the fields only grow, with no call between test and store.
        if size > self.size:
            self.size = size

    def _adopt(self, mapping: Mapping) -> None:
        self.mappings.append(mapping)
        if mapping.size > self.mapped:
            self.base, self.mapped = mapping.address, mapping.size

    def _map(self, size: int, needed: int) -> Mapping:
        """For a file of this size. Short of addresses, it settles for less, down to `needed`."""
        number = self.descriptor.checked()
        lengths = {part + spare for part in (size, needed) for spare in _SPARE}
        for length in (2 * size, *sorted(lengths, reverse=True)):
            try:
                return Mapping(number, min(length, 2 * size), 0, self.writable)
            except OSError as error:
                if error.errno != errno.ENOMEM:
                    raise
        raise no_addresses(f"{needed:,} bytes of {self.descriptor.path}")

    def _grow(self, size: int) -> None:
        # Mapped first, since a file that has grown can never be shortened again.
        mapping = self._map(size, size) if size > self.mapped else None
        try:
            reserve(self.descriptor.checked(), size)
            if self.flushes:
                posix.fsync(self.descriptor.checked())  # or HEAP_TOP could reach a disk first
        except BaseException:
            if mapping is not None:
                mapping.close()
            raise
        if mapping is not None:
            self._adopt(mapping)
        self.remap(size)

    def holds(self, offset: int, size: int) -> bool:
        """Whether an offset that was read from shared memory can be a block of the heap."""
        if offset < self.heap or offset % 8 or offset > layout.MAX_OFFSET:
            return False
        if offset + size > self.size:
            self.remap(offset + size)
        return offset + size <= self.size

    def load(self, offset: int) -> int:
        return machine.load64(self.base + offset)

    def store(self, offset: int, value: int) -> None:
        machine.store64(self.base + offset, value)

    def cas(self, offset: int, old: int, new: int) -> bool:
        return machine.cas64(self.base + offset, old, new)

    def count_up(self, offset: int) -> int:
        """Add one to a counter in the header, and give the new value."""
        while True:
            value = machine.load64(self.base + offset)
            following = (value + 1) & 0x7FFF_FFFF_FFFF_FFFF
            if machine.cas64(self.base + offset, value, following):
                return following

    def read(self, offset: int, size: int) -> bytes:
        return machine.read_bytes(self.base + offset, size)

    def write(self, offset: int, data: bytes) -> None:
        machine.write_bytes(self.base + offset, data)

    def view(self, offset: int, size: int) -> memoryview:
        return view_of(self.base + offset, size, self.mappings)

    def make_room(self, size: int) -> None:
        """Do now what would be slow in allocating so much."""
        end = self.load(layout.HEAP_TOP) + size + layout.HEAP_ALIGNMENT
        if self.size < end <= layout.MAX_OFFSET and self.holds(self.load(layout.HEAP_TOP), 0):
            self._grow(whole_pages(end))

    def allocate(self, size: int) -> int:
        """The offset of a new zero-filled block. A caller that dies leaks it, and nothing worse."""
        size += -size % layout.HEAP_ALIGNMENT
        while True:
            top = self.load(layout.HEAP_TOP)
            if top % layout.HEAP_ALIGNMENT or not self.holds(top, 0):
                raise damaged("its heap ends outside the file")
            if top + size > layout.MAX_OFFSET:
                raise LimitError("a segment cannot grow past 16 TiB; ask for less")
            if top + size > self.size:
                # Before the block is taken, so that a full disk changes nothing.
                self._grow(whole_pages(top + size))
            if machine.cas64(self.base + layout.HEAP_TOP, top, top + size):
                return top
