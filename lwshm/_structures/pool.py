"""A structure's nodes: which are free, which are present, and how many. It takes no lock.

A node comes or goes by one CAS on a tally, which both counts it and names it. So the length is
always the difference of the two tallies, and a death leaves nothing to add up.

| home | present | the node is                                                        |
|------|---------|--------------------------------------------------------------------|
| 0    | no      | free                                                               |
| set  | no      | a stray: on its way in or out, by whoever holds its home's lock    |
| set  | yes     | an item                                                            |

A stray that is still one when someone else has that lock was abandoned. Nothing here names a
process or a slot, so a death, a thread's end and an exception are all the same.
"""

from .._memory import layout
from .._system import machine
from ..errors import LimitError, damaged


class Pool:
    def __init__(self, title: str, address: int, capacity: int, first: int, stride: int) -> None:
        self.title = title
        self.added = address + layout.TALLY_ADDED
        self.removed = address + layout.TALLY_REMOVED
        self.marks = address + layout.MARKS
        self.capacity = capacity
        self.nodes = address + first - stride  # where node 0 is, or would be
        self.stride = stride
        self.cursor = 0  # the node after which the next search begins; any will do

    def address(self, node: int) -> int:
        return self.nodes + node * self.stride

    def broken(self, what: str) -> Exception:
        return damaged(f"{self.title} has {what}")

    # ---- Counting

    def count(self) -> int:
        """As it was at one moment of the call."""
        while True:
            removed = machine.load64(self.removed)
            added = machine.load64(self.added)
            if machine.load64(self.removed) == removed:
                break
        count = (layout.total_of(added) - layout.total_of(removed)) & layout.TOTAL_MASK
        if count > self.capacity:
            raise self.broken("a length beyond its capacity")
        return count

    def version(self) -> int:
        """Changes whenever a node comes or goes."""
        added = layout.total_of(machine.load64(self.added))
        return added + layout.total_of(machine.load64(self.removed))

    def is_present(self, node: int) -> bool:
        field = self.address(node) + layout.NODE_STATUS
        while True:
            status = machine.load64(field)
            standing = layout.standing_in(status)
            if standing < layout.ADDING:
                return standing == layout.PRESENT
            tally = machine.load64(self.tally_for(standing))
            if layout.node_of(tally) == node and layout.make_status(tally, standing) == status:
                return standing == layout.ADDING
            if machine.load64(field) == status:  # or the tally has named it and moved on
                return standing == layout.REMOVING

    def add(self, node: int) -> None:
        """Make a claimed node present. The caller has filled it and linked it."""
        self.commit(node, layout.ADDING)
        self.set_mark(node, True)  # left unmarked, it only costs each search a look

    def remove(self, node: int, home: int) -> None:
        """Make a present node a stray of this lock. The caller then unlinks it and frees it."""
        # Neither changes what survivors see, and both must be in place once it is a stray.
        machine.store32(self.address(node) + layout.NODE_HOME, home + 1)
        self.set_mark(node, False)
        self.commit(node, layout.REMOVING)

    def commit(self, node: int, change: int) -> None:
        field, counter = self.address(node) + layout.NODE_STATUS, self.tally_for(change)
        while True:
            latest = machine.load64(counter)
            self.confirm(latest, change)
            tally = layout.make_tally(layout.total_of(latest) + 1, node)
            machine.store64(field, layout.make_status(tally, change))  # means nothing as yet
            if machine.cas64(counter, latest, tally):  # it has happened, and is counted
                break
        machine.store64(field, outcome_of(change))  # or else the next to commit does this

    def confirm(self, tally: int, change: int) -> None:
        """Before a tally stops naming a node, that node's status must speak for itself."""
        node = layout.node_of(tally)
        if 0 < node <= self.capacity:
            field = self.address(node) + layout.NODE_STATUS
            status = layout.make_status(tally, change)
            if machine.load64(field) == status:
                machine.cas64(field, status, outcome_of(change))  # the same fact, in other words

    def tally_for(self, change: int) -> int:
        return self.added if change == layout.ADDING else self.removed

    # ---- Storage

    def claim(self, home: int) -> int:
        """A free node, as a stray of this lock, which the caller holds. 0 if none was found."""
        if self.count() == self.capacity:
            raise LimitError(
                f"{self.title} is full, at {self.capacity:,} items. Remove some, or make one "
                "with a larger capacity"
            )
        # The last to go is still in the cache, and in a structure that stays full, the only one.
        node = layout.node_of(machine.load64(self.removed))
        if 0 < node <= self.capacity and self.take(node, home):
            return node
        place = self.cursor
        end = place + self.capacity
        while True:
            place = self.next_unmarked(place, end)
            if not place:
                return 0
            node = self.node_at(place)
            if self.take(node, home):
                self.cursor = node
                return node

    def take(self, node: int, home: int) -> bool:
        field = self.address(node) + layout.NODE_HOME
        if machine.load(field, 4) or not machine.cas(field, 4, 0, home + 1):  # survivors: a stray
            return False
        machine.store64(self.address(node) + layout.NODE_STATUS, layout.ABSENT)  # as it was already
        return True

    def free(self, node: int) -> None:
        """For a stray that no link leads to, under its home's lock."""
        machine.store32(self.address(node) + layout.NODE_HOME, 0)  # anyone may claim it

    def find_stray(self) -> int:
        """After a claim has failed: each in turn, or 0 if it is worth claiming again."""
        version = self.version()
        place = self.cursor
        end = place + self.capacity
        while True:
            place = self.next_unmarked(place, end)
            if not place:
                break
            node = self.node_at(place)
            if not self.is_present(node):
                self.cursor = node
                return node
        if self.count() < self.capacity and self.version() == version:
            raise self.broken("lost some of its nodes")
        return 0

    def home_field(self, node: int) -> int:
        return machine.load(self.address(node) + layout.NODE_HOME, 4)

    def is_abandoned(self, node: int, home: int) -> bool:
        """For the holder of that lock. The home is read last, since a removal writes it first."""
        return not self.is_present(node) and self.home_field(node) == home + 1

    # ---- Marks, which let a search pass 64 items at a time. Only a missing one is safe.

    def set_mark(self, node: int, marked: bool) -> None:
        word = self.mark_word(node)
        bit = 1  # apart, so that it is shifted as 64 bits when compiled
        bit <<= (node - 1) % layout.MARKS_PER_WORD
        while True:
            marks = machine.load64(word)
            if (marks & bit != 0) == marked or machine.cas64(word, marks, marks ^ bit):
                return

    def mark_word(self, node: int) -> int:
        return self.marks + (node - 1) // layout.MARKS_PER_WORD * 8

    def node_at(self, place: int) -> int:
        """A search goes once round, so its places run up to twice the capacity."""
        return place if place <= self.capacity else place - self.capacity

    def next_unmarked(self, place: int, end: int) -> int:
        """The first such place after this one, up to `end`, or 0."""
        while place < end:
            node = self.node_at(place + 1)
            shift = (node - 1) % layout.MARKS_PER_WORD
            span = min(layout.MARKS_PER_WORD - shift, self.capacity + 1 - node, end - place)
            unmarked = (machine.load64(self.mark_word(node)) ^ layout.WORD_MASK) >> shift
            if unmarked and machine.lowest_bit(unmarked) < span:
                return place + 1 + machine.lowest_bit(unmarked)
            place += span
        return 0


def outcome_of(change: int) -> int:
    return layout.PRESENT if change == layout.ADDING else layout.ABSENT
