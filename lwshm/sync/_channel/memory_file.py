"""A channel's memory: a file with no name, which goes with the last process that has it."""

import errno
import resource
import sys

from ..._system import descriptors, libc, machine, pins
from ..._system.mapping import Mapping, NeededFor
from ..._system.unpatched import posix
from ...errors import LimitError
from .descriptor import SharedDescriptor

# Older kernels undo a call that a signal cuts, so a long one might never get through.
_STRIDE = 1 << 21
_WRITE_STRIDE = 1 << 24  # a write holds up every other sender's use of the file
# A file begins this long, and empty. So a process that lowers its `ulimit -f` can still use it.
_FIRST_LENGTH = 1 << 40
_LONGEST = 1 << 47
# With less address space than this to spare, it is all left to the program.
_PLENTY = 1 << 30
_WORD = 8


class MemoryFile:
    def __init__(self, owner: SharedDescriptor) -> None:
        self.owner = owner
        self.descriptor = owner.number

    @classmethod
    def create(cls) -> "MemoryFile":
        file = cls(SharedDescriptor(descriptors.above_streams(_new_file)))
        posix.ftruncate(file.descriptor, min(_FIRST_LENGTH, _own_limit()))
        return file

    # ---- Its length and its pages

    def capacity(self) -> int:
        """How long it is, or this process can make it."""
        return max(posix.fstat(self.descriptor).st_size, _own_limit())

    def require(self, length: int) -> None:
        if length > self.capacity():
            raise LimitError(
                f"a queue needs a file of {length:,} bytes in memory, which is past the limit on "
                "a file's size (ulimit -f). Raise the limit, or send less at once"
            )

    def extend_to(self, length: int) -> None:
        """Not by `ftruncate`, which could undo another process's."""
        if length > posix.fstat(self.descriptor).st_size:
            self.require(length)
            self.reserve(length - 1, length)

    def reserve(self, start: int, end: int) -> None:
        """Touching a page that the kernel cannot give would be a SIGBUS."""
        while start < end:
            length = min(_STRIDE, end - start)
            result = machine.fallocate(self.descriptor, start, length)
            if result != -errno.EINTR:
                start += libc.checked(result) or length

    def release(self, start: int, size: int) -> None:
        machine.punch_hole(self.descriptor, start, size)

    # ---- Reaching its bytes

    def map(self, start: int, size: int) -> Mapping:
        with NeededFor(f"{size:,} bytes of a queue"):
            return Mapping(self.descriptor, size, start)

    def map_if_room(self, start: int, size: int) -> Mapping | None:
        try:
            return self.map(start, size) if _has_plenty_of_addresses() else None
        except OSError as error:
            if error.errno not in (errno.ENOMEM, errno.EMFILE, errno.ENFILE):
                raise
            return None

    def read(self, position: int, length: int) -> bytearray:
        data = machine.blank_bytearray(length)
        rest = memoryview(data)
        while rest:
            count = posix.preadv(self.descriptor, [rest], position + length - len(rest))
            if not count:
                raise OSError(errno.EBADMSG, "something other than lwshm has cut a queue's memory")
            rest = rest[count:]
        return data

    def write(self, position: int, data: bytes | bytearray | memoryview) -> None:
        rest = memoryview(data)
        is_allowed = position + len(rest) <= _own_limit()
        while rest:
            if is_allowed:
                count = posix.pwrite(self.descriptor, rest[:_WRITE_STRIDE], position)
            else:
                count = self._write_by_mapping(position, rest[:_STRIDE])
            position, rest = position + count, rest[count:]

    def _write_by_mapping(self, position: int, data: memoryview) -> int:
        """`ulimit -f` applies to every `write`, even within the file, and to no mapping."""
        self.reserve(position, position + len(data))
        skipped = position % libc.PAGE_SIZE
        mapping = self.map(position - skipped, skipped + len(data))
        return machine.write_buffer(mapping.address + skipped, data)

    def load(self, position: int) -> int:
        return int.from_bytes(self.read(position, _WORD), sys.byteorder)

    def store(self, position: int, word: int) -> None:
        self.write(position, word.to_bytes(_WORD, sys.byteorder))

    # ---- Who owns a seat

    def pin(self, byte: int, signature: int) -> Mapping | None:
        with NeededFor("a page of a queue"):
            return pins.pin(self.descriptor, byte, exclusive=True, signature=signature)

    def is_pinned(self, byte: int) -> bool:
        return libc.checked(machine.probe_byte(self.descriptor, byte)) != 0


def _new_file() -> int:
    return libc.checked(machine.memory_file())


def _own_limit() -> int:
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return _LONGEST if limit < 0 else min(limit, _LONGEST)


def _has_plenty_of_addresses() -> bool:
    limit = machine.address_space_limit()
    if limit < 0:
        return True
    with descriptors.reader_of("/proc/self/statm") as sizes:
        return limit - int(sizes.read().split()[0]) * libc.PAGE_SIZE >= _PLENTY
