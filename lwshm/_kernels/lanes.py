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
from ..errors import LimitError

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
        self.thread_state = machine.thread_state()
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
        self.kernel: object = None  # the Numba call that it serves, if it serves one
        self.calls = 0  # of its thread's that are on the full path. A close leaves the lane to them
        self.is_busy = False  # it is making room, and must not be settled meanwhile

    def register(self) -> None:
        self.holds.use_pages()
        self.holds.lanes.append(self)
        self.holds.others += 1
        count_siblings(self.holds.lanes)

    def close(self, keeps_holds: bool) -> bool:
        """True if it had holds to end. Any thread may call this, once its own has left it."""
        try:
            return not keeps_holds and self.release_all()
        finally:
            self.settle()
            self.give_tags_back()
            self.on_close()
            self.holds.lanes.remove(self)
            count_siblings(self.holds.lanes)  # first: their thread may be running, with no GIL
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

    def try_to_make_room(self) -> None:
        """Near the limit on a thread's holds, no tag may lie idle."""
        try:
            self.make_room()
        except LimitError:
            for lane in self.holds.lanes[:]:
                lane.settle()
                lane.give_tags_back()

    def give_tags_back(self) -> None:
        self.holds.vacant += self.lent.values()
        self.lent, self.room = {}, 0

    def settle_if_own(self) -> None:
        if self.thread.thread == machine.current_thread() and not self.is_busy:
            self.settle()

    def adopt_holds(self) -> list[int]:
        """Gives their indices."""
        indices = []  # first, since the collector may run, and a finalizer settle the lane
        used, self.used = self.used, 0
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

    def on_close(self) -> None:
        pass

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
        # By index, the ordinary holds that were taken here: each one's mark, and how many times.
        self.depths: dict[int, tuple[object, int]] = {}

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
        """The mark goes with the hold, which Python code may release and then take anew."""
        mark, depth = self.depths.pop(index, (None, 0))
        hold = self.holds.find(layout.key_plus(self.key, index * self.stride))
        if hold is None:
            return
        if hold.mark is None:
            hold.mark, hold.plain = object(), False
        depth = change + (depth if mark is hold.mark else 0)
        if depth > 0:
            self.depths[index] = hold.mark, depth

    def release_all(self) -> bool:
        self.settle()
        depths, self.depths, has_found = self.depths, {}, False
        for index, (mark, depth) in depths.items():
            lock = handle.handle_at(handle.source_of(self.first_lock), index, layout.WRITE)
            hold = self.holds.find(lock.key)
            for _ in range(depth if hold is not None and hold.mark is mark else 0):
                has_found |= ownership.release_if_held(lock, self.thread, True)
        return has_found


def count_siblings(lanes: list[Lane]) -> None:
    """For a thread's lanes, when one has come or gone."""
    readers: list[LockLane] = []
    for each in lanes:
        if isinstance(each, LockLane):
            readers.append(each)
    for lane in readers:
        has_twin = False
        for other in readers:
            last = layout.key_plus(lane.key, (lane.count - 1) * lane.stride)
            other_last = layout.key_plus(other.key, (other.count - 1) * other.stride)
            has_twin |= other is not lane and other.key <= last and lane.key <= other_last
        lane.siblings, lane.has_twin = len(lanes), has_twin
