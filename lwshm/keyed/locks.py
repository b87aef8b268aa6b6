"""The keyed locks that users get."""

import functools
import sys
from collections.abc import Callable
from types import TracebackType
from typing import TYPE_CHECKING, Any, NoReturn

from .._handles import handle, ownership
from .._handles.async_blocks import BlockEndLookUp
from .._handles.handle import Handle
from .._handles.holding import Holding
from .._handles.location import Location
from .._memory import layout
from .._protocol import waiting
from .._protocol.party import Party
from .._system import machine
from .._system.arguments import timeout_of
from .._words.mutex import MUTEX
from .._words.options import Options
from .._words.rwlock import RWLOCK
from ..arrays import Key
from ..errors import LwshmError
from ..primitives import RWLock, rwlock_around
from ..request import Request
from . import bindings, blocks, keys, pins
from .bindings import KeyTable
from .blocks import KeyedHandle
from .requests import make_keyed_request


class KeyedLock(KeyedHandle):
    """The mutex of one key, or one side of its read-write lock. It has a Lock's members."""

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        """Take the lock, as `threading.Lock.acquire` does.

        False if it was not had within `timeout` seconds, or at once with `blocking=False`. Raises
        DeadlockError if the wait could never end.
        """
        return blocks.acquire(self, timeout_of(blocking, timeout))

    def release(self) -> None:
        """Give the lock up. Raises NotOwnerError unless this thread or task holds it."""
        if not blocks.leave_fast(self):
            ownership.release_own(blocks.looked_up(self))

    def hold(self, timeout: float | None = None, *, detached: bool = False) -> Holding:
        """For `with` or `async with`: raises LockTimeoutError if the lock is not had in time.

        A detached hold belongs to the object returned, so any thread or task may end its block.
        """
        return blocks.holding_of((self,), timeout, detached)

    def request(self) -> Request:
        """Take the lock or join its queue, and return at once."""
        return make_keyed_request(self)

    def locked(self) -> bool:
        """Whether a live thread holds the lock, or is being handed it."""
        return bool(ask(self, "locked"))

    def holders(self) -> list[Party]:
        """The live threads and tasks that hold it, in any mode."""
        return list(ask(self, "holders"))

    def waiters(self) -> list[Party]:
        """The live threads and tasks in the queue, oldest first."""
        return list(ask(self, "waiters"))

    @property
    def owner_died(self) -> bool:
        """True during a hold, the caller's or a detached one, that follows a writer's death."""
        return blocks.looked_up(self).owner_died

    @property
    def key(self) -> Any:
        """The str, bytes or int that it is for."""
        return self.given

    @property
    def index(self) -> None:
        """None, as for any lock that is not of an array."""
        return None

    @property
    def nbytes(self) -> int:
        """The size of the word that it has while it is held or awaited."""
        return layout.WORD_SIZE

    def __enter__(self) -> bool:
        return blocks.acquire(self, waiting.FOREVER) and machine.entered(self)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        blocks.exit_block(self, kind is not None)

    async def __aenter__(self) -> bool:
        entry = blocks.begin_async(self, (self,))
        return entry is None or await blocks.finish_async(entry, (self,), waiting.FOREVER)

    if TYPE_CHECKING:

        async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None: ...

    else:
        __aexit__ = BlockEndLookUp()

    def _all_locks(self) -> "tuple[Handle, ...]":
        return (blocks.looked_up(self),)

    def __repr__(self) -> str:
        return f"<lwshm {handle.title(blocks.unbound(self))}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.table.source.origin.reduce(self.given, handle.side_of(blocks.unbound(self)))


machine.quicken(KeyedLock)
machine.own_methods(KeyedLock)


def ask(lock: KeyedLock, question: str) -> Any:
    """It takes no pin, and so no slot. If the key has lost its word meanwhile, it was free then."""
    arena = pins.arena_of(lock.table)
    bound = blocks.looked_up(lock)
    answer = getattr(bound, question)()
    return answer if bindings.find(arena, lock.table, lock) == bound.entry else ()


class KeyedRWLock:
    """The read-write lock of one key. It has an RWLock's members."""

    reader: KeyedLock
    """The lock that many may hold at once, while nobody holds `writer`."""
    writer: KeyedLock
    """The lock that excludes readers and other writers."""

    def upgrade(self, timeout: float | None = None) -> bool:
        """Turn this thread's read into a write, with no other writer in between.

        False, with the read still held, on time-out or when another upgrade is ahead.
        """
        return held_rwlock(self).upgrade(timeout)

    def downgrade(self) -> None:
        """Turn this thread's write into a read, with no other writer in between."""
        held_rwlock(self).downgrade()

    @property
    def key(self) -> Any:
        """The str, bytes or int that it is for."""
        return self.writer.given

    @property
    def nbytes(self) -> int:
        """The size of the word that it has while it is held or awaited."""
        return layout.WORD_SIZE

    def __repr__(self) -> str:
        return f"<lwshm rwlock {self.writer._name()!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.writer.table.source.origin.reduce(self.writer.given)


