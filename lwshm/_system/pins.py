"""Kernel locks on single bytes of a file, tied to the address space and not to a descriptor.

An open-file-description lock lasts as long as its open file, and a mapping keeps a file open. So a
pin survives `os.closerange` and SIGSTOP, and ends with `exec` or death, before anyone reaps.
"""

import errno

from . import descriptors, forks, libc
from .mapping import Mapping
from .unpatched import fcntl, posix

OVERLAYFS = 0x794C_7630
_FROM_START = 0  # SEEK_SET


def can_pin(descriptor: int) -> bool:
    """On overlayfs, a mapping keeps the file beneath open, and not the one that has the lock."""
    return libc.file_system_type(descriptor) != OVERLAYFS


def pin(
    descriptor: int,
    byte: int,
    *,
    exclusive: bool,
    heritable: bool = True,
    length: int = 1,
    signature: int = 0,
) -> Mapping | None:
    """Lock bytes until the result is closed or dropped; None if another's lock is in the way.

    A shared pin passes to forked children, if it is heritable. An exclusive one never does.
    A signature is a further byte, which is locked for just as long and tells whose pin this is.
    """
    while True:
        with forks.no_fork():
            mark = forks.mark()
            own = descriptors.open_file(f"/proc/self/fd/{descriptor}", posix.O_RDWR)
            try:
                if not _set_lock(own, byte, fcntl.F_WRLCK if exclusive else fcntl.F_RDLCK, length):
                    return None
                if signature:
                    _set_lock(own, signature, fcntl.F_RDLCK)
                mapping = Mapping(own, libc.PAGE_SIZE)
                if exclusive or not heritable:
                    mapping.keep_from_children()
                if forks.mark() == mark:
                    return mapping
                _unlock_all(own)
            except BaseException:
                _unlock_all(own)  # a traceback can keep the mapping
                raise
            finally:
                posix.close(own)


def pin_to_descriptor(descriptor: int, byte: int, length: int = 1) -> int:
    """A new, read-only descriptor. It shares the byte's pin for as long as any copy is open."""
    own = descriptors.open_file(f"/proc/self/fd/{descriptor}", posix.O_RDONLY | posix.O_CLOEXEC)
    _set_lock(own, byte, fcntl.F_RDLCK, length)
    return own


class BriefLock:
    """Tries an exclusive lock on this very descriptor, for when no pin can be made."""

    def __init__(self, descriptor: int, byte: int) -> None:
        self.descriptor, self.byte = descriptor, byte

    def __enter__(self) -> bool:
        return _set_lock(self.descriptor, self.byte, fcntl.F_WRLCK)

    def __exit__(self, *exception: object) -> None:
        _set_lock(self.descriptor, self.byte, fcntl.F_UNLCK)


def first_locked(descriptor: int, start: int, length: int) -> int | None:
    """Where some other open file's lock on this range starts. A length of 0 has no end."""
    question = libc.FLOCK.pack(fcntl.F_WRLCK, _FROM_START, start, length, 0)
    lock_type, _, found, _, _ = libc.FLOCK.unpack(
        fcntl.fcntl(descriptor, fcntl.F_OFD_GETLK, question)
    )
    return None if lock_type == fcntl.F_UNLCK else int(found)


def count_locked(descriptor: int, start: int, length: int) -> int:
    """How many single bytes of this range other open files have locked."""
    count = 0
    ranges = [(start, start + length)]
    while ranges:
        low, high = ranges.pop()
        found = first_locked(descriptor, low, high - low) if low < high else None
        if found is not None and found >= low:  # a lock that starts below is another program's
            count += 1
            ranges += (low, found), (found + 1, high)
    return count


def covered(path: str) -> ValueError:
    return ValueError(
        f"{path!r} is under an fcntl lock with no end, which covers the byte that lwshm "
        "marks it with. Give that lock a length"
    )


def _unlock_all(descriptor: int) -> None:
    _set_lock(descriptor, 0, fcntl.F_UNLCK, 0)


def _set_lock(descriptor: int, byte: int, lock_type: int, length: int = 1) -> bool:
    try:
        fcntl.fcntl(
            descriptor, fcntl.F_OFD_SETLK, libc.FLOCK.pack(lock_type, _FROM_START, byte, length, 0)
        )
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            raise
        return False
    return True
