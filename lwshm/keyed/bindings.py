"""The table that binds keys to lock words. It takes no lock, so nobody's stop or death delays it.

An entry is known by the offset of its control, whose low half is the lock word. So one CAS can
check that the word is idle, and take the entry from its last key.
"""

from .._handles.handle import Source
from .._memory import layout
from .._memory.arena import Arena
from .._system import machine
from ..errors import LimitError, damaged
from . import keys
from .keys import StoredKey

# A look is repeated only if an entry changes hands during it, or if the table is damaged.
MOST_LOOKS = 16


class KeyTable:
    """This process's side. It keeps no memory mapped, so each call is given the arena."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.source.is_family = True
        self.offset = layout.offset_of(self.source.key) - layout.TABLE_NOWHERE
        arena: Arena = self.source.scope.open_registry().slots.arena
        self.seed = arena.load(self.offset + layout.TABLE_SEED)
        self.storage = machine.new_numbers(layout.MAX_KEY_LEVELS)
        self.levels = machine.numbers_in(self.storage)  # their offsets
        self.known = 0  # of the levels
        # For sweeps:
        self.excess_notices = 0  # how many more it may forget, going by its last count
        self.counted_at = 0
        self.crossings = 0  # with another's sweep, in a row


def bucket_at(arena: Arena, table: KeyTable, key: StoredKey, level: int) -> int:
    """The key's bucket in that level, or 0 if there is no such level. Ask for them in order."""
    if level >= table.known and not has_new_level(arena, table, level):
        return 0
    return table.levels[level] + 8 * layout.WAYS * layout.bucket_in_level(key.hashed, level)


def has_new_level(arena: Arena, table: KeyTable, level: int) -> bool:
    if level >= layout.MAX_KEY_LEVELS:
        return False
    block = arena.load(table.offset + layout.TABLE_LEVELS + 8 * level)
    if not block:
        return False
    if not arena.holds(block, layout.level_bytes(level)):
        raise damaged("one of its tables of keys lies outside the file")
    table.levels[level] = block
    if table.known <= level:
        table.known = level + 1
    return True


def word_key(table: KeyTable, entry: int) -> int:
    """As in the tags of its holders."""
    return layout.make_key(0, entry, layout.kind_of(table.source.key))


def record_of(table: KeyTable, entry: int) -> int:
    """A later level lies further on."""
    level = table.known - 1
    while level and entry < table.levels[level]:
        level -= 1
    return layout.record_of(table.levels[level], level, entry)


def has_key(arena: Arena, table: KeyTable, entry: int, key: StoredKey) -> bool:
    """Sure only while the caller holds or pins the entry."""
    record = arena.base + record_of(table, entry)
    return machine.load64(record) == key.header and machine.has_bytes(record + 8, key.data)


def is_bound_to(arena: Arena, table: KeyTable, entry: int, control: int, key: StoredKey) -> bool:
    mark = layout.make_key_mark(key.hashed, layout.BOUND)
    return layout.mark_in(control) == mark and has_key(arena, table, entry, key)


def find(arena: Arena, table: KeyTable, key: StoredKey) -> int:
    """Or 0, if it has no binding that lasts. What it finds may be ending, or another key's."""
    for level in range(1, table.known):  # so that their cache misses overlap
        machine.prefetch(arena.base + bucket_at(arena, table, key, level))
    level, mark = 0, layout.make_key_mark(key.hashed, layout.BOUND)
    while bucket := bucket_at(arena, table, key, level):
        address = arena.base + bucket
        for way in range(layout.WAYS):
            entry, control = bucket + 8 * way, machine.load64(address + 8 * way)
            if layout.mark_in(control) == mark and has_key(arena, table, entry, key):
                return entry
        level += 1
    return 0


def find_held(arena: Arena, table: KeyTable, key: StoredKey) -> int:
    """As `find`, but sure if the key is held throughout.

    A rival's doomed claim can put the key in a record whose control `find` has just read. The true
    entry always matches, so a match that has no twin is the true one.
    """
    for _ in range(MOST_LOOKS):
        entry = find(arena, table, key)
        if not entry or not has_twin(arena, table, entry, key):
            break
    return entry


def has_twin(arena: Arena, table: KeyTable, entry: int, key: StoredKey) -> bool:
    """Only further on, since `find` has passed over the rest."""
    level = 0
    while bucket := bucket_at(arena, table, key, level):
        for way in range(layout.WAYS):
            other = bucket + 8 * way
            if other > entry and is_bound_to(arena, table, other, arena.load(other), key):
                return True
        level += 1
    return False


def vacancy(arena: Arena, table: KeyTable, key: StoredKey) -> int:
    """An entry for the key that nobody is using, or 0. It may still be bound to another."""
    level = 0
    while bucket := bucket_at(arena, table, key, level):
        for way in range(layout.WAYS):
            entry = bucket + 8 * way
            if layout.is_idle(arena.load(entry)):
                machine.prefetch(arena.base + layout.record_of(table.levels[level], level, entry))
                return entry
        level += 1
    return 0


