"""A process's one attachment to a segment, shared by all its Segment objects and locks.

It lasts while any of those is open or any lock is held, so a thread is one contender however many
times the segment is opened.
"""

import atexit
import contextlib
import sys
import weakref
from collections.abc import Iterator
from typing import Any

from . import layout, pins
from .arena import Arena
from .errors import LwshmError
from .liveness import Liveness
from .options import Options, Origin
from .primitives import Lock
from .scope import Scope
from .shmfile import SegmentFile
from .sites import Site
from .slots import Slots
from .unpatched import posix
from .waiters import Waiters

_attached: "weakref.WeakValueDictionary[object, Attachment]" = weakref.WeakValueDictionary()


class Attachment:
    def __init__(self, file: SegmentFile) -> None:
        self.file = file
        self.arena = Arena(file.descriptor, file.header.max_waiters)
        self.liveness = Liveness(self.arena)
        self.slots = Slots(self.arena, self.liveness, file.header.max_waiters)
        self.waiters = Waiters(self.slots)
        # A held lock refers back to this object, and the finalizer's arguments are always alive.
        weakref.finalize(self, _detach, file, self.waiters).atexit = False
        self.scope = Scope("the segment", self.waiters, self.arena)  # for its own words
        self._editing = _catalogue_lock(self.arena, self.scope)

    @contextlib.contextmanager
    def editing(self) -> Iterator[None]:
        """The lock for adding names and regions. It does not cost the thread a slot for good."""
        had_slot = self.waiters.known() is not self.waiters.nobody
        try:
            with self._editing:
                yield
        finally:
            if not had_slot:
                self.waiters.dismiss_if_idle()

    def after_fork(self) -> None:
        self.waiters.catch_up()
        # At once, since the child may be about to drop privileges. A failure recurs at first use.
        with contextlib.suppress(OSError, LwshmError):
            self.liveness.own_process()


def attach(file: SegmentFile) -> Attachment:
    """Takes over the file, and closes it if the process is attached already."""
    with pins.no_fork():
        attachment = _attached.get(file.descriptor.inode)
        if attachment is None:
            try:
                attachment = _attached[file.descriptor.inode] = Attachment(file)
            except BaseException:
                file.descriptor.close()
                file.stop_using()
                raise
            if file.header.temporary:
                _clean_up_with_multiprocessing()
        else:
            file.usage.close()
            file.descriptor.close()
    attachment.liveness.own_process()  # now, while the process surely may open the file
    return attachment


def _catalogue_lock(arena: Arena, scope: Scope) -> Lock:
    # Every edit is published by its last store, so a death in one leaves nothing to repair.
    options = Options("mutex", {"on_owner_death": lambda _: None})
    origin = Origin(None, "", (), options, lambda _: "(catalogue)")
    return Site(origin, scope, arena.base + layout.CATALOGUE_LOCK, 0, layout.CATALOGUE_LOCK).mutex()


def _detach(file: SegmentFile, waiters: Waiters) -> None:
    waiters.close()
    waiters.slots.liveness.vanish()
    file.descriptor.close()
    file.stop_using()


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
