"""A descriptor that all of a process's copies of a queue share, and that the last one closes."""

import _socket

from ..._system import descriptors
from ..._system.unpatched import posix

ROOM_FOR_THREE = 3 * 4  # C ints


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


def receive_with_descriptors(socket: _socket.socket) -> tuple[bytes, list[SharedDescriptor], int]:
    """A byte, what came with it, and the flags. Compiled, so that an interrupt can leak none."""
    arguments = 1, _socket.CMSG_SPACE(ROOM_FOR_THREE), _socket.MSG_CMSG_CLOEXEC
    data, rights, flags, _ = descriptors.above_streams(socket.recvmsg, *arguments)
    numbers = memoryview(rights[0][2]).cast("i") if rights else ()
    return data, [SharedDescriptor(number) for number in numbers], flags
