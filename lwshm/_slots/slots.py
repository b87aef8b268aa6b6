"""The table of waiter slots: finding one by id, claiming it, and taking it back from the dead."""

from typing import Any

from .._history import wills
from .._history.storage import History
from .._memory import layout
from .._memory.arena import Arena
from .._system import machine
from ..errors import LimitError
from . import tags
from .liveness import Liveness

MANY_SLOTS = 64  # with more in use, reading them all costs more than a task's wait does


class Waiter:
    """This process's side of a slot that it owns."""

    def __init__(self) -> None:
        self.id = 0
        self.address = 0
        self.owner = 0  # what SLOT_OWNER holds for as long as the slot is ours
        self.generation = machine.generation()
        self.place = 0  # as last written by us; others may have changed the link since
        self.wants = 0
        self.since = 0  # when it began to wait, if it has been patient
        self.was_roused = False  # from a long sleep
        self.is_watcher = False  # see handoff.has_watcher
        self.is_far_back = False  # when it joined
        self.chosen = False  # when it left its last queue
        self.busy = False  # an operation of this thread is using it
        self.stalls = 0  # as in SLOT_STALLS
        self.held_back_until = 0  # when it stops waiting for a policy to choose
        self.slice = 0  # the length of its sleeps
        self.next_audit = 0
        self.next_search = 0  # for a deadlock
        self.began = 0  # when a wait that the history counts did
        self.event = 0  # its ticket, once it has been logged as a long one


