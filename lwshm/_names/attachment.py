"""A process's one attachment to a segment, shared by all its Segment objects and locks.

It lasts while any of those is open or any lock is held, so a thread is one contender however many
times the segment is opened.
"""

from __future__ import annotations

import atexit
import contextlib
import sys
import weakref
from collections.abc import Iterator

from .._handles.location import Location
from .._handles.lockable import Lockable, make_lockable
from .._memory import layout
from .._memory.arena import Arena
from .._memory.shmfile import SegmentFile
from .._slots.liveness import Liveness
from .._slots.registry import Registry
from .._slots.scope import Scope
from .._slots.slots import Slots
from .._system import forks
from .._system.unpatched import posix
from .._words.options import Options, Origin
from ..errors import LwshmError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


_attached: weakref.WeakValueDictionary[object, Attachment] = weakref.WeakValueDictionary()


class Attachment:
    def __init__(self, file: SegmentFile) -> None:
        self.file = file
        self.arena = Arena(file.descriptor, file.header.max_waiters)
        self.liveness = Liveness(self.arena)
        self.slots = Slots(self.arena, self.liveness, file.header.max_waiters)
        self.registry = Registry(self.slots)
        # A held lock refers back to this object, and the finalizer's arguments are always alive.
        weakref.finalize(self, _detach, file, self.registry).atexit = False
        self.scope = Scope("the segment", self.registry, self.arena)  # for its own words
        self._editing = _catalogue_lock(self.arena, self.scope)

    @contextlib.contextmanager
    def editing(self) -> Iterator[None]:
        """The lock for adding names and regions. It does not cost the thread a slot for good."""
        had_slot = self.registry.known() is not self.registry.nobody
        try:
            with self._editing:
                yield
        finally:
            if not had_slot:
                self.registry.unregister_if_idle()

    def after_fork(self) -> None:
        self.registry.check_fork()
        # At once, since the child may be about to drop privileges. A failure recurs at first use.
        with contextlib.suppress(OSError, LwshmError):
            self.liveness.own_process()


def attach(file: SegmentFile) -> Attachment:
    """Takes over the file, and closes it if the process is attached already."""
    with forks.no_fork():
        attachment = _attached.get(file.descriptor.inode)
        if attachment is None:
            try:
                attachment = _attached[file.descriptor.inode] = Attachment(file)
            except BaseException:
                file.close()
                raise
            if file.header.temporary:
                _clean_up_with_multiprocessing()
        else:
            file.usage.close()
            file.descriptor.close()
    attachment.liveness.own_process()  # now, while the process surely may open the file
    return attachment


def _catalogue_lock(arena: Arena, scope: Scope) -> Lockable:
    # Every edit is published by its last store, so a death in one leaves nothing to repair.
    options = Options("mutex", {"on_owner_death": lambda _: None})
    origin = Origin(None, "", (), options, lambda _: "(catalogue)")
    location = Location(origin, scope, arena.base + layout.CATALOGUE_LOCK, 0, layout.CATALOGUE_LOCK)
    return make_lockable(location.mutex_source())


def _detach(file: SegmentFile, registry: Registry) -> None:
    registry.close()
    registry.slots.liveness.vanish()
    file.close()


def _remove_temporaries() -> None:
    """At exit. Their locks go on working for daemon threads and later exit handlers."""
    for attachment in list(_attached.values()):
        if attachment.file.header.temporary:
            attachment.file.stop_using()


def _clean_up_with_multiprocessing() -> None:
    """Its forked workers skip `atexit`, but run its finalizers, after joining their children."""
    global _finalizer
    util = sys.modules.get("multiprocessing.util")
    if util is None:
        return
    if _finalizer is None:  # a worker drops all finalizers as it starts, and then runs these hooks
        util.register_after_fork(Attachment, lambda _: _clean_up_with_multiprocessing())
    else:
        _finalizer.cancel()
    _finalizer = util.Finalize(None, _remove_temporaries, exitpriority=-1000)


def _at_exit() -> None:
    util = sys.modules.get("multiprocessing.util")
    if util is None or util.is_exiting():
        _remove_temporaries()
    else:  # it has yet to join its workers, which may not have unpickled their locks
        _clean_up_with_multiprocessing()


def _after_fork() -> None:
    for attachment in list(_attached.values()):
        attachment.after_fork()
        if attachment.file.header.temporary:
            _clean_up_with_multiprocessing()


_finalizer: Any = None
atexit.register(_at_exit)
posix.register_at_fork(after_in_child=_after_fork)
