"""Entering a key's lock that nobody holds or awaits, and leaving it again, with no pin.

The holder's own tag does a pin's job, and the CAS that binds the key also enters its word. Like
the other fast paths, these need the native machine, and on failure the full path takes over.
"""

from .._holders.holder import Holder
from .._holders.holds import Hold
from .._memory import layout
from .._memory.arena import Arena
from .._protocol import locking
from .._system import machine
from . import bindings, pins
from .bindings import KeyTable
from .keys import StoredKey


def enter(holder: Holder, table: KeyTable, key: StoredKey, mode: int) -> int:
    """Gives the entry, or 0."""
    source, arena = table.source, holder.slots.arena
    if not machine.NATIVE or source.scope.is_closing or source.turn_ends != 0:
        return 0
    found = bindings.find(arena, table, key)
    entry = found or bindings.vacancy(arena, table, key)
    word_key = bindings.word_key(table, entry)
    if not entry or layout.word_in(arena.load(entry)) or holder.holds.find(word_key) is not None:
        return 0
    hold = holder.holds.add(word_key)
    word = source.first_read if mode == layout.READ else source.first_write
    word += source.per_id * hold.holder_id
    machine.store64(hold.tag, layout.make_tag(word_key, mode, layout.STEPPING))
    is_inside = False
    try:
        if not source.scope.is_closing:  # again, since a new hold can run finalizers
            if found:
                is_inside = enter_bound(arena, table, entry, key, word)
            else:
                is_inside = bind_and_enter(arena, table, entry, key, word)
    finally:
        if not is_inside:
            machine.store64(hold.tag, 0)
            holder.holds.remove(hold)
    if not is_inside:
        return 0
    machine.store64(hold.tag, layout.make_tag(word_key, mode, layout.HELD))
    hold.word_before, hold.word_after = 0, word
    hold.notice = hold.owner_died = False
    hold.asked = hold.mode = mode
    hold.plain, hold.depth, hold.scope = True, 1, source.scope
    hold.context = machine.context()
    # It may have gone to a key with the same mark.
    if found and not bindings.has_key(arena, table, entry, key):
        stranger = pins.unbound_lock(table, key, mode)
        pins.aim(stranger, arena, table, entry)
        locking.unlock(stranger, holder, hold)
        return 0
    return entry


def enter_bound(arena: Arena, table: KeyTable, entry: int, key: StoredKey, word: int) -> bool:
    control = arena.load(entry)
    if layout.word_in(control) or not bindings.is_bound_to(arena, table, entry, control, key):
        return False
    flag = layout.pins_in(control)
    if flag not in (0, layout.ONE_PIN):  # it may be a sweep's doubt, which must not outlast this
        flag = layout.MANY_PINS
    return arena.cas(entry, control, layout.make_control(layout.mark_in(control), flag, word))


def bind_and_enter(arena: Arena, table: KeyTable, entry: int, key: StoredKey, word: int) -> bool:
    if not bindings.claim(arena, table, entry, key):
        return False
    if bindings.may_have_lost_notice(arena, table, key):
        bindings.give_up(arena, entry)
        return False
    return bindings.commit(arena, entry, key, 0, word)


def leave(holder: Holder, table: KeyTable, key: StoredKey, entry: int, mode: int) -> bool:
    """The entry is only a guess. The word is put back if it is as our entry left it."""
    if not machine.NATIVE or not entry:
        return False
    word_key, arena = bindings.word_key(table, entry), holder.slots.arena
    hold: Hold | None = holder.holds.find(word_key)
    if hold is None or hold.depth != 1 or hold.asked != mode or not hold.plain:
        return False
    if hold.scope is not table.source.scope or not bindings.has_key(arena, table, entry, key):
        return False
    machine.store64(hold.tag, layout.make_tag(word_key, mode, layout.STEPPING))
    if not machine.cas(arena.base + entry, layout.WORD_SIZE, hold.word_after, hold.word_before):
        machine.store64(hold.tag, layout.make_tag(word_key, mode, layout.HELD))
        return False
    machine.store64(hold.tag, 0)
    holder.holds.remove(hold)
    return True
