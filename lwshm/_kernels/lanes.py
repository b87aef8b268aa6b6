"""One thread's holds on one open array, which it takes and releases with no GIL.

A lane borrows some tags from its thread's `HoldTable`, and keeps in plain C memory which lock each
stands for. Only that thread touches it while the array is open. Whenever the thread's ordinary code
looks at its holds, the lane *settles*: its holds become ordinary ones, and go on the ordinary way.
"""

from .._handles import handle, ownership
from .._handles.handle import Handle, Source
from .._holders.holds import Hold
from .._holders.thread_holder import ThreadHolder
from .._memory import layout
from .._system import machine

LEAST_ROOM = 4
SPINS = 16  # going the full way costs a microsecond or more, and a row is seldom held for long


class Lane:
    tags: list[int]
    indices: list[int]
    words: list[int]
    steppings: list[int]

    def __init__(self, thread: ThreadHolder, first_lock: Handle, count: int) -> None:
        self.thread, self.first_lock, self.count = thread, first_lock, count
        self.holds, attrs = self.thread.holds, self.first_lock.attrs
        self.size = self.first_lock.size
        self.read_share = attrs.first_read
        self.write_share = attrs.first_write + attrs.per_id * self.thread.waiter.id
        self.spins = SPINS if attrs.patience else 0
        self.is_for_records = False
        # An entry is a tag's address, and while it is used: the lock's index, its word's address,
        # and the tag's value in mid-step.
        self.storage: list[object] = []
        self.used = self.room = 0  # entries: those that are used come first
        self.lay_out(0)
        self.lent: dict[int, Hold] = {}  # by their tags
        self.is_busy = False  # it is making room, and must not be settled meanwhile

    def register(self) -> None:
        self.holds.use_pages()
        self.holds.lanes.append(self)
        self.holds.others += 1

    def unregister(self) -> None:
        self.settle()
        self.give_tags_back()
        if self in self.holds.lanes:
            self.holds.lanes.remove(self)
            self.holds.others -= 1

    def lay_out(self, capacity: int) -> None:
        storage = [machine.new_numbers(capacity) for _ in range(4)]
        tags, indices = machine.numbers_in(storage[0]), machine.numbers_in(storage[1])
        words, steppings = machine.numbers_in(storage[2]), machine.numbers_in(storage[3])
        for entry in range(self.room):
            tags[entry], indices[entry] = self.tags[entry], self.indices[entry]
            words[entry], steppings[entry] = self.words[entry], self.steppings[entry]
        self.tags, self.indices, self.words, self.steppings = tags, indices, words, steppings
        self.storage, self.capacity = storage, capacity

    def borrow_tags(self, room: int) -> None:
        if room > self.capacity:
            self.lay_out(2 * room)
        while self.room < room:
            hold = self.holds.lend_hold()
            self.lent[hold.tag] = hold
            self.tags[self.room] = hold.tag
            self.room += 1

    def give_tags_back(self) -> None:
        self.holds.vacant += self.lent.values()
        self.lent, self.room = {}, 0

    def settle_if_own(self) -> None:
        if self.thread.thread == machine.current_thread() and not self.is_busy:
            self.settle()

    def adopt_holds(self) -> list[int]:
        """Gives their indices."""
        used, self.used, indices = self.used, 0, []
        for entry in range(used):
            stepping = self.steppings[entry]
            hold = self.lent.pop(self.tags[entry])
            key, mode = layout.key_of(stepping), layout.mode_of(stepping)
            self.holds.adopt(hold, key, mode, self.first_lock.attrs.scope)
            indices.append(self.indices[entry])
        self.give_tags_back()
        return indices

    def on_holder_end(self) -> None:
        self.used = self.room = 0

    # ---- What the kinds override

    def make_room(self) -> None:
        """For one more hold, if it may take any with no GIL."""

    def settle(self) -> None:
        """Make its holds ordinary ones."""

    def release_all(self) -> bool:
        """Whatever was taken through it. False if there was nothing."""
        return False


class LockLane(Lane):
    def __init__(self, thread: ThreadHolder, source: Source, count: int) -> None:
        Lane.__init__(self, thread, handle.handle_at(source, 0, layout.WRITE), count)
        self.address, self.key = self.first_lock.address, self.first_lock.key
        self.stride = handle.source_of(self.first_lock).stride
        self.can_read = layout.kind_of(self.key) == layout.KIND_RWLOCK
        self.first_hold = self.holds.first
        self.cursor = 0  # the entry after the last that was released
        self.siblings = 1  # the thread's lanes in this segment, this one included
        self.has_twin = False  # whether another of them may have the same locks
        self.depths: dict[int, int] = {}  # by index, of the ordinary holds that were taken here

    def may_hold_elsewhere(self) -> bool:
        return self.has_twin or self.first_hold.key != 0 or self.holds.others != self.siblings

    def make_room(self) -> None:
        if self.used == self.room:
            self.borrow_tags(min(max(LEAST_ROOM, 2 * self.room), self.room + layout.TAGS_PER_PAGE))

    def settle(self) -> None:
        if self.used:
            for index in self.adopt_holds():
                self.count_hold(index, 1)

    def count_hold(self, index: int, change: int) -> None:
        depth = self.depths.pop(index, 0) + change
        if depth > 0:
            self.depths[index] = depth

    def release_all(self) -> bool:
        self.settle()
        depths, self.depths, has_found = self.depths, {}, False
        for index, depth in depths.items():
            lock = handle.handle_at(handle.source_of(self.first_lock), index, layout.WRITE)
            for _ in range(depth):
                has_found |= ownership.release_if_held(lock, self.thread, True)
        return has_found


def count_siblings(lanes: list[Lane]) -> None:
    """For a thread's lanes, when one has come or gone."""
    readers: list[LockLane] = []
    for each in lanes:
        if isinstance(each, LockLane):
            readers.append(each)
    for lane in readers:
        lane.siblings, lane.has_twin = len(lanes), False
        for other in readers:
            last = layout.key_plus(lane.key, (lane.count - 1) * lane.stride)
            other_last = layout.key_plus(other.key, (other.count - 1) * other.stride)
            lane.has_twin |= other is not lane and other.key <= last and lane.key <= other_last
