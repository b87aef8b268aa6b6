"""Making room for a key whose entries all look busy: by freeing some, or else by a new level.

A sweep first writes its slot's id in place of each entry's pins. Whoever then pins or enters the
entry overwrites that. So if the id is still there after a scan that found no live tag, nobody has
to do with the entry.
"""

from .._holders.holder import Holder
from .._memory import layout
from .._memory.arena import Arena
from .._slots import tags
from .._slots.census import Census
from .._slots.slots import Slots
from .._system import machine
from . import bindings
from .bindings import KeyTable
from .keys import StoredKey

# Unclaimed notices make a table grow to this many levels, which have 10,752 entries.
LEVELS_FOR_NOTICES = 3
# A sweep that has lost its entries to another lets that one finish, for as long as these take.
SCANS_FOR_RIVAL = 16


def make_room(holder: Holder, table: KeyTable, key: StoredKey) -> None:
    """Others may take the room first, so the caller tries again."""
    arena, doubt = holder.slots.arena, holder.waiter.id
    entries, level = [], 0
    while bucket := bindings.bucket_at(arena, table, key, level):
        for way in range(layout.WAYS):
            entries.append(bucket + 8 * way)
        level += 1
    before: dict[int, int] = {}  # each entry's control
    try:
        for entry in entries:
            doubt_entry(arena, entry, doubt, before)
        has_room = sweep(holder, table, before, level >= LEVELS_FOR_NOTICES)
    finally:
        for entry, control in before.items():
            end_doubt(arena, entry, doubt, layout.pins_in(control) != 0)
    if has_room:
        give_way(holder.slots, before)
    else:
        bindings.add_level(arena, table, level)


def give_way(slots: Slots, entries: dict[int, int]) -> None:
    """Or two sweeps could go on for ever, each overwriting the other's doubts during its scan."""
    for _ in range(SCANS_FOR_RIVAL):
        if not is_left_to_rival(slots.arena, entries):
            return
        tagged(slots, entries)  # it takes as long as the rival's, however many tags there are


def is_left_to_rival(arena: Arena, entries: dict[int, int]) -> bool:
    is_doubted = False
    for entry in entries:
        control = arena.load(entry)
        if layout.is_idle(control):
            return False
        if 0 < layout.pins_in(control) < layout.ONE_PIN:
            is_doubted = True
    return is_doubted


def doubt_entry(arena: Arena, entry: int, doubt: int, before: dict[int, int]) -> None:
    while True:
        before[entry] = control = arena.load(entry)
        if arena.cas(entry, control, layout.with_pins(control, doubt)):
            return


def end_doubt(arena: Arena, entry: int, doubt: int, was_pinned: bool) -> None:
    pins = layout.MANY_PINS if was_pinned else 0
    while True:
        control = arena.load(entry)
        if layout.pins_in(control) != doubt:
            return
        if arena.cas(entry, control, layout.with_pins(control, pins)):
            return


def sweep(holder: Holder, table: KeyTable, before: dict[int, int], may_forget: bool) -> bool:
    """Whether any entry had no user, even if it has just found one."""
    slots, doubt = holder.slots, holder.waiter.id
    # Twice, since a pin goes only after its holder has a tag, which may be in an earlier slot.
    in_use = tagged(slots, before) | tagged(slots, before)
    has_room, unclaimed = False, 0
    for entry, control in before.items():
        if entry in in_use or is_being_left(table, entry):
            continue
        doubted = layout.with_pins(control, doubt)
        settled = settle(slots, table, entry, doubted)
        if not layout.word_in(settled):
            has_room = True
        elif not unclaimed:
            unclaimed, notice = entry, settled
    if has_room or not (unclaimed and may_forget):
        return has_room
    bindings.remember_notice(slots.arena, table, unclaimed, notice)
    slots.arena.cas(unclaimed, notice, 0)
    return True


def settle(slots: Slots, table: KeyTable, entry: int, doubted: int) -> int:
    """Rebuild the word of an entry with no live user. One that keeps a notice stays in doubt.

    Gives the new control, or 0 if the entry has changed: its holder may have left, and not died.
    """
    state, census = layout.state_of(layout.word_in(doubted)), Census()
    if state not in (layout.FREE, layout.NOTICE):
        census.count_all(slots, bindings.word_key(table, entry))
    has_notice = table.source.algorithm.recovered(state, Census()) == layout.NOTICE
    mark = layout.mark_in(doubted)
    if layout.stage_in(mark) != layout.BOUND:
        settled = 0
    elif has_notice:
        notice = layout.make_word(layout.NOTICE, 0)
        settled = layout.make_control(mark, layout.pins_in(doubted), notice)
    else:
        settled = layout.make_control(mark, 0, 0)
    if not slots.arena.cas(entry, doubted, settled):
        return 0
    census.strike_dead()
    return settled


def is_being_left(table: KeyTable, entry: int) -> bool:
    """By a call that a signal handler or a finalizer has interrupted.

    That call still has its hold on the word, which an acquire of another key would run into.
    """
    word_key = bindings.word_key(table, entry)
    acting = table.source.scope.open_registry().known().acting_for(word_key)
    return acting.holds.find(word_key) is not None


def tagged(slots: Slots, entries: dict[int, int]) -> set[int]:
    """Those of the entries for which a live holder has a pin, or a tag on the word."""
    found = set()
    for slot_id in range(1, slots.used() + 1):
        owner = slots.owner(slot_id)
        if not owner:
            continue
        for address in tags.addresses(slots.arena, slot_id, tags.EVERY_LOCK):
            tag = machine.load64(address)
            entry = layout.entry_of(layout.offset_of(tag))
            if not layout.region_of(tag) and entry in entries and slots.is_alive(owner):
                found.add(entry)
    return found
