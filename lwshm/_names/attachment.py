"""A process's one attachment to a segment, shared by all its Segment objects and locks.

It lasts while any of those is open or any lock is held, so a thread is one contender however many
times the segment is opened.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable

from .._handles.location import Location
from .._handles.lockable import Lockable, make_lockable
from .._holders.registry import Registry
from .._holders.scope import Scope
from .._memory import layout
from .._memory.arena import Arena
from .._memory.shmfile import SegmentFile
from .._slots.liveness import Liveness
from .._slots.slots import Slots
from .._system import cleanup, forks
from .._system.unpatched import posix
from .._system.weak_set import WeakSet
from .._words.options import Options, Origin
from ..errors import LwshmError
from . import temporaries
from .editing import Editing

_attached: WeakSet[Attachment] = WeakSet()


class Attachment:
    def __init__(self, file: SegmentFile) -> None:
        self.file = file
        self.arena = Arena(file.descriptor, layout.heap_offset(file.header.max_waiters))
        self.liveness = Liveness(self.arena)
        self.slots = Slots(self.arena, self.liveness, file.header.max_waiters)
        self.registry = Registry(self.slots)
        # A held lock refers back to this object, and the finalizer's arguments are always alive.
        cleanup.when_dropped(self, *_steps_to_detach(file, self.registry))
        self.scope = Scope("the segment", self.registry, self.arena)  # for its own words
        self._editing = _catalogue_lock(self.arena, self.scope)

    def editing(self) -> Editing:
        """The lock for adding names and regions."""
        return Editing(self._editing, self.registry)

    def after_fork(self) -> None:
        self.registry.check_fork()
        # At once, since the child may be about to drop privileges. A failure recurs at first use.
        with contextlib.suppress(OSError, LwshmError):
            self.liveness.own_process()


def attach(file: SegmentFile) -> Attachment:
    """Takes over the file, and closes it if the process is attached already."""
    with forks.no_fork():
        attachment = _attachment_to(file)
        if attachment is None:
            try:
                attachment = Attachment(file)
            except BaseException:
                file.close()
                raise
            if file.header.temporary:
                temporaries.add(file)
            _attached.add(attachment)
        else:
            file.usage.close()
            file.descriptor.close()
    attachment.liveness.own_process()  # now, while the process surely may open the file
    attachment.slots.history.open()
    return attachment


def _attachment_to(file: SegmentFile) -> Attachment | None:
    for reference in _attached.references():
        attachment = reference()
        if attachment is not None and attachment.file.descriptor.inode == file.descriptor.inode:
            return attachment
    return None


def _catalogue_lock(arena: Arena, scope: Scope) -> Lockable:
    # Every edit is published by its last store, so a death in one leaves nothing to repair.
    options = Options("mutex", {"on_owner_death": lambda _: None})
    origin = Origin(None, "", (), options, lambda _: "(catalogue)")
    location = Location(origin, scope, arena.base + layout.CATALOGUE_LOCK, 0, layout.CATALOGUE_LOCK)
    return make_lockable(location.mutex_source())


def _steps_to_detach(file: SegmentFile, registry: Registry) -> list[Callable[[], object]]:
    """Only a temporary segment's removal is not compiled. If that is cut, a sweep finishes it."""
    steps = [registry.close, registry.slots.liveness.vanish, file.descriptor.close]
    if file.header.temporary:
        return [*steps, file.usage.close, functools.partial(temporaries.discard, file), file.close]
    return [*steps, file.usage.close]


def _after_fork() -> None:
    for attachment in _attached.members():
        attachment.after_fork()


posix.register_at_fork(after_in_child=_after_fork)
