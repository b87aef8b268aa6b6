"""The paper's doubly-linked list, with a mutex in each node.

The canonical order is the list's own, from head to tail. A thread that holds a lock waits only for
the successor of a node that it holds and has found to be in the list. That successor cannot leave
meanwhile, so waits follow the links, and form no cycle however nodes are reused. A step backwards
is a try, or else a request that is awaited with nothing held.

An edit holds the locks on both sides, and both neighbours are present. So an abandoned one leaves
at most one stray between two present nodes, in one of two ways:

    before <-> stray <-> after        before <-> stray -> after, with after.prev == before

and whoever steps over it takes it out. Its home is `before`.
"""

from .._handles.location import Location
from .._memory import layout
from .._system import machine
from .._words.mutex import MUTEX
from . import structure
from .lockset import LockSet
from .pool import Pool
from .structure import Structure

GONE = 0xFFFF_FFFF  # in place of a node's number

Spot = tuple[int, int]  # a node's number and its serial, which no later use of the node has


class Links(Structure):
    def __init__(self, location: Location, sizes: int) -> None:
        Structure.__init__(self, location, "linked list", sizes)
        head, stride = layout.marks_end(sizes), layout.list_stride(sizes)
        self.pool = Pool(self.title, location.address, self.capacity, head + stride, stride)
        self.source = structure.locks_at(location, MUTEX, head + layout.LIST_LOCK, stride)
        self.lock_count = self.capacity + 2
        self.tail = self.capacity + 1
        self.births = location.address + layout.LAST_BIRTH

    def unlink_strays(self, lockset: LockSet, home: int) -> None:
        if home != self.tail and self.is_member(home):
            self.step_forward(lockset, home)

    # ---- Fields

    def next_of(self, node: int) -> int:
        return self.link(node, layout.NODE_NEXT) or self.tail

    def prev_of(self, node: int) -> int:
        return self.link(node, layout.LIST_PREV)

    def link(self, node: int, field: int) -> int:
        neighbour = machine.load(self.pool.address(node) + field, 4)
        if neighbour > self.capacity:
            raise self.pool.broken("a link that leads outside it")
        return neighbour

    def set_next(self, node: int, after: int) -> None:
        machine.store32(
            self.pool.address(node) + layout.NODE_NEXT, 0 if after == self.tail else after
        )

    def set_prev(self, node: int, before: int) -> None:
        machine.store32(self.pool.address(node) + layout.LIST_PREV, before)

    def serial_of(self, node: int) -> int:
        return machine.load64(self.pool.address(node) + layout.LIST_SERIAL)

    def item_of(self, node: int) -> bytes:
        length = machine.load(self.pool.address(node) + layout.NODE_LENGTH, 4)
        if length > layout.item_size_of(self.sizes):
            raise self.pool.broken("an item that is too long")
        return machine.read_bytes(self.pool.address(node) + layout.LIST_ITEM, length)

    def is_end(self, node: int) -> bool:
        return node in (layout.HEAD, self.tail)

    def is_member(self, node: int) -> bool:
        return self.is_end(node) or self.pool.is_present(node)

    def is_current(self, node: int, serial: int) -> bool:
        """True lasts while its lock is held. The serial is read last: reuse writes it first."""
        return self.is_end(node) or (self.pool.is_present(node) and self.serial_of(node) == serial)

    def last_birth(self) -> int:
        memory = self.source.scope.borrow()
        birth = machine.load64(self.births) & layout.BIRTH_MASK
        del memory
        return birth

    def draw_serial(self, before: int, after: int) -> int:
        ends = layout.BORN_FIRST if before == layout.HEAD else 0
        if after == self.tail:
            ends |= layout.BORN_LAST
        while True:
            birth = machine.load64(self.births)
            if machine.cas64(self.births, birth, birth + 1 & layout.BIRTH_MASK):  # may go unused
                return layout.make_serial(birth + 1, ends)

    # ---- Locking

    def hold(self, lockset: LockSet, node: int, serial: int) -> bool:
        """Lock a node, with nothing else held. False if it has left the list."""
        if not self.is_current(node, serial):
            return False  # without waiting for whoever has its storage now
        lockset.take(node, layout.WRITE)
        return self.is_current(node, serial)

    def step_forward(self, lockset: LockSet, node: int) -> int:
        """From a member that is held, lock the next member.

        Each link is checked before the wait, since a damaged one could lead against the order.
        """
        after = self.next_of(node)
        if self.prev_of(after) != node:
            raise self.pool.broken("links that disagree")
        lockset.take(after, layout.WRITE)
        if self.is_member(after):
            return after
        stray, after = after, self.next_of(after)
        if self.prev_of(after) not in (node, stray) or not self.is_member(after):
            raise self.pool.broken("links that disagree")
        lockset.take(after, layout.WRITE)
        self.unlink(lockset, node, stray, after)
        return after

    def step_back(self, lockset: LockSet, node: int) -> int:
        """From a member that is all that is held, lock the one before. GONE if it leaves first."""
        serial = self.serial_of(node)
        while True:
            before = self.member_before(node)
            before_serial = self.serial_of(before)
            if not lockset.take_within(before, layout.WRITE, 0):
                lockset.trade(node, before)
            elif self.next_of(before) == node:
                return before
            else:
                lockset.drop(node)  # the stray between them must be locked first
            # Either may have left since, and its storage may be anywhere in the list.
            if (
                self.is_current(before, before_serial)
                and self.step_forward(lockset, before) == node
                and self.is_current(node, serial)
            ):
                return before
            lockset.drop_all()
            if not self.hold(lockset, node, serial):
                return GONE

    def member_before(self, node: int) -> int:
        """Every change to what this reads needs the node's lock, which is held."""
        before = self.prev_of(node)
        if not self.is_member(before):
            before = self.prev_of(before)
        after = self.next_of(before)
        if not self.is_member(after):
            after = self.next_of(after)
        if after != node or not self.is_member(before):
            raise self.pool.broken("links that disagree")
        return before

    # ---- Edits, with the neighbours held

    def splice(self, before: int, node: int, after: int, item: bytes) -> int:
        """Make a claimed node an item. Gives its serial."""
        address, serial = self.pool.address(node), self.draw_serial(before, after)
        # Nothing leads to it yet.
        machine.store64(address + layout.LIST_SERIAL, serial)
        machine.store32(address + layout.NODE_LENGTH, len(item))
        machine.write_bytes(address + layout.LIST_ITEM, item)
        self.set_prev(node, before)
        self.set_next(node, after)
        self.set_next(before, node)  # survivors find a stray going forwards
        self.set_prev(after, node)  # and going backwards
        self.pool.add(node)
        return serial

    def cut_out(self, lockset: LockSet, before: int, node: int, after: int) -> bytes:
        item = self.item_of(node)
        self.pool.remove(node, before)
        self.unlink(lockset, before, node, after)
        return item

    def unlink(self, lockset: LockSet, before: int, stray: int, after: int) -> None:
        self.set_prev(after, before)  # survivors find the stray only going forwards
        self.set_next(before, after)  # and now only when they run out of nodes
        lockset.drop(stray)  # first, or its next user could have to wait for us
        self.pool.free(stray)


