"""Waiting outside the queue, which is where a busy lock's waiters spend nearly all their time.

A queue that never drains costs a context switch for every hold, while the lock stands idle. So a
newcomer is first *patient*: it spins if that has paid before, and then sleeps until a release wakes
it. It never passes a waiter that has a place, but those who are running may pass it.

With the default patience, it takes a place in the queue, and so keeps them out,
- after PATIENCE, if the lock changes hands slowly;
- once it has been woken in vain a few times, which only the oldest sleepers are;
- and after LONGEST_PATIENCE at the latest.
"""

from .._holders.holder import Holder
from .._holders.holds import Hold
from .._memory import layout
from .._slots.slots import Slots, Waiter
from .._system import machine
from .._words.word import Word
from . import accounts, handoff, hints, parked, spinning, waiting

PATIENCE = 2_000_000
MOST_DEFEATS = 8

# A sleep that no release ends is for audits, and for wake-ups that have died with their sender.
SLEEP_PER_ELDER = 2_000_000
LONG_SLEEP_PER_ELDER = 250_000  # where there are so many that their timers would load the host
# When several reach the end of their patience at once, each gives its elders this long to go first.
COURTESY = 200_000
MOST_COURTESIES = 20

AWAKE = 2  # in SLOT_RUNG: it needs no waking, and has not been woken for the sake of others


def wait(word: Word, holder: Holder, hold: Hold, waiter: Waiter, deadline: int) -> bool:
    """False when it is time to queue or to give up. Follow either with `withdraw`."""
    slots, attrs = holder.slots, word.attrs
    # A mark can outlast the last waiter, and a biased reader may pass those that there are.
    worth_a_look = attrs.read_bias or layout.is_mark(layout.tail_of(word.load()))
    if worth_a_look and waiting.try_in_turn(slots, word, hold, waiter):
        return True
    if not attrs.patience:
        return False
    start = machine.now()
    patience = parked.LONGEST_PATIENCE if is_adaptive(word) else attrs.patience
    end = min(deadline, waiting.deadline_after(patience))
    spins = not spinning.should_make_way(word, start)
    hints.report_pace(slots, word, start, False)
    if spins and spinning.spin_briefly(word, hold, end):
        return True
    announce(slots, word, hold, waiter, start)
    if spins and spinning.spin_adaptively(word, hold, end):
        machine.store64(waiter.address + layout.SLOT_WANTS, 0)
        waiter.since = 0  # nobody has counted on it, so there is nothing to pass on
        return True
    entered = sleep(word, holder, hold, waiter, start, end)
    spinning.start_turn(word)
    return entered


def is_adaptive(word: Word) -> bool:
    return word.attrs.patience < 0


def announce(slots: Slots, word: Word, hold: Hold, waiter: Waiter, start: int) -> None:
    waiter.since = max(1, start - slots.liveness.clock_offset)
    wants = layout.make_tag(word.key, hold.asked, layout.PATIENT)
    machine.store64(waiter.address + layout.SLOT_RUNG, AWAKE)
    machine.store64(waiter.address + layout.SLOT_SINCE, waiter.since)
    machine.store64(waiter.address + layout.SLOT_WANTS, wants)


def sleep(word: Word, holder: Holder, hold: Hold, waiter: Waiter, start: int, end: int) -> bool:
    slots, rung = holder.slots, waiter.address + layout.SLOT_RUNG
    defeats = courtesies = 0
    next_audit = start + PATIENCE
    was_woken = False
    while True:
        # Before the look, and by CAS: whoever changes the word after that finds us asleep.
        machine.cas64(rung, machine.load64(rung), 0)
        now = machine.now()
        is_relieved = not was_woken and now < end and parked.has_successor(slots, word)
        if not is_relieved and waiting.try_in_turn(slots, word, hold, waiter):
            return True
        if not is_relieved and now >= next_audit:
            next_audit = now + handoff.FRONT_SLICE
            if waiting.audit_and_try(slots, word, hold, waiter):
                return True
            accounts.watch_wait(slots, word, waiter, now)
        defeats += was_woken
        until, elders = end, count_elders(slots, word, waiter)
        if is_adaptive(word):
            if defeats >= MOST_DEFEATS:
                return False
            until = min(end, max(start + PATIENCE, hints.fast_until(slots, word, now)))
        if now >= until:
            if now >= end or courtesies >= MOST_COURTESIES or not elders:
                return False
            courtesies += 1
            until = min(end, now + COURTESY * elders)
        was_woken = False
        word.attrs.sleepers = elders
        if is_relieved or parked.prepare_to_sleep(word, hold.asked):
            longest = max(handoff.FRONT_SLICE, LONG_SLEEP_PER_ELDER * elders)
            until = min(until, now + min(SLEEP_PER_ELDER * (elders + 1), longest))
            machine.event_wait(waiter.address + layout.SLOT_EVENT, until)
            waiting.run_signal_handlers(holder)
            was_woken = slots.is_rung(waiter.id)
        if was_woken and spinning.after_wakeup(word, holder, hold, waiter, end):
            return True


def count_elders(slots: Slots, word: Word, waiter: Waiter) -> int:
    """The patient waiters that came before this one, dead or alive, but not long before."""
    elders = 0
    for slot_id in range(1, slots.used() + 1):
        if parked.wants_of(slots, slot_id, word.key):
            elders += 0 < waiter.since - parked.since_of(slots, slot_id) < parked.LONGEST_PATIENCE
    return elders


def withdraw(slots: Slots, word: Word, waiter: Waiter) -> None:
    """If it has not queued: stop being patient, and see that those who still are will be woken."""
    if waiter.since:
        parked.stop_wanting(waiter)
        if layout.has_queue(word.load()):
            handoff.wake_next(slots, word, waiter)
        elif parked.has_successor(slots, word):
            word.attrs.sleepers = max(1, word.attrs.sleepers)
        else:
            parked.wake_oldest(slots, word, False)
        spinning.limit_turn(word)


def stand_aside(slots: Slots, word: Word, waiter: Waiter) -> None:
    """While a signal handler has its thread, it can act on no wake-up, past or future."""
    rung = waiter.address + layout.SLOT_RUNG
    while not machine.cas64(rung, machine.load64(rung), AWAKE):
        pass
    parked.wake_oldest(slots, word, False)
