"""The locks of one operation on a structure, kept so that any exception can let go of them all."""

from collections.abc import Callable

from .._handles import handle, ownership, pending
from .._handles.handle import Handle, Source
from .._memory import layout
from .._protocol import locking, steps, waiting
from .._system import machine
from ..errors import DeadlockError, damaged

# A holder and a structure's key, for each function of the user's that is running under a lock.
calls: set[tuple[object, int]] = set()


class LockSet:
    """Locks go by their numbers in the structure."""

    def __init__(self, structure: object, source: Source) -> None:
        self.structure = structure
        self.source = source
        self.memory = self.source.scope.borrow()  # for the times when no lock is held
        self.holder = self.source.scope.open_registry().current()
        self.locks: list[Handle] = []  # each from before it is taken until after it is released
        if calls and self.call() in calls:
            raise DeadlockError(
                f"the function given to modify cannot use {self.source.origin.name_of(None)!r}, "
                "whose lock it runs under; read what it needs beforehand"
            )

    def take(self, number: int, mode: int) -> None:
        self.take_within(number, mode, waiting.FOREVER)

    def take_within(self, number: int, mode: int, timeout: int) -> bool:
        lock = self.enlist(number, mode)
        if ownership.acquire(lock, timeout):
            return True
        self.locks.pop()
        return False

    def trade(self, held: int, wanted: int) -> None:
        """The paper's step against the order: join the queue, drop the other lock, and wait."""
        request = pending.make_pending(self.enlist(wanted, layout.WRITE))
        self.drop(held)
        pending.complete(request, waiting.FOREVER)

    def enlist(self, number: int, mode: int) -> Handle:
        lock = handle.handle_at(self.source, number, mode)
        if self.holder.holds.find(lock.key) is not None:
            name = self.source.origin.name_of(None)
            if self.position_of(number) >= 0:
                raise damaged(f"the links of {name!r} form a loop")
            raise DeadlockError(
                f"a signal handler or finalizer used {name!r} while its own thread was in the "
                "middle of doing so; leave that work to the thread's own code"
            )
        self.locks.append(lock)
        return lock

    def position_of(self, number: int) -> int:
        for position in range(len(self.locks)):
            lock = self.locks[position]
            if lock.address == self.source.address + number * self.source.stride:
                return position
        return -1

    def drop(self, number: int) -> None:
        position = self.position_of(number)
        release(self.locks[position])
        del self.locks[position]

    def drop_all(self) -> None:
        while self.locks:
            release(self.locks[-1])
            self.locks.pop()

    def abandon(self) -> None:
        """Safe at any point of any method here, and safe to repeat."""
        calls.discard(self.call())
        while self.locks:
            locking.abandon(self.locks[-1], self.holder)
            self.locks.pop()

    def call_out(
        self, function: Callable[[bytes | None], object], argument: bytes | None
    ) -> object:
        """Run the user's function, and refuse it every lock of the structure.

        Whether taking one deadlocked would depend on the hash, and on other processes.
        """
        calls.add(self.call())
        result = machine.call_user(function, (argument,))
        calls.discard(self.call())  # after an exception, `abandon` does
        return result

    def call(self) -> tuple[object, int]:
        return self.holder, self.source.key

    def is_inherited(self) -> bool:
        """Whether this is the child of a fork, which holds none of the locks."""
        return self.holder.is_retired()


def release(lock: Handle) -> None:
    if not steps.leave_fast(lock, lock.mode):
        ownership.exit_block(lock, False)
