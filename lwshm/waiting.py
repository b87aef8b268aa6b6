"""The one waiting loop: patience, then the queue, with audits on the way."""

from . import arguments, attempts, deadlock, layout, line, machine, recovery, turns, waitq
from .errors import LwshmError
from .holds import Hold, Holder
from .slots import Slots, Waiter
from .word import Word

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

# What `watch` gives in place of a time:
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


def contend(word: Word, holder: Holder, hold: Hold, timeout: int) -> bool:
    slots = holder.slots
    waiter = holder.lend_waiter(hold)
    over = False
    if timeout:
        deadline = deadline_after(timeout)
        waiter.stalls = layout.STALLS_THREAD if timeout == FOREVER else 0
        if hold.asked != layout.UPGRADE:  # which must queue at once, to keep new readers out
            patience = min(deadline, deadline_after(word.family.patience))
            over = persist(word, holder, hold, waiter, patience)
        if not over and not has_passed(deadline):
            join(slots, word, hold, waiter)
            over = await_turn(word, holder, hold, waiter, deadline)
            leave(slots, word, waiter)
    if not over:
        over = look(slots, word, hold, waiter)  # even those who never wait must get past the dead
    holder.take_back_waiter(hold)
    return over


def look(slots: Slots, word: Word, hold: Hold, waiter: Waiter) -> bool:
    """An audit and a try, in place of a wait."""
    recovery.audit(slots, word, waiter)
    if waiter.place:
        check_place(slots, word, waiter)
    return attempts.in_turn(slots, word, hold, waiter)


def persist(word: Word, holder: Holder, hold: Hold, waiter: Waiter, until: int) -> bool:
    """Keep trying for a while without queueing, and never ahead of anyone who has queued.

    With more processes than cores, a queue that never drains costs a context switch for every
    hold. Newcomers that yield in its place let it drain.
    """
    slots = holder.slots
    # A mark can outlast the last waiter, and a biased reader may pass those that there are.
    worth_a_look = word.family.read_bias or layout.is_mark(layout.tail_of(word.load()))
    if worth_a_look and attempts.in_turn(slots, word, hold, waiter):
        return True
    now = machine.now()
    next_audit = now + turns.FRONT_SLICE
    tries = 0
    while now < until:
        idle(holder, tries)
        tries += 1
        if attempts.as_newcomer(word, hold):
            return True
        now = machine.now()
        if now >= next_audit:
            if look(slots, word, hold, waiter):
                return True
            next_audit = now + turns.FRONT_SLICE
    return False


def idle(holder: Holder, tries: int) -> None:
    if tries < SPINS:
        machine.pause(PAUSES_PER_SPIN)
    else:
        machine.yield_cpu()
        run_signal_handlers(holder)


def join(slots: Slots, word: Word, hold: Hold, waiter: Waiter) -> None:
    waitq.join(slots, word, waiter, attempts.wants(word, hold))
    if hold.asked == layout.UPGRADE:
        turns.tend(slots, word, waiter)  # a later upgrader may have looked before we had joined


def leave(slots: Slots, word: Word, waiter: Waiter) -> None:
    waitq.leave(slots, word, waiter)
    turns.tend(slots, word, waiter)


def await_turn(word: Word, holder: Holder, hold: Hold, waiter: Waiter, deadline: int) -> bool:
    """A thread's sleeps. A task has the same, on its loop."""
    start_watch(word, hold, waiter)
    spin = word.family.spin
    spin_until = deadline_after(spin if is_watching(word, hold) else max(spin, REPLY_POLL))
    tries = 0
    while True:
        until = watch(word, holder, hold, waiter, deadline)
        if until in (OVER, EXPIRED):
            return until == OVER
        if spin_until > machine.now():
            idle(holder, tries)
            tries += 1
        else:
            machine.event_wait(waiter.address + layout.SLOT_EVENT, until)
            run_signal_handlers(holder)
            woke(word, hold, waiter)


def start_watch(word: Word, hold: Hold, waiter: Waiter) -> None:
    now = machine.now()
    waiter.slice = FIRST_SLICE if is_watching(word, hold) else LONGEST_SLICE
    waiter.next_audit = now + waiter.slice
    waiter.next_search = now + FIRST_SEARCH


def watch(word: Word, holder: Holder, hold: Hold, waiter: Waiter, deadline: int) -> int:
    """OVER, EXPIRED, or when to look again at the latest: a post can die with its sender."""
    slots = holder.slots
    # Before the look, and by CAS: whoever then sees it rung can count on a look to come.
    rung = waiter.address + layout.SLOT_RUNG
    machine.cas64(rung, machine.load64(rung), 0)
    while not attempts.in_turn(slots, word, hold, waiter):
        now = machine.now()
        if now >= deadline:
            return EXPIRED
        if now < waiter.next_audit:
            return min(deadline, waiter.next_audit)
        recovery.audit(slots, word, waiter)
        ahead = check_place(slots, word, waiter)
        if is_watching(word, hold):
            longest = min(turns.FRONT_SLICE + SLICE_PER_PLACE * ahead, LONGEST_SLICE)
            waiter.slice = min(2 * waiter.slice, longest)
        if waiter.stalls and now >= waiter.next_search:
            if deadlock.search(word, holder, hold, waiter):
                waiter.next_search = now + SEARCH_INTERVAL
            else:
                waiter.slice = turns.FRONT_SLICE + now % turns.FRONT_SLICE  # out of step
        waiter.next_audit = machine.now() + waiter.slice
    return OVER


def woke(word: Word, hold: Hold, waiter: Waiter) -> None:
    if is_watching(word, hold) and waiter.slice > turns.FRONT_SLICE:
        waiter.next_audit = 0  # we may have been woken because we are now in front


def is_watching(word: Word, hold: Hold) -> bool:
    """Whether there is a holder that could die."""
    return hold.asked != layout.NOTIFICATION or word.family.algorithm.broadcasts


def check_place(slots: Slots, word: Word, waiter: Waiter) -> int:
    """Put right whatever keeps the waiter from being found or served. Gives the number ahead."""
    if machine.load64(waiter.address + layout.SLOT_OWNER) != waiter.owner:
        raise LwshmError(
            "a stray write has damaged this thread's slot in the segment; use a new thread"
        )
    slots.cover(waiter.id)
    own = line.read(slots, waiter.id)
    if (
        own is None
        or own.wants != waiter.wants
        or layout.ticket_of(own.place) != layout.ticket_of(waiter.place)
        or not line.is_waiting(own)
    ):
        word.mark(layout.UNLINKED)
        waitq.join(slots, word, waiter, waiter.wants)
    elif layout.phase_of(own.place) != layout.HELD_BACK:
        waiter.held_back_until = 0
    elif not waiter.held_back_until:
        waiter.held_back_until = machine.now() + POLICY_GRACE
    elif machine.now() >= waiter.held_back_until:
        waitq.set_phase(slots, own, layout.HELD_BACK, layout.WAITING)
    ahead = 0
    listed = False
    members = line.walk(slots, word.key, layout.tail_of(word.load()))
    for member in members if members is not None else line.scan(slots, word.key):
        listed = member.id == waiter.id
        if listed:
            break
        ahead += 1
    if not listed:
        word.mark(layout.UNLINKED)
    if members is None or not listed or (ahead and not slots.is_alive(members[0].owner)):
        turns.tend(slots, word, waiter)
    return ahead


def run_signal_handlers(holder: Holder) -> None:
    machine.check_signals()
    if holder.is_retired():
        raise LwshmError("a signal handler forked during this wait; in the child, acquire again")
