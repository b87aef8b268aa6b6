"""A lock word in memory, and what each kind of lock must say about its states."""

from . import layout, machine
from .census import Census
from .scope import Scope


class Algorithm:
    """The state half of a word, as pure functions. The tail half is the same for every kind."""

    kind: int

    def entered(self, state: int, mode: int, holder_id: int) -> int:
        """The state once this holder is in, or BLOCKED. Entering on NOTICE is always exclusive."""
        raise NotImplementedError

    def left(self, state: int, mode: int, holder_id: int) -> int:
        """The state once this holder is out. One that does not count it is left as it is."""
        raise NotImplementedError

    def named_holder(self, state: int) -> int:
        """The id of the holder, if the state names it, or else 0."""
        return 0

    def mended(self, state: int, census: Census) -> int:
        """The state without the holders that no live record backs."""
        raise NotImplementedError


class Family:
    """What the handles of an array have in common, so that making one is cheap."""

    def __init__(self, scope: Scope, algorithm: Algorithm, patience: int) -> None:
        self.scope = scope
        self.algorithm = algorithm
        self.patience = patience
        self.recent = self.scope.open_waiters().nobody.first  # of the thread that came last


class Word:
    address: int
    key: int
    family: Family

    def load(self) -> int:
        return machine.load32(self.address)

    def cas(self, old: int, new: int) -> bool:
        return machine.cas32(self.address, old, new)

    def admits(self, value: int, mode: int) -> bool:
        """Whether the holders leave room for one more, whoever is waiting."""
        return self.family.algorithm.entered(layout.state_of(value), mode, 1) != layout.BLOCKED

    def mark(self, mark: int) -> None:
        """Drop the list for a mark. The waiters keep their order, which is in their tickets."""
        while True:
            value = self.load()
            # Only entering spoils a recount, and a thaw leaves the queue unlinked anyway.
            if mark == layout.UNLINKED and layout.tail_of(value) == layout.FROZEN:
                return
            if self.cas(value, layout.with_tail(value, mark)):
                return
