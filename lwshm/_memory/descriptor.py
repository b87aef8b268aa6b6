"""A process's one descriptor for a segment, which daemonising code may close behind our back."""

from .._system.unpatched import fcntl, posix
from ..errors import LwshmError

_STANDARD_STREAMS = 3
_CLOSED = -1


class Descriptor:
    def __init__(self, path: str, number: int) -> None:
        self.path = path
        self.number = _off_the_standard_streams(number)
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
            number = posix.open(self.path, posix.O_RDWR | posix.O_NOFOLLOW | posix.O_CLOEXEC)
        except OSError:
            pass
        else:
            if _inode_of(number) == self.inode:
                return _off_the_standard_streams(number)
            posix.close(number)
        raise LwshmError(
            f"this process closed lwshm's descriptor for {self.path}, which can no longer be "
            "opened by name. Open the segment after closing descriptors, not before"
        )


def _off_the_standard_streams(number: int) -> int:
    """In a process that has closed them, a `print` would otherwise overwrite the header."""
    if number >= _STANDARD_STREAMS:
        return number
    try:
        return fcntl.fcntl(number, fcntl.F_DUPFD_CLOEXEC, _STANDARD_STREAMS)
    finally:
        posix.close(number)


def _inode_of(number: int) -> tuple[int, int] | None:
    try:
        status = posix.fstat(number)
    except OSError:
        return None
    return status.st_dev, status.st_ino
