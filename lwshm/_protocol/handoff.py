"""Whose turn it is: the hand-off.

A release only frees the state. While the word has a tail, newcomers stay out, so the lock belongs
to the waiters that are due, and they enter when they wake. Due is whoever the state would still
admit after all the live waiters before it had entered: one writer, a run of readers, or as many as
there are permits. No grant is ever in flight, so none can be lost, or wasted on the dead.
"""

from .._memory import layout
from .._slots import guard
from .._slots.slots import Slots, Waiter
from .._system import machine
from .._words.word import Word
from . import hints, parked, waitq
from .waitq import QueueEntry

# The longest that the first in line sleeps between audits, and so about the longest that a dead
# holder goes unnoticed.
FRONT_SLICE = 16_000_000
# Hand-offs in a row that are spared their two system calls. The next finds out if the waiter died.
MOST_SKIPS = 32

NOT_DUE = 0
DUE = 1
UNDECIDED = 2


def is_turn(slots: Slots, word: Word, value: int, waiter_id: int, mode: int) -> bool:
    """Whether this waiter is due, or, for an id of 0, a newcomer would be."""
    if waiter_id and waitq.is_chosen(slots, waiter_id):
        hints.forget_front(slots, word)  # which its chooser, dead or of version 0.1.0, may not have
    first_few = None
    if word.attrs.policy is None:  # a policy of version 0.1.0 chooses, and leaves the hint as it is
        first_few = waitq.head(slots, word, layout.tail_of(value))
    verdict = (
        UNDECIDED
        if first_few is None
        else turn_among(slots, word, value, first_few, waiter_id, mode)
    )
    if verdict == UNDECIDED:
        entries = waitq.read_queue(slots, word.key, layout.tail_of(value))
        verdict = turn_among(slots, word, value, entries, waiter_id, mode)
    return verdict != NOT_DUE


def turn_among(
    slots: Slots, word: Word, value: int, entries: list[QueueEntry], waiter_id: int, mode: int
) -> int:
    """UNDECIDED if it would be due behind all of these, and is not one of them."""
    state, verdict = layout.state_of(value), UNDECIDED
    for entry in waitq.chosen_first(entries):
        if entry.id == waiter_id:
            if layout.phase_of(entry.place) == layout.HELD_BACK:
                return NOT_DUE
            verdict = DUE
            break
        if waitq.is_waiting(entry) and slots.is_alive(entry.owner):
            state = state_after(word, state, entry)
            if state == layout.BLOCKED:
                return NOT_DUE
    return verdict if word.admits(layout.make_word(state, 0), mode) else NOT_DUE


def state_after(word: Word, state: int, entry: QueueEntry) -> int:
    return word.attrs.algorithm.after_enter(state, layout.mode_of(entry.wants), entry.id)


def after_release(slots: Slots, word: Word, waiter: Waiter | None) -> None:
    if layout.tail_of(word.load()):
        hints.report_pace(slots, word, machine.now(), True)
        wake_next(slots, word, waiter)


def wake_next(slots: Slots, word: Word, waiter: Waiter | None) -> None:
    """After any change to the word or the queue: wake whoever is due, and rebuild a broken list."""
    value = word.load()
    if layout.tail_of(value) == layout.PARKED:
        wake_parked(slots, word)
        return
    if not layout.tail_of(value) or wake_head(slots, word, value, False):
        return
    entries = waitq.walk(slots, word.key, layout.tail_of(value))
    whole = entries is not None
    if entries is None:
        entries = waitq.scan(slots, word.key)
    whole = wake_due(slots, word, value, entries) and whole
    wake_out_of_turn(slots, word, value, entries)
    if not whole and waiter is not None and guard.take(slots, waiter, word.key):
        waitq.relink(slots, word)
        guard.drop(waiter)
    if not whole and (not entries or not layout.has_queue(word.load())):
        parked.wake_oldest(slots, word, False)


def wake_parked(slots: Slots, word: Word) -> None:
    """A waiter that queues meanwhile looks at the word itself, and sees to them when it leaves."""
    while True:
        value = word.load()
        if layout.tail_of(value) != layout.PARKED or word.cas(value, layout.with_tail(value, 0)):
            break
    if not parked.has_successor(slots, word):
        parked.wake_oldest(slots, word, True)


def after_dequeue(slots: Slots, word: Word, waiter: Waiter, has_entered: bool) -> None:
    end_watch(slots, word, waiter)
    value = word.load()
    if layout.has_queue(value):
        if not (has_entered and wake_head(slots, word, value, True)):
            wake_next(slots, word, waiter)
    elif layout.mode_of(waiter.wants) != layout.NOTIFICATION:
        parked.wake_oldest(slots, word, False)


def wake_head(slots: Slots, word: Word, value: int, has_entered: bool) -> bool:
    """The hand-off in a long queue. False if its first few do not settle it.

    An entry makes nobody due who was not before. So then it is enough to look at those few.
    """
    first_few = waitq.head(slots, word, layout.tail_of(value))
    if first_few is None:
        return False
    state = layout.state_of(value)
    if state == 1 and not has_entered and layout.kind_of(word.key) == layout.KIND_RWLOCK:
        return False  # an upgrader of version 0.1.0 leaves the hint as it is
    for entry in first_few:
        if not slots.is_alive(entry.owner):
            return False
        state = state_after(word, state, entry)
        if state == layout.BLOCKED:
            is_first = entry is first_few[0]
            if is_first and may_oversleep(slots, entry) and not has_watcher(slots, word, value):
                slots.wake(entry.id)
            return True
        if not (has_entered and slots.is_rung(entry.id)):
            slots.wake(entry.id)
        if not word.admits(layout.make_word(state, 0), layout.READ):
            return True
    return has_entered


