"""The lock objects: a mutex or a side of a read-write lock, and the read-write lock itself."""

from typing import Any

from ._handles import handle, ownership
from ._handles.handle import Source
from ._handles.location import Location
from ._handles.lockable import Lockable
from ._memory import layout
from ._protocol import handoff, locking, recovery, steps, waiting
from ._system import machine
from ._system.arguments import timeout_of
from ._words.rwlock import RWLOCK
from .request import Request, make_request


class Lock(Lockable):
    """A mutex, or one side of a read-write lock. Get one from a Segment or a Region."""

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        """Take the lock, as `threading.Lock.acquire` does.

        False if it was not had within `timeout` seconds, or at once with `blocking=False`. Raises
        DeadlockError if the wait could never end.
        """
        if timeout is None and (blocking is True or blocking is False):
            nanoseconds = waiting.FOREVER if blocking is True else 0
        else:
            nanoseconds = timeout_of(blocking, timeout)
        return ownership.acquire(self, nanoseconds)

    def release(self) -> None:
        """Give the lock up. Raises NotOwnerError unless this thread or task holds it."""
        if not steps.leave_fast(self, self.mode):
            ownership.release_own(self)

    def request(self) -> Request:
        """Take the lock or join its queue, and return at once."""
        return make_request(self)

    def locked(self) -> bool:
        """Whether a live thread holds the lock, or is being handed it."""
        memory = self.attrs.scope.borrow()
        slots = self.attrs.scope.open_registry().slots
        value = self.load()
        del memory
        state = recovery.true_state(slots, self, layout.state_of(value))
        return not handoff.is_turn(slots, self, layout.with_state(value, state), 0, layout.WRITE)

    @property
    def owner_died(self) -> bool:
        """True during a hold, the caller's or a detached one, that follows a writer's death."""
        hold = ownership.known_holder_for(self).holds.find(self.key)
        if hold is None:
            hold = ownership.detached_hold(self)
        return hold is not None and hold.depth > 0 and hold.owner_died

    @property
    def index(self) -> int | None:
        """The lock's position in its array, if it came from one."""
        return handle.index_of(self)


machine.own_methods(Lock)


class RWLock:
    """A fair read-write lock. Get one from a Segment or a Region."""

    reader: Lock
    """The lock that many may hold at once, while nobody holds `writer`."""
    writer: Lock
    """The lock that excludes readers and other writers."""

    def upgrade(self, timeout: float | None = None) -> bool:
        """Turn this thread's read into a write, with no other writer in between.

        False, with the read still held, on time-out or when another upgrade is ahead.
        """
        nanoseconds = timeout_of(True, timeout)
        holder = ownership.known_holder_for(self.reader)
        hold = ownership.own_hold(self.reader, holder)
        return locking.upgrade(self.reader, holder, hold, nanoseconds)

    def downgrade(self) -> None:
        """Turn this thread's write into a read, with no other writer in between."""
        holder = ownership.known_holder_for(self.writer)
        locking.downgrade(self.writer, holder, ownership.own_hold(self.writer, holder))

    @property
    def nbytes(self) -> int:
        """The size of its word in shared memory."""
        return self.writer.size

    def __repr__(self) -> str:
        return f"<lwshm rwlock {handle.name_of(self.writer)!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return handle.reduction(self.writer, None)


machine.seal(RWLock, "get a lock from a Segment or a Region")


def lock_at(source: Source, position: int, mode: int) -> Lock:
    lock = machine.blank(Lock)
    handle.bind(lock, source, position, mode)
    return lock


def rwlock_at(source: Source, position: int) -> RWLock:
    rwlock = machine.blank(RWLock)
    rwlock.reader = lock_at(source, position, layout.READ)
    rwlock.writer = lock_at(source, position, layout.WRITE)
    return rwlock


def rwlock_around(writer: Lock) -> RWLock:
    rwlock = machine.blank(RWLock)
    rwlock.reader, rwlock.writer = machine.blank(Lock), writer
    handle.bind_like(rwlock.reader, writer, writer.maker, writer.given, 0)
    rwlock.reader.mode = layout.READ
    return rwlock


def make_mutex(location: Location) -> Lock:
    return lock_at(location.mutex_source(), 0, layout.WRITE)


def make_rwlock(location: Location) -> RWLock:
    return rwlock_at(location.source(RWLOCK), 0)
