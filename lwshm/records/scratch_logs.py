"""Removing the logs that no user would think of: those in /dev/shm, or beside a segment.

One goes once nobody uses it, and it has nothing to undo or its data has gone. Its last user sees to
that, and a sweep does after users who were killed.
"""

import contextlib
import functools
import sys
from collections.abc import Callable

from .._memory import descriptor as descriptors
from .._memory import directories, layout, shmfile
from .._memory.descriptor import Descriptor
from .._memory.directories import LOG_SUFFIX
from .._names import temporaries
from .._system import cleanup, forks, libc, pins
from .._system.mapping import Mapping
from .._system.refusals import ignoring_refusals
from .._system.unpatched import dirname, exists, fcntl, posix
from ..errors import LwshmError
from . import log_header, log_paths, tables
from .log_paths import LogPath

_FLAGS = posix.O_RDWR | posix.O_NOFOLLOW | posix.O_NONBLOCK | posix.O_CLOEXEC
_swept: set[str] = set()  # directories


def watch(owner: object, place: LogPath, usage: Mapping | Descriptor, choice: Mapping) -> None:
    """For a log that is in use until `owner` is dropped, or the process ends."""
    unpin = temporaries.unpinning(usage) if isinstance(usage, Mapping) else usage.close
    _remover().logs[place.path] = place.beside, usage, unpin
    # The choice goes first: with that pinned and no log there, a newcomer would be refused.
    cleanup.when_dropped(
        owner, choice.close, usage.close, functools.partial(_after_use, place.path)
    )
    if dirname(place.path) not in _swept:
        _swept.add(dirname(place.path))
        sweep(dirname(place.path))


def _after_use(path: str) -> None:
    forks.unless_a_fork_waits(lambda: _remove_if_needless(path, dry_run=False))
    if not exists(path):
        _remover().logs.pop(path, None)


def sweep(directory: str, *, dry_run: bool = False) -> list[str]:
    """Gives the paths of those that it removes."""
    paths = directories.scratch_logs_in(directory)
    return [path for path in paths if _remove_if_needless(path, dry_run)]


def _remove_if_needless(path: str, dry_run: bool) -> bool:
    with ignoring_refusals, contextlib.suppress(LwshmError), forks.no_fork():
        descriptor = descriptors.open_path(path, _FLAGS, 0)
        with (
            contextlib.closing(descriptor),
            pins.BriefLock(descriptor.number, layout.USERS_BYTE) as is_alone,
        ):
            if is_alone and _is_needless(descriptor, path):
                return dry_run or shmfile.unlink(path, descriptor.inode)
    return False


def _is_needless(descriptor: Descriptor, path: str) -> bool:
    name = path.rpartition("/")[2]
    identity = log_paths.segment_of(name)
    if log_header.read(descriptor.number, path) is None:
        return identity is not None
    if not tables.has_pending(descriptor, path):
        return True
    if identity is None:
        return not exists(path.removesuffix(LOG_SUFFIX))
    return shmfile.name_with(identity, dirname(path)) is None


class _Remover:
    """As `temporaries` has, and for its reasons. By then a log can no longer be read."""

    def __init__(self) -> None:
        # By path: the file that it lies beside, its pin, and how to drop that.
        self.logs: dict[str, tuple[str, object, Callable[[], object]]] = {}
        self._open, self._access, self._unlink = posix.open, posix.access, posix.unlink
        self._fcntl, self._set_lock, self._flags = fcntl.fcntl, fcntl.F_OFD_SETLK, _FLAGS
        self._alone = libc.FLOCK.pack(fcntl.F_WRLCK, 0, layout.USERS_BYTE, 1, 0)

    def __del__(self) -> None:
        for path, (beside, usage, unpin) in list(self.logs.items()):
            try:
                if not self._access(beside, 0):
                    if getattr(usage, "is_mapped", False):
                        unpin()
                    self._fcntl(self._open(path, self._flags), self._set_lock, self._alone)
                    self._unlink(path)
            except OSError:  # it has other users
                pass


def _remover() -> _Remover:
    """Only `sys` may refer to it. A temporary segment's is there already, and so goes first."""
    name = f"{__name__}.remover"
    return vars(sys).get(name) or vars(sys).setdefault(name, _Remover())  # type: ignore[no-any-return]
