"""The paper's lock, unlock, upgrade and downgrade for every kind of word, and their undoing."""

from collections.abc import Callable

from .._history import sites
from .._holders.holder import Holder
from .._holders.holds import Hold
from .._holders.thread_holder import ThreadHolder
from .._memory import layout
from .._slots import guard
from .._system import machine
from .._words.word import Word
from . import accounts, handoff, parked, patience, policies, recovery, steps, waiting, waitq

# A storm of raising signal handlers can cut the undoing too. An error that persists must get out.
UNDO_ATTEMPTS = 100


def lock(word: Word, holder: Holder, mode: int, timeout: int) -> Hold | None:
    """Take a lock that the thread neither holds nor awaits. None if the time runs out."""
    try:
        hold = begin(word, holder, mode)
        if word.attrs.is_turn_over():
            word.attrs.turn_ends = 0
        elif waiting.try_lock(word, hold):
            return hold
        if lock_slow(word, holder, hold, timeout):
            return hold
        holder.holds.remove(hold)
        return None
    except BaseException:
        abandon(word, holder)
        raise


def lock_slow(word: Word, holder: Holder, hold: Hold, timeout: int) -> bool:
    """First outside the queue, and then in it."""
    slots = holder.slots
    waiter = holder.lend_waiter(hold)
    over = False
    if timeout:
        accounts.begin_wait(slots, waiter)
    if timeout and recovery.is_worth_an_early_audit(slots):
        over = waiting.audit_and_try(slots, word, hold, waiter)
    if timeout and not over:
        deadline = waiting.deadline_after(timeout)
        waiter.stalls = layout.STALLS_THREAD if timeout == waiting.FOREVER else 0
        if hold.asked != layout.UPGRADE:  # which must queue at once, to keep new readers out
            over = patience.wait(word, holder, hold, waiter, deadline)
        if not over and not waiting.has_passed(deadline):
            waiting.enqueue(slots, word, hold, waiter)
            over = waiting.park(word, holder, hold, waiter, deadline)
            waiting.dequeue(slots, word, waiter, over and hold.asked != layout.UPGRADE)
        patience.withdraw(slots, word, waiter)
    if not over:
        # Even those who never wait must get past the dead.
        over = waiting.audit_and_try(slots, word, hold, waiter)
    holder.take_back_waiter(hold)
    waited = accounts.end_wait(slots, word, waiter)
    if waited and not over:
        accounts.note_timeout(slots, word, waited)
    return over


def begin(word: Word, holder: Holder, mode: int) -> Hold:
    """From here, any exception calls for `abandon`."""
    scope = word.attrs.scope
    hold = holder.holds.add(word.key)
    hold.asked, hold.alias = mode, word._alias()
    hold.scope = scope
    if isinstance(holder, ThreadHolder):
        hold.context = machine.context()
    if scope.closings:  # by another thread, which may have come too early to see the hold
        scope.keep_open()
    hold.site = 0
    if hold.stamp and mode != layout.NOTIFICATION and machine.load64(word.attrs.trace_switch):
        trace(holder, hold)
    return hold


def trace(holder: Holder, hold: Hold) -> None:
    """Before the lock is taken, so that tracing makes no hold longer."""
    hold.site = sites.capture(holder.slots.history, holder.slots.liveness.clock_offset)
    if hold.site:
        sites.name_task(holder.holds.space.sheet, hold.position)


def unlock(word: Word, holder: Holder, hold: Hold) -> None:
    try:
        pending = None if word.attrs.policy is None else policies.prepare(word, holder)
        if steps.leave(word, hold) and pending is None:
            hand_off(word, holder, hold)
        holder.holds.remove(hold)
    except BaseException:
        abandon(word, holder)
        raise
    if pending is not None:
        policies.conclude(word, holder, pending)


def is_overwritten(word: Word, hold: Hold) -> bool:
    """Whether the word has ceased to count a hold. A deputy's within its thread's has no tag."""
    state = layout.state_of(word.load())
    is_counted = word.attrs.algorithm.after_leave(state, hold.mode, hold.holder_id) != state
    return not is_counted and word.attrs.is_owned and machine.load64(hold.tag) != 0


