"""Waiting in the queue: joining it, sleeping until it is one's turn, and audits on the way."""

from .._holders.holder import Holder
from .._holders.holds import Hold
from .._memory import layout
from .._slots.slots import Slots, Waiter
from .._system import arguments, machine
from .._words.word import Word
from ..errors import LwshmError
from . import accounts, deadlock, handoff, recovery, steps, waitq
from .waitq import QueueEntry

FOREVER = arguments.FOREVER

# A short hold on another core is over sooner than a yield.
SPINS = 4
PAUSES_PER_SPIN = 16
# In case the reply is quick, a condition's waiter polls for about as long as a wake-up takes.
REPLY_POLL = 40_000
# Sleeps start short, for a holder that was dead all along, and then double.
FIRST_SLICE = 1_000_000
# Those behind only stand in for dead waiters in front, there may be hundreds of them, and waking
# an idle core can cost 0.1 ms. So each place back sleeps longer.
SLICE_PER_PLACE = 100_000_000
LONGEST_SLICE = 1_000_000_000
# Far longer than a policy needs, even on a busy machine. After it, the oldest waiter goes.
POLICY_GRACE = 500_000_000
# Most waits are over before their first search for a deadlock. With the longest slice, the
# interval leaves half a second of the two within which one is to be broken.
FIRST_SEARCH = 100_000_000
SEARCH_INTERVAL = 400_000_000

# What `recheck` gives in place of a time:
OVER = 0
EXPIRED = 1


def deadline_after(timeout: int) -> int:
    now = machine.now()
    return FOREVER if timeout > FOREVER - now else now + timeout


def has_passed(deadline: int) -> bool:
    return machine.now() >= deadline


def time_left(deadline: int, timeout: int) -> int:
    """What remains of a timeout. Only one that was 0 from the start, a try-lock, gives 0."""
    return timeout if timeout in (0, FOREVER) else max(1, deadline - machine.now())


def audit_and_try(slots: Slots, word: Word, hold: Hold, waiter: Waiter) -> bool:
    """An audit and a try, in place of a wait."""
    recovery.audit(slots, word, waiter)
    if waiter.place:
        check_place(slots, word, waiter)
    return try_in_turn(slots, word, hold, waiter)


def relax(holder: Holder, tries: int) -> None:
    if tries < SPINS:
        machine.pause(PAUSES_PER_SPIN)
    else:
        machine.yield_cpu()
        run_signal_handlers(holder)


def enqueue(slots: Slots, word: Word, hold: Hold, waiter: Waiter) -> None:
    waitq.enqueue(slots, word, waiter, wants_of(word, hold))
    if hold.asked == layout.UPGRADE:
        # A later upgrader may have looked before we had joined.
        handoff.wake_next(slots, word, waiter)


def dequeue(slots: Slots, word: Word, waiter: Waiter, has_entered: bool) -> None:
    waitq.dequeue(slots, word, waiter)
    handoff.after_dequeue(slots, word, waiter, has_entered)


def park(word: Word, holder: Holder, hold: Hold, waiter: Waiter, deadline: int) -> bool:
    """A thread's sleeps. A task has the same, on its loop."""
    prepare_to_park(word, hold, waiter)
    spin = word.attrs.spin
    spin_until = deadline_after(spin if has_holder(word, hold) else max(spin, REPLY_POLL))
    tries = 0
    while True:
        until = recheck(word, holder, hold, waiter, deadline)
        if until in (OVER, EXPIRED):
            return until == OVER
        if spin_until > machine.now():
            relax(holder, tries)
            tries += 1
        else:
            machine.event_wait(waiter.address + layout.SLOT_EVENT, until)
            run_signal_handlers(holder)
            after_wakeup(word, hold, waiter)


