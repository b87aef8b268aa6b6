"""A lock word in memory, and what each kind of lock must say about its states."""

from .._history.storage import History
from .._holders.scope import Scope
from .._memory import layout
from .._slots.census import Census
from .._system import machine
from .options import Options

# Those that only their holder can release.
OWNED_KINDS = frozenset(
    (
        layout.KIND_MUTEX,
        layout.KIND_MUTEX_2,
        layout.KIND_MUTEX_1,
        layout.KIND_MONITOR,
        layout.KIND_RWLOCK,
    )
)


class Algorithm:
    """The state half of a word, as pure functions. The tail half is the same for every kind."""

    def __init__(self, kind: int, size: int, broadcasts: bool = False) -> None:
        self.kind = kind
        self.size = size
        self.broadcasts = broadcasts  # a departure or a repair can be news to every waiter

    def after_enter(self, state: int, mode: int, holder_id: int) -> int:
        """The state once this holder is in, or BLOCKED. Entering on NOTICE is always exclusive."""
        raise NotImplementedError

    def after_leave(self, state: int, mode: int, holder_id: int) -> int:
        """The state once this holder is out. One that does not count it is left as it is."""
        raise NotImplementedError

    def may_unblock(self, before: int, after: int) -> bool:
        """Whether a departure may let a waiter in. It is safe to be wrong by saying yes."""
        return True

    def watched_part(self, state: int) -> int:
        """The part of the state whose change is news to those who wait without entering."""
        return 0

    def named_holder(self, state: int) -> int:
        """The id of the holder, if the state names it, or else 0."""
        return 0

    def recovered(self, state: int, census: Census) -> int:
        """The state without the holders that no live tag backs."""
        raise NotImplementedError


class Attributes:
    """What the handles of an array have in common, so that making one is cheap."""

    def __init__(self, scope: Scope, algorithm: Algorithm, options: Options) -> None:
        self.scope = scope
        self.algorithm = algorithm
        self.patience = options.patience
        self.spin = options.spin
        # What its waiters have learnt; see `spinning` and `parked`.
        self.spin_limit = self.failed_spins = 0
        self.collisions = self.collided_at = 0  # times in a row that it was soon found held again
        self.is_saturated = False
        self.sleepers = 0  # patient ones, woken or not, when they were last counted
        self.turn_began = self.last_wake = 0
        self.turn_ends = self.holds_in_turn = 0  # only while it is saturated
        self.barges = not options.handoff
        self.last_holder = 1  # the id that an audit tries before it scans every slot
        self.audited_key = self.audited_at = 0  # see operation.was_just_audited
        self.named_holders: tuple[int, int, int, str] | None = None  # see handle.held_by
        self.skips_left = 0  # see handoff.can_be_skipped
        self.read_bias = options.read_bias
        self.recursive = options.recursive
        self.policy = options.policy  # None for first in, first out
        self.segment = self.scope.open_registry().number  # see machine.thread_holder
        self.trace_switch = self.scope.open_registry().slots.history.switch
        self.is_family = False  # its locks' waits add up under one name
        # What an entry makes of a word that is all zero; see steps.enter_fast.
        self.is_owned = algorithm.kind in OWNED_KINDS
        if self.is_owned:
            self.first_read = first_entry(algorithm, layout.READ, 0)
            self.first_write = first_entry(algorithm, layout.WRITE, 0)
            self.per_id = first_entry(algorithm, layout.WRITE, 1) - self.first_write

    def is_turn_over(self) -> bool:
        """Then even a free lock is left to the sleeper who is next."""
        if self.turn_ends > 0:
            self.holds_in_turn += 1  # the clock would add a fifth to each
            if not self.holds_in_turn & 15 and machine.now() > self.turn_ends:
                self.turn_ends = -1
        return self.turn_ends < 0


def first_entry(algorithm: Algorithm, mode: int, holder_id: int) -> int:
    state = algorithm.after_enter(layout.FREE, mode, holder_id)
    return layout.narrow(layout.make_word(state, 0), algorithm.size)


class Word:
    address: int
    size: int
    key: int
    attrs: Attributes
    holds: int  # through this handle, since `reported_at`; see hints.report_pace
    reported_at: int

    def load(self) -> int:
        """Its value, widened so that every size of word has one form."""
        return layout.widen(machine.load(self.address, self.size), self.size)

    def cas(self, old: int, new: int) -> bool:
        """Store `new` if it holds `old`, both as `load` gives them, and say whether it did."""
        size = self.size
        return machine.cas(self.address, size, layout.narrow(old, size), layout.narrow(new, size))

    def admits(self, value: int, mode: int) -> bool:
        """Whether the holders leave room for one more, whoever is waiting."""
        return self.attrs.algorithm.after_enter(layout.state_of(value), mode, 1) != layout.BLOCKED

    def _alias(self) -> int:
        """0, or for a lock that moves from word to word, an odd number that stays with it."""
        return 0

    def _group(self, history: History) -> int:
        """The id of the row in which its waits add up."""
        return self.key

    def _suffix(self, history: History) -> str:
        """What follows its group's name in its own. Empty if its key will always tell."""
        return ""

    def _caption(self, history: History) -> str:
        """Its whole name, likewise."""
        return ""

    def mark(self, mark: int) -> None:
        """Drop the list for a mark. The waiters keep their order, which is in their tickets."""
        while True:
            value = self.load()
            # Only entering spoils a recount, and a thaw leaves the queue unlinked anyway.
            if mark == layout.UNLINKED and layout.tail_of(value) == layout.FROZEN:
                return
            if self.cas(value, layout.with_tail(value, mark)):
                return


def identity_of(word: Word) -> int:
    """What a block over it is filed under, since a block can outlast its hold."""
    return word._alias() or word.key


machine.seal(Word, "get a lock from a Segment or a Region")
