"""A descriptor that all of a process's copies of a queue share, and that the last one closes."""

from ..._system import descriptors
from ..._system.unpatched import posix


class Closer:
    def __init__(self, number: int) -> None:
        self.number = number
        self.close = posix.close  # at exit, the module's globals may be gone

    def __del__(self) -> None:
        if getattr(self, "close", None) is not None:
            self.close(self.number)


class SharedDescriptor:
    """It has no finalizer itself, since a weak reference can revive an object during one."""

    def __init__(self, number: int) -> None:
        self.number = descriptors.moved_up(number)
        self.closer = Closer(self.number)
