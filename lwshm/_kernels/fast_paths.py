"""What a lane does with no GIL. On False, the full path takes over from where it stopped."""

from .._memory import layout
from .._protocol import run_steps
from .._system import machine
from ..records import witnesses
from .lanes import Lane, LockLane
from .record_lanes import END, FIRST_KEY, FIRST_WORD, STRETCH_FIELDS, RecordLane

PAUSES_PER_SPIN = 8
# Of a lane's entries. A longer search would cost more than the full path, which has a hash table.
MOST_SEARCHED = 4096


# ---- An array's locks


def acquire(lane: LockLane, index: int, is_write: bool) -> bool:
    if index < 0:
        index += lane.count
    if lane.is_for_records or lane.used == lane.room or not 0 <= index < lane.count:
        return False
    word, key = lane.address + index * lane.stride, layout.key_plus(lane.key, index * lane.stride)
    if not is_write:
        return lane.can_read and acquire_to_read(lane, index, word, key)
    # With no look first, which would fetch the word from another core twice.
    if enter(lane, index, word, 0, key, layout.WRITE):
        return True
    return enter_once_free(lane, index, word, key, layout.WRITE)


def acquire_to_read(lane: LockLane, index: int, word: int, key: int) -> bool:
    while True:
        value = machine.load(word, lane.size)
        if not run_steps.has_room_to_read(value):
            return enter_once_free(lane, index, word, key, layout.READ)
        # The word does not say whether this thread is among its readers.
        if value and (lane.may_hold_elsewhere() or may_have(lane, index)):
            return False
        if enter(lane, index, word, value, key, layout.READ):
            return True


def release(lane: LockLane, index: int) -> bool:
    if index < 0:
        index += lane.count
    if lane.is_for_records or not lane.used:
        return False
    if lane.indices[lane.used - 1] != index:
        entry = entry_of(lane, index, lane.cursor)
        if entry < 0:
            return False
        make_last(lane, entry)
        lane.cursor = entry + 1
    return leave_last(lane)


# ---- Transactions: the steps of `records/attempts.py`, in the same order


def begin(lane: RecordLane, index: int) -> bool:
    if index < 0:
        index += lane.count
    if not lane.is_for_records or not 0 <= index < lane.count:
        return False
    at = 0
    while index >= lane.stretches[at + END]:
        at += STRETCH_FIELDS
    word = lane.stretches[at + FIRST_WORD] + index * 4
    machine.prefetch(lane.span.address_of(index))
    key = layout.key_plus(lane.stretches[at + FIRST_KEY], index * 4)
    if lane.used and machine.load(word, 4) and entry_of(lane, index, 0) >= 0:
        return True
    if lane.used == lane.room:
        return False
    is_in = enter(lane, index, word, 0, key, layout.WRITE)
    if not (is_in or enter_once_free(lane, index, word, key, layout.WRITE)):
        return False
    if lane.used == 1:
        witnesses.note(lane.journal, lane.span, lane.liveness.host_time())
    lane.journal.save(lane.used - 1, lane.span, index)
    lane.journal.publish(lane.used)
    return True


def end(lane: RecordLane, must_undo: bool) -> bool:
    """If a release needs the full path, that ends what is left in the same way again."""
    if not lane.is_for_records or not lane.room:
        return False
    if lane.used:
        for entry in range(lane.used if must_undo else 0):
            lane.journal.restore(entry, lane.span, lane.indices[entry])
        lane.journal.commit()
        lane.view.last_count = lane.used
    while lane.used:
        if not leave_last(lane):
            return False
    return True


# ---- Entries


def enter(lane: Lane, index: int, word: int, value: int, key: int, mode: int) -> bool:
    entry, stepping = lane.used, layout.make_tag(key, mode, layout.STEPPING)
    share = lane.write_share if mode == layout.WRITE else lane.read_share
    if not run_steps.step_in(word, lane.size, value, share, lane.tags[entry], stepping):
        return False
    lane.indices[entry], lane.words[entry], lane.steppings[entry] = index, word, stepping
    lane.used = entry + 1
    return True


def enter_once_free(lane: Lane, index: int, word: int, key: int, mode: int) -> bool:
    """After a brief spin. As any patient waiter, it passes no queue."""
    for _ in range(lane.spins):
        value = machine.load(word, lane.size)
        if layout.tail_of(layout.widen(value, lane.size)):
            break
        if not value and enter(lane, index, word, 0, key, mode):
            return True
        machine.pause(PAUSES_PER_SPIN)
    return False


def leave_last(lane: Lane) -> bool:
    entry = lane.used - 1
    stepping = lane.steppings[entry]
    share = lane.write_share if layout.mode_of(stepping) == layout.WRITE else lane.read_share
    if not run_steps.step_out(lane.words[entry], lane.size, share, lane.tags[entry], stepping):
        return False
    lane.used = entry
    return True


def make_last(lane: Lane, entry: int) -> None:
    last = lane.used - 1
    lane.tags[entry], lane.tags[last] = lane.tags[last], lane.tags[entry]
    lane.indices[entry], lane.indices[last] = lane.indices[last], lane.indices[entry]
    lane.words[entry], lane.words[last] = lane.words[last], lane.words[entry]
    lane.steppings[entry], lane.steppings[last] = lane.steppings[last], lane.steppings[entry]


def may_have(lane: Lane, index: int) -> bool:
    return lane.used > MOST_SEARCHED or entry_of(lane, index, 0) >= 0


def entry_of(lane: Lane, index: int, likeliest: int) -> int:
    """Or -1, if it is not among those searched. The search goes round from the likeliest."""
    for entry in range(likeliest, min(lane.used, likeliest + MOST_SEARCHED)):
        if lane.indices[entry] == index:
            return entry
    for entry in range(min(likeliest, lane.used, MOST_SEARCHED)):
        if lane.indices[entry] == index:
            return entry
    return -1
