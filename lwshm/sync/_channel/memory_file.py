"""A channel's memory: a file with no name, which goes with the last process that has it."""

import errno

from ..._system import libc, machine, pins
from ..._system.mapping import Mapping, NeededFor
from ..._system.unpatched import posix
from ...errors import LimitError

# Older kernels undo a call that a signal cuts, so a long one might never get through.
_STRIDE = 1 << 21


class MemoryFile:
    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._close = posix.close  # at exit, the module's globals may be gone

    @classmethod
    def create(cls) -> "MemoryFile":
        return cls(libc.checked(machine.memory_file()))

    def map(self, start: int, size: int) -> Mapping:
        with NeededFor(f"{size:,} bytes of a queue"):
            return Mapping(self.descriptor, size, start)

    def reserve(self, start: int, end: int) -> None:
        """Touching a page that the kernel cannot give would be a SIGBUS."""
        while start < end:
            length = min(_STRIDE, end - start)
            result = machine.fallocate(self.descriptor, start, length)
            if result == -errno.EFBIG:
                raise LimitError(
                    f"a queue needs a file of {end:,} bytes in memory, which is past the limit on "
                    "a file's size (ulimit -f). Raise the limit, or send less at once"
                )
            if result != -errno.EINTR:
                start += libc.checked(result) or length

    def release(self, start: int, size: int) -> None:
        machine.punch_hole(self.descriptor, start, size)

    def pin(self, byte: int) -> Mapping | None:
        return pins.pin(self.descriptor, byte, exclusive=True)

    def is_pinned(self, byte: int) -> bool:
        return libc.checked(machine.probe_byte(self.descriptor, byte)) != 0

    def __del__(self) -> None:
        if hasattr(self, "_close"):
            self._close(self.descriptor)
