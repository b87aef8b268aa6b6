"""Removing a process's temporary segments as it ends, once it has no more Python to run.

`atexit` would be too soon: a later hook or a finalizer may still start a worker, which opens the
segment by its name. The interpreter empties `sys` after all other modules, so that is the moment.
"""

from __future__ import annotations

import functools
import sys

from .._memory import layout, shmfile
from .._memory.shmfile import SegmentFile
from .._system import build, libc
from .._system.mapping import Mapping
from .._system.unpatched import fcntl, posix

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_LAST_OF_ALL = -1000  # a priority among the finalizers of `multiprocessing`


class _Remover:
    """It keeps all that its finalizer calls, since by then every module has been emptied."""

    def __init__(self) -> None:
        self.files: dict[int, tuple[SegmentFile, Callable[[], object]]] = {}  # with its unpinning
        self._stat, self._unlink = posix.stat, posix.unlink
        self._fcntl, self._set_lock = fcntl.fcntl, fcntl.F_OFD_SETLK
        self._alone, self._unlocked = (
            libc.FLOCK.pack(kind, 0, layout.USERS_BYTE, 1, 0)
            for kind in (fcntl.F_WRLCK, fcntl.F_UNLCK)
        )

    def __del__(self) -> None:
        for file, unpin in list(self.files.values()):
            try:
                if file.usage.is_mapped:
                    unpin()
                    self._remove_if_unused(file.path, file.descriptor.number)
            except OSError:  # it has other users, or the next sweep will remove it
                pass

    def _remove_if_unused(self, path: str, descriptor: int) -> None:
        named, opened = self._stat(path), self._stat(descriptor)
        if (named.st_dev, named.st_ino) == (opened.st_dev, opened.st_ino):
            self._fcntl(descriptor, self._set_lock, self._alone)
            try:
                self._unlink(path)
            finally:
                self._fcntl(descriptor, self._set_lock, self._unlocked)


def add(file: SegmentFile) -> None:
    _remover().files[id(file)] = file, unpinning(file.usage)
    _hook_into_workers()


def discard(file: SegmentFile) -> None:
    _remover().files.pop(id(file), None)


def sweep() -> None:
    """Remove those that the dead have left, with no look at this process's own."""
    shmfile.sweep(frozenset(file.path for file, _ in list(_remover().files.values())))


def _remover() -> _Remover:
    """Only `sys` may refer to it."""
    name = f"{__name__}.remover"  # with no underscore first: those are dropped before the rest
    return vars(sys).get(name) or vars(sys).setdefault(name, _Remover())  # type: ignore[no-any-return]


def unpinning(pin: Mapping) -> Callable[[], object]:
    """A way to close it that works even at the very end of the process."""
    if build.compiled:
        return pin.close
    from .._system import ffi  # the portable `close` needs its module's globals

    return functools.partial(ffi.functions().munmap, pin.address, pin.size)


def _hook_into_workers() -> None:
    """A forked worker of `multiprocessing` ends in `os._exit`, after that module's finalizers."""
    global _finalizer
    util = sys.modules.get("multiprocessing.util")
    if util is None:
        return
    if _finalizer is None:  # a worker drops all finalizers as it starts, and then runs these hooks
        util.register_after_fork(_Remover, lambda _: _hook_into_workers())
    else:
        _finalizer.cancel()
    _finalizer = util.Finalize(None, _remove_if_forked_worker, exitpriority=_LAST_OF_ALL)


def _remove_if_forked_worker() -> None:
    multiprocessing = sys.modules["multiprocessing"]
    is_forked = multiprocessing.get_start_method(allow_none=True) in ("fork", "forkserver")
    if not (is_forked and multiprocessing.parent_process()):
        return
    threading: Any = sys.modules["threading"]
    if all(each.daemon or each is threading.current_thread() for each in threading.enumerate()):
        _remove_now()
    else:  # up to CPython 3.12, the worker has yet to print any error and join its threads
        join_threads = threading._shutdown

        def join_and_remove() -> None:
            join_threads()
            _remove_now()

        threading._shutdown = join_and_remove


def _remove_now() -> None:
    for file, _ in list(_remover().files.values()):
        file.stop_using()


def _after_fork() -> None:
    if _remover().files:
        _hook_into_workers()


_finalizer: Any = None
posix.register_at_fork(after_in_child=_after_fork)
