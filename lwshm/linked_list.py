"""The linked list that users get, its nodes and its iterators."""

from array import array
from collections.abc import Iterator
from typing import Any

from ._handles.location import Location
from ._memory import layout
from ._structures import links
from ._structures.links import Links, Spot
from ._system import machine


class LinkedList:
    """A list of bytes that processes share. Get one from a Segment."""

    _links: Links
    _identity: tuple[int, int]
    _head: Spot
    _tail: Spot

    def __len__(self) -> int:
        return self._links.length()

    def append(self, item: bytes) -> "Node":
        """Add an item at the right-hand end."""
        return self._node(self._links.run(links.insert_before, self._tail, self._checked(item)))

    def appendleft(self, item: bytes) -> "Node":
        """Add an item at the left-hand end."""
        return self._node(self._links.run(links.insert_after, self._head, self._checked(item)))

    def insert_before(self, node: "Node", item: bytes) -> "Node":
        """Add an item just left of this node."""
        spot = self._spot_of(node)
        return self._node(self._links.run(links.insert_before, spot, self._checked(item)))

    def insert_after(self, node: "Node", item: bytes) -> "Node":
        """Add an item just right of this node."""
        spot = self._spot_of(node)
        return self._node(self._links.run(links.insert_after, spot, self._checked(item)))

    def remove(self, node: "Node") -> None:
        """Of all who remove one node, exactly one succeeds, and the rest get KeyError."""
        if self._links.run(links.remove, self._spot_of(node), None) is None:
            raise self._gone()

    def popleft(self) -> bytes:
        """Remove and give the leftmost item."""
        return self._popped(self._links.run(links.pop_first, None, None))

    def pop(self) -> bytes:
        """Remove and give the rightmost item."""
        return self._popped(self._links.run(links.pop_last, None, None))

    def __iter__(self) -> Iterator[bytes]:
        return steps_of(Walk(self, True, False))

    def __reversed__(self) -> Iterator[bytes]:
        return steps_of(Walk(self, False, False))

    def nodes(self) -> Iterator["Node"]:
        """The nodes, from left to right."""
        return steps_of(Walk(self, True, True))

    def __repr__(self) -> str:
        return f"<lwshm {self._links.title}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._links.origin.reduce()

    def _checked(self, item: object) -> bytes:
        return self._links.checked("item", item, layout.item_size_of(self._links.sizes))

    def _node(self, spot: Spot | None) -> "Node":
        if spot is None:
            raise self._gone()
        return node_at(self, spot)

    def _spot_of(self, given: object) -> Spot:
        if not isinstance(given, Node):
            raise TypeError(f"expected a node of the list, not {type(given).__name__}")
        node = given
        if node._list._identity != self._identity:
            raise ValueError(f"{node!r} is not a node of this list, {self!r}")
        return node._spot

    def _popped(self, item: bytes | None) -> bytes:
        if item is None:
            raise IndexError(f"{self._links.title} is empty")
        return item

    def _gone(self) -> KeyError:
        return KeyError(f"the node has been removed from {self._links.title}")


class Node:
    """One item's place in a list. It keeps no storage, and never comes to mean another item."""

    _list: LinkedList
    _spot: Spot

    @property
    def item(self) -> bytes:
        """KeyError once the node has been removed."""
        item: bytes | None = self._list._links.run(links.read, self._spot, None)
        if item is None:
            raise self._list._gone()
        return item

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Node):
            return NotImplemented
        return identity_of(self) == identity_of(other)

    def __hash__(self) -> int:
        return hash(identity_of(self))

    def __repr__(self) -> str:
        return f"<lwshm node {self._spot[0]} of {self._list._links.title}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return node_at, (self._list, self._spot)


machine.seal(LinkedList, "get a list from a Segment's linked_list()")
machine.seal(Node, "get a node from a linked list")


def make_list(location: Location, sizes: int, segment_identity: int) -> LinkedList:
    made = machine.blank(LinkedList)
    made._links, made._identity = Links(location, sizes), (segment_identity, location.offset)
    made._head, made._tail = (layout.HEAD, 0), (made._links.tail, 0)
    return made


def node_at(owner: LinkedList, spot: Spot) -> Node:
    if not 0 < spot[0] <= owner._links.capacity:
        raise ValueError(f"{owner!r} has no node {spot[0]}")
    node = machine.blank(Node)
    node._list = owner
    node._spot = spot
    return node


def identity_of(node: Node) -> tuple[object, Spot]:
    return node._list._identity, node._spot


class Walk:
    """Visits the items that were in the list when it began, and are still there when it comes.

    Shared memory knows nothing of it. It keeps a trail of the nodes that it has visited, and when
    the one that it stands on is gone, it goes on from the latest that is not. All that lies between
    there and its place is newer than the walk, and is passed over.
    """

    def __init__(self, owner: LinkedList, forward: bool, gives_nodes: bool) -> None:
        self.owner = owner
        self.links = self.owner._links
        self.forward = forward
        self.gives_nodes = gives_nodes
        self.began = self.links.last_birth()
        self.spot = self.owner._head if forward else self.owner._tail
        self.trail = array("Q", self.spot)  # a number and a serial for each
        self.moves = 0  # since it last went back

    def advance(self) -> "bytes | Node | None":
        while True:
            found = self.links.run(links.neighbour, self.spot, self.forward)
            if found is None:
                self.go_back()
                continue
            node, serial, item = found
            if self.links.is_end(node):
                return None
            passed, self.spot = self.spot, (node, serial)
            self.count_move(serial)
            if layout.birth_of(serial) <= self.began:
                # Or a loop that replaces each node would send the walk back over all the new ones.
                if passed != tuple(self.trail[-2:]):
                    self.trail.extend(passed)
                self.trail.extend(self.spot)
                return node_at(self.owner, self.spot) if self.gives_nodes else item
            if serial & (layout.BORN_LAST if self.forward else layout.BORN_FIRST):
                return None  # all beyond it is newer still, and could keep coming for ever

    def go_back(self) -> None:
        if self.spot == tuple(self.trail[-2:]):
            del self.trail[-2:]  # never the end that it began at, which cannot go
        self.spot = self.trail[-2], self.trail[-1]
        self.moves = 0

    def count_move(self, serial: int) -> None:
        self.moves += 1
        latest = self.links.last_birth()
        if layout.birth_of(serial) > latest:
            raise self.links.pool.broken("a node from the future")
        if self.moves + self.began > self.links.capacity + latest:  # more than there have been
            raise self.links.pool.broken("links that form a loop")


def steps_of(walk: Walk) -> Iterator[Any]:
    """As a generator, it refuses to run in two threads at once."""
    while (step := walk.advance()) is not None:
        yield step