def upgrade(word: Word, holder: Holder, hold: Hold, timeout: int) -> bool:
    """Whatever happens, the lock stays held, in one mode or the other."""
    try:
        hold.asked = layout.UPGRADE
        if hold.mode == layout.READ and not waiting.try_upgrade(word, hold):
            lock_slow(word, holder, hold, timeout)
        hold.asked = hold.mode
    except BaseException:
        retry_undo(undo_change, word, holder)
        raise
    return hold.mode == layout.WRITE


def downgrade(word: Word, holder: Holder, hold: Hold) -> None:
    """A shared word has no room for a notice, so a hold that bears one stays exclusive."""
    try:
        hold.asked = layout.READ
        if not hold.notice:
            steps.downgrade(word, hold)
            hand_off(word, holder, hold)
    except BaseException:
        retry_undo(undo_change, word, holder)
        raise


def audit_unheld(word: Word) -> None:
    """An audit by a thread that wants nothing of the lock."""
    holder = word.attrs.scope.open_registry().current()
    if holder.holds.find(word.key) is not None:
        return  # this thread has its own dealings with it, which an undoing would end
    try:
        hold = begin(word, holder, layout.NOTIFICATION)
        audit(word, holder, hold)
        holder.holds.remove(hold)
    except BaseException:
        abandon(word, holder)
        raise


def audit(word: Word, holder: Holder, hold: Hold) -> None:
    waiter = holder.lend_waiter(hold)
    recovery.audit(holder.slots, word, waiter)
    handoff.wake_next(holder.slots, word, waiter)
    holder.take_back_waiter(hold)


def hand_off(word: Word, holder: Holder, hold: Hold) -> None:
    if word.attrs.barges and handoff.can_be_skipped(holder.slots, word):
        return
    # A release must not fail for want of a second slot, which would only serve to tidy the list.
    waiter = None if holder.waiter.busy else holder.lend_waiter(hold)
    handoff.after_release(holder.slots, word, waiter)
    holder.take_back_waiter(hold)
    if word.attrs.algorithm.broadcasts:
        handoff.wake_all(holder.slots, word)


def abandon(word: Word, holder: Holder) -> None:
    """End all that the thread has to do with this lock, at whichever point it was interrupted."""
    retry_undo(undo, word, holder)


def retry_undo(undoing: Callable[[Word, Holder], None], word: Word, holder: Holder) -> None:
    for _ in range(UNDO_ATTEMPTS):
        try:
            undoing(word, holder)
            return
        except BaseException:  # the exception that began this is the one to report
            continue


def undo(word: Word, holder: Holder) -> None:
    holder.gave_up = word.key
    hold = None if holder.is_retired() else holder.holds.find(word.key)
    if hold is None:
        return
    if word.attrs.scope.keeps is not None:  # or the word's memory may be gone
        if hold.depth:
            steps.leave(word, hold)
        # A step that was cut may or may not have changed the word. Like a death, that leaves it
        # to an audit.
        machine.store64(hold.tag, 0)
        stop_waiting(word, holder, hold)
    holder.holds.remove(hold)


def undo_change(word: Word, holder: Holder) -> None:
    hold = None if holder.is_retired() else holder.holds.find(word.key)
    if hold is not None:
        steps.settle(word, hold)
        if not hold.notice:
            hold.asked = hold.mode
        elif hold.asked == layout.UPGRADE:
            hold.asked = layout.WRITE
        stop_waiting(word, holder, hold)


def stop_waiting(word: Word, holder: Holder, hold: Hold) -> None:
    waiter = hold.waiter
    if waiter is not None and waiter.busy:
        guard.drop(waiter)
        if waiter.place:
            waitq.dequeue(holder.slots, word, waiter)
        handoff.end_watch(holder.slots, word, waiter)
        parked.stop_wanting(waiter)
        if hold.asked == layout.NOTIFICATION and waiter.chosen:
            handoff.notify(holder.slots, word, 1)  # it will never be acted on, so it passes on
            waiter.chosen = False
    holder.take_back_waiter(hold)
    if waiter is not None:
        accounts.end_wait(holder.slots, word, waiter)
    hand_off(word, holder, hold)
    parked.wake_oldest(holder.slots, word, False)  # this one may have been woken in another's place
