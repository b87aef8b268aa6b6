"""The semaphore object. A permit taken by `with` is lent; one taken by `acquire` is just gone."""

from ._handles import handle, ownership
from ._handles.location import Location
from ._handles.lockable import Lockable
from ._memory import layout
from ._protocol import handoff, permits, recovery
from ._system import machine
from ._system.arguments import timeout_of, whole_number
from ._words.semaphore import SEMAPHORE
from .errors import LimitError

ONE = 1


class Semaphore(Lockable):
    """A fair counting semaphore. Get one from a Segment or a Region."""

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        """Take one from the count. It does not come back if this process dies."""
        nanoseconds = timeout_of(blocking, timeout)
        memory = self.attrs.scope.borrow()
        is_taken = take_at_once(self)
        del memory
        return is_taken or take_for_good(self, nanoseconds)

    def release(self, n: int = 1) -> None:
        """Add to the count. Any thread may."""
        memory = self.attrs.scope.borrow()
        count = 1 if n is ONE else whole_number("n", n, 1, layout.MAX_FREE_PERMITS)
        if not add(self, count, layout.MAX_FREE_PERMITS):
            raise LimitError(
                f"{handle.title(self)} counts to {layout.MAX_FREE_PERMITS:,}; release fewer"
            )
        del memory

    @property
    def value(self) -> int:
        """The permits that nobody alive has, including any being handed to a waiter."""
        state = handle.state_of(self)
        if layout.lent_of(state):
            state = recovery.true_state(self.attrs.scope.open_registry().slots, self, state)
        return layout.free_of(state)


machine.own_methods(Semaphore)


def make_semaphore(location: Location) -> Semaphore:
    semaphore = machine.blank(Semaphore)
    handle.bind(semaphore, location.source(SEMAPHORE), 0, layout.READ)
    return semaphore


def take_for_good(semaphore: Semaphore, timeout: int) -> bool:
    if not ownership.acquire(semaphore, timeout):
        return False
    # The end of another thread's block may have taken this one. Then that block's is left.
    if not permits.end_own(semaphore, semaphore.attrs.scope.open_registry().known(), permits.KEEP):
        permits.end_anothers(semaphore, permits.KEEP)
    return True


def add(semaphore: Semaphore, count: int, most_free: int) -> bool:
    while True:
        value = semaphore.load()
        free, lent = layout.free_of(layout.state_of(value)), layout.lent_of(layout.state_of(value))
        if free + count > most_free or free + lent + count > layout.MAX_FREE_PERMITS:
            return False
        if semaphore.cas(value, layout.with_state(value, layout.make_permits(free + count, lent))):
            handoff.after_release(semaphore.attrs.scope.open_registry().slots, semaphore, None)
            return True


def take_at_once(semaphore: Semaphore) -> bool:
    """With no queue, a permit that is not lent needs no tag."""
    value = semaphore.load()
    free, lent = layout.free_of(layout.state_of(value)), layout.lent_of(layout.state_of(value))
    if not free or layout.has_queue(value):
        return False
    return semaphore.cas(value, layout.with_state(value, layout.make_permits(free - 1, lent)))


def take_one(semaphore: Semaphore, timeout: int) -> bool:
    """`multiprocessing`'s acquire. Inside a block, it must leave that block a permit on loan."""
    registry = semaphore.attrs.scope.open_registry()
    if registry.released_early and registry.released_early.get(semaphore.key):
        if not ownership.acquire(semaphore, timeout):
            return False
        del registry.released_early[semaphore.key][-1:]
        return True
    if not (take_at_once(semaphore) or take_for_good(semaphore, timeout)):
        return False
    holder = registry.known()
    if not holder.holds.is_idle():
        permits.note_taken_within(holder, semaphore.key)
    return True


def give_one(semaphore: Semaphore, most_free: int, ends_block: bool) -> None:
    """`multiprocessing`'s release, which is the same in a `with` block as at its end."""
    fits = layout.free_of(layout.state_of(semaphore.load())) < most_free
    ending = permits.RETURN if fits else permits.KEEP
    registry = semaphore.attrs.scope.open_registry()
    if ends_block and not fits and registry.inherited.blocks.get(semaphore.key):
        fits = True  # the block is the parent's, which may have ended its own
    if ends_block:
        was_lent = permits.exit_block(semaphore, ending)
    else:
        holder = registry.known()
        may_have_one = holder.deputy is not None or not holder.holds.is_idle()
        if may_have_one and permits.forget_taken_within(holder, semaphore.key):
            may_have_one = False
        was_lent = may_have_one and permits.end_own(semaphore, holder, ending)
        if was_lent:
            registry.released_early.setdefault(semaphore.key, []).append(None)
    if not was_lent:
        fits = add(semaphore, 1, most_free)
    if not fits:
        raise ValueError("semaphore or lock released too many times")
