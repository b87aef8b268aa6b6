"""What the protocol tells the history: waits, timeouts, deadlocks and deaths."""

from .._history import events, rows, storage, wills
from .._memory import layout
from .._slots import tags
from .._slots.census import Census
from .._slots.slots import MANY_SLOTS, Slots, Waiter
from .._system import machine
from .._words.word import Word, identity_of
from . import takers, waitq

LONG_WAIT = 1_000_000_000
MISHAP = 1_000_000  # in a contest for a row, each weighs as much as a wait of this length
LOOK_LIFE = 20_000_000  # thousands of tasks may ask at once who is in their way


def begin_wait(slots: Slots, waiter: Waiter) -> None:
    if slots.history.address:
        waiter.began, waiter.event = machine.now(), 0


def watch_wait(slots: Slots, word: Word, waiter: Waiter, now: int) -> None:
    """A long wait is logged while it lasts: its holder is known then, and it may never end."""
    waited = now - waiter.began
    if not waiter.began or waited < LONG_WAIT:
        return
    if waiter.event:
        events.lengthen(slots.history, waiter.event, waited)
    else:
        waiter.event = log(slots, layout.LONG_WAITS, word, blockers(slots, word), waited, 0)


def next_watch(waiter: Waiter, wanted: int) -> int:
    """No later than it takes to log a long wait in time."""
    return min(wanted, waiter.began + LONG_WAIT) if waiter.began and not waiter.event else wanted


def end_wait(slots: Slots, word: Word, waiter: Waiter) -> int:
    """However it has ended. Gives its length. Safe to repeat."""
    if not waiter.began:
        return 0
    waited, waiter.began, history = machine.now() - waiter.began, 0, slots.history
    group = word._group(history)
    rows.add_wait(rows.group_row(history, group, waited), waited)
    if word.attrs.is_family or layout.region_of(word.key):
        add_to_member(slots, word, group, waited)
    if waiter.event:
        events.lengthen(history, waiter.event, waited)
    elif waited >= LONG_WAIT:  # a task that has slept throughout, while another kept watch
        is_known = slots.blocked_key == word.key and slots.blocked_at > machine.now() - waited
        pids = slots.blockers if is_known else []
        log(slots, layout.LONG_WAITS, word, pids, waited, 0)
    return waited


def add_to_member(slots: Slots, word: Word, group: int, waited: int) -> None:
    # A file's region number can change.
    name = layout.offset_of(word.key) if layout.region_of(word.key) else identity_of(word)
    history, member = slots.history, layout.mixed(group) ^ name or 1
    row = rows.member_row(history, group, member, waited)
    if row:
        rows.add_wait(row, waited)
        if not rows.is_described(history, row, member):
            rows.describe(history, row, member, group, word.key, word._suffix(history))


def note_timeout(slots: Slots, word: Word, waited: int) -> None:
    if slots.history.address:
        count(slots, word, layout.ROW_TIMEOUTS)
        log(slots, layout.TIMEOUTS, word, blockers(slots, word), waited, 0)


def note_deadlock(slots: Slots, word: Word, waiter: Waiter, pids: list[int]) -> None:
    if slots.history.address:
        count(slots, word, layout.ROW_DEADLOCKS)
        waited = machine.now() - waiter.began if waiter.began else 0
        log(slots, layout.DEADLOCKS, word, pids, waited, 0)


def note_recount(slots: Slots, word: Word, census: Census, before: int, after: int) -> None:
    """Before the tags of the dead are struck, which lets their slots go to others."""
    if not slots.history.address:
        return
    if layout.kind_of(word.key) != layout.KIND_PROCESS_LOCK:
        dead = dead_holders(slots, word, census, before, after)
    elif after != before:
        process = before & layout.PROCESS_MASK
        pid_field = takers.pid_field_of(slots, layout.offset_of(word.key), process)
        dead = [(process << 2, layout.pid_of(pid_field))]
    else:
        return
    if not dead and after == layout.NOTICE != before and word.attrs.is_owned:
        dead.append((machine.now() >> 36 << 2 | 2, 0))  # those of one minute count as one
    for death, pid in dict(dead).items():
        count(slots, word, layout.ROW_DEATHS)
        if not events.is_one_more(slots.history, death, events.EVENTS_PER_DEATH):
            log(slots, layout.DEATHS, word, [pid] if pid else [], 0, death)


