"""Arrays of locks. An array is an address and a stride: its locks cost only their words."""

import operator
from collections.abc import Iterator
from typing import Any, SupportsIndex, TypeAlias

from . import primitives
from ._handles import batches, detached_holding, ownership
from ._handles import indices as ordering
from ._handles.async_blocks import as_handle
from ._handles.handle import Handle, Source
from ._handles.holding import Holding
from ._handles.location import Location
from ._memory import layout
from ._protocol import steps
from ._system import machine
from ._system.arguments import timeout_of
from ._system.kernel_support import NUMBA_TYPES, numba_type_of
from ._system.type_names import Index
from ._words.rwlock import RWLOCK
from .primitives import Lock, RWLock

Key: TypeAlias = str | bytes | SupportsIndex


class LockArray:
    _source: Source
    _count: int

    def __len__(self) -> int:
        return self._count

    @property
    def nbytes(self) -> int:
        """The size of all the lock words together."""
        return self._count * self._source.algorithm.size

    def __repr__(self) -> str:
        return f"<lwshm array {self._source.origin.name_of(None)!r} of {self._count} locks>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._source.origin.reduce()

    @property
    def _numba_type_(self) -> object:
        kind = NUMBA_TYPES.get(type(self))
        return numba_type_of(self) if kind is None else kind

    def _position(self, index: SupportsIndex) -> int:
        position = ordering.position_of(index, self._count, "locks")
        # In a large array the word is seldom cached, and `with` has work to do meanwhile.
        machine.prefetch(self._source.address + position * self._source.stride)
        return position

    def _position_for(self, key: Key) -> int:
        # Part of the format: every process and every release must pick the same lock.
        if type(key) is str:
            text = key
            try:
                data = text.encode("utf-8")  # compiled, much quicker with no handler to name
            except UnicodeEncodeError:
                data = text.encode("utf-8", "surrogatepass")
        elif isinstance(key, str):
            data = key.encode("utf-8", "surrogatepass")
        elif isinstance(key, (bytes, bytearray)):
            data = bytes(key)
        elif hasattr(key, "__index__"):
            data = b"%x" % operator.index(key)
        else:
            raise TypeError(f"a key must be str, bytes or int, not {type(key).__name__}")
        return machine.digest(data) % self._count

    def _positions_for(self, keys: tuple[Key, ...]) -> tuple[int, ...]:
        return tuple([self._position_for(key) for key in keys])

    def _hold(
        self, given: tuple[Any, ...], mode: int, timeout: float | None, detached: bool
    ) -> Holding:
        # Everyone takes them by rising address, so no two calls can wait for each other.
        if len(given) == 2:  # the usual number needs no list
            one, other = self._position(given[0]), self._position(given[1])
            if one != other:
                low = primitives.lock_at(self._source, min(one, other), mode)
                high = primitives.lock_at(self._source, max(one, other), mode)
                return detached_holding.holding_of((low, high), timeout, detached)
        ordered = ordering.in_order(given, self._count, "locks")
        if ordered.count > batches.FEW:
            first = primitives.lock_at(self._source, 0, mode)
            if detached is False:
                return batches.batch_holding(first, ordered, timeout_of(True, timeout))
            return detached_holding.holding_of(batches.locks_at(first, ordered), timeout, detached)
        locks = []
        for at in range(ordered.count):
            locks.append(primitives.lock_at(self._source, ordered.items[at], mode))
        return detached_holding.holding_of(tuple(locks), timeout, detached)


class MutexArray(LockArray):
    """Mutexes by index. Get one from a Segment or a Region."""

    _latest: Lock | None

    def __getitem__(self, index: SupportsIndex) -> Lock:
        position = self._position(index)
        lock = self._latest
        if lock is not None and machine.is_unshared(lock):
            move(lock, self._source, position)  # a new one costs half a hold
        else:
            self._latest = lock = primitives.lock_at(self._source, position, layout.WRITE)
        return lock

    def __iter__(self) -> Iterator[Lock]:
        return map(self.__getitem__, range(self._count))

    def for_key(self, key: Key) -> Lock:
        """The lock that this key hashes to, in every process."""
        return self[self._position_for(key)]

    def acquire(self, index: SupportsIndex, *, timeout: float | None = None) -> bool:
        """Take one lock. False if it was not had within `timeout` seconds. Numba can call it."""
        return ownership.acquire(as_handle(self[index]), timeout_of(True, timeout))

    def release(self, index: SupportsIndex) -> None:
        """Give one lock up. Raises NotOwnerError unless this thread holds it. Numba can call it."""
        release(as_handle(self[index]))

    def hold(
        self, *indices: Index, timeout: float | None = None, detached: bool = False
    ) -> Holding:
        """For `with` or `async with`: all of these locks in a deadlock-free order, or none.

        In place of the indices, it takes one sequence, range or integer array of them.
        """
        return self._hold(indices, layout.WRITE, timeout, detached)

    def hold_keys(
        self, *keys: Key, timeout: float | None = None, detached: bool = False
    ) -> Holding:
        """`hold` for the locks that these keys hash to. Keys that collide share one."""
        return self._hold(self._positions_for(keys), layout.WRITE, timeout, detached)