class Slots:
    def __init__(self, arena: Arena, liveness: Liveness, capacity: int) -> None:
        self.arena = arena
        self.liveness = liveness
        self.capacity = capacity
        self.cursor = 1  # where the search for a slot resumes, so that claims do not go quadratic
        # A thread's slots all bear one name. If a handler cuts a claim, this tells them apart.
        self.claimants: dict[int, Waiter] = {}
        self.guarded_by: dict[int, int] = {}  # id: the thread that last tried that slot's guard
        self.wanted: set[int] = set()  # see deadlock.lately_wanted
        self.wanted_at = 0
        # These spare a census the long scans, and the locks of the dead their waits: see `census`.
        self.own_tables: dict[int, Any] = {}  # by id: this process's `HoldTable`s that have pages
        self.dead_tags: dict[int, tuple[int, dict[int, int]]] = {}  # by id: owner, address by key
        self.last_recovered = 0  # a key
        self.early_audits = 0  # left to make; see recovery.is_worth_an_early_audit
        self.history = History(arena, capacity)
        self.blockers: list[int] = []  # see accounts.blockers
        self.blocked_key = self.blocked_at = 0
        self.takers: list[int] = []  # their addresses; see `takers`
        self.taker = self.taker_process = self.takers_refused_at = 0

    def address(self, slot_id: int) -> int:
        """The paper's id2waiter."""
        return self.arena.base + layout.slot_offset(slot_id)

    def used(self) -> int:
        return min(self.arena.load(layout.SLOTS_USED), self.capacity)

    def owner(self, slot_id: int) -> int:
        """The slot's owner, or 0 if its contents mean nothing."""
        owner = machine.load64(self.address(slot_id) + layout.SLOT_OWNER)
        return owner if owner & layout.OWNER_READY else 0

    def is_alive(self, owner: int) -> bool:
        return self.liveness.is_alive(layout.process_of(owner))

    def wake(self, slot_id: int) -> None:
        """A post is only a hint to look: it may be stale, and it may be lost with its sender."""
        # First, and by CAS: a task names its doorbell and then clears the flag, so a flag that
        # stays raised has had its post at the right doorbell.
        machine.cas64(self.address(slot_id) + layout.SLOT_RUNG, 0, 1)
        doorbell = machine.load64(self.address(slot_id) + layout.SLOT_DOORBELL)
        if 0 < doorbell <= self.capacity:
            machine.event_post(self.address(doorbell) + layout.SLOT_EVENT)

    def is_rung(self, slot_id: int) -> bool:
        """Whether it has been woken and has yet to look. It may have died since."""
        return machine.load64(self.address(slot_id) + layout.SLOT_RUNG) != 0

    def is_on_loop(self, slot_id: int) -> bool:
        """Whether it is a task's, and listens to a doorbell. Only a hint: it may be about to."""
        return machine.load64(self.address(slot_id) + layout.SLOT_DOORBELL) != slot_id

    def claim(self, waiter: Waiter, registry: Any) -> None:
        """Give the waiter a slot. If this is cut short, `free` undoes what was done."""
        waiter.owner = self.own_name()
        slot_id = self.take_first(waiter, self.cursor, False) or self.take_first(waiter, 1, True)
        if not slot_id and registry is not None:
            registry.finish_reaping()  # some may be of this process's threads that have ended
            slot_id = self.take_first(waiter, 1, True)
        if not slot_id:
            raise LimitError(
                f"all {self.capacity} waiter slots of the segment are in use. Use fewer "
                "threads and tasks, or create the segment with a larger max_waiters"
            )
        self.cursor = slot_id + 1
        self.cover(slot_id)
        self.wipe(slot_id)
        machine.event_reset(waiter.address + layout.SLOT_EVENT)
        machine.store64(waiter.address + layout.SLOT_RUNG, 0)
        machine.store64(waiter.address + layout.SLOT_DOORBELL, slot_id)
        machine.store64(waiter.address + layout.SLOT_HOLDER, slot_id)
        machine.event_reset(waiter.address + layout.SLOT_USER_EVENT)
        machine.store64(waiter.address + layout.SLOT_USER_SIGNALS, 0)
        machine.store64(waiter.address + layout.SLOT_USER_NEXT, 0)
        machine.store64(waiter.address + layout.SLOT_USER_PREV, 0)
        machine.store64(waiter.address + layout.SLOT_APP_DATA, 0)
        machine.store64(waiter.address + layout.SLOT_PID, self.liveness.pid_field)
        # Last: until now, survivors skip the slot and whatever its last owner left in it.
        machine.store64(waiter.address + layout.SLOT_OWNER, waiter.owner)

    def take_first(self, waiter: Waiter, slot_id: int, last_resort: bool) -> int:
        """The id of the first slot from there on that could be taken, or 0."""
        while slot_id <= self.capacity:
            if self.take(waiter, slot_id, last_resort):
                return slot_id
            slot_id += 1
        waiter.id = 0
        return 0

    def take(self, waiter: Waiter, slot_id: int, last_resort: bool) -> bool:
        address = self.address(slot_id)
        owner = machine.load64(address + layout.SLOT_OWNER)
        if owner and (self.is_alive(owner) or not (last_resort or self.held_nothing(slot_id))):
            return False
        waiter.id, waiter.address = slot_id, address
        if not machine.NATIVE and self.claimants.setdefault(slot_id, waiter) is not waiter:
            return False
        if machine.cas64(address + layout.SLOT_OWNER, owner, waiter.owner ^ layout.OWNER_READY):
            return True
        self.claimants.pop(slot_id, None)
        return False

    def take_back(self, slot_id: int) -> bool:
        """Free the slot if its owner is dead."""
        if not machine.load64(self.address(slot_id) + layout.SLOT_OWNER):
            return False
        waiter = Waiter()
        waiter.owner = self.own_name()
        try:
            return self.take(waiter, slot_id, True)
        finally:
            self.free(waiter)

    def own_name(self) -> int:
        owner = layout.make_owner(self.liveness.own_process(), machine.thread_id())
        return owner | layout.OWNER_READY

    def disown(self, waiter: Waiter) -> None:
        """Make the slot the process's. No search for deadlocks then ties it to a thread's wait."""
        waiter.owner = layout.without_tid(waiter.owner)
        machine.store64(waiter.address + layout.SLOT_HOLDER, waiter.id)
        machine.store64(waiter.address + layout.SLOT_OWNER, waiter.owner)  # alive either way

    def held_nothing(self, slot_id: int) -> bool:
        # A dead holder's slot is kept while there is a choice, to show who left the lock behind.
        for address in tags.addresses(self.arena, slot_id, tags.EVERY_LOCK):
            if layout.stage_of(machine.load64(address)) == layout.HELD:
                return False
        return True

    def cover(self, slot_id: int) -> None:
        """Make scans reach this slot."""
        while True:
            used = self.arena.load(layout.SLOTS_USED)
            if used >= slot_id or machine.cas64(self.arena.base + layout.SLOTS_USED, used, slot_id):
                return

    def wipe(self, slot_id: int) -> None:
        # A word that is left without its tag reads as held by the dead, which is right.
        self.wipe_wait(slot_id)
        if self.history.address and not tags.is_blank(self.arena, slot_id):
            self.leave_will(slot_id)
        tags.wipe(self.arena, slot_id)

    def leave_will(self, slot_id: int) -> None:
        keys = []
        for address in tags.addresses(self.arena, slot_id, tags.EVERY_LOCK):
            tag = machine.load64(address)
            if layout.stage_of(tag) == layout.HELD:
                keys.append(layout.key_of(tag))
        wills.leave(self.history, keys, machine.load64(self.address(slot_id) + layout.SLOT_PID))

    def wipe_wait(self, slot_id: int) -> None:
        address = self.address(slot_id)
        machine.store64(address + layout.SLOT_PLACE, 0)
        machine.store64(address + layout.SLOT_WANTS, 0)
        machine.store64(address + layout.SLOT_GUARD, 0)

    def free(self, waiter: Waiter) -> None:
        """Give the waiter's slot back, if it has one. Safe to repeat."""
        if not waiter.id:
            return
        owner = machine.load64(waiter.address + layout.SLOT_OWNER)
        # A cut `disown` leaves the thread's id, and a forked child has its parent's waiters.
        is_ours = waiter.owner in (owner | layout.OWNER_READY, layout.without_tid(owner))
        if machine.NATIVE or self.claimants.get(waiter.id) is waiter:
            if is_ours and waiter.generation == machine.generation():
                self.wipe(waiter.id)
                machine.store64(waiter.address + layout.SLOT_OWNER, 0)
            if not machine.NATIVE:
                self.claimants.pop(waiter.id, None)
        self.cursor = min(self.cursor, waiter.id)
        waiter.id = 0
