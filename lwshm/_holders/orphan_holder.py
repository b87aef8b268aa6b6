"""What is left of a thread that ended inside a semaphore's block, which another thread may end.

The orphan takes over the thread's slot, and keeps it until the last permit has been returned.
"""

import contextlib

from .._memory import layout
from .._system import machine
from .holder import Holder
from .holds import Hold


class OrphanHolder(Holder):
    is_settled: bool  # until then, the slot must stay even with no permit in it

    def keep_only_permits(self) -> None:
        self.slots.disown(self.waiter)
        self.slots.wipe_wait(self.waiter.id)
        for hold in self.holds.all():
            if is_unpooled_permit(hold):
                self.holds.pool_permit(hold, hold.key)
            elif hold.key and not hold.is_pooled():
                self.forfeit(hold)
        for pool in list(self.holds.permits.values()):
            for hold in list(pool):
                if hold.holding is not None and hold.holding() is None:  # nobody can end it now
                    with contextlib.suppress(ValueError):
                        pool.remove(hold)
                        self.forfeit(hold)
        self.is_settled = True
        self.unregister_if_idle()

    def forfeit(self, hold: Hold) -> None:
        """As a death would: the next audit finds the word without its tag."""
        machine.store64(hold.tag, 0)
        self.take_back_waiter(hold)
        self.holds.remove(hold)

    def shares_permits(self) -> bool:
        return True

    def unregister_if_idle(self) -> None:
        if self.is_settled and self.holds.is_idle():
            self.registry.unregister(self)

    def withdraw(self) -> None:
        self.registry.orphans.pop(self.holds, None)


def take_over(ended: Holder) -> OrphanHolder:
    orphan = OrphanHolder(ended.registry)
    orphan.waiter, orphan.holds = ended.waiter, ended.holds
    orphan.thread, orphan.is_settled = 0, False
    return orphan


def has_permits(holder: Holder) -> bool:
    for hold in holder.holds.all():  # noqa: SIM110 (compiled, a generator would hide the type)
        if hold.is_pooled() or is_unpooled_permit(hold):
            return True
    return False


def is_unpooled_permit(hold: Hold) -> bool:
    is_permit = not hold.is_pooled() and layout.kind_of(hold.key) == layout.KIND_SEMAPHORE
    return is_permit and hold.depth > 0
