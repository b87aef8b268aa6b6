"""Making room for a key whose entries all look busy: by freeing some, or else by a new level.

A sweep first writes its slot's id in place of each entry's pins. Whoever then pins the entry
overwrites that. So if the id is still there after a scan that found no live tag, nobody has to do
with the entry.
"""

from .._handles import handle
from .._handles.handle import Handle
from .._holders.holder import Holder
from .._memory import layout
from .._memory.arena import Arena
from .._names.key_spelling import spelling_of
from .._protocol import accounts
from .._slots import tags
from .._slots.census import MANY_TAGS, Census
from .._slots.slots import Slots
from .._system import machine
from . import bindings
from .bindings import KeyTable
from .keys import StoredKey

NOTICES_KEPT = 2_000  # with no more than these, a table grows rather than forget one
COUNT_LIFE = 1_000_000_000  # of a count of its notices, which takes a sweep of the whole table
MOST_CROSSINGS = 6  # each doubles the longest pause


def make_room(holder: Holder, table: KeyTable, key: StoredKey) -> None:
    """Others may take the room first, so the caller tries again."""
    arena, began = holder.slots.arena, machine.now()
    entries, level = [], 0
    while bucket := bindings.bucket_at(arena, table, key, level):
        for way in range(layout.WAYS):
            entries.append(bucket + 8 * way)
        level += 1
    if began - table.counted_at < COUNT_LIFE and forget_a_notice(holder, table, entries):
        return
    has_room = has_notice = is_crossed = False
    for entry in set(entries) - sweep(holder, table, entries):
        control = arena.load(entry)
        if is_doubted(control):
            is_crossed = True
        elif is_unclaimed_notice(control):
            has_notice = True
        else:
            has_room = True  # it is free, or has just found a user
    if is_crossed and not has_room:
        stand_back(holder, table, machine.now() - began)
        return
    table.crossings = 0
    if has_room:
        return
    if has_notice:
        table.excess_notices = count_notices(holder, table, level) - NOTICES_KEPT
        table.counted_at = machine.now()
    if has_notice and table.excess_notices > 0:
        forget_a_notice(holder, table, entries)
    elif not bindings.vacancy(arena, table, key):  # the count may have taken long
        bindings.add_level(arena, table, level)


def is_doubted(control: int) -> bool:
    return 0 < layout.pins_in(control) < layout.ONE_PIN


def is_unclaimed_notice(control: int) -> bool:
    """With no flag nobody awaits it, and with this word nobody holds it, so it needs no scan."""
    is_notice = layout.word_in(control) == layout.make_word(layout.NOTICE, 0)
    is_bound = layout.stage_in(layout.mark_in(control)) == layout.BOUND
    return is_notice and is_bound and not layout.pins_in(control)


def stand_back(holder: Holder, table: KeyTable, sweep_time: int) -> None:
    """Or sweeps that overwrite each other's doubts would go on doing so for ever."""
    table.crossings = min(table.crossings + 1, MOST_CROSSINGS)
    chance = layout.mixed(machine.now() + holder.waiter.id) >> 64 - table.crossings
    machine.sleep(min(sweep_time, COUNT_LIFE >> MOST_CROSSINGS) * (1 + chance))


# ---- Sweeping


def sweep(holder: Holder, table: KeyTable, entries: list[int]) -> set[int]:
    """Gives those that have a live user."""
    slots, doubt = holder.slots, holder.waiter.id
    before: dict[int, int] = {}  # each entry's control
    try:
        for entry in entries:
            doubt_entry(slots.arena, entry, doubt, before)
        if not before:
            return set()
        dead: dict[int, Census] = {}
        # Twice, since a pin goes only after its holder has a tag, which may be in an earlier slot.
        in_use = tagged(slots, before, {}) | tagged(slots, before, dead)
        for entry, control in before.items():
            doubted = layout.with_pins(control, doubt)
            if entry not in in_use:
                clear(slots, table, entry, doubted, dead.get(entry) or Census())
    finally:
        for entry, control in before.items():
            end_doubt(slots.arena, entry, doubt, layout.pins_in(control) != 0)
    return in_use


