"""Getting a lock that was not free: patience, then the queue, with audits on the way."""

from . import arguments, layout, line, machine, recovery, steps, waitq
from .errors import LwshmError
from .holds import Hold, Holder
from .slots import Slots, Waiter
from .word import Word

FOREVER = arguments.FOREVER

# A short hold on another core is over sooner than a yield.
SPINS = 4
PAUSES_PER_SPIN = 16
# Sleeps start short, for a holder that was dead all along, and then double.
FIRST_SLICE = 1_000_000
# Those far back only stand in for dead waiters in front, and there may be hundreds of them.
LONGEST_SLICE = 250_000_000


def deadline_after(timeout: int) -> int:
    now = machine.now()
    return FOREVER if timeout > FOREVER - now else now + timeout


def time_left(deadline: int, timeout: int) -> int:
    """What remains of a timeout. Only one that was 0 from the start, a try-lock, gives 0."""
    return timeout if timeout in (0, FOREVER) else max(1, deadline - machine.now())


def contend(word: Word, holder: Holder, hold: Hold, timeout: int) -> bool:
    slots = holder.slots
    waiter = holder.lend_waiter(hold)
    entered = False
    if timeout:
        deadline = deadline_after(timeout)
        patience = min(deadline, deadline_after(word.family.patience))
        entered = persist(word, holder, hold, waiter, patience)
        if not entered and machine.now() < deadline:
            entered = queue_up(word, holder, hold, waiter, deadline)
    if not entered:
        # Even those who never wait must get past a dead holder.
        recovery.audit(slots, word, waiter)
        entered = enter_in_turn(holder.slots, word, hold, waiter)
    holder.take_back_waiter(hold)
    return entered


def enter_in_turn(slots: Slots, word: Word, hold: Hold, waiter: Waiter) -> bool:
    while True:
        value = word.load()
        if not word.admits(value, hold.asked):
            return False
        tail = layout.tail_of(value)
        if tail and not waitq.is_turn(slots, word, tail, waiter.place, hold.asked):
            return False
        if steps.enter(word, hold, value):
            return True


def persist(word: Word, holder: Holder, hold: Hold, waiter: Waiter, until: int) -> bool:
    """Keep trying for a while without queueing, and never ahead of anyone who has queued.

    With more processes than cores, a queue that never drains costs a context switch for every
    hold. Newcomers that yield in its place let it drain.
    """
    if layout.is_mark(layout.tail_of(word.load())) and enter_in_turn(
        holder.slots, word, hold, waiter
    ):
        return True  # a mark can outlast the last waiter
    now = machine.now()
    next_audit = now + waitq.FRONT_SLICE
    tries = 0
    while now < until:
        if tries < SPINS:
            machine.pause(PAUSES_PER_SPIN)
        else:
            machine.yield_cpu()
            run_signal_handlers(holder)
        tries += 1
        value = word.load()
        if not layout.tail_of(value) and steps.enter(word, hold, value):
            return True
        now = machine.now()
        if now >= next_audit:
            recovery.audit(holder.slots, word, waiter)
            if enter_in_turn(holder.slots, word, hold, waiter):
                return True
            next_audit = now + waitq.FRONT_SLICE
    return False


def queue_up(word: Word, holder: Holder, hold: Hold, waiter: Waiter, deadline: int) -> bool:
    slots = holder.slots
    waitq.join(slots, word, waiter, hold.asked)
    entered = await_turn(word, holder, hold, waiter, deadline)
    waitq.leave(slots, word, waiter)
    waitq.tend(slots, word, waiter)
    return entered


def await_turn(word: Word, holder: Holder, hold: Hold, waiter: Waiter, deadline: int) -> bool:
    """Sleep in slices, since a post that was promised can die with its sender."""
    slots = holder.slots
    length = FIRST_SLICE
    next_audit = machine.now() + length
    while not enter_in_turn(holder.slots, word, hold, waiter):
        now = machine.now()
        if now >= deadline:
            return False
        if now >= next_audit:
            recovery.audit(slots, word, waiter)
            longest = waitq.FRONT_SLICE * (1 + check_place(slots, word, waiter, hold.asked))
            length = min(2 * length, longest, LONGEST_SLICE)
            next_audit = machine.now() + length
            continue
        machine.event_wait(waiter.address + layout.SLOT_EVENT, min(deadline, next_audit))
        run_signal_handlers(holder)
        if length > waitq.FRONT_SLICE:
            next_audit = 0  # we may have been woken because we are now in front
    return True


def check_place(slots: Slots, word: Word, waiter: Waiter, mode: int) -> int:
    """Put right whatever keeps others from finding this waiter. Gives the number in front."""
    if machine.load64(waiter.address + layout.SLOT_OWNER) != waiter.owner:
        raise LwshmError(
            "a stray write has damaged this thread's slot in the segment; use a new thread"
        )
    slots.cover(waiter.id)
    own = line.read(slots, waiter.id)
    if (
        own is None
        or own.wants != layout.make_record(word.key, mode, 0)
        or layout.with_next(own.place, 0) != layout.with_next(waiter.place, 0)
    ):
        word.mark(layout.UNLINKED)
        waitq.join(slots, word, waiter, mode)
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
        waitq.tend(slots, word, waiter)
    return ahead


def run_signal_handlers(holder: Holder) -> None:
    machine.check_signals()
    if holder.retired:
        raise LwshmError("a signal handler forked during this wait; in the child, acquire again")
