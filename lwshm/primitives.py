"""The lock objects: their arguments, `with`, the notice of a death, and pickling."""

import sys
from types import TracebackType
from typing import Any

from . import layout, locking, recovery, standing, steps, waiting, waitq
from .arguments import timeout_of
from .errors import DeadlockError, LockTimeoutError, NotOwnerError, OwnerDiedWarning, warn_caller
from .holds import Hold, Holder
from .options import Origin
from .scope import Scope
from .standing import Party
from .word import Algorithm, Family, Word


class Source(Family):
    """A run of lock words, from which handles are made."""

    def __init__(
        self,
        origin: Origin,
        scope: Scope,
        algorithm: Algorithm,
        address: int,
        key: int,
        stride: int = 0,  # 0 for a single lock
    ) -> None:
        Family.__init__(self, scope, algorithm, origin.options.patience)
        self.origin = origin
        self.address = address
        self.key = key
        self.stride = stride

    def lock(self, position: int, mode: int) -> "Lock":
        lock = Lock.__new__(Lock)
        lock.address = self.address + position * self.stride
        lock.key = layout.key_plus(self.key, position * self.stride)
        lock.family = self
        lock.mode = mode
        return lock

    def rwlock(self, position: int) -> "RWLock":
        rwlock = RWLock.__new__(RWLock)
        rwlock.reader = self.lock(position, layout.READ)
        rwlock.writer = self.lock(position, layout.WRITE)
        return rwlock


class Lock(Word):
    """A mutex, or one side of a read-write lock. Get one from a Segment or a Region."""

    mode: int

    def __init__(self) -> None:
        raise TypeError("get a lock from a Segment or a Region")

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        """Take the lock, as `threading.Lock.acquire` does."""
        if blocking is True and timeout is None:
            return steps.enter_fast(self, self.mode) or take(self, waiting.FOREVER)
        return take(self, timeout_of(blocking, timeout))

    def release(self) -> None:
        """Give the lock up. Only the thread that holds it may."""
        if steps.leave_fast(self, self.mode):
            return
        holder = self.family.scope.open_waiters().known()
        hold = holder.find(self.key)
        if hold is None or not hold.depth or hold.asked != self.mode:
            raise not_owner(self)
        # In a `finally` that an exception is passing through, the data has not been repaired.
        give(self, holder, hold, hold.notice and sys.exc_info()[1] is not hold.handling)

    def __enter__(self) -> bool:
        return steps.enter_fast(self, self.mode) or take(self, waiting.FOREVER)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        if not steps.leave_fast(self, self.mode):
            end_block(self, kind is not None)

    def hold(self, timeout: float | None = None) -> "Holding":
        """For `with`: raises LockTimeoutError if the lock is not had in time."""
        return Holding([self], timeout_of(True, timeout))

    def locked(self) -> bool:
        """Whether a live thread holds the lock, or is being handed it."""
        memory = self.family.scope.borrow()
        slots = self.family.scope.open_waiters().slots
        value = self.load()
        del memory
        state = recovery.true_state(slots, self, layout.state_of(value))
        if state not in (layout.FREE, layout.NOTICE):
            return True
        return not waitq.is_turn(slots, self, layout.tail_of(value), 0, layout.WRITE)

    def holders(self) -> list[Party]:
        """The live threads that hold the lock, in either mode."""
        return [party for party in standing_of(self).holders if party.alive]

    def waiters(self) -> list[Party]:
        """The live threads in the queue, oldest first."""
        return [party for party in standing_of(self).waiters if party.alive]

    @property
    def owner_died(self) -> bool:
        """True during a hold of this thread's that follows an exclusive holder's death."""
        hold = self.family.scope.open_waiters().known().find(self.key)
        return hold is not None and hold.depth > 0 and hold.owner_died

    @property
    def index(self) -> int | None:
        """The lock's position in its array, if it came from one."""
        source = source_of(self)
        return (self.address - source.address) // source.stride if source.stride else None

    @property
    def nbytes(self) -> int:
        return layout.WORD_SIZE

    def __repr__(self) -> str:
        return f"<lwshm {title(self)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return source_of(self).origin.reduce(self.index, side_of(self))


class RWLock:
    """A fair read-write lock. Get one from a Segment or a Region."""

    reader: Lock
    writer: Lock

    def __init__(self) -> None:
        raise TypeError("get a lock from a Segment or a Region")

    @property
    def nbytes(self) -> int:
        return self.writer.nbytes

    def __repr__(self) -> str:
        return f"<lwshm rwlock {name_of(self.writer)!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return source_of(self.writer).origin.reduce(self.writer.index)


