"""A process's one descriptor for a segment, which daemonising code may close behind our back."""

import os

import posix_ipc

from .errors import LwshmError


class Descriptor:
    def __init__(self, shm_name: str, number: int) -> None:
        self.shm_name = shm_name
        self.number = number
        self.inode = _inode_of(number)

    def checked(self) -> int:
        """A descriptor that was the segment's just now."""
        if _inode_of(self.number) != self.inode:
            self.number = self._open_again()  # the old number is someone else's: leave it open
        return self.number

    def close(self) -> None:
        number, self.number = self.number, -1
        if _inode_of(number) == self.inode:
            os.close(number)

    def _open_again(self) -> int:
        try:
            number: int = posix_ipc.SharedMemory(self.shm_name).fd
        except posix_ipc.Error:
            pass
        else:
            if _inode_of(number) == self.inode:
                return number
            os.close(number)
        raise LwshmError(
            f"this process closed lwshm's descriptor for {self.shm_name}, which can no longer be "
            "opened by name. Open the segment after closing descriptors, not before"
        )


def _inode_of(number: int) -> tuple[int, int] | None:
    try:
        status = os.fstat(number)
    except OSError:
        return None
    return status.st_dev, status.st_ino
