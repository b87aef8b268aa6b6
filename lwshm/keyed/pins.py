"""From a key to an ordinary lock, which serves for every wait, repair and error.

A pin keeps a key bound to its word while somebody awaits it. It is a tag in the slot of the
calling thread, so a death ends it, and a flag in the entry, so that nobody need scan for it.
"""

import itertools
import sys
from collections.abc import Callable

from .._holders.holder import Holder
from .._holders.holds import Hold
from .._memory import layout
from .._memory.arena import Arena
from .._system import machine
from ..primitives import Lock
from . import bindings, sweeps
from .bindings import KeyTable
from .keys import StoredKey

_serials = itertools.count(1)


class BoundLock(Lock):
    """The lock that a key has just now. It stays the key's only while it is pinned or held."""

    entry: int
    pinner: Holder | None
    pin: Hold | None
    is_only_pin: bool
    is_finalizing: Callable[[], bool]  # at exit, the module's globals may be gone

    def __del__(self) -> None:
        if self.pin is not None and not self.is_finalizing():
            unpin(self)


def unbound_lock(table: KeyTable, owner: object, mode: int) -> BoundLock:
    """As yet for a word that nobody ever holds. Its owner names it, and goes to its repairs."""
    lock = machine.blank(BoundLock)
    lock.pinner = lock.pin = None
    lock.size, lock.attrs, lock.mode = layout.WORD_SIZE, table.source, mode
    lock.maker = lock.asked_name = owner
    lock.given, lock.holds, lock.reported_at = None, 0, 0
    lock.entry = table.offset + layout.TABLE_NOWHERE
    lock.address, lock.key = table.source.address, table.source.key
    return lock


def arena_of(table: KeyTable) -> Arena:
    return table.source.scope.open_registry().slots.arena


def aim(lock: BoundLock, arena: Arena, table: KeyTable, entry: int) -> None:
    lock.entry, lock.address, lock.key = entry, arena.base + entry, bindings.word_key(table, entry)


def looked_up(table: KeyTable, key: StoredKey, mode: int) -> BoundLock:
    """With no pin, so it is sure only if the caller holds it."""
    lock, arena = unbound_lock(table, key, mode), arena_of(table)
    entry = bindings.find_held(arena, table, key)
    if entry:
        aim(lock, arena, table, entry)
    return lock


def pinned(table: KeyTable, key: StoredKey, mode: int) -> BoundLock:
    """The key is bound if need be. The caller ends with `unpin`."""
    lock = unbound_lock(table, key, mode)
    lock.pinner = holder = table.source.scope.open_registry().current()
    lock.is_only_pin, lock.is_finalizing = False, sys.is_finalizing
    name = layout.make_key(0, next(_serials) & layout.MAX_OFFSET, layout.KIND_PIN)
    try:
        lock.pin = pin = holder.holds.add(name)
        while not try_to_pin(lock, holder, pin, table, key):
            machine.store64(pin.tag, 0)
    except BaseException:
        lock.pin = None if holder.is_retired() else holder.holds.find(name)
        unpin(lock)
        raise
    return lock


def try_to_pin(lock: BoundLock, holder: Holder, pin: Hold, table: KeyTable, key: StoredKey) -> bool:
    arena = holder.slots.arena
    found = bindings.find(arena, table, key)
    entry = found or bindings.vacancy(arena, table, key)
    if not entry:
        sweeps.make_room(holder, table, key)
        return False
    if not found and sweeps.is_being_left(table, entry):
        pass_over(arena, entry)
        return False
    aim(lock, arena, table, entry)
    machine.store64(pin.tag, layout.make_pin(entry))
    if found:
        return pin_bound(lock, arena, table, key)
    if not bindings.claim(arena, table, entry, key):
        return False
    state = layout.NOTICE if bindings.may_have_lost_notice(arena, table, key) else layout.FREE
    is_bound = bindings.commit(arena, entry, key, layout.ONE_PIN, layout.make_word(state, 0))
    lock.is_only_pin = is_bound
    return is_bound


def pass_over(arena: Arena, entry: int) -> None:
    """It then looks busy until the next sweep."""
    control = arena.load(entry)
    if layout.is_idle(control):
        arena.cas(entry, control, layout.with_pins(control, layout.MANY_PINS))


def pin_bound(lock: BoundLock, arena: Arena, table: KeyTable, key: StoredKey) -> bool:
    mark = layout.make_key_mark(key.hashed, layout.BOUND)
    while True:
        control = arena.load(lock.entry)
        if layout.mark_in(control) != mark:
            return False
        pins = layout.MANY_PINS if layout.pins_in(control) else layout.ONE_PIN
        if arena.cas(lock.entry, control, layout.with_pins(control, pins)):
            break
    lock.is_only_pin = pins == layout.ONE_PIN
    # It may have gone to a key with the same mark.
    if bindings.has_key(arena, table, lock.entry, key):
        return True
    lower_flag(lock, arena)
    return False


def lower_flag(lock: BoundLock, arena: Arena) -> None:
    """Where there have been many pins, only a sweep can tell that all have gone."""
    is_only_pin, lock.is_only_pin = lock.is_only_pin, False
    while is_only_pin:
        control = arena.load(lock.entry)
        if layout.pins_in(control) != layout.ONE_PIN:
            return
        if arena.cas(lock.entry, control, layout.with_pins(control, 0)):
            return


def unpin(lock: BoundLock) -> None:
    """Safe to repeat."""
    pin, holder = lock.pin, lock.pinner
    if pin is None or holder is None or holder.is_retired():
        return
    lower_flag(lock, holder.slots.arena)  # first, since only the tag keeps ONE_PIN ours
    machine.store64(pin.tag, 0)
    lock.pin = lock.pinner = None
    holder.holds.remove(pin)
