"""The steps by which a hold changes a word's state: in, out, up and down.

Each is one CAS with the thread's tag at STEPPING around it. So whatever instruction is the
thread's last, the word never counts a live thread that has no tag, and never misses one whose
tag says HELD.
"""

from .._history import sheets
from .._holders.holds import Hold, HoldTable
from .._holders.thread_holder import ThreadHolder
from .._memory import layout
from .._system import machine
from .._words.word import Attributes, Word


def enter(word: Word, hold: Hold, value: int) -> bool:
    """Enter if the word still has this value and admits us. The caller minds the queue."""
    state = layout.state_of(value)
    entered = word.attrs.algorithm.after_enter(state, hold.asked, hold.holder_id)
    if entered == layout.BLOCKED:
        return False  # before any store, so that a spinner never looks like a holder
    notice = state == layout.NOTICE
    mode = layout.WRITE if notice else hold.asked
    after = layout.make_word(entered, tail_on_entry(value))
    hold.notice = hold.owner_died = notice  # already, for a signal handler that finds us inside
    if hold.stamp:
        sheets.write(hold.stamp, hold.site, word.key)
    machine.store64(hold.tag, layout.make_tag(word.key, mode, layout.STEPPING))
    if not word.cas(value, after):
        machine.store64(hold.tag, 0)
        return False
    machine.store64(hold.tag, layout.make_tag(word.key, mode, layout.HELD))
    hold.word_before = layout.narrow(layout.make_word(state, 0), word.size)
    hold.word_after = layout.narrow(layout.make_word(entered, 0), word.size)
    hold.plain = not notice
    hold.mode = mode
    hold.depth = 1
    word.holds += 1
    return True


def tail_on_entry(value: int) -> int:
    """Clearing the mark tells a recount that its census may have missed us."""
    tail = layout.tail_of(value)
    return layout.UNLINKED if tail == layout.FROZEN else tail


def leave(word: Word, hold: Hold) -> bool:
    """Leave, whatever the queue or a recount is doing. True if that may make a waiter due."""
    hold.depth = 0
    machine.store64(hold.tag, layout.make_tag(word.key, hold.mode, layout.STEPPING))
    while True:
        value = word.load()
        state = word.attrs.algorithm.after_leave(layout.state_of(value), hold.mode, hold.holder_id)
        if hold.notice and state == layout.FREE:
            state = layout.NOTICE
        if word.cas(value, layout.with_state(value, state)):
            break
    machine.store64(hold.tag, 0)
    if not layout.tail_of(value):
        return False
    return word.attrs.algorithm.may_unblock(layout.state_of(value), state)


def upgrade(word: Word, hold: Hold, value: int) -> bool:
    """If the word still has this value, in which ours is the only read, make it exclusive."""
    start_change(word, hold)
    word.cas(value, layout.make_word(layout.WRITER, tail_on_entry(value)))
    settle(word, hold)
    return hold.mode == layout.WRITE


def downgrade(word: Word, hold: Hold) -> None:
    """Turn an exclusive hold of a read-write lock into the only shared one."""
    start_change(word, hold)
    while True:
        value = word.load()
        if layout.state_of(value) != layout.WRITER or word.cas(value, layout.with_state(value, 1)):
            break
    settle(word, hold)


def start_change(word: Word, hold: Hold) -> None:
    hold.plain = False
    machine.store64(hold.tag, layout.make_tag(word.key, hold.mode, layout.STEPPING))


def settle(word: Word, hold: Hold) -> None:
    """End a change of mode, even a cut one. While we hold the lock, a WRITER can only be us."""
    hold.mode = layout.WRITE if layout.state_of(word.load()) == layout.WRITER else layout.READ
    machine.store64(hold.tag, layout.make_tag(word.key, hold.mode, layout.HELD))


# The fast paths serve a free lock with no queue, and a holder whose holds all fit in its slot. They
# spare every call and every pointer that they can, so they need the native machine: there, no
# exception and no other thread can come between their lines. On False, the full path takes over.


