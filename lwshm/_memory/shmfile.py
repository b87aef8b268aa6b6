"""The segment's file in its directory: racing to create it, and removing it."""

import contextlib
import errno
import stat
import sys

from .._system import forks, libc, pins
from .._system.descriptors import OpenFile
from .._system.frozen import Frozen
from .._system.mapping import Mapping
from .._system.refusals import ignoring_refusals
from .._system.unpatched import dirname, exists, posix
from ..errors import SegmentFormatError, SegmentNotFoundError
from . import directories, header, layout
from .descriptor import Descriptor, copy_of, open_path, open_through
from .directories import SHM, name_of
from .header import Header

# It has no wheels from Python 3.14, and on a free-threaded build its import turns the GIL on.
if sys.version_info < (3, 14) and "t" not in sys.abiflags:
    import posix_ipc
else:
    posix_ipc = None

# A pin that is in the way belongs to a creator or a remover, who needs about this long.
_PIN_INTERVAL = 1_000_000
# Between making the file and setting its mode, a creator's umask can shut other users out.
_CREATOR_GRACE = 500_000_000
_NEVER_PINNED = layout.region_byte(0)  # region 0 is the segment itself


class Creation(Frozen):
    max_waiters: int
    temporary: bool


class SegmentFile(Frozen):
    path: str
    descriptor: Descriptor
    header: Header
    usage: Mapping  # pins USERS_BYTE, for this process and the children it forks

    def close(self) -> None:
        self.descriptor.close()
        self.stop_using()

    def stop_using(self) -> None:
        self.usage.close()
        if self.header.temporary:  # if it is left, the next sweep removes it
            forks.unless_a_fork_waits(lambda: remove_if_abandoned(self.path))


def open_file(path: str, mode: int, creation: Creation | None) -> SegmentFile:
    directories.check_exists(dirname(path))
    directories.check_safe(dirname(path))
    while True:
        descriptor = _open_object(path, mode, creation is not None)
        try:
            opened = _use(path, descriptor, mode, creation)
        except BaseException:
            with contextlib.closing(descriptor):
                if creation is not None:
                    _remove_if_unfinished(path, descriptor)
            raise
        if opened is not None:
            return opened
        descriptor.close()


def _remove_if_unfinished(path: str, descriptor: Descriptor) -> None:
    """Leave nothing behind after a failed creation, unless someone else is finishing it."""
    number = descriptor.number
    with ignoring_refusals, pins.BriefLock(number, layout.CREATION_BYTE) as alone:
        owned = posix.fstat(number).st_uid == posix.geteuid() and _is_regular(path)
        if alone and owned and header.is_unfinished(number):
            unlink(path, descriptor.inode)


def _open_object(path: str, mode: int, create: bool) -> Descriptor:
    give_up = libc.monotonic_ns() + _CREATOR_GRACE
    is_new = False  # O_CREAT alone would be refused on another user's file (fs.protected_regular)
    while True:
        try:
            return _open_once(path, mode, is_new)
        except (FileNotFoundError, FileExistsError):
            directories.check_exists(dirname(path))
            if not create:
                raise _not_found(path) from None
            is_new = not is_new
        except PermissionError:
            if libc.monotonic_ns() > give_up or not _is_empty(path):
                raise _forbidden(path) from None
            libc.sleep(_PIN_INTERVAL)
        except OSError as error:
            if error.errno is None:  # a signal handler's TimeoutError, say
                raise
            if exists(path, follow_symlinks=False) and not _is_regular(path):
                raise _not_regular(path) from None
            if error.errno == errno.ENOSPC:
                raise _no_room(path) from None
            raise OSError(error.errno, f"cannot open {path}: {error.strerror}") from None


def _open_once(path: str, mode: int, is_new: bool) -> Descriptor:
    """Every error comes from the plain `open`, since posix_ipc drops the errno."""
    flags = posix.O_CREAT | posix.O_EXCL if is_new else 0
    if posix_ipc is not None and dirname(path) == SHM:
        # With no size, or posix_ipc would resize an object that exists.
        opened = open_through(path, posix_ipc.SharedMemory, path.removeprefix(SHM), flags, mode)
        if opened is not None:
            return opened
    return open_path(path, flags | posix.O_RDWR | posix.O_NOFOLLOW | posix.O_CLOEXEC, mode)


def _use(
    path: str, descriptor: Descriptor, mode: int, creation: Creation | None
) -> SegmentFile | None:
    """None if the file was removed before we could pin it."""
    number = descriptor.number
    status = posix.fstat(number)
    if not stat.S_ISREG(status.st_mode):
        raise _not_regular(path)
    if status.st_uid != posix.geteuid() and not mode & 0o066:
        raise PermissionError(
            errno.EACCES,
            f"{path} belongs to user {status.st_uid}. To trust and share it, pass a mode "
            "such as 0o660 (to `lwshm run`, --mode 660)",
        )
    usage = _await_pin(path, number, layout.USERS_BYTE, exclusive=False)
    try:
        if not header.is_finished(number):
            with contextlib.closing(_await_pin(path, number, layout.CREATION_BYTE, exclusive=True)):
                if posix.fstat(number).st_nlink and header.is_unfinished(number):
                    _finish(path, descriptor, mode, creation)
        if posix.fstat(number).st_nlink:
            return SegmentFile(path, descriptor, header.read(number, path), usage)
    except BaseException:
        usage.close()
        raise
    usage.close()
    return None


def _finish(path: str, descriptor: Descriptor, mode: int, creation: Creation | None) -> None:
    if creation is None:
        raise _not_found(path)
    try:
        if posix.fstat(descriptor.number).st_uid == posix.geteuid():
            posix.fchmod(descriptor.number, mode)
        header.create(descriptor.number, creation.max_waiters, creation.temporary)
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise _no_room(path) from None
        raise


