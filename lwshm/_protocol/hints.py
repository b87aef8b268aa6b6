"""What the waiters for a lock tell each other to save time, in small tables of the segment.

Locks share the entries, older versions keep none of them, and a death can leave any stale. So each
is checked or bounded where it is read.
"""

from .._memory import layout
from .._slots.slots import Slots
from .._system import machine
from .._words.word import Word

# ---- Pace: whether a lock changes hands too fast for its waiters to keep their order
#
# Each release earns the lock SLOW_HOLD of credit, which runs out with time. So credit builds up
# only while holds are shorter than that. It carries a fast lock over a holder's preemption.

SLOW_HOLD = 2_000_000
FAST_CREDIT = 4 * SLOW_HOLD  # with less than this, a few short holds may have been chance
MOST_CREDIT = FAST_CREDIT + 24_000_000  # several time slices of a busy host
# A handle's holds since its last report count only if that was this recent.
REPORT_LIFE = 100_000_000


def report_pace(slots: Slots, word: Word, now: int, is_release: bool) -> None:
    """The fast paths only count their holds, and the slow ones pass the count on."""
    earned = 0
    if now - word.reported_at < REPORT_LIFE:
        earned = word.reported_at + min(word.holds, MOST_CREDIT) * SLOW_HOLD - now
    word.reported_at, word.holds = now, 0
    if not is_release and earned < FAST_CREDIT:
        return
    time, hashed = now - slots.liveness.clock_offset, layout.hint_hash(word.key)
    field = pace_field(slots, hashed, time)
    pace = machine.load64(field)
    old = credit_in(pace, time) if layout.is_pace_of(pace, hashed) else 0
    new = min(max(earned, old + SLOW_HOLD if is_release else old), MOST_CREDIT)
    if new - old > SLOW_HOLD // 2:  # or the cores would fight over this line too
        machine.store64(field, layout.make_pace(hashed, time + new))


def fast_until(slots: Slots, word: Word, now: int) -> int:
    """When the lock will count as slow, unless it changes hands meanwhile."""
    time, hashed = now - slots.liveness.clock_offset, layout.hint_hash(word.key)
    pace = machine.load64(pace_field(slots, hashed, time))
    return now - FAST_CREDIT + (credit_in(pace, time) if layout.is_pace_of(pace, hashed) else 0)


def pace_field(slots: Slots, hashed: int, time: int) -> int:
    """The lock's own, or else the neighbour with the least to lose."""
    group = (hashed >> 20) % (layout.PACE_COUNT // layout.PACES_PER_LOCK)
    poorest = first = slots.arena.base + layout.PACES + 8 * layout.PACES_PER_LOCK * group
    least = MOST_CREDIT
    for position in range(layout.PACES_PER_LOCK):
        pace = machine.load64(first + 8 * position)
        if layout.is_pace_of(pace, hashed):
            return first + 8 * position
        if credit_in(pace, time) < least:
            poorest, least = first + 8 * position, credit_in(pace, time)
    return poorest


def credit_in(pace: int, time: int) -> int:
    credit = layout.pace_after(pace, time)
    return credit if credit <= MOST_CREDIT + SLOW_HOLD else 0  # its writer's clock was read later


# ---- Long queues


def front_field(slots: Slots, word: Word) -> int:
    """It names a waiter only while nobody in that one's queue may go out of order."""
    return slots.arena.base + layout.FRONTS + 8 * position_of(word)


def forget_front(slots: Slots, word: Word) -> None:
    """Once a waiter may go out of order. It also spoils any search for the front under way."""
    field = front_field(slots, word)
    while True:
        front = machine.load64(field)
        if machine.cas64(field, front, layout.next_front(front, 0)):
            return


def watch_field(slots: Slots, word: Word) -> int:
    return slots.arena.base + layout.WATCHES + 8 * position_of(word)


def position_of(word: Word) -> int:
    return (layout.hint_hash(word.key) >> 20) % layout.FRONT_COUNT
