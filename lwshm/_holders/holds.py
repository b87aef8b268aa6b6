"""A holder's private table of the locks that it holds or awaits, over the tags in its slot."""

from typing import Any

from .._memory import layout
from .._slots import census
from .._slots.slots import Slots, Waiter
from .._system import machine
from ..errors import LimitError
from .runs import HAS_HOLD, Run
from .tag_space import TagSpace


class Level:
    """A request's share of a hold that may be nested."""

    def __init__(self) -> None:
        self.seen = False  # the caller has been told that it holds the lock


class Hold:
    """One tag of the slot, and what only its holder needs to know about that lock."""

    def __init__(self) -> None:
        self.holder_id = 0  # the slot's
        self.tag = 0  # its address
        self.position = 0  # of the tag, among the slot's
        self.stamp = 0  # the address of the tag's, if it has one
        self.site = 0  # for that, if the acquire is traced
        self.in_slot = True  # and not in a further page
        self.next: Hold | None = None  # of those in the slot
        self.run: Run | None = None  # whose tag it has, if it has none of its own
        self.key = 0  # 0 while vacant
        self.alias = 0  # its word's
        self.depth = 0  # 0 while the lock is being taken; more than 1 when nested
        self.asked = 0  # the mode that the caller asked for
        self.mode = 0  # the mode that the word has granted: WRITE for everyone, under a notice
        self.seen = 0  # the watched part of the state, while it waits for a change in that
        self.owner_died = False
        self.notice = False  # to be left in the word on release
        self.repairing = False  # on_owner_death is running
        self.handling: BaseException | None = None  # when the notice arrived
        self.waiter: Waiter | None = None  # lent to the operation under way
        self.scope: object = None  # keeps the lock's memory and segment alive
        self.levels: list[Level | None] | None = None  # one for each depth, once a request has one
        self.holding: Any = None  # weakly, the `hold()` that has this permit and has yet to end
        self.taken_within = 0  # of a permit: others that its block has acquired, and not released
        self.mark: object = None  # by which a kernel's lane knows it again
        self.context: object = None  # of a thread's: the `machine.context` in which it was taken
        # For the fast paths:
        self.plain = False  # nothing has happened to it but an entry
        self.word_before = self.word_after = 0  # around the entry, had there been no queue

    def identity(self) -> int:
        """As `identity_of` its word."""
        return self.alias or self.key

    def is_pooled(self) -> bool:
        """Whether it is a permit in its table's pool. See `HoldTable.pool_permit`."""
        return self.key & 1 != 0

    def nest(self) -> None:
        self.depth += 1
        if self.levels is not None:
            self.levels.append(None)

    def unnest(self) -> None:
        """A release means the newest level that the caller knows it has."""
        self.depth -= 1
        if self.levels:
            known = [at for at, level in enumerate(self.levels) if level is None or level.seen]
            del self.levels[known[-1] if known else -1]


