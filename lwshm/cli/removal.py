"""Removing a segment by name, without becoming one of its users."""

import contextlib
import errno
from collections.abc import Iterator

from .._memory import directories, layout, shmfile
from .._system import pins
from .._system.unpatched import posix
from ..errors import SegmentFormatError


def remove(name: str, *, force: bool) -> None:
    """Whatever lwshm made goes, even if this version cannot read it. Nothing else ever does."""
    path = directories.path_of(name)
    with shmfile.reading(path) as number:
        if not shmfile.is_ours(number):
            raise SegmentFormatError(f"{path} is not an lwshm segment, so it was left alone")
        try:
            with contextlib.nullcontext() if force else _sole_use(name, number):
                shmfile.unlink_opened(path, number)
        except PermissionError:
            raise PermissionError(
                errno.EACCES, f"no permission to remove {path}. Ask as its owner, or as root"
            ) from None


@contextlib.contextmanager
def _sole_use(name: str, descriptor: int) -> Iterator[None]:
    """A newcomer waits for this pin, and then finds the file unlinked and starts again."""
    pinned = pins.pin(descriptor, layout.USERS_BYTE, exclusive=True)
    if pinned is None:
        raise _in_use(name)
    with contextlib.closing(pinned):
        # A lifeline keeps locks held after their process, and its pin as a user, have gone.
        if pins.first_locked(descriptor, layout.process_byte(1), layout.PROCESS_MASK) is not None:
            raise _in_use(name)
        yield


def _in_use(name: str) -> OSError:
    return OSError(
        errno.EBUSY,
        f"segment {name!r} is in use. Stop its users first, or pass --force, after which they and "
        "any newcomers no longer exclude each other",
    )


def abandoned() -> list[str]:
    """What `shmfile.sweep` would remove now, for this user."""
    return [
        path for path in directories.paths() if shmfile.is_abandoned(path) and _may_remove(path)
    ]


def _may_remove(path: str) -> bool:
    try:
        return posix.geteuid() in (0, posix.lstat(path).st_uid)  # as in a sticky directory
    except FileNotFoundError:
        return False
