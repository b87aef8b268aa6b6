"""Making a shared file longer, while other processes may be using it or doing the same."""

import errno

from .._system import forks, libc, pins
from .._system.descriptors import OpenFile
from .._system.unpatched import posix
from ..errors import DeadlockError
from . import layout

_POLL = 1_000_000


def whole_pages(size: int) -> int:
    return size + -size % libc.PAGE_SIZE


def reserve(descriptor: int, size: int) -> None:
    """Extend a file with real pages, since touching a hole on a full disk is a SIGBUS.

    Unlike `ftruncate`, it never shortens a file that someone else has just made longer.
    """
    # Only the new part: when it fails, tmpfs takes back every untouched page in the range.
    start = posix.fstat(descriptor).st_size
    if size <= start:
        return
    if has_room(descriptor, size - start):
        try:
            if not _allocate(descriptor, start, size):
                _write_zeros(descriptor, size)
            return
        except OSError as error:
            if error.errno == errno.EFBIG:
                raise _too_long(_path_of(descriptor), size) from None
            if error.errno != errno.ENOSPC:
                raise
    if posix.fstat(descriptor).st_size < size:  # unless the room went to a rival with the same aim
        raise no_room(_path_of(descriptor), size)


def has_room(place: int | str, size: int) -> bool:
    """Trying a hopeless size would fill the disk for everyone before it failed."""
    disk = posix.statvfs(place)
    return not disk.f_blocks or size <= disk.f_bavail * disk.f_frsize


def no_room(path: str, size: int) -> OSError:
    how = " (in Docker, with --shm-size)" if path.startswith("/dev/shm/") else ""
    return OSError(
        errno.ENOSPC,
        f"no room to grow {path!r} to {size:,} bytes. Free some space or enlarge the file "
        f"system{how}",
    )


def _too_long(path: str, size: int) -> OSError:
    return OSError(
        errno.EFBIG,
        f"cannot grow {path!r} to {size:,} bytes, which is past the limit on a file's size "
        "(ulimit -f, or the file system's own). Raise the limit, or ask for less",
    )


def _allocate(descriptor: int, start: int, size: int) -> bool:
    """False where the file system has no such call, as ramfs and NFS 3 have not."""
    while True:
        try:
            libc.fallocate(descriptor, start, size - start)
        except OSError as error:
            if error.errno in (errno.EOPNOTSUPP, errno.ENOSYS):
                return False
            if error.errno != errno.EINTR:
                raise
        else:
            return True


def _write_zeros(descriptor: int, size: int) -> None:
    """One process at a time, or a slow one's zeros would land on what a quick one then stored."""
    while (start := posix.fstat(descriptor).st_size) < size:
        # A forked child would keep the lock if this process were killed with it.
        with (
            forks.no_fork(),
            OpenFile(f"/proc/self/fd/{descriptor}", posix.O_RDWR) as own,
            pins.BriefLock(own, layout.GROWTH_BYTE) as alone,
        ):
            if alone and posix.fstat(own).st_size == start:
                posix.posix_fallocate(own, start, size - start)
                return
        if pins.first_locked(descriptor, layout.GROWTH_BYTE, 1) not in (None, layout.GROWTH_BYTE):
            raise pins.covered(_path_of(descriptor))
        if forks.is_holding_up_forks():  # so the lock may be this very thread's
            raise DeadlockError(
                f"a signal handler or finalizer cannot wait to extend {_path_of(descriptor)!r}; "
                "extend it from ordinary code"
            )
        libc.sleep(_POLL)


def _path_of(descriptor: int) -> str:
    return posix.readlink(f"/proc/self/fd/{descriptor}")
