"""A process's one descriptor for a segment, which daemonising code may close behind our back."""

import sys
from collections.abc import Callable
from typing import Any

from .._system import descriptors, machine, pins
from .._system.unpatched import posix
from ..errors import LwshmError

_CLOSED = -1


class Descriptor:
    """It is closed when it is dropped. Outside compiled code, get one from the functions below."""

    inode: tuple[int, int] | None = None

    def __init__(self, path: str, number: int) -> None:
        self.is_finalizing = sys.is_finalizing  # at exit, the module's globals may be gone
        self.path = path
        self.number = descriptors.moved_up(number)
        self.inode = machine.inode_of(self.number)

    def checked(self) -> int:
        """A descriptor that was the segment's just now."""
        if self.number == _CLOSED:
            raise ValueError(f"segment {self.path} is closed; open it again to use its locks")
        if machine.inode_of(self.number) != self.inode:
            self.number = self._open_again()  # the old number is someone else's: leave it open
        return self.number

    def close(self) -> None:
        number, self.number = self.number, _CLOSED
        if machine.inode_of(number) == self.inode:
            posix.close(number)

    def __del__(self) -> None:
        # At exit, temporary segments are removed through it.
        if self.inode is not None and not self.is_finalizing():
            self.close()

    def _open_again(self) -> int:
        try:
            number = descriptors.open_file(
                self.path, posix.O_RDWR | posix.O_NOFOLLOW | posix.O_CLOEXEC
            )
        except OSError:
            pass
        else:
            if machine.inode_of(number) == self.inode:
                return number
            posix.close(number)
        raise LwshmError(
            f"this process closed lwshm's descriptor for {self.path}, which can no longer be "
            "opened by name. Open the segment after closing descriptors, not before"
        )


def open_path(path: str, flags: int, mode: int) -> Descriptor:
    return Descriptor(path, descriptors.open_file(path, flags, mode))


def open_through(path: str, opener: Callable[..., Any], *arguments: object) -> Descriptor | None:
    """Takes over the `fd` of what the opener makes. None if that fails, for whatever reason."""
    try:
        number = descriptors.above_streams(opener, *arguments).fd
    except Exception:
        return None
    return Descriptor(path, number)


def copy_of(path: str, number: int) -> Descriptor:
    return Descriptor(path, descriptors.duplicate(number))


def pinning(number: int, byte: int, length: int = 1) -> Descriptor:
    """For a file that cannot have a pin. Unlike one, this ends if its descriptor is closed."""
    return Descriptor("", pins.pin_to_descriptor(number, byte, length))
