"""The segment's file in /dev/shm: naming it, racing to create it, and removing it."""

import contextlib
import errno
import stat
from collections.abc import Iterator

import posix_ipc

from .._system import forks, libc, pins
from .._system.arguments import shortened
from .._system.frozen import Frozen
from .._system.mapping import Mapping
from .._system.unpatched import exists, posix
from ..errors import LwshmError, SegmentFormatError, SegmentNotFoundError
from . import header, layout
from .descriptor import Descriptor
from .header import Header

DIRECTORY = "/dev/shm"  # where glibc's shm_open keeps its objects
PREFIX = "lwshm."
MAX_NAME = 200
# A pin that is in the way belongs to a creator or a remover, who needs about this long.
_PIN_INTERVAL = 1_000_000
# Between making the file and setting its mode, a creator's umask can shut other users out.
_CREATOR_GRACE = 500_000_000
_FORK_GRACE = 1.0  # seconds: far longer than a fork takes, unless it is waiting for this thread
_NEVER_PINNED = layout.region_byte(0)  # region 0 is the segment itself


class Creation(Frozen):
    max_waiters: int
    temporary: bool


class SegmentFile(Frozen):
    name: str
    descriptor: Descriptor
    header: Header
    usage: Mapping  # pins USERS_BYTE, for this process and the children it forks

    def stop_using(self) -> None:
        self.usage.close()
        if not self.header.temporary:
            return
        # The collector can get here under a lock that a fork is waiting for, such as logging's.
        try:
            if forks.no_fork().acquire(timeout=_FORK_GRACE):  # or else the next sweep removes it
                remove_if_abandoned(self.name)
        finally:
            with contextlib.suppress(RuntimeError):  # not acquired
                forks.no_fork().release()


def checked_name(name: str) -> str:
    if not isinstance(name, str):
        raise TypeError(f"a segment's name must be str, not {type(name).__name__}")
    bare = name.removeprefix("/")
    if not _is_name(bare):
        raise ValueError(
            f"a segment's name is 1 to {MAX_NAME} letters, digits and ._-, not {shortened(name)}"
        )
    return bare


def temporary_name() -> str:
    return f"tmp-{posix.urandom(16).hex()}"


def _is_name(name: str) -> bool:
    is_plain = name.isascii() and all(letter.isalnum() or letter in "._-" for letter in name)
    return is_plain and 0 < len(name) <= MAX_NAME


def _is_temporary_name(name: str) -> bool:
    return name.startswith("tmp-") and len(name) == 36 and not name[4:].strip("0123456789abcdef")


def path_of(name: str) -> str:
    return f"{DIRECTORY}/{PREFIX}{name}"


def _shm_name(name: str) -> str:
    return f"/{PREFIX}{name}"


def open_file(name: str, mode: int, creation: Creation | None) -> SegmentFile:
    libc.check_system()
    if not exists("/proc/self/fd"):
        raise LwshmError("lwshm needs /proc, and it does not show this process; mount it")
    while True:
        descriptor = Descriptor(_shm_name(name), _open_object(name, mode, creation is not None))
        try:
            opened = _use(name, descriptor, mode, creation)
        except BaseException:
            with contextlib.closing(descriptor):
                if creation is not None:
                    _remove_if_unfinished(name, descriptor)
            raise
        if opened is not None:
            return opened
        descriptor.close()


def _remove_if_unfinished(name: str, descriptor: Descriptor) -> None:
    """Leave nothing behind after a failed creation, unless someone else is finishing it."""
    number = descriptor.number
    with contextlib.suppress(OSError), pins.briefly_locked(number, layout.CREATION_BYTE) as alone:
        owned = posix.fstat(number).st_uid == posix.geteuid() and _is_regular(name)
        if alone and owned and header.is_unfinished(number):
            unlink(name, descriptor.inode)


