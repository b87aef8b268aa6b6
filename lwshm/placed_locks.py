"""The half of a Region that gives locks by offset, which is compiled for the sake of its calls."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any, SupportsIndex, TypeVar

from ._handles.location import Location, mutex_algorithm
from ._handles.prototypes import PlacedPrototypes
from ._history import grids
from ._holders.scope import InUseError, Scope
from ._memory import layout
from ._names import first_fields, pickled_files
from ._names.user_memory import ClaimedMemory
from ._system import machine
from ._system.arguments import whole_number
from ._system.type_names import Unpack
from ._words.options import Options, Origin
from .arrays import MutexArray, RWLockArray, make_mutexes, make_rwlocks
from .condition import Condition, Monitor, check_mutex, make_condition, make_monitor
from .domain import AtomicWord, make_word
from .keywords import MonitorOptions, MutexOptions, RWLockOptions, WaitOptions
from .primitives import Lock, RWLock, make_mutex, make_rwlock, rwlock_around
from .semaphore import Semaphore, make_semaphore

Placed = TypeVar("Placed", bound="PlacedLocks")

_WORDS_CHECKED = 64  # of an array: each may be a page to read from the disk


class PlacedLocks:
    def _open(self, scope: Scope, memory: ClaimedMemory) -> None:
        self._scope = scope  # which alone keeps the memory, until it is closed
        self._extent = extent = memory.extent
        self._address, self._backing = memory.address, memory.backing
        self._number, self._was_idle = memory.claim.region, memory.was_idle
        gaps = (extent.stride or 0, extent.item_size) if extent.item_size else (0, 0)
        self._made = PlacedPrototypes(scope, self._address, extent.size, *gaps, self._was_idle)

    def close(self) -> None:
        raise NotImplementedError

    def mutex(self, offset: SupportsIndex, **options: Unpack[MutexOptions]) -> Lock:
        """The mutex whose word is at this offset.

        Each word must lie in the region, and be aligned to its size.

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
        return self._made.copy(self, "mutex", offset, options) or self._new_mutex(offset, options)

    def rwlock(self, offset: SupportsIndex, **options: Unpack[RWLockOptions]) -> RWLock:
        """The read-write lock whose 4 bytes are at this offset.

        Each word must lie in the region, and be aligned to its size.

        Options, with their types and defaults:
            on_owner_death (function of the lock, None): repairs the data after a holder's death.
            read_bias (bool, False): reads pass queued writers while readers hold the lock.
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        writer = self._made.copy(self, "rwlock", offset, options)
        if writer is None:
            made = make_rwlock(self._single("rwlock", offset, 4, Options("rwlock", options)))
            writer = self._made.keep("rwlock", options, made.writer)
        return rwlock_around(writer)

    def mutexes(
        self,
        count: SupportsIndex | None = None,
        offset: SupportsIndex = 0,
        stride: SupportsIndex | None = None,
        **options: Unpack[MutexOptions],
    ) -> MutexArray:
        """Mutexes `stride` bytes apart. By default, one in each item of the buffer.

        Each word must lie in the region, and be aligned to its size.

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
        size = self._mutex_size(checked)
        self._check_first_field(size, offset, stride)
        count, offset, stride = run = self._extent.place(self._address, size, count, offset, stride)
        self._check_not_overwritten(size, *run)
        self._publish_grid(*run)
        return make_mutexes(self._location("mutexes", run, offset, stride, checked), count, stride)

    def rwlocks(
        self,
        count: SupportsIndex | None = None,
        offset: SupportsIndex = 0,
        stride: SupportsIndex | None = None,
        **options: Unpack[RWLockOptions],
    ) -> RWLockArray:
        """Read-write locks `stride` bytes apart. By default, one in each item of the buffer.

        Each word must lie in the region, and be aligned to its size.

        Options, with their types and defaults:
            on_owner_death (function of the lock, None): repairs the data after a holder's death.
            read_bias (bool, False): reads pass queued writers while readers hold the lock.
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        checked = Options("rwlock", options)
        self._check_first_field(4, offset, stride)
        count, offset, stride = run = self._extent.place(self._address, 4, count, offset, stride)
        self._check_not_overwritten(4, *run)
        self._publish_grid(*run)
        return make_rwlocks(self._location("rwlocks", run, offset, stride, checked), count, stride)

    def condition(self, offset: SupportsIndex, lock: Lock) -> Condition:
        """The condition whose 4 bytes are at this offset, over this mutex."""
        check_mutex(lock, self._scope)
        return make_condition(
            self._single("condition", offset, 4, Options("condition", {}), lock), lock
        )

    def semaphore(self, offset: SupportsIndex, **options: Unpack[WaitOptions]) -> Semaphore:
        """The semaphore whose 8 bytes are at this offset. In zeroed memory, its value is 0.

        Each word must lie in the region, and be aligned to its size.

        Options, with their types and defaults:
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        known: Semaphore | None = self._made.copy(self, "semaphore", offset, options)
        if known is not None:
            return known
        location = self._single("semaphore", offset, 8, Options("semaphore", options))
        return self._made.keep("semaphore", options, make_semaphore(location))

    def monitor(self, offset: SupportsIndex, **options: Unpack[MonitorOptions]) -> Monitor:
        """The monitor whose 8 bytes are at this offset.

        Each word must lie in the region, and be aligned to its size.

        Options, with their types and defaults:
            on_owner_death (function of the lock, None): repairs the data after a holder's death.
            recursive (bool, False): the holder may lock again.
            policy (str or function, "fifo"): who goes next: "fifo", "lifo", "priority", or a
                function from the list of waiters to one of them.
            handoff (bool, True): if False, take a free lock without regard for the queue.
            patience (float, adaptive): seconds before a newcomer queues; 0 is arrival order.
            spin (float, 0): seconds for which a queued waiter polls before it sleeps.
        """
        known: Monitor | None = self._made.copy(self, "monitor", offset, options)
        if known is not None:
            return known
        location = self._single("monitor", offset, 8, Options("monitor", options))
        return self._made.keep("monitor", options, make_monitor(location))

    def word(self, offset: SupportsIndex, size: SupportsIndex) -> AtomicWord:
        """An atomic integer of 1, 2, 4 or 8 bytes, for building further primitives."""
        size = whole_number("size", size, 1, 8)
        if size not in (1, 2, 4, 8):
            raise ValueError(f"a word's size is 1, 2, 4 or 8 bytes, not {size}")
        location = self._single("word", offset, size, Options("word", {}), size)
        return make_word(location.origin, location.scope, location.address, size)

    def _new_mutex(self, offset: SupportsIndex, options: Mapping[str, Any]) -> Lock:
        checked = Options("mutex", options)
        location = self._single("mutex", offset, self._mutex_size(checked), checked)
        return self._made.keep("mutex", options, make_mutex(location))

    def _mutex_size(self, options: Options) -> int:
        return mutex_algorithm(options, self._scope.open_registry().slots.capacity).size

    def _single(
        self, method: str, offset: SupportsIndex, size: int, options: Options, *further: object
    ) -> Location:
        _, offset, _ = self._extent.place(self._address, size, 1, offset, size)
        if method == "monitor":
            self._check_not_overwritten(4, 2, offset, 4)
        elif method not in ("semaphore", "word"):
            self._check_not_overwritten(size, 1, offset, size)
        return self._location(method, (offset, *further), offset, 1, options)

    def _publish_grid(self, count: int, offset: int, stride: int) -> None:
        key = layout.make_key(self._number, self._backing.offset + offset, 0)
        grid = grids.LockGrid(key, stride, count, 0, count, self._backing.path)
        grids.publish(self._scope.open_registry().slots.history, grid)

    def _check_first_field(self, size: int, offset: object, stride: object) -> None:
        if stride is None and type(offset) is int and offset == 0:
            memory: Any = self._scope.borrow()
            first_fields.check(memory, size, self._scope.open_registry().slots.capacity)

    def _check_not_overwritten(self, size: int, count: int, offset: int, stride: int) -> None:
        """A file rewritten in place is the same file to the kernel, so only its words can tell."""
        if not self._was_idle or size != 4:  # in a smaller word, any value may be a lock's
            return
        memory: Any = self._scope.borrow()
        starts = range(offset, offset + stride * min(count, _WORDS_CHECKED), stride)
        words = list(map(memory.read_word, starts))
        del memory
        if not pickled_files.are_locks(words, self._scope.open_registry().slots.capacity):
            with contextlib.suppress(InUseError):
                self.close()  # or the next load would find the file in use
            raise pickled_files.overwritten(self._backing)

    def _location(
        self, method: str, arguments: tuple[object, ...], offset: int, stride: int, options: Options
    ) -> Location:
        self._scope.open_registry()
        path, start = self._backing.path, self._backing.offset + offset

        def name_of(index: int | None) -> str:
            return f"{path}+{start + (index or 0) * stride}"

        origin = Origin(self, method, arguments, options, name_of)
        return Location(origin, self._scope, self._address + offset, self._number, start)


machine.seal(PlacedLocks, "get a region from a Segment's map_file() or region()")


def make_placed(kind: type[Placed], scope: Scope, memory: ClaimedMemory) -> Placed:
    made = machine.blank(kind)
    made._open(scope, memory)
    return made
