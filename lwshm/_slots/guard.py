"""The right to rebuild one lock's word. It is only ever tried: nobody waits for a guard.

A waiter names the lock in its own slot and then looks for a rival that did the same. Of two that
race, at least one sees the other. A dead waiter's guard counts for nothing, so none is taken over.
"""

from .._memory import layout
from .._system import machine
from .slots import Slots, Waiter

REFUSED = 0
TAKEN = 1
BORROWED = 2  # by a signal handler or a finalizer, from the call that it has interrupted


def take(slots: Slots, waiter: Waiter, key: int) -> bool:
    outcome = take_or_borrow(slots, waiter, key)
    if outcome == BORROWED:
        drop(waiter)
    return outcome == TAKEN


def take_or_borrow(slots: Slots, waiter: Waiter, key: int) -> int:
    """A rival in the same thread cannot go on, or drop its guard, until the caller has returned."""
    outcome = TAKEN
    slots.guarded_by[waiter.id] = machine.current_thread()
    # A CAS, since a store could stay unseen until after the loads below.
    field = waiter.address + layout.SLOT_GUARD
    machine.cas64(field, machine.load64(field), key)
    for slot_id in range(1, slots.used() + 1):
        if slot_id == waiter.id:
            continue
        if layout.same_word(machine.load64(slots.address(slot_id) + layout.SLOT_GUARD), key):
            owner = slots.owner(slot_id)
            if owner == waiter.owner and slots.guarded_by.get(slot_id) == machine.current_thread():
                outcome = BORROWED
                continue
            if owner and slots.is_alive(owner):
                drop(waiter)
                return REFUSED
    return outcome


def drop(waiter: Waiter) -> None:
    machine.store64(waiter.address + layout.SLOT_GUARD, 0)