def has_watcher(slots: Slots, word: Word, value: int) -> bool:
    """Whether someone will audit soon. If not, the newest waiter is asked to, for the next time.

    Otherwise each hand-off would wake two: the one that is due, and then the new first, to watch.
    """
    watch, now = machine.load64(hints.watch_field(slots, word)), slots.liveness.host_time()
    watcher = layout.behind_in(watch)
    until = layout.make_since(watch) & layout.SIGN_BIT - 1
    if 0 < watcher <= slots.capacity and now < until <= now + FRONT_SLICE:
        entry = waitq.read_entry(slots, watcher)
        if entry is not None and layout.same_word(entry.wants, word.key):
            return True
    newest = layout.tail_of(value)
    if not slots.is_on_loop(newest):  # a task would not take it on
        slots.wake(newest)
    return False


def start_watch(slots: Slots, word: Word, waiter: Waiter) -> None:
    """By a waiter far back, before a sleep as short as the first's."""
    until = layout.make_since(slots.liveness.host_time() + FRONT_SLICE)
    machine.store64(hints.watch_field(slots, word), layout.with_behind(until, waiter.id))
    waiter.is_watcher = True


def end_watch(slots: Slots, word: Word, waiter: Waiter) -> None:
    """The first in line takes over, and may have been left in a long sleep."""
    if waiter.is_watcher:
        field = hints.watch_field(slots, word)
        watch = machine.load64(field)
        if layout.behind_in(watch) == waiter.id:
            machine.cas64(field, watch, 0)
        tail = layout.tail_of(word.load())
        for entry in waitq.head(slots, word, tail) or waitq.read_queue(slots, word.key, tail):
            if waitq.is_waiting(entry) and slots.is_alive(entry.owner):
                slots.wake(entry.id)
                break
        waiter.is_watcher = False


def can_be_skipped(slots: Slots, word: Word) -> bool:
    """An unfair mutex is released many times before the waiter that it woke gets to run."""
    attrs = word.attrs
    tail, entries = layout.tail_of(word.load()), None
    if attrs.skips_left:
        entries = waitq.head(slots, word, tail) or waitq.walk(slots, word.key, tail)
    if entries:
        first = waitq.chosen_first(entries)[0]
        if waitq.is_waiting(first) and slots.is_rung(first.id):
            attrs.skips_left = max(0, attrs.skips_left - 1)
            return True
    attrs.skips_left = MOST_SKIPS
    return False


def wake_all(slots: Slots, word: Word) -> None:
    for entry in waitq.read_queue(slots, word.key, layout.tail_of(word.load())):
        slots.wake(entry.id)


def notify(slots: Slots, word: Word, count: int) -> None:
    """Notify up to `count` live waiters, oldest first. The paper's signal and broadcast."""
    for entry in waitq.read_queue(slots, word.key, layout.tail_of(word.load())):
        if count <= 0:
            return
        if layout.phase_of(entry.place) != layout.WAITING or not slots.is_alive(entry.owner):
            continue
        if waitq.set_phase(slots, entry, layout.WAITING, layout.CHOSEN):
            slots.wake(entry.id)  # if we die first, the end of its slice serves
            count -= 1


def wake_due(slots: Slots, word: Word, value: int, entries: list[QueueEntry]) -> bool:
    """False if it came across the dead."""
    state = layout.state_of(value)
    all_alive = first = True
    for entry in waitq.chosen_first(entries):
        if not slots.is_alive(entry.owner):
            all_alive = False
        elif waitq.is_waiting(entry):
            state = state_after(word, state, entry)
            if state != layout.BLOCKED or (first and may_oversleep(slots, entry)):
                slots.wake(entry.id)
            if state == layout.BLOCKED or not word.admits(layout.make_word(state, 0), layout.READ):
                return all_alive
            first = False
    if entries:  # and they leave room
        parked.wake_oldest(slots, word, False)
    return all_alive


def wake_out_of_turn(slots: Slots, word: Word, value: int, entries: list[QueueEntry]) -> None:
    """Biased readers and upgraders that can enter, and any upgrader that must give way."""
    upgrading = False
    for entry in entries:
        if layout.stage_of(entry.wants) == layout.OUT_OF_TURN:
            mode = layout.mode_of(entry.wants)
            if is_open_out_of_turn(word, value, mode) or (upgrading and mode == layout.UPGRADE):
                slots.wake(entry.id)
            upgrading = upgrading or mode == layout.UPGRADE


def is_open_out_of_turn(word: Word, value: int, mode: int) -> bool:
    """Only while readers hold it: a free lock has been handed to someone."""
    return 0 < layout.state_of(value) <= layout.MAX_READERS and word.admits(value, mode)


def is_upgrade_ahead(slots: Slots, word: Word, waiter_id: int) -> bool:
    for entry in waitq.read_queue(slots, word.key, layout.tail_of(word.load())):
        if entry.id == waiter_id:
            break
        upgrades = layout.mode_of(entry.wants) == layout.UPGRADE and waitq.is_waiting(entry)
        if upgrades and slots.is_alive(entry.owner):
            return True
    return False


def may_oversleep(slots: Slots, entry: QueueEntry) -> bool:
    """Whether a waiter that has moved to the front may be in a sleep too long for the front."""
    if layout.mode_of(entry.wants) == layout.NOTIFICATION:
        return False  # it has no holder to watch
    since = machine.load64(slots.address(entry.id) + layout.SLOT_SINCE)
    return since & layout.DOZING != 0 or since < slots.liveness.host_time() - FRONT_SLICE