def doubt_entry(arena: Arena, entry: int, doubt: int, before: dict[int, int]) -> None:
    while True:
        control = arena.load(entry)
        if layout.is_idle(control) or is_unclaimed_notice(control):
            before.pop(entry, None)
            return
        before[entry] = control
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


def tagged(slots: Slots, entries: dict[int, int], dead: dict[int, Census]) -> set[int]:
    """Those for which a live holder has a pin, or a tag on the word. It notes the others' tags."""
    found = set()
    for slot_id in range(1, slots.used() + 1):
        owner = slots.owner(slot_id)
        if not owner:
            continue
        # Or the dead holder of thousands of keys would have its tags read by thousands of sweeps.
        if tags.positions_used(slots.arena, slot_id) > MANY_TAGS and slots.take_back(slot_id):
            continue
        own = []
        for address in tags.addresses(slots.arena, slot_id, tags.EVERY_LOCK):
            tag = machine.load64(address)
            entry = layout.entry_of(layout.offset_of(tag))
            if not layout.region_of(tag) and entry in entries:
                own.append((entry, address, tag))
        is_alive = bool(own) and slots.is_alive(owner)
        for entry, address, tag in own:
            if is_alive:
                found.add(entry)
            elif layout.kind_of(tag) != layout.KIND_PIN:
                census: Census = dead.setdefault(entry, Census())
                census.add_dead(slot_id, address, tag)
    return found


def settle(slots: Slots, table: KeyTable, entry: int, doubted: int) -> bool:
    """Rebuild an entry with no live user. False if it has changed: its holder may have left."""
    state, mark = layout.state_of(layout.word_in(doubted)), layout.mark_in(doubted)
    settled = 0
    if layout.stage_in(mark) == layout.BOUND:
        word = layout.make_word(table.source.algorithm.recovered(state, Census()), 0)
        settled = layout.make_control(mark, 0, word)
    return slots.arena.cas(entry, doubted, settled)


def clear(slots: Slots, table: KeyTable, entry: int, doubted: int, census: Census) -> None:
    before = layout.state_of(layout.word_in(doubted))
    after = table.source.algorithm.recovered(before, Census())
    # Named first, since the entry may then go to another key.
    lock = (
        named_lock(slots.arena, table, entry) if slots.history.address and after != before else None
    )
    if settle(slots, table, entry, doubted):
        if lock is not None:
            accounts.note_recount(slots, lock, census, before, after)
        census.strike_dead()


def named_lock(arena: Arena, table: KeyTable, entry: int) -> Handle:
    """Only for the history."""
    record = bindings.record_of(table, entry)
    header = arena.load(record)
    spelling = spelling_of(header, arena.read(record + 8, layout.key_length_in(header)))
    name = f"{table.source.origin.name_of(None)}[{spelling}]"
    return handle.member_of(table.source, bindings.word_key(table, entry), name)


# ---- Notices that nobody claims


def count_notices(holder: Holder, table: KeyTable, levels: int) -> int:
    """It sweeps the whole table first, since a dead holder's word is no notice until then."""
    arena, busy = holder.slots.arena, []
    for level in range(levels):
        for way in range(layout.WAYS * layout.buckets_in(level)):
            if not layout.is_idle(arena.load(table.levels[level] + 8 * way)):
                busy.append(table.levels[level] + 8 * way)
    count = 0
    for entry in set(busy) - sweep(holder, table, busy):
        control = arena.load(entry)
        is_being_settled = is_doubted(control) and layout.word_in(control) != 0
        count += is_being_settled or layout.state_of(layout.word_in(control)) == layout.NOTICE
    return count


def forget_a_notice(holder: Holder, table: KeyTable, entries: list[int]) -> bool:
    """False if the table has none in excess, or if none of these entries has one."""
    arena, doubt = holder.slots.arena, holder.waiter.id
    for entry in entries if table.excess_notices > 0 else ():
        control = arena.load(entry)
        if is_unclaimed_notice(control):
            doubted = layout.with_pins(control, doubt)
            try:
                if arena.cas(entry, control, doubted):
                    bindings.remember_notice(arena, table, entry, doubted)
                    table.excess_notices -= arena.cas(entry, doubted, 0)
            finally:
                end_doubt(arena, entry, doubt, False)
            return True
    return False
