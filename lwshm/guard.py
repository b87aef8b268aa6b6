"""The right to rebuild one lock's word. It is only ever tried: nobody waits for a guard.

A waiter names the lock in its own slot and then looks for a rival that did the same. Of two that
race, at least one sees the other. A dead waiter's guard counts for nothing, so none is taken over.
"""

from . import layout, machine
from .slots import Slots, Waiter


def take(slots: Slots, waiter: Waiter, key: int) -> bool:
    # A CAS, since a store could stay unseen until after the loads below.
    field = waiter.address + layout.SLOT_GUARD
    machine.cas64(field, machine.load64(field), key)
    for slot_id in range(1, slots.used() + 1):
        if slot_id == waiter.id:
            continue
        if layout.same_word(machine.load64(slots.address(slot_id) + layout.SLOT_GUARD), key):
            owner = slots.owner(slot_id)
            if owner and slots.is_alive(owner):
                drop(waiter)
                return False
    return True


def is_held_by_caller(slots: Slots, waiter: Waiter, key: int) -> bool:
    """Whether another waiter of this one's thread has it, which the caller has interrupted."""
    for slot_id in range(1, slots.used() + 1):
        is_guarding = layout.same_word(
            machine.load64(slots.address(slot_id) + layout.SLOT_GUARD), key
        )
        if is_guarding and slots.owner(slot_id) == waiter.owner:
            return True
    return False


def drop(waiter: Waiter) -> None:
    machine.store64(waiter.address + layout.SLOT_GUARD, 0)