def enter_fast(word: Word, mode: int) -> bool:
    """For the calling thread, unless the call may be meant for one of its tasks."""
    thread: ThreadHolder | None = machine.thread_holder(word.attrs.segment)
    if not machine.NATIVE or thread is None or thread.has_tasks:
        return False
    # The commonest case is spelled out: the thread's only hold, of a word that is all zero.
    hold = thread.first
    is_unusual = word.attrs.scope.is_closing or word.attrs.turn_ends != 0 or not word.attrs.is_owned
    if hold.key or thread.holds.others or is_unusual or machine.load(word.address, word.size):
        return enter_as(word, thread.holds, mode)
    if not stamp_untraced(word.attrs, hold):
        return False
    after = word.attrs.first_read if mode == layout.READ else word.attrs.first_write
    after += word.attrs.per_id * hold.holder_id
    machine.store64(hold.tag, layout.make_tag(word.key, mode, layout.STEPPING))
    if not machine.cas(word.address, word.size, 0, after):
        machine.store64(hold.tag, 0)
        return False
    machine.store64(hold.tag, layout.make_tag(word.key, mode, layout.HELD))
    hold.word_before, hold.word_after = 0, after
    hold.notice = hold.owner_died = False
    hold.plain = True
    hold.asked = hold.mode = mode
    hold.key, hold.depth = word.key, 1
    hold.scope, hold.context = word.attrs.scope, machine.context()
    word.holds += 1
    return True


def stamp_untraced(attrs: Attributes, hold: Hold) -> bool:
    """False if tracing may be on, which takes the full path."""
    if hold.stamp:
        if machine.load64(attrs.trace_switch):
            return False
        sheets.write(hold.stamp, 0, 0)
    return True


def leave_fast(word: Word, mode: int) -> bool:
    thread: ThreadHolder | None = machine.thread_holder(word.attrs.segment)
    if not machine.NATIVE or thread is None or thread.has_tasks:
        return False
    hold = thread.first
    if hold.key == word.key and hold.depth == 1:
        return leave_with(word, hold, mode)
    return leave_as(word, thread.holds, mode)


def enter_as(word: Word, holds: HoldTable, mode: int) -> bool:
    first = holds.first
    if word.attrs.scope.is_closing or word.attrs.is_turn_over():
        return False
    if holds.is_idle():
        return enter_with(word, first, mode)
    if first.key == word.key:
        if not (word.attrs.recursive and first.depth) or first.levels is not None:
            return False
        first.depth += 1
        return True
    hold = vacant_hold(holds, word.key)
    if hold is None or not enter_with(word, hold, mode):
        return False
    holds.others += hold is not first
    return True


def vacant_hold(holds: HoldTable, key: int) -> Hold | None:
    """One that is in the slot, and only if the holder surely has no other for this key."""
    vacant, hold, in_use = None if holds.first.key else holds.first, holds.first.next, 0
    while hold is not None:
        if hold.key == key:
            return None
        if hold.key:
            in_use += 1
        elif vacant is None:
            vacant = hold
        hold = hold.next
    return vacant if in_use == holds.others else None


def enter_with(word: Word, hold: Hold, mode: int) -> bool:
    if hold.stamp and machine.load64(word.attrs.trace_switch):
        return False
    hold.asked, hold.site = mode, 0
    value = word.load()
    if layout.has_queue(value) or layout.state_of(value) == layout.NOTICE:
        return False
    if not enter(word, hold, value):
        return False
    hold.key = word.key
    hold.scope, hold.context = word.attrs.scope, machine.context()
    return True


def leave_as(word: Word, holds: HoldTable, mode: int) -> bool:
    first = holds.first
    if first.key == word.key:
        is_nested = first.depth > 1 and first.scope is word.attrs.scope
        if is_nested and first.asked == mode and first.levels is None:
            first.depth -= 1
            return True
        return leave_with(word, first, mode)
    hold = first.next
    while hold is not None and hold.key != word.key:
        hold = hold.next
    if hold is None or not leave_with(word, hold, mode):
        return False
    holds.others -= 1
    return True


def leave_with(word: Word, hold: Hold, mode: int) -> bool:
    """If the word is as our entry left it, put back what it was."""
    if hold.depth != 1 or hold.asked != mode or not hold.plain:
        return False
    if hold.scope is not word.attrs.scope:  # a handle of another region, which may be unmapped
        return False
    machine.store64(hold.tag, layout.make_tag(word.key, mode, layout.STEPPING))
    if not machine.cas(word.address, word.size, hold.word_after, hold.word_before):
        return False  # `leave` goes on from STEPPING
    machine.store64(hold.tag, 0)
    hold.depth = hold.key = 0
    hold.scope = None
    if hold.holding is not None:
        hold.holding = None
    hold.context = None
    return True
