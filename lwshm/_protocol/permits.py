"""A semaphore's lent permits. A block may end in any thread, so they belong to the process.

One is as good as another: a block that ends returns one of its own thread's, or else anyone's.
Each holder keeps its own in a pool, a list from which taking one is atomic. Only the compiled fast
path leaves its permit out of the pool, and there no other thread can come between two lines.
"""

import contextlib

from .._holders.holder import Holder
from .._holders.holds import Hold
from .._memory import layout
from .._system import machine
from .._words.word import Word
from . import handoff, locking, steps

RETURN = layout.READ
KEEP = layout.WRITE  # the loan ends, and the permit is gone


def pool_entered(holder: Holder, key: int) -> None:
    hold = holder.holds.find(key)
    if machine.NATIVE and hold is not None and hold.depth and hold.waiter is None:
        holder.holds.pool_permit(hold, key)


def take_from_pool(holder: Holder, key: int) -> Hold | None:
    pool_entered(holder, key)
    return holder.holds.pop_permit(key)


def note_taken_within(holder: Holder, key: int) -> None:
    """If the thread is in a block, its next `release` is for this permit, and not the block's."""
    pool_entered(holder, key)
    for hold in holder.holds.permits.get(key, [])[:1]:  # the outermost, which ends last
        hold.taken_within += 1


def forget_taken_within(holder: Holder, key: int) -> bool:
    for hold in holder.holds.permits.get(key, [])[:1]:
        if hold.taken_within:
            hold.taken_within -= 1
            return True
    return False


def end_own(word: Word, holder: Holder, ending: int) -> bool:
    """For the holder's own thread. False if neither it nor a deputy has a permit."""
    for each in holder.with_deputies():  # noqa: SIM110 (compiled, a generator is slower)
        if end_one_of(word, each, ending):
            return True
    return False


def end_one_of(word: Word, holder: Holder, ending: int) -> bool:
    pool_entered(holder, word.key)
    try:  # not `pop_permit`: an interrupt just after a call would lose what it gave
        pool = holder.holds.permits[word.key]
        hold = pool[-1]
        del pool[-1]
    except LookupError:
        holder.holds.drop_pool_if_empty(word.key)
        return False
    hold.mode = ending
    try:
        holder.holds.drop_pool_if_empty(word.key)
        if holder.holds.find(word.key) is None:
            holder.holds.rekey(hold, word.key)
            locking.unlock(word, holder, hold)
        else:  # it is waiting for the next, and the undoing of an interrupt would end that wait
            leave_aside(word, holder, hold)
    except BaseException:
        if hold.depth:  # an interrupt came first, and nothing else can find it now
            leave_aside(word, holder, hold)
        raise
    return True


def end_anothers(word: Word, ending: int) -> bool:
    """False if no thread of the process has a permit. Tasks and detached holds keep theirs."""
    registry = word.attrs.scope.open_registry()
    searched = None
    while True:  # until no permit can have moved behind the search
        counts = {each: times_pooled(each) for each in registry.all_holders()}
        if counts == searched:
            return False
        for holder in counts:
            if holder.shares_permits() and end_aside(word, holder, ending):
                return True
        searched = counts


def times_pooled(holder: Holder) -> int:
    return holder.holds.permits_pooled


def end_aside(word: Word, holder: Holder, ending: int) -> bool:
    hold = take_from_pool(holder, word.key)
    if hold is None:
        return False
    hold.mode = ending
    try:
        leave_aside(word, holder, hold)
    finally:
        # Its thread may have ended since the holder was found.
        orphan = word.attrs.scope.open_registry().orphans.get(holder.holds)
        if orphan is not None:
            orphan.unregister_if_idle()
    return True


def exit_block(word: Word, ending: int) -> bool:
    """False if this block has no permit to return, and was not open when the process was forked."""
    registry = word.attrs.scope.open_registry()
    if end_own(word, registry.known(), ending):
        return True
    if registry.inherited.is_in_inherited_call() and registry.inherited.leave(word.key):
        return True
    if registry.released_early.get(word.key):
        # One open block has no permit, and this may as well be it.
        with contextlib.suppress(IndexError):
            registry.released_early[word.key].pop()
            return False
    return end_anothers(word, ending) or registry.inherited.leave(word.key)


def leave_aside(word: Word, holder: Holder, hold: Hold) -> None:
    """Without the holder's waiter. Its slot stays until the hold is removed."""
    memory = word.attrs.scope.keeps
    try:
        steps.leave(word, hold)
    except BaseException:  # like a death, that leaves it to an audit
        machine.store64(hold.tag, 0)
        raise
    finally:
        holder.holds.remove(hold)
    handoff.after_release(holder.slots, word, None)
    del memory
