"""Entering a key's lock that nobody holds or awaits, and leaving it again.

The hold's own tag serves as the pin, and the CAS that binds the key also enters its word. Like
the other fast paths, these need the native machine, and on failure the full path takes over.
"""

from .._holders.holder import Holder
from .._holders.holds import Hold
from .._memory import layout
from .._memory.arena import Arena
from .._protocol import steps
from .._system import machine
from . import bindings, keys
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
    # Again, since a new hold can run finalizers.
    if source.scope.is_closing or not steps.stamp_untraced(source, hold):
        holder.holds.remove(hold)
        return 0
    hold.asked = hold.mode = mode
    hold.word_before = 0
    hold.word_after = source.first_read if mode == layout.READ else source.first_write
    hold.word_after += source.per_id * hold.holder_id
    machine.store64(hold.tag, layout.make_pin(entry))
    is_inside = False
    try:
        if found:
            is_inside = enter_bound(arena, table, entry, key, hold)
        else:
            is_inside = bind_and_enter(arena, table, entry, key, hold)
    finally:
        if not is_inside:
            machine.store64(hold.tag, 0)
            holder.holds.remove(hold)
    if not is_inside:
        return 0
    machine.store64(hold.tag, layout.make_tag(word_key, mode, layout.HELD))
    hold.notice = hold.owner_died = False
    hold.plain, hold.depth, hold.scope = True, 1, source.scope
    hold.context, hold.alias = machine.context(), keys.alias_of(key)
    return entry


def enter_bound(arena: Arena, table: KeyTable, entry: int, key: StoredKey, hold: Hold) -> bool:
    """The flag goes up first, since until then the entry may go to a key with the same mark."""
    control = bindings.raise_flag(arena, entry, key)
    is_only_pin = layout.pins_in(control) == layout.ONE_PIN
    if control and not layout.word_in(control) and bindings.has_key(arena, table, entry, key):
        flag = 0 if is_only_pin else layout.MANY_PINS
        entered = layout.make_control(layout.mark_in(control), flag, hold.word_after)
        begin_step(hold)
        if arena.cas(entry, control, entered):
            return True
        machine.store64(hold.tag, layout.make_pin(entry))
    if is_only_pin:
        bindings.lower_flag(arena, entry)
    return False


def bind_and_enter(arena: Arena, table: KeyTable, entry: int, key: StoredKey, hold: Hold) -> bool:
    if not bindings.claim(arena, table, entry, key):
        return False
    if not bindings.may_have_lost_notice(arena, table, key):
        begin_step(hold)
        if bindings.commit(arena, entry, key, 0, hold.word_after):
            return True
        machine.store64(hold.tag, layout.make_pin(entry))
    bindings.give_up(arena, entry)
    return False


def begin_step(hold: Hold) -> None:
    machine.store64(hold.tag, layout.make_tag(hold.key, hold.mode, layout.STEPPING))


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
    begin_step(hold)
    if layout.kind_of(word_key) == layout.KIND_RWLOCK:
        has_left = leave_under_pin(arena, entry, hold)
    else:  # a mutex names its holder, so a stray tag cannot delay the recovery of its next key
        address = arena.base + entry
        has_left = machine.cas(address, layout.WORD_SIZE, hold.word_after, hold.word_before)
    if not has_left:
        machine.store64(hold.tag, layout.make_tag(word_key, mode, layout.HELD))
        return False
    machine.store64(hold.tag, 0)
    holder.holds.remove(hold)
    return True


def leave_under_pin(arena: Arena, entry: int, hold: Hold) -> bool:
    control = arena.load(entry)
    flag = layout.pins_in(bindings.with_one_more_pin(control))
    left = layout.make_control(layout.mark_in(control), flag, hold.word_before)
    if layout.word_in(control) != hold.word_after or not arena.cas(entry, control, left):
        return False
    machine.store64(hold.tag, layout.make_pin(entry))
    if flag == layout.ONE_PIN:
        bindings.lower_flag(arena, entry)
    return True
