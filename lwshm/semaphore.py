"""The semaphore object. A permit taken by `with` is lent; one taken by `acquire` is just gone."""

from . import handle, layout, locking, ownership, recovery, turns
from .arguments import timeout_of, whole_number
from .errors import LimitError
from .handle import Source
from .ownership import Holdable


class Semaphore(Holdable):
    """A fair counting semaphore. Get one from a Segment or a Region."""

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        """Take one from the count. It does not come back if this process dies."""
        if not ownership.take(self, timeout_of(blocking, timeout)):
            return False
        holder = self.family.scope.open_waiters().known()
        if holder.find(self.key) is None:
            holder.unshelve(self.key)  # a signal handler has had a permit meanwhile
        hold = ownership.own_hold(self, holder)
        hold.mode = layout.WRITE  # which leaves without returning the permit
        locking.unlock(self, holder, hold)
        return True

    def release(self, n: int = 1) -> None:
        """Add to the count. Any thread may."""
        memory = self.family.scope.borrow()
        add(self, whole_number("n", n, 1, layout.MAX_FREE_PERMITS))
        turns.tend(self.family.scope.open_waiters().slots, self, None)
        del memory

    @property
    def value(self) -> int:
        """The permits that nobody alive has, including any being handed to a waiter."""
        memory = self.family.scope.borrow()
        state = layout.state_of(self.load())
        del memory
        slots = self.family.scope.open_waiters().slots
        return layout.free_of(recovery.true_state(slots, self, state))


def semaphore_at(source: Source) -> Semaphore:
    semaphore = Semaphore.__new__(Semaphore)
    handle.aim(semaphore, source, 0, layout.READ)
    return semaphore


def add(semaphore: Semaphore, count: int) -> None:
    while True:
        value = semaphore.load()
        free, lent = layout.free_of(layout.state_of(value)), layout.lent_of(layout.state_of(value))
        if free + lent + count > layout.MAX_FREE_PERMITS:
            raise LimitError(
                f"{handle.title(semaphore)} counts to {layout.MAX_FREE_PERMITS:,}; release fewer"
            )
        if semaphore.cas(value, layout.with_state(value, layout.make_permits(free + count, lent))):
            return