def _open_object(name: str, mode: int, create: bool) -> int:
    """Never passes a size, with which posix_ipc would resize an object that exists."""
    give_up = libc.monotonic_ns() + _CREATOR_GRACE
    flags = 0  # O_CREAT alone would be refused on another user's file (fs.protected_regular)
    while True:
        try:
            return int(posix_ipc.SharedMemory(_shm_name(name), flags, mode).fd)
        except posix_ipc.ExistentialError:
            if not exists(f"{DIRECTORY}/"):
                raise SegmentNotFoundError(f"{DIRECTORY} is missing; mount a tmpfs there") from None
            if not create:
                raise _not_found(name) from None
            flags = 0 if flags else posix_ipc.O_CREX
        except posix_ipc.PermissionsError:
            if libc.monotonic_ns() > give_up or not _is_empty(name):
                raise PermissionError(
                    errno.EACCES,
                    f"no permission to open {path_of(name)}. To share it between users, give it "
                    "a group of theirs and mode 660, with chgrp and chmod or when creating it",
                ) from None
            libc.sleep(_PIN_INTERVAL)
        except (OSError, ValueError, MemoryError, posix_ipc.Error) as error:
            if exists(path_of(name), follow_symlinks=False) and not _is_regular(name):
                raise _not_regular(name) from None
            raise _explained(name, error) from None


def _explained(name: str, error: Exception) -> OSError:
    """posix_ipc drops the errno, so provoke it again with a file that never gets a name."""
    try:
        posix.close(posix.open(DIRECTORY, posix.O_TMPFILE | posix.O_RDWR, 0o600))
    except OSError as cause:
        if cause.errno == errno.ENOSPC:
            return _no_room(name)
        if cause.errno in (errno.EROFS, errno.EMFILE, errno.ENFILE, errno.EDQUOT):
            return OSError(cause.errno, f"cannot open {path_of(name)}: {cause.strerror}")
    return OSError(f"cannot open {path_of(name)}: {error}")


def _use(
    name: str, descriptor: Descriptor, mode: int, creation: Creation | None
) -> SegmentFile | None:
    """None if the file was removed before we could pin it."""
    number = descriptor.number
    status = posix.fstat(number)
    if not stat.S_ISREG(status.st_mode):
        raise _not_regular(name)
    if status.st_uid != posix.geteuid() and not mode & 0o066:
        raise PermissionError(
            errno.EACCES,
            f"{path_of(name)} belongs to user {status.st_uid}. To trust and share it, pass a mode "
            "such as 0o660 (to `lwshm run`, --mode 660)",
        )
    if not pins.can_pin(number):
        raise LwshmError(
            f"{DIRECTORY} is on overlayfs, where living processes would look dead; "
            "mount a tmpfs there"
        )
    usage = _await_pin(name, number, layout.USERS_BYTE, exclusive=False)
    try:
        if not header.is_finished(number):
            with contextlib.closing(_await_pin(name, number, layout.CREATION_BYTE, exclusive=True)):
                if posix.fstat(number).st_nlink and header.is_unfinished(number):
                    _finish(name, descriptor, mode, creation)
        if posix.fstat(number).st_nlink:
            return SegmentFile(name, descriptor, header.read(number, path_of(name)), usage)
    except BaseException:
        usage.close()
        raise
    usage.close()
    return None


def _finish(name: str, descriptor: Descriptor, mode: int, creation: Creation | None) -> None:
    if creation is None:
        raise _not_found(name)
    try:
        if posix.fstat(descriptor.number).st_uid == posix.geteuid():
            posix.fchmod(descriptor.number, mode)
        header.create(descriptor.number, creation.max_waiters, creation.temporary)
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise _no_room(name) from None
        raise


def _await_pin(name: str, descriptor: int, byte: int, *, exclusive: bool) -> Mapping:
    # Polls, since a blocking lock would hold up every fork in this process.
    while (pinned := pins.pin(descriptor, byte, exclusive=exclusive)) is None:
        if pins.first_locked(descriptor, _NEVER_PINNED, 1) is not None:
            raise SegmentFormatError(
                f"{path_of(name)} is locked by a program other than lwshm. Use another name"
            )
        libc.sleep(_PIN_INTERVAL)
    return pinned


def names() -> list[str]:
    try:
        entries = posix.listdir(DIRECTORY)
    except FileNotFoundError:
        return []
    found = [entry.removeprefix(PREFIX) for entry in entries if entry.startswith(PREFIX)]
    return sorted(filter(_is_name, found))