class RWLockArray(LockArray):
    """Read-write locks by index. Get one from a Segment or a Region."""

    _latest: RWLock | None

    def __getitem__(self, index: SupportsIndex) -> RWLock:
        position = self._position(index)
        rwlock = self._latest
        if rwlock is not None and machine.is_unshared(rwlock) and sides_are_unshared(rwlock):
            move(rwlock.reader, self._source, position)
            move(rwlock.writer, self._source, position)
        else:
            self._latest = rwlock = primitives.rwlock_at(self._source, position)
        return rwlock

    def __iter__(self) -> Iterator[RWLock]:
        return map(self.__getitem__, range(self._count))

    def for_key(self, key: Key) -> RWLock:
        """The lock that this key hashes to, in every process."""
        return self[self._position_for(key)]

    def acquire(
        self, index: SupportsIndex, *, timeout: float | None = None, write: bool = True
    ) -> bool:
        """Take one lock, to write or to read. False if it was not had within `timeout` seconds.

        Numba can call it.
        """
        mode = layout.WRITE if write else layout.READ
        lock = primitives.lock_at(self._source, self._position(index), mode)
        return ownership.acquire(lock, timeout_of(True, timeout))

    def release(self, index: SupportsIndex) -> None:
        """Give one lock up, in whichever mode this thread holds it. Numba can call it."""
        lock = primitives.lock_at(self._source, self._position(index), layout.WRITE)
        release(in_mode_held(lock))

    def hold(
        self,
        *indices: Index,
        timeout: float | None = None,
        write: bool = True,
        detached: bool = False,
    ) -> Holding:
        """For `with` or `async with`: all of these locks in a deadlock-free order, or none.

        In place of the indices, it takes one sequence, range or integer array of them.
        """
        return self._hold(indices, layout.WRITE if write else layout.READ, timeout, detached)

    def hold_keys(
        self, *keys: Key, timeout: float | None = None, write: bool = True, detached: bool = False
    ) -> Holding:
        """`hold` for the locks that these keys hash to. Keys that collide share one."""
        mode = layout.WRITE if write else layout.READ
        return self._hold(self._positions_for(keys), mode, timeout, detached)


machine.seal(LockArray, "get an array from the mutexes() or rwlocks() of a Segment or a Region")


def make_mutexes(location: Location, count: int, stride: int) -> MutexArray:
    array = machine.blank(MutexArray)
    array._source, array._count, array._latest = location.mutex_source(stride), count, None
    return array


def make_rwlocks(location: Location, count: int, stride: int) -> RWLockArray:
    array = machine.blank(RWLockArray)
    array._source, array._count, array._latest = location.source(RWLOCK, stride), count, None
    return array


def release(lock: Handle) -> None:
    if not steps.leave_fast(lock, lock.mode):
        ownership.release_own(lock)


def in_mode_held(lock: Handle) -> Handle:
    """For a handle that nobody else has."""
    hold = ownership.known_holder_for(lock).holds.find(lock.key)
    if hold is not None and hold.asked == layout.READ:
        lock.mode = layout.READ
    return lock


def move(lock: Lock, source: Source, position: int) -> None:
    """Aim a handle that nobody else has at another lock of its array."""
    lock.address = source.address + position * source.stride
    key = layout.key_plus(source.key, position * source.stride)
    if lock.key != key:
        lock.key, lock.holds = key, 0


def sides_are_unshared(rwlock: RWLock) -> bool:
    reader, writer = rwlock.reader, rwlock.writer
    return machine.is_unshared(reader) and machine.is_unshared(writer)
