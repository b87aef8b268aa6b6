"""A process's one descriptor for a segment, which daemonising code may close behind our back."""

from .._system import descriptors
from .._system.unpatched import posix
from ..errors import LwshmError

_CLOSED = -1


class Descriptor:
    def __init__(self, path: str, number: int) -> None:
        self.path = path
        self.number = descriptors.moved_up(number)
        self.inode = _inode_of(self.number)

    def checked(self) -> int:
        """A descriptor that was the segment's just now."""
        if self.number == _CLOSED:
            raise ValueError(f"segment {self.path} is closed; open it again to use its locks")
        if _inode_of(self.number) != self.inode:
            self.number = self._open_again()  # the old number is someone else's: leave it open
        return self.number

    def close(self) -> None:
        number, self.number = self.number, _CLOSED
        if _inode_of(number) == self.inode:
            posix.close(number)

    def _open_again(self) -> int:
        try:
            number = descriptors.open_file(
                self.path, posix.O_RDWR | posix.O_NOFOLLOW | posix.O_CLOEXEC
            )
        except OSError:
            pass
        else:
            if _inode_of(number) == self.inode:
                return number
            posix.close(number)
        raise LwshmError(
            f"this process closed lwshm's descriptor for {self.path}, which can no longer be "
            "opened by name. Open the segment after closing descriptors, not before"
        )


def _inode_of(number: int) -> tuple[int, int] | None:
    try:
        status = posix.fstat(number)
    except OSError:
        return None
    return status.st_dev, status.st_ino