class Holding:
    """What `hold()` gives: a `with` block over all of some locks, or none."""

    def __init__(self, locks: list[Lock], timeout: int) -> None:
        self.locks = locks
        self.timeout = timeout

    def __enter__(self) -> bool:
        deadline = waiting.deadline_after(self.timeout)
        taken = 0
        try:
            for lock in self.locks:
                if not take(lock, waiting.time_left(deadline, self.timeout)):
                    raise timed_out(lock, self.timeout)
                taken += 1
        except BaseException:
            end_blocks(self.locks[:taken], True)
            raise
        return True

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        end_blocks(self.locks, kind is not None)


def take(lock: Lock, timeout: int) -> bool:
    holder = lock.family.scope.open_waiters().current()
    lock.family.recent = holder.first
    hold = holder.find(lock.key)
    if hold is not None:
        return take_again(lock, hold, timeout)
    hold = locking.lock(lock, holder, lock.mode, timeout)
    if hold is None:
        return False
    if hold.notice:
        try:
            tell(lock, holder, hold)
        except BaseException:
            locking.abandon(lock, holder)
            raise
    return True


def take_again(lock: Lock, hold: Hold, timeout: int) -> bool:
    if hold.depth and hold.asked == layout.READ and lock.mode == layout.READ:
        hold.depth += 1  # the word counts the thread once, so this passes any queued writer
        return True
    if not timeout:
        return False
    if hold.depth:
        raise DeadlockError(f"this thread already holds {title(lock)}; release it first")
    raise DeadlockError(
        f"a signal handler or finalizer asked for {title(lock)} while its own thread was taking "
        "or releasing it; use a try-lock there, or another lock"
    )


def tell(lock: Lock, holder: Holder, hold: Hold) -> None:
    """Deliver the notice. It stays on the hold, to go back into the word, until it is spent."""
    repair = source_of(lock).origin.options.on_owner_death
    if repair is None:
        hold.handling = sys.exc_info()[1]
        warn_caller(
            f"the last holder of {title(lock)} died, and its data may be half-written. Check "
            "owner_died, or pass on_owner_death to repair it",
            OwnerDiedWarning,
        )
        return
    hold.depth += 1  # so that a release in the callback cannot spend the notice
    repair(lock)
    if holder.find(lock.key) is not hold or not hold.depth:
        raise not_owner(lock)
    hold.depth = 1
    hold.notice = False
    if hold.asked == layout.READ:
        locking.downgrade(lock, holder, hold)


def give(lock: Lock, holder: Holder, hold: Hold, failed: bool) -> None:
    if hold.depth > 1:
        hold.depth -= 1
        return
    if hold.notice:
        hold.notice = failed
        hold.handling = None
    locking.unlock(lock, holder, hold)


def end_block(lock: Lock, failed: bool) -> None:
    waiters = lock.family.scope.open_waiters()
    holder = waiters.known()
    hold = holder.find(lock.key)
    if hold is not None and hold.depth:
        give(lock, holder, hold, failed)
    elif not waiters.leave_inherited(lock.key):
        raise not_owner(lock)


def end_blocks(locks: list[Lock], failed: bool) -> None:
    """Release every one, last first, even if some cannot be."""
    trouble = None
    for lock in reversed(locks):
        try:
            end_block(lock, failed)
        except BaseException as error:
            trouble = trouble or error
    if trouble is not None:
        raise trouble


def source_of(lock: Lock) -> Source:
    return lock.family  # type: ignore[return-value]


def standing_of(lock: Lock) -> standing.Standing:
    slots = lock.family.scope.open_waiters().slots
    return standing.survey(slots, lock.key).get(lock.key) or standing.Standing()


def name_of(lock: Lock) -> str:
    return source_of(lock).origin.name_of(lock.index)


def side_of(lock: Lock) -> str | None:
    if layout.kind_of(lock.key) != layout.KIND_RWLOCK:
        return None
    return "reader" if lock.mode == layout.READ else "writer"


def title(lock: Lock) -> str:
    side = side_of(lock)
    return f"mutex {name_of(lock)!r}" if side is None else f"rwlock {name_of(lock)!r} ({side})"


def not_owner(lock: Lock) -> NotOwnerError:
    return NotOwnerError(
        f"this thread does not hold {title(lock)}, which is {held_by(lock)}; "
        "release a lock in the thread that took it"
    )


def timed_out(lock: Lock, timeout: int) -> LockTimeoutError:
    return LockTimeoutError(
        f"{title(lock)} was not free within {timeout / 1e9:g} s: it is {held_by(lock)}. "
        "Allow more time, or see `lwshm show`"
    )


def held_by(lock: Lock) -> str:
    pids = sorted({party.pid for party in lock.holders()})
    return "held by pid " + ", ".join(map(str, pids)) if pids else "held by nobody now"
