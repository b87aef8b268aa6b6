"""What must hold of a table of keys at every step. It reads memory, and never asks the product."""

import functools
from dataclasses import astuple, dataclass

from .machine import BASE

LONGEST_KEY = 2  # enough to be torn


@dataclass
class Call:
    """An acquire that is under way."""

    keys: tuple
    had_rival: bool = False  # so it may time out
    audits_alone: bool = False  # it has had no rival since its timer rang, so it must not sleep


class KeyReferee:
    def __init__(self, world):
        self.world = world
        self.scheduler, self.machine = world.scheduler, world.machine
        self.layout, self.memory = world.product.layout, world.machine.memory
        self.records = {}  # by entry
        self.levels = 0
        self.calls = {}  # by actor
        self.dealings = set()  # (actor, key), from before an acquire until after its release
        self.inside = {}  # (actor, key): mode
        self.exclusive = {}  # key: who its word last let in exclusively, until they leave it
        self.torn = set()  # keys whose writer ended inside, with no repair since
        self.excused = set()  # keys for which a notice would be no lie
        self.ever_excused = set()
        self.forgotten = set()  # keys whose bit is set
        self.marks = {}  # address: actor, process and value, of each tag, guard and wish
        self.sweeps = {}  # actor: the entries that have been in use since its sweep began to scan
        self.watch_table()
        self.watch_slots()

    def state(self):
        calls = frozenset((actor, astuple(call)) for actor, call in self.calls.items())
        tables = self.inside.items(), self.exclusive.items(), self.sweeps.items()
        keys = self.torn, self.excused, self.ever_excused
        return calls, *map(frozenset, (self.dealings, *tables, *keys))

    def check(self, holds, message):
        if not holds:
            self.scheduler.fail(message)

    @property
    def actor(self):
        return self.scheduler.current.actor

    # Reading the table.

    def control(self, entry):
        return self.memory.get(BASE + entry, 0)

    def is_bound(self, control):
        return self.layout.stage_in(self.layout.mark_in(control)) == self.layout.BOUND

    def recorded(self, entry):
        record = BASE + self.records[entry]
        length = self.layout.key_length_in(self.memory.get(record, 0))
        return bytes([self.memory.get(record + 8 + at, 0) for at in range(length)]).decode()

    def key_at(self, entry):
        return self.recorded(entry) if self.is_bound(self.control(entry)) else None

    def entry_in(self, tag):
        return self.layout.entry_of(self.layout.offset_of(tag))

    def state_in(self, control):
        return self.layout.state_of(self.layout.word_in(control))

    def is_exclusive(self, state):
        if self.world.scenario.has_readers:
            return state == self.layout.WRITER
        return state not in (self.layout.FREE, self.layout.NOTICE)

    def readers(self, state):
        return state if self.world.scenario.has_readers and state <= self.layout.MAX_READERS else 0

    def live_marks(self, *fields):
        for (field, _), (actor, process, value) in self.marks.items():
            if field in fields and process.alive:
                yield actor, value

    # What the machine tells it.

    def watch(self, offset, watcher, *arguments):
        self.machine.watchers[BASE + offset] = functools.partial(watcher, *arguments)

    def watch_table(self):
        layout, table = self.layout, self.world.table
        self.watch(table + layout.TABLE_FORGOTTEN, self.bits_published)
        for level in range(layout.MAX_KEY_LEVELS):
            self.watch(table + layout.TABLE_LEVELS + 8 * level, self.level_published, level)

    def watch_slots(self):
        layout = self.layout
        for slot in map(layout.slot_offset, range(1, self.world.capacity + 1)):
            self.watch(slot + layout.SLOT_WANTS, self.marked, "wish", slot)
            self.watch(slot + layout.SLOT_GUARD, self.marked, "guard", slot)
            for tag in range(slot + layout.SLOT_TAGS, slot + layout.SLOT_SIZE, 8):
                self.watch(tag, self.marked, "tag", tag)

    def marked(self, field, where, old, new):
        writer = self.actor, self.scheduler.current.process, 0
        actor, process, _ = self.marks.pop((field, where), writer)  # an audit strikes others' tags
        if new:
            self.marks[field, where] = actor, process, new
        if new and field == "wish":
            key = self.key_at(self.entry_in(new))
            self.check((self.actor, key) in self.dealings, f"{self.actor} awaits a stranger's lock")

    def level_published(self, level, old, block):
        self.check(not old, "a level was replaced")
        for entry in self.records.keys() - self.sweeps.get(self.actor, frozenset()):
            self.check(False, f"the table grew, though {entry:#x} had no user")
        self.levels += 1
        for entry in range(block, block + self.layout.controls_bytes(level), 8):
            record = self.records[entry] = self.layout.record_of(block, level, entry)
            self.watch(entry, self.control_changed, entry)
            for offset in (record, *range(record + 8, record + 8 + LONGEST_KEY)):
                self.watch(offset, self.record_changed, entry)

    def bits_published(self, old, block):
        self.check(not old, "the forgotten notices were replaced")
        self.watch(block, self.bits_changed)

    def bits_changed(self, old, new):
        self.check(new & old == old, "a forgotten notice was cleared")
        keys = {key for key in self.ever_excused if self.world.bit_of(key) == new ^ old}
        self.check(keys, "a notice was remembered for a key whose writer never died")
        self.forgotten |= keys

    def record_changed(self, entry, old, new):
        self.check(not self.is_bound(self.control(entry)), "a bound entry's record was written")

    def control_changed(self, entry, old, new):
        key, before, after = self.recorded(entry), self.state_in(old), self.state_in(new)
        if self.is_bound(new) and not self.is_bound(old):
            entries = [other for other in self.records if self.key_at(other) == key]
            self.check(entries == [entry], f"{key} is bound twice")
            self.check((self.actor, key) in self.dealings, f"{self.actor} bound a stranger's key")
        elif self.is_bound(old) and not self.is_bound(new):
            for actor, wish in self.live_marks("wish"):
                self.check(self.entry_in(wish) != entry, f"the word was taken from waiter {actor}")
            self.exclusive.pop(key, None)
        if self.is_exclusive(after) and before != after:
            self.exclusive[key] = self.actor
            self.word_entered(key, new)
        elif self.readers(after) > self.readers(before):
            self.word_entered(key, new)
        if self.is_exclusive(before) and not self.is_exclusive(after):
            self.exclusive.pop(key, None)
        self.check_counted()

    def word_entered(self, key, control):
        actor = self.actor
        self.check(self.is_bound(control), f"{actor} entered a stranger's lock, of no key")
        if actor in self.calls:
            self.calls[actor].audits_alone = False  # it may go on to another key
        self.check((actor, key) in self.dealings, f"{actor} entered a stranger's lock")

    def check_counted(self):
        if not self.inside:
            return
        states = {self.key_at(entry): self.state_in(self.control(entry)) for entry in self.records}
        for (actor, key), mode in self.inside.items():
            state, sharers = states.get(key, 0), sum(held == key for _, held in self.inside)
            is_counted = mode == "read" and self.readers(state) >= sharers
            self.check(is_counted or self.is_exclusive(state), f"the word was taken from {actor}")

    def accessed(self, address):
        actor = self.actor
        if actor in self.sweeps:
            self.sweeps[actor] |= self.entries_in_use()

    def entries_in_use(self):
        entries = {self.entry_in(tag) for _, tag in self.live_marks("tag")}
        noticed = [entry for entry in self.records if self.key_at(entry) in self.excused]
        if len(noticed) <= self.world.scenario.notices_kept:
            entries.update(noticed)
        return entries

    def timer_rang(self):
        if self.actor in self.calls:
            self.calls[self.actor].audits_alone = True
            self.note_rivals()

    def sleeps(self):
        call = self.calls.get(self.actor)
        self.check(
            not (call and call.audits_alone), f"{self.actor} is kept from a key with no user"
        )

    # What the users tell it.

    def note_rivals(self):
        for actor, call in self.calls.items():
            if any(who != actor and key in call.keys for who, key in self.dealings):
                call.had_rival, call.audits_alone = True, False

    def asks(self, actor, keys):
        self.calls[actor] = Call(keys)
        self.dealings.update((actor, key) for key in keys)
        self.note_rivals()

    def times_out(self, actor):
        call = self.calls[actor]
        self.check(call.had_rival, f"{actor} timed out on a key with no other user")

    def has_done(self, actor, keys):
        self.dealings -= {(actor, key) for key in keys}

    def enters(self, actor, key, mode):
        for (other, held), other_mode in self.inside.items():
            is_shared = other == actor or held != key or mode == other_mode == "read"
            self.check(is_shared, f"{actor} and {other} are both inside {key}")
        if mode == "repair":
            is_true = key in self.excused or key in self.forgotten
            self.check(is_true, f"{actor} was told of a death in {key}, but no writer died")
        else:
            self.check(key not in self.torn, f"{actor} was not told of a death inside {key}")
        self.inside[actor, key] = mode
        self.check_counted()

    def leaves(self, actor, key):
        self.inside.pop((actor, key), None)

    def has_repaired(self, key):
        self.torn.discard(key)
        self.excused.discard(key)

    def interrupted(self, actor):
        self.excused.update(key for key, holder in self.exclusive.items() if holder == actor)
        self.ever_excused |= self.excused

    def died(self, actor):
        self.interrupted(actor)
        for who, key in list(self.inside):
            if who == actor and self.inside.pop((who, key)) == "write":
                self.torn.add(key)
        self.calls.pop(actor, None)
        self.sweeps.pop(actor, None)
        self.dealings = {pair for pair in self.dealings if pair[0] != actor}
