"""Whether a patient waiter should stay on its core, going by what its handle has seen before."""

from .._holders.holder import Holder
from .._holders.holds import Hold
from .._memory import layout
from .._slots.slots import Waiter
from .._system import machine
from .._words.word import Word
from . import waiting

SHORTEST_SPIN = 2_000
LONGEST_SPIN = 100_000  # about what a sleep and a wake-up cost, where the core has gone idle
PROBE_EVERY = 16  # failures, one spin is of full length, in case the holds have become shorter
PAUSES = 16  # between tries, each of which takes the word's cache line from its holder

# While others sleep, one that has been running for a turn sleeps too when it next finds the lock
# held. With many sleepers the turns are shorter, so that all have one long before they must queue.
TURN = 1_000_000
ROUND = 40_000_000

# A thread that takes the lock this often between two collisions does little else. The lock is then
# *saturated*: a second core only fights the first for the word, and it is quicker to take turns.
SATURATING_PERIOD = 1_000
MOST_COLLISIONS = 3


def should_make_way(word: Word, now: int) -> bool:
    """For a thread that has just found the lock held."""
    attrs = word.attrs
    if now - attrs.collided_at < (min(word.holds, ROUND) + 1) * SATURATING_PERIOD:
        attrs.collisions += 1
    else:
        attrs.collisions = min(0, attrs.collisions + 1)
        attrs.is_saturated = attrs.is_saturated and attrs.collisions < 0
    if attrs.collisions >= MOST_COLLISIONS:
        attrs.is_saturated = True
        return True
    turn = turn_of(word) // 2 if attrs.is_saturated else turn_of(word)
    return attrs.sleepers > 0 and now - attrs.turn_began > turn


def turn_of(word: Word) -> int:
    return min(TURN, ROUND // max(1, word.attrs.sleepers))


def start_turn(word: Word) -> None:
    # In a fight, the one who has had a turn gives up first.
    word.attrs.collisions = -2 * MOST_COLLISIONS
    word.attrs.turn_began = word.attrs.collided_at = machine.now()


def limit_turn(word: Word) -> None:
    """Its successor cannot be relied on to end it: that one may be waiting for this very core."""
    attrs = word.attrs
    if attrs.is_saturated and attrs.sleepers:
        attrs.turn_ends = attrs.turn_began + turn_of(word)


def spin(word: Word, hold: Hold, until: int) -> bool:
    while machine.now() < until and may_enter(word):
        machine.pause(PAUSES)
        if waiting.try_lock(word, hold):
            word.attrs.collided_at = machine.now()
            return True
    return False


def may_enter(word: Word) -> bool:
    return word.attrs.barges or not layout.has_queue(word.load())


def spin_briefly(word: Word, hold: Hold, end: int) -> bool:
    return spin(word, hold, min(end, machine.now() + SHORTEST_SPIN))


def spin_adaptively(word: Word, hold: Hold, end: int) -> bool:
    """For longer after each success, and for less after each failure."""
    attrs = word.attrs
    is_probe = attrs.failed_spins % PROBE_EVERY == PROBE_EVERY - 1
    limit = LONGEST_SPIN if is_probe else attrs.spin_limit
    if spin(word, hold, min(end, machine.now() + limit)):
        attrs.spin_limit = min(2 * limit + SHORTEST_SPIN, LONGEST_SPIN)
        attrs.failed_spins = 0
        return True
    if may_enter(word):  # or it was the queue that ended the spin
        attrs.spin_limit //= 2
        attrs.failed_spins += 1
    return False


def after_wakeup(word: Word, holder: Holder, hold: Hold, waiter: Waiter, end: int) -> bool:
    """If a saturated lock is still in use, its user first gets most of a turn to itself."""
    if word.attrs.is_saturated and is_in_use(word, hold):
        until = min(end, machine.now() + 3 * turn_of(word) // 4)
        machine.event_wait(waiter.address + layout.SLOT_EVENT, until)
        waiting.run_signal_handlers(holder)
    return waiting.try_lock(word, hold) or spin_adaptively(word, hold, end)


def is_in_use(word: Word, hold: Hold) -> bool:
    """Whether it is held at any time within a moment."""
    until = machine.now() + SHORTEST_SPIN
    while word.admits(word.load(), hold.asked):
        if machine.now() >= until:
            return False
        machine.pause(1)
    return True
