"""The paper's toolkit for building further primitives: a segment's waiters, and atomic words."""

from typing import Any

from ._slots.scope import Scope
from ._system import machine
from ._system.arguments import whole_number
from ._words.options import Origin
from .waiters import DomainWaiter, id_in


class AtomicWord:
    """An unsigned integer in shared memory. Every operation is sequentially consistent."""

    def __init__(self, origin: Origin, scope: Scope, address: int, size: int) -> None:
        self._origin = origin
        self._scope = scope
        self._address = address
        self._size = size
        self._most = int.from_bytes(b"\xff" * size, "little")

    def load(self) -> int:
        memory = self._scope.borrow()
        value = machine.load(self._address, self._size)
        del memory
        return value

    def store(self, value: int) -> None:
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

    def __init__(self, segment: object, scope: Scope) -> None:
        self._segment = segment
        self._scope = scope

    def get_waiter(self) -> DomainWaiter:
        """The current thread's own, which lasts until the thread ends."""
        return DomainWaiter(self._scope, self._scope.open_registry().current().waiter.id)

    def alloc_waiter(self) -> DomainWaiter:
        """A further one, which lasts until it is freed or this process leaves the segment."""
        return DomainWaiter(self._scope, self._scope.open_registry().allocate())

    def free_waiter(self, waiter: DomainWaiter) -> None:
        if not isinstance(waiter, DomainWaiter):
            raise TypeError(f"expected a waiter, not {type(waiter).__name__}")
        if not self._scope.open_registry().deallocate(id_in(waiter, self._scope)):
            raise ValueError(f"{waiter!r} is not one that this process has allocated and not freed")

    def id2waiter(self, id: int) -> DomainWaiter:
        most = self._scope.open_registry().slots.capacity
        return DomainWaiter(self._scope, whole_number("a waiter's id", id, 1, most))

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._segment, "domain")
