"""From a key to an ordinary lock, which serves for every wait, repair and error.

A pin keeps a key bound to its word while somebody awaits or releases it. It is a tag in a slot,
so a death ends it, and a flag in the entry, so that nobody need scan for it.
"""

import errno
import itertools

from .._holders.holder import Holder
from .._holders.holds import Hold
from .._memory import layout
from .._memory.arena import Arena
from .._protocol import locking
from .._system import machine
from ..errors import LimitError
from ..primitives import Lock
from . import bindings, fast_paths, keys, sweeps
from .bindings import KeyTable
from .keys import StoredKey

_NO_ROOM = errno.ENOSPC, errno.ENOMEM, errno.EFBIG, errno.EDQUOT
_serials = itertools.count(1)


class BoundLock(Lock):
    """The lock that a key has just now. It stays the key's only while it is pinned or held."""

    table: KeyTable
    stored: StoredKey
    entry: int
    pinner: Holder | None
    pin_name: int
    is_only_pin: bool

    def _alias(self) -> int:
        return keys.alias_of(self.stored)

    def _leave_at_once(self, holder: Holder) -> bool:
        return fast_paths.leave(holder, self.table, self.stored, self.entry, self.mode)

    def _unlock(self, holder: Holder, hold: Hold) -> None:
        """Under a pin, so that its last steps cannot land on another key's lock."""
        parting = None
        try:
            try:
                parting = unbound_lock(self.table, self.stored, self.mode)
                pin_held(parting, holder, self.entry)
            except BaseException:  # an interrupt, and the caller will not release it again
                locking.abandon(self, holder)
                raise
            locking.unlock(self, holder, hold)
            unpin(parting)
        except BaseException:
            if parting is not None:
                unpin(parting)
            raise


def unbound_lock(table: KeyTable, key: StoredKey, mode: int) -> BoundLock:
    """As yet for a word that nobody ever holds. The key names it, and goes to its repairs."""
    lock = machine.blank(BoundLock)
    lock.pinner, lock.is_only_pin = None, False
    lock.size, lock.attrs, lock.mode = layout.WORD_SIZE, table.source, mode
    lock.table, lock.stored, lock.maker, lock.asked_name = table, key, key, key
    lock.given, lock.holds, lock.reported_at = None, 0, 0
    lock.entry = table.offset + layout.TABLE_NOWHERE
    lock.address, lock.key = table.source.address, table.source.key
    return lock


def arena_of(table: KeyTable) -> Arena:
    return table.source.scope.open_registry().slots.arena


def aim(lock: BoundLock, arena: Arena, entry: int) -> None:
    lock.entry, lock.address = entry, arena.base + entry
    lock.key = bindings.word_key(lock.table, entry)


def looked_up(table: KeyTable, key: StoredKey, mode: int) -> BoundLock:
    """With no pin, so it is sure only if the caller holds it."""
    lock = unbound_lock(table, key, mode)
    if not table.source.scope.is_closed():  # or its use will say so
        arena = arena_of(table)
        entry = bindings.find_held(arena, table, key)
        if entry:
            aim(lock, arena, entry)
    return lock


def add_pin(lock: BoundLock) -> None:
    """The key is bound if need be. The caller ends with `unpin`, even after an exception."""
    holder = lock.attrs.scope.open_registry().current()
    hold = new_pin(lock, holder)
    while not try_to_pin(lock, holder, hold):
        machine.store64(hold.tag, 0)
        machine.check_signals()
        if holder.is_retired():  # the handler forked, and this is the child
            add_pin(lock)
            return


def new_pin(lock: BoundLock, holder: Holder) -> Hold:
    """As yet with no tag. From here, any exception calls for `unpin`."""
    scope = lock.attrs.scope
    lock.pin_name = layout.make_key(0, next(_serials) & layout.MAX_OFFSET, layout.KIND_PIN)
    lock.pinner = holder
    pin = holder.holds.add(lock.pin_name)
    pin.scope = scope
    holder.holds.pins += 1
    if scope.closings:  # by another thread, which may have come too early to see the pin
        scope.keep_open()
    return pin


def pin_held(lock: BoundLock, holder: Holder, entry: int) -> None:
    """If there is room for a pin, since a release must not fail."""
    try:
        pin = new_pin(lock, holder)
    except (LimitError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_ROOM:
            raise
        return
    aim(lock, holder.slots.arena, entry)
    machine.store64(pin.tag, layout.make_pin(entry))
    raise_flag(lock, holder.slots.arena)


def try_to_pin(lock: BoundLock, holder: Holder, pin: Hold) -> bool:
    arena, table, key = holder.slots.arena, lock.table, lock.stored
    found = bindings.find(arena, table, key)
    entry = found or bindings.vacancy(arena, table, key)
    if not entry:
        sweeps.make_room(holder, table, key)
        return False
    aim(lock, arena, entry)
    machine.store64(pin.tag, layout.make_pin(entry))
    if found:
        # Until the flag is up, it may go to a key with the same mark.
        if raise_flag(lock, arena) and bindings.has_key(arena, table, entry, key):
            return True
        lower_flag(lock, arena)
        return False
    if not bindings.claim(arena, table, entry, key):
        return False
    state = layout.NOTICE if bindings.may_have_lost_notice(arena, table, key) else layout.FREE
    if not bindings.commit(arena, entry, key, layout.ONE_PIN, layout.make_word(state, 0)):
        bindings.give_up(arena, entry)
        return False
    lock.is_only_pin = True
    return True


def raise_flag(lock: BoundLock, arena: Arena) -> bool:
    control = bindings.raise_flag(arena, lock.entry, lock.stored)
    lock.is_only_pin = layout.pins_in(control) == layout.ONE_PIN
    return control != 0


def lower_flag(lock: BoundLock, arena: Arena) -> None:
    is_only_pin, lock.is_only_pin = lock.is_only_pin, False
    if is_only_pin:
        bindings.lower_flag(arena, lock.entry)


def unpin(lock: BoundLock) -> None:
    """Safe to repeat."""
    holder = lock.pinner
    if holder is None or holder.is_retired():
        return
    pin = holder.holds.find(lock.pin_name)
    if pin is not None:
        lower_flag(lock, holder.slots.arena)  # first, since only the tag keeps ONE_PIN ours
        if machine.load64(pin.tag) == layout.make_pin(lock.entry):
            machine.store64(pin.tag, 0)
        holder.holds.pins -= holder.holds.pins != 0
        holder.holds.remove(pin)
    lock.pinner = None