@contextlib.contextmanager
def _peek(name: str) -> Iterator[int]:
    number = posix.open(path_of(name), posix.O_RDONLY | posix.O_NOFOLLOW | posix.O_NONBLOCK)
    try:
        yield number
    finally:
        posix.close(number)


@contextlib.contextmanager
def reading(name: str) -> Iterator[int]:
    """A read-only descriptor for the regular file of this name, whatever is in it."""
    with contextlib.ExitStack() as cleanup:
        try:
            if not _is_regular(name):
                raise _not_regular(name)
            number = cleanup.enter_context(_peek(name))
        except FileNotFoundError:
            raise _not_found(name) from None
        except PermissionError:
            raise PermissionError(
                errno.EACCES, f"no permission to read {path_of(name)}. Ask as its owner, or as root"
            ) from None
        yield number


def open_to_read(name: str) -> tuple[Descriptor, Header]:
    """Takes no pin, so it waits for no creator: an unfinished segment is not there yet."""
    with reading(name) as number:
        if header.is_unfinished(number):
            raise SegmentNotFoundError(
                f"there is no segment {name!r} yet: it is unfinished. Its next user will finish it"
            )
        found = header.read(number, path_of(name))
        return Descriptor(_shm_name(name), posix.dup(number)), found


def is_ours(descriptor: int) -> bool:
    """Whether lwshm made this file, even if it is damaged, unfinished or of a later format."""
    # In this order, since a creator may finish between the two.
    return header.is_unfinished(descriptor) or header.is_finished(descriptor)


def name_with(identity: int) -> str | None:
    for name in names():
        with contextlib.suppress(OSError, SegmentFormatError), _peek(name) as number:
            if header.read(number, name).identity == identity:
                return name
    return None


def sweep() -> list[str]:
    """Remove the temporary segments whose users were all killed, and give their names."""
    return list(filter(remove_if_abandoned, filter(_is_temporary_name, names())))


def remove_if_abandoned(name: str) -> bool:
    with (
        contextlib.suppress(FileNotFoundError, PermissionError, SegmentFormatError),
        reading(name) as number,
    ):
        sole_use = pins.pin(number, layout.USERS_BYTE, exclusive=True) if is_ours(number) else None
        if sole_use is not None:
            with contextlib.closing(sole_use):
                return _is_temporary(name, number) and unlink_opened(name, number)
    return False


def is_abandoned(name: str) -> bool:
    """Whether a sweep by its owner would remove it. This takes no pin."""
    if _is_temporary_name(name):
        with contextlib.suppress(OSError, SegmentFormatError), reading(name) as number:
            unused = pins.first_locked(number, layout.USERS_BYTE, 1) is None
            return unused and _is_temporary(name, number)
    return False


def _is_temporary(name: str, descriptor: int) -> bool:
    return header.is_unfinished(descriptor) or header.read(descriptor, name).temporary


def unlink_opened(name: str, descriptor: int) -> bool:
    status = posix.fstat(descriptor)
    return unlink(name, (status.st_dev, status.st_ino))


def unlink(name: str, inode: tuple[int, int] | None) -> bool:
    """False if the name has gone, or is another file's by now."""
    with contextlib.suppress(FileNotFoundError):
        status = posix.lstat(path_of(name))
        if (status.st_dev, status.st_ino) == inode:
            posix.unlink(path_of(name))
            return True
    return False


def _is_regular(name: str) -> bool:
    return stat.S_ISREG(posix.lstat(path_of(name)).st_mode)


def _is_empty(name: str) -> bool:
    try:
        return posix.lstat(path_of(name)).st_size == 0
    except OSError:
        return False


def _not_found(name: str) -> SegmentNotFoundError:
    return SegmentNotFoundError(
        f"there is no segment {name!r} on this host. `lwshm list` shows those that there are, and "
        f"Segment({name!r}) creates it"
    )


def _no_room(name: str) -> OSError:
    return OSError(
        errno.ENOSPC,
        f"no room in {DIRECTORY} for segment {name!r}. Free some space, or enlarge it "
        "(in Docker, with --shm-size)",
    )


def _not_regular(name: str) -> SegmentFormatError:
    return SegmentFormatError(
        f"{path_of(name)} is not a regular file, so it is no lwshm segment. Use another name"
    )