def prepare_to_park(word: Word, hold: Hold, waiter: Waiter) -> None:
    now = machine.now()
    waiter.slice = FIRST_SLICE if has_holder(word, hold) else LONGEST_SLICE
    if waiter.is_far_back and hold.asked != layout.NOTIFICATION:
        waiter.slice = max(waiter.slice, SLICE_PER_PLACE)
    waiter.next_audit = now + waiter.slice
    waiter.next_search = now + FIRST_SEARCH


def recheck(word: Word, holder: Holder, hold: Hold, waiter: Waiter, deadline: int) -> int:
    """OVER, EXPIRED, or when to look again at the latest: a post can die with its sender."""
    slots = holder.slots
    # Before the look, and by CAS: whoever then sees it rung can count on a look to come.
    rung = waiter.address + layout.SLOT_RUNG
    machine.cas64(rung, machine.load64(rung), 0)
    while not try_in_turn(slots, word, hold, waiter):
        now = machine.now()
        if now >= deadline:
            return EXPIRED
        if now < waiter.next_audit:
            return min(deadline, waiter.next_audit)
        recovery.audit(slots, word, waiter)
        ahead = check_place(slots, word, waiter)
        handoff.end_watch(slots, word, waiter)
        if has_holder(word, hold):
            longest = min(handoff.FRONT_SLICE + SLICE_PER_PLACE * ahead, LONGEST_SLICE)
            waiter.slice = min(2 * waiter.slice, longest)
            if waiter.was_roused and ahead >= waitq.HEAD and holder.task is None:
                waiter.slice = handoff.FRONT_SLICE
                handoff.start_watch(slots, word, waiter)
            waiter.was_roused = False
        if waiter.stalls and now >= waiter.next_search:
            if deadlock.search(word, holder, hold, waiter):
                waiter.next_search = now + SEARCH_INTERVAL
            else:
                waiter.slice = handoff.FRONT_SLICE + now % handoff.FRONT_SLICE  # out of step
        accounts.watch_wait(slots, word, waiter, now)
        waiter.next_audit = accounts.next_watch(waiter, machine.now() + waiter.slice)
    return OVER


def after_wakeup(word: Word, hold: Hold, waiter: Waiter) -> None:
    """A long sleep that is cut short may mean that the waiter is now to watch the holder."""
    if has_holder(word, hold) and waiter.slice > handoff.FRONT_SLICE:
        waiter.was_roused = machine.now() < waiter.next_audit
        waiter.next_audit = 0


def has_holder(word: Word, hold: Hold) -> bool:
    """Whether there is a holder that could die."""
    return hold.asked != layout.NOTIFICATION or word.attrs.algorithm.broadcasts


def check_place(slots: Slots, word: Word, waiter: Waiter) -> int:
    """Put right whatever keeps the waiter from being found or served. Gives the number ahead."""
    if machine.load64(waiter.address + layout.SLOT_OWNER) != waiter.owner:
        raise LwshmError(
            "a stray write has damaged this thread's slot in the segment; use a new thread"
        )
    slots.cover(waiter.id)
    own = waitq.read_entry(slots, waiter.id)
    if (
        own is None
        or own.wants != waiter.wants
        or layout.ticket_of(own.place) != layout.ticket_of(waiter.place)
        or not waitq.is_waiting(own)
    ):
        word.mark(layout.UNLINKED)
        waitq.enqueue(slots, word, waiter, waiter.wants)
    elif layout.phase_of(own.place) != layout.HELD_BACK:
        waiter.held_back_until = 0
    elif not waiter.held_back_until:
        waiter.held_back_until = machine.now() + POLICY_GRACE
    elif machine.now() >= waiter.held_back_until:
        waitq.set_phase(slots, own, layout.HELD_BACK, layout.WAITING)
    tail = layout.tail_of(word.load())
    first_few = waitq.head(slots, word, tail)
    if first_few is not None and (
        tail == waiter.id or waitq.behind(slots, word, waiter.id) is not None
    ):
        return place_in_long_queue(slots, word, waiter, first_few)
    ahead = 0
    listed = False
    entries = waitq.walk(slots, word.key, tail)
    for entry in entries if entries is not None else waitq.scan(slots, word.key):
        listed = entry.id == waiter.id
        if listed:
            break
        ahead += 1
    if not listed:
        word.mark(layout.UNLINKED)
    if entries is None or not listed or (ahead and not slots.is_alive(entries[0].owner)):
        return mend_queue(slots, word, waiter, ahead)
    return ahead