class HoldTable:
    """A signal handler or a `__del__` may take and release locks between any two calls here."""

    def __init__(self, slots: Slots, waiter: Waiter) -> None:
        self.slots = slots
        self.waiter = waiter
        self.first = Hold()  # heads the holds in the slot, which are searched in turn
        machine.hide_from_collector(self.first)
        self.others = 0  # in use, besides `first`. An interrupt can leave it too high, never low
        self.pins = 0  # holds that only keep a key bound. An interrupt can leave it too low
        self.space = TagSpace(slots, waiter)
        self.has_pages = False
        self.runs: list[Run] = []  # each of their members counts among the `others`
        # Where compiled kernels keep their holds, with no GIL. Each lane counts among the `others`.
        self.lanes: list[Any] = []
        self.paged: dict[int, Hold] = {}  # by `spread` key
        self.vacant: list[Hold] = []  # of the paged ones
        self.permits: dict[int, list[Hold]] = {}  # the pools, by their semaphore's key
        self.permits_pooled = 0  # ever, so that a search can tell whether it has missed one

    def is_idle(self) -> bool:
        return not (self.first.key or self.others)

    def find(self, key: int) -> Hold | None:
        hold: Hold | None = self.first
        while hold is not None:
            if hold.key == key:
                return hold
            hold = hold.next
        if not self.has_pages:
            return None
        if self.lanes:
            self.settle_lanes()
        for run in self.runs:
            index = run.index_of(key)
            if index >= 0:
                return self.give_hold(run, index)
        return self.paged.get(spread(key))

    def tag_of(self, key: int) -> int:
        """The address of its tag for a lock, or 0. A census asks this in place of a long scan."""
        if self.lanes:
            return census.UNKNOWN
        for run in self.runs:
            index = run.index_of(key)
            if index >= 0:
                return run.tag_of(index)
        hold = self.find(key)
        return 0 if hold is None else hold.tag

    def count(self) -> int:
        return self.others + (self.first.key != 0)

    def count_locks(self) -> int:
        """Held or awaited. It may be too high."""
        return self.count() - self.pins

    def has_entered(self, key: int) -> bool:
        hold = self.find(key)
        return hold is not None and hold.depth > 0

    def add(self, key: int) -> Hold:
        hold: Hold | None = self.first
        if not self.first.key:
            self.first.key = key
            return self.first
        self.others += 1
        while hold is not None:
            if not hold.key:
                hold.key = key
                return hold
            hold = hold.next
        try:
            hold = self.vacant.pop() if self.vacant else self.open_tag()
        except (LimitError, OSError):
            self.others -= 1
            raise
        hold.key = key
        if hold.in_slot:
            hold.next, self.first.next = self.first.next, hold
        else:
            self.paged[spread(key)] = hold
        return hold

    def open_first_tag(self) -> None:
        """In a slot that has just been claimed."""
        self.space.next, self.space.top = 1, 1
        self.first.tag, self.first.holder_id = self.space.open_tag(0), self.waiter.id
        liveness, sheet = self.slots.liveness, self.space.sheet
        sheet.open(self.waiter.id, liveness.process, liveness.clock_offset)
        self.first.stamp = sheet.stamp_at(0)

    def has_one_tag(self) -> bool:
        return self.space.top == 1 and not self.has_pages

    def open_tag(self) -> Hold:
        """A new hold, with the slot's next tag."""
        hold = Hold()
        position = self.space.new_position()
        hold.holder_id, hold.in_slot = self.waiter.id, position < layout.INLINE_TAGS
        if not hold.in_slot:
            self.use_pages()
        hold.tag = self.space.open_tag(position)
        hold.position, hold.stamp = position, self.space.sheet.stamp_at(position)
        machine.hide_from_collector(hold)  # there can be a million; `remove` breaks their cycles
        return hold

    def use_pages(self) -> None:
        if not self.has_pages:
            self.slots.own_tables[self.waiter.id] = self
            self.has_pages = True

    def remove(self, hold: Hold) -> None:
        hold.depth = hold.taken_within = hold.alias = 0
        hold.repairing = False
        hold.scope = hold.levels = hold.handling = hold.holding = hold.mark = hold.context = None
        key = hold.key
        # First, or an interrupt here would leave a keyless hold for `find`, and none could end it.
        was_paged = not hold.in_slot and self.paged.pop(spread(key), None) is not None
        hold.key = 0
        if was_paged and hold.run is None:
            self.vacant.append(hold)
        if key and hold is not self.first:
            self.others -= 1
        if hold.run is not None:
            run, hold.run = hold.run, None
            run.holds_given -= 1
            self.drop_if_done(run)

    def all(self) -> list[Hold]:
        if self.lanes:
            self.settle_lanes()
        for run in self.runs[:]:
            index = 0
            while index < run.count:
                self.give_hold(run, index)
                index += 1
        holds = list(self.paged.values())
        hold: Hold | None = self.first
        while hold is not None:
            if hold.key:
                holds.append(hold)
            hold = hold.next
        return holds

    def begin_run(self, run: Run) -> None:
        self.use_pages()
        self.runs.append(run)

    def give_hold(self, run: Run, index: int) -> Hold | None:
        """For a member that needs more than the fast path does."""
        hold = Hold()  # first, since a finalizer may run
        if index >= run.count or run.members[index] & HAS_HOLD:
            return self.paged.get(spread(layout.key_plus(run.key, run.offset_of(index))))
        hold.holder_id, hold.tag, hold.in_slot = self.waiter.id, run.tag_of(index), False
        hold.key, hold.depth = layout.key_plus(run.key, run.offset_of(index)), 1
        hold.asked = hold.mode = run.mode
        hold.scope, hold.context, hold.run = run.scope, run.context, run
        machine.hide_from_collector(hold)
        self.paged[spread(hold.key)] = hold
        run.members[index] |= HAS_HOLD
        run.holds_given += 1
        return hold

    def drop_if_done(self, run: Run) -> None:
        if run.has_ended and not run.holds_given and run in self.runs:
            self.runs.remove(run)
            self.space.take_back(run.pages)

    def settle_lanes(self) -> None:
        """Give their holds a `Hold` each. Only their own thread can, since it has no GIL."""
        for lane in self.lanes[:]:
            lane.settle_if_own()

    def lend_hold(self) -> Hold:
        """A vacant one that `add` will not use. Put it back in `vacant`, or `adopt` it."""
        hold = self.vacant.pop() if self.vacant else self.open_tag()
        while hold.in_slot:
            hold.next, self.first.next = self.first.next, hold
            hold = self.open_tag()
        if hold.stamp:  # the borrower reads no clock
            machine.store64(hold.stamp, 0)
        return hold

    def adopt(self, hold: Hold, key: int, mode: int, scope: object) -> None:
        """A lent one, with whose tag a lock has been entered."""
        hold.key, hold.depth, hold.asked, hold.mode, hold.scope = key, 1, mode, mode, scope
        hold.notice = hold.owner_died = hold.plain = False
        hold.context = machine.context()
        self.paged[spread(key)] = hold
        self.others += 1

    def lose_lanes(self) -> None:
        while self.lanes:
            self.others -= 1
            self.lanes.pop().on_holder_end()

    def clear(self) -> None:
        """Forget every hold, and leave shared memory alone."""
        self.lose_lanes()
        self.pins = 0
        if self.has_pages:
            if self.slots.own_tables.get(self.waiter.id) is self:
                del self.slots.own_tables[self.waiter.id]
            for run in self.runs:
                run.has_ended = False  # so that no page is given back
        if not self.is_idle():
            for hold in self.all():
                hold.waiter = None
                self.remove(hold)
        if self.runs:
            self.runs.clear()

    def pool_permit(self, hold: Hold, key: int) -> None:
        """Hide a permit from `find`, so that the holder can take another of the same semaphore.

        Any thread may then take it out of the pool, and return it.
        """
        pool = self.permits.setdefault(key, [])
        if hold.key == key and hold.depth:  # a finalizer may have run just now
            try:
                self.rekey(hold, hold.tag | 1)  # unique, and odd, which no lock's key is
            finally:
                if hold.key != key:  # even after an interrupt, or nothing could find it
                    pool.append(hold)
            self.permits[key] = pool  # a signal handler may have dropped it while it was empty
            self.permits_pooled += 1

    def pop_permit(self, key: int) -> Hold | None:
        """Of threads that race for a permit, one gets it."""
        try:
            return self.permits[key].pop()
        except LookupError:
            return None

    def drop_pool_if_empty(self, key: int) -> None:
        """Only the holder's own thread may, since only it adds to one."""
        if not self.permits.get(key):
            self.permits.pop(key, None)

    def rekey(self, hold: Hold, key: int) -> None:
        if not hold.in_slot:
            old, new = spread(hold.key), spread(key)  # first, so that no interrupt can lose it
            del self.paged[old]
            self.paged[new] = hold
        hold.key = key


def spread(key: int) -> int:
    """A dict hashes an int by its low bits, which all the keys of an array have in common."""
    return key ^ key >> 10
