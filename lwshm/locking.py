"""The paper's lock and unlock, for every kind of word, and their undoing after an exception."""

from . import guard, layout, machine, steps, waiting, waitq
from .holds import Hold, Holder
from .word import Word

# A storm of raising signal handlers can cut the undoing too. An error that persists must get out.
UNDO_ATTEMPTS = 100


def lock(word: Word, holder: Holder, mode: int, timeout: int) -> Hold | None:
    """Take a lock that the thread neither holds nor awaits. None if the time runs out."""
    scope = word.family.scope
    try:
        hold = holder.add(word.key)
        hold.asked = mode
        hold.scope = scope
        if scope.closed:  # closed by another thread, which came too early to see the hold
            scope.open_waiters()
        value = word.load()
        if not layout.tail_of(value) and steps.enter(word, hold, value):
            return hold
        if waiting.contend(word, holder, hold, timeout):
            return hold
        holder.remove(hold)
        return None
    except BaseException:
        abandon(word, holder)
        raise


def unlock(word: Word, holder: Holder, hold: Hold) -> None:
    try:
        if steps.leave(word, hold):
            hand_off(word, holder, hold)
        holder.remove(hold)
    except BaseException:
        abandon(word, holder)
        raise


def downgrade(word: Word, holder: Holder, hold: Hold) -> None:
    """If this raises, the lock is no longer held."""
    try:
        hold.depth, depth = 0, hold.depth
        steps.downgrade(word, hold)
        hold.depth = depth
        hand_off(word, holder, hold)
    except BaseException:
        abandon(word, holder)
        raise


def hand_off(word: Word, holder: Holder, hold: Hold) -> None:
    # A release must not fail for want of a second slot, which would only serve to tidy the list.
    waiter = None if holder.waiter.busy else holder.lend_waiter(hold)
    waitq.tend(holder.slots, word, waiter)
    holder.take_back_waiter(hold)


def abandon(word: Word, holder: Holder) -> None:
    """End all that the thread has to do with this lock, at whichever point it was interrupted."""
    for _ in range(UNDO_ATTEMPTS):
        try:
            undo(word, holder)
            return
        except BaseException:  # the exception that began this is the one to report
            continue


def undo(word: Word, holder: Holder) -> None:
    hold = holder.find(word.key)
    if hold is None:
        return
    waiter = hold.waiter
    if word.family.scope.keeps is not None:  # or the word's memory may be gone
        if hold.depth:
            steps.leave(word, hold)
        # A step that was cut may or may not have changed the word. Like a death, that leaves it
        # to an audit.
        machine.store64(hold.record, 0)
        if waiter is not None and waiter.busy:
            guard.drop(waiter)
            if waiter.place:
                waitq.leave(holder.slots, word, waiter)
        holder.take_back_waiter(hold)
        hand_off(word, holder, hold)
    holder.remove(hold)
