"""The paper's toolkit for building further primitives: a segment's waiters, and atomic words."""

from typing import Any

from ._holders.scope import Scope
from ._system import machine
from ._system.arguments import whole_number
from ._words.options import Origin
from .waiters import DomainWaiter, id_in, make_waiter


class AtomicWord:
    """An unsigned integer in shared memory. Every operation is sequentially consistent."""

    _origin: Origin
    _scope: Scope
    _address: int
    _size: int
    _most: int

    def load(self) -> int:
        """The word's value."""
        memory = self._scope.borrow()
        value = machine.load(self._address, self._size)
        del memory
        return value

    def store(self, value: int) -> None:
        """Set the word. Raises ValueError if the value does not fit in it."""
        while not self.cas(self.load(), value):
            pass

    def cas(self, old: int, new: int) -> bool:
        """Store `new` if the word holds `old`, and say whether it did."""
        old = whole_number("a word's value", old, 0, self._most)
        new = whole_number("a word's value", new, 0, self._most)
        memory = self._scope.borrow()
        swapped = machine.cas(self._address, self._size, old, new)
        del memory
        return swapped

    def __reduce__(self) -> tuple[Any, ...]:
        return self._origin.reduce()


class Domain:
    """A segment's waiters."""

    _segment: object
    _scope: Scope

    def get_waiter(self) -> DomainWaiter:
        """The current thread's own, which lasts until the thread ends."""
        return make_waiter(self._scope, self._scope.open_registry().current().waiter.id)

    def alloc_waiter(self) -> DomainWaiter:
        """A further one, which lasts until it is freed or this process leaves the segment."""
        return make_waiter(self._scope, self._scope.open_registry().allocate())

    def free_waiter(self, waiter: DomainWaiter) -> None:
        """Give back one from `alloc_waiter`. Raises ValueError for any other waiter."""
        if not isinstance(waiter, DomainWaiter):
            raise TypeError(f"expected a waiter, not {type(waiter).__name__}")
        if not self._scope.open_registry().deallocate(id_in(waiter, self._scope)):
            raise ValueError(f"{waiter!r} is not one that this process has allocated and not freed")

    def id2waiter(self, id: int) -> DomainWaiter:
        """The waiter with this id, in any process. Raises ValueError if none could have it."""
        most = self._scope.open_registry().slots.capacity
        return make_waiter(self._scope, whole_number("a waiter's id", id, 1, most))

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._segment, "domain")


machine.seal(AtomicWord, "get an atomic word from a Region's word()")
machine.seal(Domain, "get a domain from a Segment, as its `domain`")


def make_word(origin: Origin, scope: Scope, address: int, size: int) -> AtomicWord:
    word = machine.blank(AtomicWord)
    word._origin, word._scope, word._address, word._size = origin, scope, address, size
    word._most = int.from_bytes(b"\xff" * size, "little")
    return word


def make_domain(segment: object, scope: Scope) -> Domain:
    domain = machine.blank(Domain)
    domain._segment, domain._scope = segment, scope
    return domain
