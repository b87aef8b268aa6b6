"""What every kind of holder has, and the few methods in which the kinds differ."""

from collections.abc import Callable
from typing import Any

from .._memory import layout
from .._slots.slots import Slots, Waiter
from .._system import machine
from .holds import Hold, HoldTable


class Holder:
    """Someone in this process who can hold the locks of one segment, and has a slot there."""

    def __init__(self, registry: Any) -> None:
        self.registry = registry  # the `Registry` that it is in
        self.slots: Slots = self.registry.slots
        self.waiter = Waiter()
        self.holds = HoldTable(self.slots, self.waiter)
        self.thread = machine.current_thread()  # the only one that may use it, or 0 for none
        self.task: Any = None  # the asyncio task that does its waiting, if one does
        self.generation = machine.generation()
        self.retired = False  # it has ended, or belongs to the parent of this process
        self.choosing = False  # a policy of the user's is running
        self.gave_up = 0  # the key of the last lock that an exception took from it
        self.on_wakeup: Callable[[], object] | None = None  # in a wait, which it may end by raising
        self.opening: Any = None  # through which a thread of a Numba kernel is making this call
        self.transactions: list[Any] = []  # that are open. Each is told if the holder ends first

    # ---- What the kinds override

    def is_using(self, key: int, identity: int) -> bool:
        """Whether a plain call on this lock, made on the holder's behalf, is meant for it."""
        return self.holds.find(key) is not None

    def stalls_others(self, waiter: Waiter) -> bool:
        """Whether this wait of its keeps some other holder from releasing, too."""
        return False

    def shares_permits(self) -> bool:
        """Whether a block that ends in any thread may return one of its permits."""
        return False

    def with_deputies(self) -> list["Holder"]:
        """Innermost first, and itself last."""
        return [self]

    def run_repair(self, repair: Callable[[Any], object], lock: object) -> None:
        """Call the user's `on_owner_death`."""
        machine.call_user(repair, (lock,))

    def unregister_if_idle(self) -> None:
        """After an operation, for a kind that has a slot only while it needs one."""

    def withdraw(self) -> None:
        """Its first step out: leave the tables that list it, and end all that depends on it."""

    def retire(self) -> None:
        """Its last step out, and in a forked child the only one: it leaves shared memory alone."""
        self.retired = True
        self.thread = 0
        self.lose_transactions()
        self.holds.clear()
        self.task = None

    # ---- What they have in common

    def claim_slot(self) -> None:
        if self.registry.is_closed:  # by another thread, since the caller looked
            raise ValueError("the segment is closed; open it again to use its locks")
        self.slots.claim(self.waiter, self.registry)
        self.holds.open_first_tag()

    def lose_transactions(self) -> None:
        while self.transactions:
            self.transactions[-1].on_holder_end()
            del self.transactions[-1:]

    def is_retired(self) -> bool:
        """For after any code of the user's, which may have forked and run no hook."""
        if not self.retired and self.generation != machine.generation():
            self.registry.check_fork()
        return self.retired

    def lend_waiter(self, hold: Hold) -> Waiter:
        """Its own waiter, or a second one while a request or an interrupted wait has that."""
        waiter = self.waiter
        if waiter.busy:
            hold.waiter = waiter = Waiter()
            self.slots.claim(waiter, self.registry)
            machine.store64(waiter.address + layout.SLOT_HOLDER, self.waiter.id)
            copy_app_data(self.waiter, waiter)
        hold.waiter = waiter
        waiter.busy = True
        waiter.stalls = waiter.began = 0
        return waiter

    def take_back_waiter(self, hold: Hold) -> None:
        waiter = hold.waiter
        if waiter is not None:
            waiter.busy = False
            if waiter is not self.waiter:
                self.slots.free(waiter)
        hold.waiter = None


def copy_app_data(source: Waiter, target: Waiter) -> None:
    if source.id:
        app_data = machine.load64(source.address + layout.SLOT_APP_DATA)
        machine.store64(target.address + layout.SLOT_APP_DATA, app_data)