def _await_pin(path: str, descriptor: int, byte: int, *, exclusive: bool) -> Mapping:
    # Polls, since a blocking lock would hold up every fork in this process.
    while (pinned := pins.pin(descriptor, byte, exclusive=exclusive)) is None:
        if pins.first_locked(descriptor, _NEVER_PINNED, 1) is not None:
            raise SegmentFormatError(
                f"{path} is locked by a program other than lwshm. Use another name"
            )
        libc.sleep(_PIN_INTERVAL)
    return pinned


def reading(path: str) -> OpenFile:
    """A read-only descriptor for the regular file of this name, whatever is in it."""
    try:
        if not _is_regular(path):
            raise _not_regular(path)
        return OpenFile(path, posix.O_RDONLY | posix.O_NOFOLLOW | posix.O_NONBLOCK)
    except FileNotFoundError:
        raise _not_found(path) from None
    except PermissionError:
        raise PermissionError(
            errno.EACCES, f"no permission to read {path}. Ask as its owner, or as root"
        ) from None


def open_to_read(path: str) -> tuple[Descriptor, Header]:
    """Takes no pin, so it waits for no creator: an unfinished segment is not there yet."""
    with reading(path) as number:
        if header.is_unfinished(number):
            raise SegmentNotFoundError(
                f"there is no segment {name_of(path)!r} yet: it is unfinished. Its next user will "
                "finish it"
            )
        found = header.read(number, path)
        return copy_of(path, number), found


def reopen_to_write(readable: Descriptor) -> Descriptor:
    """With no pin either."""
    try:
        flags = posix.O_RDWR | posix.O_CLOEXEC
        return open_path(f"/proc/self/fd/{readable.checked()}", flags, 0)
    except PermissionError:
        raise PermissionError(
            errno.EACCES, f"no permission to write {readable.path}. Ask as its owner, or as root"
        ) from None


def is_ours(descriptor: int) -> bool:
    """Whether lwshm made this file, even if it is damaged, unfinished or of a later format."""
    # In this order, since a creator may finish between the two.
    return header.is_unfinished(descriptor) or header.is_finished(descriptor)


def name_with(identity: int, directory: str | None = None) -> str | None:
    with contextlib.suppress(SegmentNotFoundError):
        for path in directories.paths() if directory is None else directories.paths_in(directory):
            with contextlib.suppress(OSError, SegmentFormatError), reading(path) as number:
                if header.read(number, path).identity == identity:
                    return name_of(path)
    return None


def sweep(in_use: frozenset[str] = frozenset()) -> list[str]:
    """Remove the temporary segments whose users were all killed, and give their paths."""
    temporary = [
        each for each in directories.paths() if directories.is_temporary_name(name_of(each))
    ]
    return [path for path in temporary if path not in in_use and remove_if_abandoned(path)]


def remove_if_abandoned(path: str) -> bool:
    with (
        contextlib.suppress(FileNotFoundError, PermissionError, SegmentFormatError),
        reading(path) as number,
    ):
        sole_use = pins.pin(number, layout.USERS_BYTE, exclusive=True) if is_ours(number) else None
        if sole_use is not None:
            with contextlib.closing(sole_use):
                return _is_temporary(path, number) and unlink_opened(path, number)
    return False


def is_abandoned(path: str) -> bool:
    """Whether a sweep by its owner would remove it. This takes no pin."""
    if directories.is_temporary_name(name_of(path)):
        with contextlib.suppress(OSError, SegmentFormatError), reading(path) as number:
            unused = pins.first_locked(number, layout.USERS_BYTE, 1) is None
            return unused and _is_temporary(path, number)
    return False


def _is_temporary(path: str, descriptor: int) -> bool:
    return header.is_unfinished(descriptor) or header.read(descriptor, path).temporary


def unlink_opened(path: str, descriptor: int) -> bool:
    status = posix.fstat(descriptor)
    return unlink(path, (status.st_dev, status.st_ino))


def unlink(path: str, inode: tuple[int, int] | None) -> bool:
    """False if the name has gone, or is another file's by now."""
    with contextlib.suppress(FileNotFoundError):
        status = posix.lstat(path)
        if (status.st_dev, status.st_ino) == inode:
            posix.unlink(path)
            return True
    return False


def _is_regular(path: str) -> bool:
    return stat.S_ISREG(posix.lstat(path).st_mode)


def _is_empty(path: str) -> bool:
    with ignoring_refusals:
        return posix.lstat(path).st_size == 0
    return False


def _not_found(path: str) -> SegmentNotFoundError:
    place = "on this host" if dirname(path) == SHM else f"in {dirname(path)}"
    return SegmentNotFoundError(
        f"there is no segment {name_of(path)!r} {place}. `lwshm list` shows those that there "
        f"are, and Segment({name_of(path)!r}) creates it"
    )


def _forbidden(path: str) -> PermissionError:
    if not exists(path, follow_symlinks=False):
        return PermissionError(
            errno.EACCES,
            f"no permission to create {path}. Make its directory writable, or set "
            f"{directories.VARIABLE} to one that is",
        )
    return PermissionError(
        errno.EACCES,
        f"no permission to open {path}. To share it between users, give it a group of theirs and "
        "mode 660, with chgrp and chmod or when creating it",
    )


def _no_room(path: str) -> OSError:
    return OSError(
        errno.ENOSPC,
        f"no room in {dirname(path)} for segment {name_of(path)!r}. Free some space, or enlarge it "
        "(in Docker, with --shm-size)",
    )


def _not_regular(path: str) -> SegmentFormatError:
    return SegmentFormatError(
        f"{path} is not a regular file, so it is no lwshm segment. Use another name"
    )
