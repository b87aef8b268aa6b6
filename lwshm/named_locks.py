"""The half of a Segment that gives locks by name, which is compiled for the sake of its calls."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, SupportsIndex

from ._handles.location import Location, mutex_algorithm, new_barrier, new_semaphore
from ._handles.prototypes import NamedPrototypes
from ._holders.scope import Scope
from ._memory import layout
from ._names import catalogue
from ._names.catalogue import Shape
from ._system.arguments import whole_number
from ._system.type_names import Unpack
from ._system.unpatched import posix
from ._words.options import Options, Origin
from .arrays import MutexArray, RWLockArray, make_mutexes, make_rwlocks
from .barrier import Barrier, make_barrier
from .condition import Condition, Monitor, check_mutex, make_condition, make_monitor
from .event import Event, make_event
from .keyed.locks import KeyedMutexes, KeyedRWLocks, make_keyed_mutexes, make_keyed_rwlocks
from .keywords import (
    BarrierOptions,
    KeyedMutexOptions,
    KeyedRWLockOptions,
    MonitorOptions,
    MutexOptions,
    RWLockOptions,
    WaitOptions,
)
from .primitives import Lock, RWLock, make_mutex, make_rwlock, rwlock_around
from .semaphore import Semaphore, make_semaphore

_MAX_COUNT = layout.MAX_OFFSET // layout.WORD_SIZE


class NamedLocks:
    def _open(self, scope: Scope) -> None:
        self._scope = scope
        attachment: Any = scope.borrow()
        self._made = NamedPrototypes(scope, attachment.arena)

    def mutex(self, name: str, **options: Unpack[MutexOptions]) -> Lock:
        """The mutex of this name, made at first use.

        Raises ValueError if the name has another kind, size or count.

        Options, with their types and defaults:
            on_owner_death (function of the lock, None): repairs the data after a holder's death.
            recursive (bool, False): the holder may lock again.
            size (int, 4): 4, 2 or 1 bytes. All the lock's users must agree on it.
            policy (str or function, "fifo"): who goes next: "fifo", "lifo", "priority", or a
                function from the list of waiters to one of them.
            handoff (bool, True): if False, take a free lock without regard for the queue.
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        return made_by(self).copy(self, "mutex", name, options) or self._new_mutex(name, options)

    def rwlock(self, name: str, **options: Unpack[RWLockOptions]) -> RWLock:
        """The read-write lock of this name, made at first use.

        Raises ValueError if the name has another kind, size or count.

        Options, with their types and defaults:
            on_owner_death (function of the lock, None): repairs the data after a holder's death.
            read_bias (bool, False): reads pass queued writers while readers hold the lock.
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        writer = made_by(self).copy(self, "rwlock", name, options)
        if writer is None:
            shape, checked = Shape(layout.KIND_RWLOCK), Options("rwlock", options)
            writer = make_rwlock(self._location("rwlock", name, shape, checked)).writer
            self._made.keep("rwlock", name, options, writer)
        return rwlock_around(writer)

    def mutexes(
        self, name: str, count: SupportsIndex, **options: Unpack[MutexOptions]
    ) -> MutexArray:
        """The array of mutexes of this name, made at first use.

        Raises ValueError if the name has another kind, size or count.

        Options, with their types and defaults:
            on_owner_death (function of the lock, None): repairs the data after a holder's death.
            recursive (bool, False): the holder may lock again.
            size (int, 4): 4, 2 or 1 bytes. All the lock's users must agree on it.
            policy (str or function, "fifo"): who goes next: "fifo", "lifo", "priority", or a
                function from the list of waiters to one of them.
            handoff (bool, True): if False, take a free lock without regard for the queue.
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        checked = Options("mutex", options)
        shape = Shape(self._mutex_kind(checked), whole_number("count", count, 1, _MAX_COUNT), True)
        location = self._location("mutexes", name, shape, checked, shape.count)
        return make_mutexes(location, shape.count, shape.stride)

    def rwlocks(
        self, name: str, count: SupportsIndex, **options: Unpack[RWLockOptions]
    ) -> RWLockArray:
        """The array of read-write locks of this name, made at first use.

        Raises ValueError if the name has another kind, size or count.

        Options, with their types and defaults:
            on_owner_death (function of the lock, None): repairs the data after a holder's death.
            read_bias (bool, False): reads pass queued writers while readers hold the lock.
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        shape = Shape(layout.KIND_RWLOCK, whole_number("count", count, 1, _MAX_COUNT), True)
        location = self._location("rwlocks", name, shape, Options("rwlock", options), shape.count)
        return make_rwlocks(location, shape.count, shape.stride)

    def keyed_mutexes(self, name: str, **options: Unpack[KeyedMutexOptions]) -> KeyedMutexes:
        """The table of this name, which has a mutex for every str, bytes and int.

        No two keys share a lock, and a key takes space only while it is held or awaited. Raises
        ValueError if the name has another kind.

        Options, with their types and defaults:
            on_owner_death (function of the lock, None): repairs the data after a holder's death.
            recursive (bool, False): the holder may lock again.
            policy (str or function, "fifo"): who goes next: "fifo", "lifo", "priority", or a
                function from the list of waiters to one of them.
            handoff (bool, True): if False, take a free lock without regard for the queue.
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        checked = Options("keyed mutex", options)
        location = self._table("keyed_mutexes", name, layout.KIND_KEYED_MUTEXES, checked)
        return make_keyed_mutexes(location)

    def keyed_rwlocks(self, name: str, **options: Unpack[KeyedRWLockOptions]) -> KeyedRWLocks:
        """The table of this name, which has a read-write lock for every str, bytes and int.

        No two keys share a lock, and a key takes space only while it is held or awaited. Raises
        ValueError if the name has another kind.

        Options, with their types and defaults:
            on_owner_death (function of the lock, None): repairs the data after a holder's death.
            read_bias (bool, False): reads pass queued writers while readers hold the lock.
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        checked = Options("rwlock", options)
        location = self._table("keyed_rwlocks", name, layout.KIND_KEYED_RWLOCKS, checked)
        return make_keyed_rwlocks(location)

    def condition(self, name: str, lock: Lock | None = None) -> Condition:
        """The condition of this name, over this mutex, or else over a recursive one of its own."""
        if lock is not None:
            check_mutex(lock, self._scope)
        else:
            known: Condition | None = made_by(self).copy(self, "condition", name, {})
            if known is not None:
                return known
        shape, checked = Shape(layout.KIND_CONDITION), Options("condition", {})
        made = make_condition(self._location("condition", name, shape, checked, lock), lock)
        return made if lock is not None else self._made.keep("condition", name, {}, made)

    def semaphore(
        self, name: str, value: SupportsIndex = 1, **options: Unpack[WaitOptions]
    ) -> Semaphore:
        """The semaphore of this name. `value` counts only at its first use.

        Raises ValueError if the name has another kind, size or count.

        Options, with their types and defaults:
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        known: Semaphore | None = made_by(self).copy(self, "semaphore", name, options)
        if known is not None and type(value) is int and 0 <= value <= layout.MAX_FREE_PERMITS:
            return known
        first_word = new_semaphore(value)
        shape, checked = Shape(layout.KIND_SEMAPHORE), Options("semaphore", options)
        location = self._location("semaphore", name, shape, checked, first_word=first_word)
        return self._made.keep("semaphore", name, options, make_semaphore(location))

    def monitor(self, name: str, **options: Unpack[MonitorOptions]) -> Monitor:
        """The monitor of this name, made at first use.

        Raises ValueError if the name has another kind, size or count.

        Options, with their types and defaults:
            on_owner_death (function of the lock, None): repairs the data after a holder's death.
            recursive (bool, False): the holder may lock again.
            policy (str or function, "fifo"): who goes next: "fifo", "lifo", "priority", or a
                function from the list of waiters to one of them.
            handoff (bool, True): if False, take a free lock without regard for the queue.
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        known: Monitor | None = made_by(self).copy(self, "monitor", name, options)
        if known is not None:
            return known
        shape, checked = Shape(layout.KIND_MONITOR), Options("monitor", options)
        made = make_monitor(self._location("monitor", name, shape, checked))
        return self._made.keep("monitor", name, options, made)

    def event(self, name: str) -> Event:
        """The event of this name, clear at first use."""
        known: Event | None = made_by(self).copy(self, "event", name, {})
        if known is not None:
            return known
        location = self._location("event", name, Shape(layout.KIND_EVENT), Options("event", {}))
        return self._made.keep("event", name, {}, make_event(location))

    def barrier(
        self, name: str, parties: SupportsIndex, **options: Unpack[BarrierOptions]
    ) -> Barrier:
        """The barrier of this name, made at first use.

        Raises ValueError if the name has another kind, size or count.

        Options, with their types and defaults:
            action (function, None): what the last to arrive runs, before anyone passes.
            timeout (float, None): seconds, for each wait that gives no timeout of its own.
        """
        word = new_barrier(parties, self._scope.open_registry().slots.capacity)
        shape, checked = Shape(layout.KIND_BARRIER, int(parties)), Options("barrier", options)
        location = self._location("barrier", name, shape, checked, shape.count, first_word=word)
        return make_barrier(location, shape.count)

    def _new_mutex(self, name: str, options: Mapping[str, Any]) -> Lock:
        checked = Options("mutex", options)
        location = self._location("mutex", name, Shape(self._mutex_kind(checked)), checked)
        return self._made.keep("mutex", name, options, make_mutex(location))

    def _table(self, method: str, name: str, kind: int, options: Options) -> Location:
        catalogue.name_behind(name, kind)  # which checks its length
        self._location(method, name, Shape(kind, 0), options)
        return self._table_behind(method, name, kind, options)

    def _table_behind(self, method: str, name: str, kind: int, options: Options) -> Location:
        seed = int.from_bytes(posix.urandom(8), "little")  # so that no one can pick colliding keys
        behind = catalogue.name_behind(name, kind)
        location = self._location(method, behind, Shape(kind), options, first_word=seed)
        return location.__replace__(origin=Origin(self, method, (name,), options, lambda _: name))

    def _mutex_kind(self, options: Options) -> int:
        return mutex_algorithm(options, self._scope.open_registry().slots.capacity).kind

    def _location(
        self,
        method: str,
        name: str,
        shape: Shape,
        options: Options,
        *further: object,
        first_word: int = 0,
    ) -> Location:
        def name_of(index: int | None) -> str:
            return name if index is None else f"{name}[{index}]"

        origin = Origin(self, method, (name, *further), options, name_of)
        attachment: Any = self._scope.borrow()
        offset = catalogue.payload_of(attachment, name, shape, first_word)
        return Location(origin, self._scope, attachment.arena.base + offset, 0, offset)


def made_by(maker: NamedLocks) -> NamedPrototypes:
    if maker._made is None:
        raise AttributeError(
            "this segment was never opened; a subclass must call super().__init__()"
        )
    return maker._made