def claim(arena: Arena, table: KeyTable, entry: int, key: StoredKey) -> bool:
    """The first half of binding. The caller has a tag on the entry, which keeps sweeps off it.

    Of two that claim for one key, at least one sees the other, and cancels its claim or gives up.
    """
    control = arena.load(entry)
    if not layout.is_idle(control) or not arena.cas(entry, control, claimed_by(key)):
        return False
    record = arena.base + record_of(table, entry)
    machine.store64(record, key.header)
    machine.write_bytes(record + 8, key.data)
    level = 0
    while bucket := bucket_at(arena, table, key, level):
        address = arena.base + bucket
        for way in range(layout.WAYS):
            other, control = bucket + 8 * way, machine.load64(address + 8 * way)
            is_alike = layout.fingerprint_in(control) == layout.fingerprint_of(key.hashed)
            if is_alike and other != entry and is_rival(arena, table, other, key):
                give_up(arena, entry)
                return False
        level += 1
    return True


def claimed_by(key: StoredKey) -> int:
    return layout.make_control(layout.make_key_mark(key.hashed, layout.CLAIMED), layout.ONE_PIN, 0)


def is_rival(arena: Arena, table: KeyTable, entry: int, key: StoredKey) -> bool:
    """Whether it is bound to the key. If it may be about to be, this prevents that."""
    while True:
        control = arena.load(entry)
        if layout.mark_in(control) != layout.make_key_mark(key.hashed, layout.CLAIMED):
            return is_bound_to(arena, table, entry, control, key)
        if arena.cas(entry, control, layout.with_mark(control, layout.UNBOUND)):
            return False


def commit(arena: Arena, entry: int, key: StoredKey, pins: int, word: int) -> bool:
    """The second half, which gives the lock word its first value. On False, `give_up`."""
    bound = layout.make_control(layout.make_key_mark(key.hashed, layout.BOUND), pins, word)
    claimed = control = claimed_by(key)
    while not arena.cas(entry, control, bound):
        control = arena.load(entry)
        # A sweep's doubt is overwritten, or claims and sweeps could spoil each other for ever.
        if layout.with_pins(control, layout.ONE_PIN) != claimed:
            return False
    return True


def give_up(arena: Arena, entry: int) -> None:
    """Of a claim. If a sweep has touched the entry, the next one frees it."""
    control = arena.load(entry)
    if layout.pins_in(control) == layout.ONE_PIN:
        arena.cas(entry, control, layout.make_control(layout.UNBOUND, 0, layout.word_in(control)))


def with_one_more_pin(control: int) -> int:
    """Over a sweep's doubt too, which must not outlast a pin."""
    return layout.with_pins(
        control, layout.MANY_PINS if layout.pins_in(control) else layout.ONE_PIN
    )


def raise_flag(arena: Arena, entry: int, key: StoredKey) -> int:
    """For the caller's pin. Gives the new control, or 0 if the entry has not the key's mark."""
    while True:
        control = arena.load(entry)
        if layout.mark_in(control) != layout.make_key_mark(key.hashed, layout.BOUND):
            return 0
        if arena.cas(entry, control, with_one_more_pin(control)):
            return with_one_more_pin(control)


def lower_flag(arena: Arena, entry: int) -> None:
    """By whoever raised it to ONE_PIN. After many pins, only a sweep can tell that all are gone."""
    while True:
        control = arena.load(entry)
        if layout.pins_in(control) != layout.ONE_PIN:
            return
        if arena.cas(entry, control, layout.with_pins(control, 0)):
            return


def add_level(arena: Arena, table: KeyTable, level: int) -> None:
    if level >= layout.MAX_KEY_LEVELS:
        raise LimitError("too many keys of one table are held or awaited at once; release some")
    publish_block(arena, table.offset + layout.TABLE_LEVELS + 8 * level, layout.level_bytes(level))


def publish_block(arena: Arena, link: int, size: int) -> None:
    """Unless another has. The slow part comes first, so that a rival seldom takes a block too."""
    if not arena.load(link):
        arena.make_room(size)
    if not arena.load(link):
        arena.cas(link, 0, arena.allocate(size))


# ---- Notices that have lost their entries. A bit stands for many keys, and is never cleared.


def forgotten_at(arena: Arena, table: KeyTable, hashed: int) -> int:
    """The offset of the word that has the key's bit, or 0 if no notice has been forgotten."""
    block = arena.load(table.offset + layout.TABLE_FORGOTTEN)
    if block and not arena.holds(block, layout.FORGOTTEN_BYTES):
        raise damaged("one of its tables of keys lies outside the file")
    return block + layout.forgotten_offset(hashed) if block else 0


def may_have_lost_notice(arena: Arena, table: KeyTable, key: StoredKey) -> bool:
    """Ask between a claim and its commit: by then, the key's last entry has left its bit."""
    offset = forgotten_at(arena, table, key.hashed)
    return offset != 0 and arena.load(offset) & layout.forgotten_bit(key.hashed) != 0


def remember_notice(arena: Arena, table: KeyTable, entry: int, doubted: int) -> None:
    """Unless the entry's control has changed, and the record may be another key's."""
    publish_block(arena, table.offset + layout.TABLE_FORGOTTEN, layout.FORGOTTEN_BYTES)
    record = record_of(table, entry)
    header = arena.load(record)
    data = arena.read(record + 8, layout.key_length_in(header))
    if arena.load(entry) != doubted:
        return
    hashed = keys.hash_of(layout.form_in(header), data, table.seed)
    offset = forgotten_at(arena, table, hashed)
    while True:
        bits = arena.load(offset)
        if arena.cas(offset, bits, bits | layout.forgotten_bit(hashed)):
            return