def dead_holders(
    slots: Slots, word: Word, census: Census, before: int, after: int
) -> list[tuple[int, int]]:
    """Each death and its pid."""
    dead = [death_in(slots, slot_id) for slot_id in census.dead_holders]
    if after == before:
        return dead
    dead += wills.read(slots.history, word.key, not census.dead)
    named = word.attrs.algorithm.named_holder(before)
    may_be_in_mid_step = not dead and bool(census.dead) and 0 < named <= slots.capacity
    if may_be_in_mid_step and tags.addresses(slots.arena, named, word.key):
        dead.append(death_in(slots, named))
    return dead


def death_in(slots: Slots, slot_id: int) -> tuple[int, int]:
    return layout.process_of(slots.owner(slot_id)) << 2, pid_in(slots, slot_id)


def pid_in(slots: Slots, slot_id: int) -> int:
    return layout.pid_of(machine.load64(slots.address(slot_id) + layout.SLOT_PID))


def note_rollback(slots: Slots, word: Word, transaction: int, process: int) -> None:
    """`transaction` is the same for all its records."""
    if not slots.history.address or events.is_one_more(slots.history, transaction, 1):
        return
    slot_id, ticket, pids = takers.slot_of(slots, process), 0, []
    for event in events.read(slots.history, layout.DEATHS):
        if event.kind == layout.DEATHS and event.key == word.key and event.ticket > ticket:
            ticket, pids = event.ticket, list(event.others)
    if slot_id:
        pids = [pid_in(slots, slot_id)]
    log(slots, layout.ROLLBACKS, word, pids, 0, transaction)


def count(slots: Slots, word: Word, field: int) -> None:
    row = rows.group_row(slots.history, word._group(slots.history), MISHAP)
    storage.add(row + field, 1)


def log(slots: Slots, kind: int, word: Word, pids: list[int], waited: int, death: int) -> int:
    lock, own = (word.key, word._caption(slots.history)), layout.pid_of(slots.liveness.pid_field)
    return events.write(slots.history, kind, lock, [own, *pids], waited, death)


def blockers(slots: Slots, word: Word) -> list[int]:
    """The pids of its holders, or of the waiter that it has been handed to."""
    now, state = machine.now(), layout.state_of(word.load())
    is_recent = slots.blocked_key == word.key and now < slots.blocked_at + LOOK_LIFE
    if is_recent and slots.used() > MANY_SLOTS:
        return slots.blockers
    found = []
    if layout.kind_of(word.key) == layout.KIND_PROCESS_LOCK:
        process = state & layout.PROCESS_MASK
        found.append(layout.pid_of(takers.pid_field_of(slots, layout.offset_of(word.key), process)))
    else:
        named = word.attrs.algorithm.named_holder(state)
        is_named = 0 < named <= slots.capacity
        for slot_id in range(named if is_named else 1, (named if is_named else slots.used()) + 1):
            if is_holder(slots, slot_id, word.key):
                found.append(pid_in(slots, slot_id))
    if not any(found) and word.admits(word.load(), layout.WRITE):
        for entry in waitq.scan(slots, word.key)[:1]:
            found.append(pid_in(slots, entry.id))
    pids = list({pid: None for pid in found if pid})
    slots.blocked_key, slots.blocked_at, slots.blockers = word.key, now, pids
    return pids


def is_holder(slots: Slots, slot_id: int, key: int) -> bool:
    for address in tags.addresses(slots.arena, slot_id, key) if slots.owner(slot_id) else ():
        if layout.stage_of(machine.load64(address)) == layout.HELD:
            return True
    return False