# ---- Operations, for `Structure.run`. Each gives None if its node is gone or the list is empty.


def insert_after(lockset: LockSet, spot: Spot, item: bytes) -> Spot | None:
    return insert(links_of(lockset), lockset, spot, item, True)


def insert_before(lockset: LockSet, spot: Spot, item: bytes) -> Spot | None:
    return insert(links_of(lockset), lockset, spot, item, False)


def insert(links: Links, lockset: LockSet, spot: Spot, item: bytes, forward: bool) -> Spot | None:
    anchor, serial = spot
    while links.hold(lockset, anchor, serial):
        before = anchor if forward else links.step_back(lockset, anchor)
        if before == GONE:
            break
        after = links.step_forward(lockset, anchor) if forward else anchor
        node = links.pool.claim(before)
        if node:
            return node, links.splice(before, node, after, item)
        links.make_room(lockset)
    return None


def remove(lockset: LockSet, spot: Spot, unused: None) -> bytes | None:
    links = links_of(lockset)
    node, serial = spot
    before = links.step_back(lockset, node) if links.hold(lockset, node, serial) else GONE
    if before == GONE:
        return None
    return links.cut_out(lockset, before, node, links.step_forward(lockset, node))


def pop_first(lockset: LockSet, unused: None, also_unused: None) -> bytes | None:
    links = links_of(lockset)
    lockset.take(layout.HEAD, layout.WRITE)
    node = links.step_forward(lockset, layout.HEAD)
    if node == links.tail:
        return None
    return links.cut_out(lockset, layout.HEAD, node, links.step_forward(lockset, node))


def pop_last(lockset: LockSet, unused: None, also_unused: None) -> bytes | None:
    links = links_of(lockset)
    while True:
        lockset.take(links.tail, layout.WRITE)
        node = links.step_back(lockset, links.tail)
        if node == layout.HEAD:
            return None
        lockset.drop(links.tail)
        before = links.step_back(lockset, node)
        if before != GONE and links.step_forward(lockset, node) == links.tail:
            return links.cut_out(lockset, before, node, links.tail)
        lockset.drop_all()


def read(lockset: LockSet, spot: Spot, unused: None) -> bytes | None:
    links = links_of(lockset)
    node, serial = spot
    return links.item_of(node) if links.hold(lockset, node, serial) else None


def neighbour(lockset: LockSet, spot: Spot, forward: bool) -> tuple[int, int, bytes] | None:
    """Its number, serial and item."""
    links = links_of(lockset)
    node, serial = spot
    if not links.hold(lockset, node, serial):
        return None
    node = links.step_forward(lockset, node) if forward else links.step_back(lockset, node)
    return None if node == GONE else (node, links.serial_of(node), links.item_of(node))


def links_of(lockset: LockSet) -> Links:
    return lockset.structure  # type: ignore[return-value]