machine.seal(KeyedRWLock, "get a key's lock from the keyed_rwlocks() of a Segment")


def held_rwlock(rwlock: KeyedRWLock) -> RWLock:
    return rwlock_around(blocks.looked_up(rwlock.writer))


class KeyedLocks:
    _table: KeyTable

    def __iter__(self) -> NoReturn:
        raise TypeError("every key has a lock, so they cannot be listed; see Segment.snapshot")

    def __repr__(self) -> str:
        return f"<lwshm keyed locks {self._table.source.origin.name_of(None)!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._table.source.origin.reduce()


machine.seal(KeyedLocks, "get a table from the keyed_mutexes() or keyed_rwlocks() of a Segment")


class KeyedMutexes(KeyedLocks):
    """A mutex for every str, bytes and int. Get one from `Segment.keyed_mutexes`."""

    _latest: KeyedLock | None

    def __getitem__(self, key: Key) -> KeyedLock:
        lock = self._latest
        if lock is None or not machine.is_unshared(lock):  # a new one costs a fifth of a hold
            lock = blank_lock(self._table, layout.WRITE)
        self._latest = None  # until it is whole, since a key's own methods may run
        keys.store(lock, key, self._table.seed)
        self._latest, lock.entry = lock, 0
        return lock

    def hold(self, *keys: Key, timeout: float | None = None, detached: bool = False) -> Holding:
        """For `with` or `async with`: all these keys' locks in a deadlock-free order, or none."""
        return blocks.holding_of(in_order(self._table, keys, layout.WRITE), timeout, detached)


class KeyedRWLocks(KeyedLocks):
    """A read-write lock for every str, bytes and int. Get one from `Segment.keyed_rwlocks`."""

    def __getitem__(self, key: Key) -> KeyedRWLock:
        return rwlock_for(self._table, key)

    def hold(
        self, *keys: Key, timeout: float | None = None, write: bool = True, detached: bool = False
    ) -> Holding:
        """For `with` or `async with`: all these keys' locks in a deadlock-free order, or none."""
        mode = layout.WRITE if write else layout.READ
        return blocks.holding_of(in_order(self._table, keys, mode), timeout, detached)


def blank_lock(table: KeyTable, mode: int) -> KeyedLock:
    lock = machine.blank(KeyedLock)
    lock.table, lock.mode, lock.entry = table, mode, 0
    return lock


def lock_for(table: KeyTable, key: Key, mode: int) -> KeyedLock:
    lock = blank_lock(table, mode)
    keys.store(lock, key, table.seed)
    return lock


def rwlock_for(table: KeyTable, key: Key) -> KeyedRWLock:
    rwlock = machine.blank(KeyedRWLock)
    rwlock.writer, rwlock.reader = (
        lock_for(table, key, layout.WRITE),
        blank_lock(table, layout.READ),
    )
    keys.store_like(rwlock.reader, rwlock.writer)
    return rwlock


def in_order(table: KeyTable, given: tuple[Key, ...], mode: int) -> "tuple[KeyedHandle, ...]":
    """Each once. Everyone sorts them alike, so no two calls can wait for each other."""
    found = {}
    for key in given:
        lock = lock_for(table, key, mode)
        found[layout.form_in(lock.header) & ~layout.KEY_IS_LONG, lock.given] = lock
    return tuple([found[place] for place in sorted(found)])


def make_keyed_mutexes(location: Location) -> KeyedMutexes:
    mutexes = machine.blank(KeyedMutexes)
    mutexes._table, mutexes._latest = table_at(location, MUTEX), None
    return mutexes


def make_keyed_rwlocks(location: Location) -> KeyedRWLocks:
    rwlocks = machine.blank(KeyedRWLocks)
    rwlocks._table = table_at(location, RWLOCK)
    return rwlocks


def table_at(location: Location, algorithm: Any) -> KeyTable:
    if sys.byteorder != "little":  # a word must be at its control's own address
        raise LwshmError("keyed locks need a little-endian processor; use an array's for_key")
    options = location.origin.options
    if options.on_owner_death is not None:
        adapted = Options.__new__(Options)
        repair = functools.partial(repair_key, options.on_owner_death)
        vars(adapted).update(vars(options), on_owner_death=repair)
        location = location.with_options(adapted)
    address = location.address + layout.TABLE_NOWHERE
    offset = location.offset + layout.TABLE_NOWHERE
    return KeyTable(location.__replace__(address=address, offset=offset).source(algorithm))


def repair_key(repair: Callable[[Any], object], bound: Any) -> None:
    machine.call_user(repair, (owner_of(bound),))


def owner_of(bound: Handle) -> object:
    return bound.maker
