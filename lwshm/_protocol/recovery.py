"""Audits: checking a word against the slots, and rebuilding it from them.

One mechanism serves for a dead owner, a dead reader in an anonymous count, a reused id, a word
left locked in a file by a reboot or a copy, and a stray write.
"""

from .._memory import layout
from .._slots import guard
from .._slots.census import Census
from .._slots.slots import Slots, Waiter
from .._words.word import Word
from . import accounts, handoff, parked, waitq

# Each departure or added permit spoils a census. The next audit tries again; a timeout cannot wait.
MOST_CENSUSES = 8
# After a recovery, so many waits begin with an audit. Each would otherwise sleep for 1 or 2 ms
# before its first, and one death can leave 100,000 locks.
EARLY_AUDITS = 64


def audit(slots: Slots, word: Word, waiter: Waiter) -> None:
    """Looking is free, so the word is only touched on a suspicion."""
    state = layout.state_of(word.load())
    if true_state(slots, word, state) == state:
        return
    if layout.state_of(word.load()) != state:  # its holder has simply left
        return
    outcome = guard.take_or_borrow(slots, waiter, word.key)
    if outcome == guard.REFUSED:
        return
    try:
        recount(slots, word)
        waitq.relink(slots, word)
    finally:
        if outcome == guard.BORROWED:
            # The interrupted repair has a stale census or list, and must not find its mark.
            word.mark(layout.LINKING)  # first, since UNLINKED does not replace FROZEN
            word.mark(layout.UNLINKED)
    guard.drop(waiter)
    handoff.wake_next(slots, word, None)
    parked.wake_oldest(slots, word, False)
    if word.attrs.algorithm.broadcasts:
        handoff.wake_all(slots, word)


def true_state(slots: Slots, word: Word, state: int) -> int:
    """What the state would be without the dead. A guess, since the word is not frozen."""
    if state == layout.FREE:
        return state
    algorithm = word.attrs.algorithm
    named = algorithm.named_holder(state) or word.attrs.last_holder
    # A barrier that counts too few hangs them all, and only a whole census shows that.
    if 0 < named <= slots.capacity and not algorithm.broadcasts:
        census = Census()
        census.count(slots, word.key, named)
        if algorithm.recovered(state, census) == state:
            return state
    census = Census()
    census.count_all(slots, word.key)
    word.attrs.last_holder = census.writer or census.last_reader or 1
    return algorithm.recovered(state, census)


def recount(slots: Slots, word: Word) -> None:
    """Under the guard: drop the holders that no live tag backs.

    Without the freeze, a reader could leave, be missed by the census and come back, and the CAS
    from one reader to none would succeed. With it, whoever enters clears the mark, which only the
    guard's holder sets, and whoever leaves changes the state for good. So the CAS succeeds only if
    the same threads held the lock throughout the census, and each of those has a tag.
    """
    word.mark(layout.FROZEN)  # left behind by a death, it means no more than UNLINKED
    for _ in range(MOST_CENSUSES):
        value = word.load()
        if layout.tail_of(value) != layout.FROZEN:
            return
        census = Census()
        census.count_all(slots, word.key)
        state = word.attrs.algorithm.recovered(layout.state_of(value), census)
        if word.cas(value, layout.make_word(state, layout.UNLINKED)):
            accounts.note_recount(slots, word, census, layout.state_of(value), state)
            census.strike_dead()
            if state != layout.state_of(value):
                expect_more_dead(slots, word.key)
            return


def expect_more_dead(slots: Slots, key: int) -> None:
    if slots.last_recovered not in (0, key):
        slots.early_audits = EARLY_AUDITS
    slots.last_recovered = key


def is_worth_an_early_audit(slots: Slots) -> bool:
    """For a wait that is about to begin. It is only a guess, and counts as one more made."""
    if not slots.early_audits:
        return False
    slots.early_audits -= 1
    if not slots.early_audits:
        slots.dead_tags.clear()
    return True