def place_in_long_queue(
    slots: Slots, word: Word, waiter: Waiter, first_few: list[QueueEntry]
) -> int:
    """Roughly: beyond the first few, all places are alike."""
    for ahead in range(len(first_few)):
        entry = first_few[ahead]
        if entry.id == waiter.id:
            break
    else:
        ahead = waitq.SHORT
    first = first_few[0]
    if ahead and not slots.is_alive(first.owner):
        return mend_queue(slots, word, waiter, ahead)
    return ahead


def mend_queue(slots: Slots, word: Word, waiter: Waiter, ahead: int) -> int:
    """If that wakes the waiter itself, nobody in front counts, and it must sleep as the first does.

    A longer sleep, cut short, would bring it back here at once for as long as the list is broken.
    """
    handoff.wake_next(slots, word, waiter)
    return 0 if slots.is_rung(waiter.id) else ahead


def run_signal_handlers(holder: Holder) -> None:
    machine.check_signals()
    if holder.on_wakeup is not None:
        holder.on_wakeup()
    if holder.is_retired():
        raise LwshmError("a signal handler forked during this wait; in the child, acquire again")


# ---- One try, with due regard for the queue


def try_lock(word: Word, hold: Hold) -> bool:
    """The cheap try, which reads nothing but the word."""
    value = word.load()
    if layout.has_queue(value) and not word.attrs.barges:
        return False
    return steps.enter(word, hold, value)


def try_in_turn(slots: Slots, word: Word, hold: Hold, waiter: Waiter) -> bool:
    """Whether the wait is over. The waiter need not have joined the queue."""
    if layout.kind_of(word.key) == layout.KIND_CONDITION:
        return layout.phase_of(machine.load64(waiter.address + layout.SLOT_PLACE)) == layout.CHOSEN
    if hold.asked == layout.NOTIFICATION:
        return word.attrs.algorithm.watched_part(layout.state_of(word.load())) != hold.seen
    if hold.asked == layout.UPGRADE:
        # Each of two would wait for the other's read, so the later gives up.
        return try_upgrade(word, hold) or handoff.is_upgrade_ahead(slots, word, waiter.id)
    waiter_id = waiter.id if waiter.place else 0
    while True:
        value = word.load()
        if not word.admits(value, hold.asked):
            return False
        if layout.has_queue(value) and not (
            (word.attrs.barges and not waiter_id)
            or is_biased_in(slots, word, hold, value)
            or handoff.is_turn(slots, word, value, waiter_id, hold.asked)
        ):
            return False
        if steps.enter(word, hold, value):
            return True


def try_upgrade(word: Word, hold: Hold) -> bool:
    """It needs no turn: every writer in the queue is waiting for our read."""
    while True:
        value = word.load()
        if not word.admits(value, layout.UPGRADE):
            return False
        if steps.upgrade(word, hold, value):
            return True


def is_biased_in(slots: Slots, word: Word, hold: Hold, value: int) -> bool:
    """Past writers, but not past an upgrade: readers who all want one would never get it."""
    if not word.attrs.read_bias or not handoff.is_open_out_of_turn(word, value, hold.asked):
        return False
    return not handoff.is_upgrade_ahead(slots, word, 0)


def wants_of(word: Word, hold: Hold) -> int:
    biased = word.attrs.read_bias and hold.asked == layout.READ
    stage = layout.OUT_OF_TURN if biased or hold.asked == layout.UPGRADE else 0
    return layout.make_tag(word.key, hold.asked, stage)
