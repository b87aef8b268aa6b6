"""A process's one attachment to a segment, shared by all its Segment objects and locks.

It lasts while any of those is open or any lock is held, so a thread is one contender however many
times the segment is opened.
"""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Iterator

from .._handles.location import Location
from .._handles.lockable import Lockable, make_lockable
from .._holders.registry import Registry
from .._holders.scope import Scope
from .._memory import layout
from .._memory.arena import Arena
from .._memory.shmfile import SegmentFile
from .._slots.liveness import Liveness
from .._slots.slots import Slots
from .._system import forks
from .._system.unpatched import posix
from .._words.options import Options, Origin
from ..errors import LwshmError
from . import temporaries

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
                temporaries.add(file)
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
    temporaries.discard(file)
    file.close()


def _after_fork() -> None:
    for attachment in list(_attached.values()):
        attachment.after_fork()


posix.register_at_fork(after_in_child=_after_fork)
