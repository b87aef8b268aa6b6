"""Finding and waking the waiters that sleep before they have a place. See `patience`.

One says in its slot what it wants, clears its RUNG flag, and sleeps only while the word has a tail:
it puts PARKED there if there is none. Whoever empties the tail then calls `wake_oldest`, and so
does whoever was woken by that, once it stops waiting.
"""

from .._memory import layout
from .._slots.slots import Slots, Waiter
from .._system import machine
from .._words.word import Word

LONGEST_PATIENCE = 96_000_000  # so that, with a timer's delay, it is within the promised 100 ms
# A release that comes this long after its thread's last wake-up has the next release wake another,
# without waiting for the first to run: on a busy host, that can take several time slices.
WAKE_GAP = 40_000


def wants_of(slots: Slots, slot_id: int, key: int) -> int:
    """What the slot wants of this word, if it is patient, or else 0."""
    wants = machine.load64(slots.address(slot_id) + layout.SLOT_WANTS)
    return wants if layout.same_word(wants, key) and layout.stage_of(wants) == layout.PATIENT else 0


def since_of(slots: Slots, slot_id: int) -> int:
    return machine.load64(slots.address(slot_id) + layout.SLOT_SINCE) & layout.SIGN_BIT - 1


def stop_wanting(waiter: Waiter) -> None:
    """By CAS: a waker that still picks this one did so before our own look for other sleepers."""
    field = waiter.address + layout.SLOT_WANTS
    machine.cas64(field, machine.load64(field), 0)
    waiter.since = 0  # last: a signal handler has the waiter stand aside only while this is set


def prepare_to_sleep(word: Word, mode: int) -> bool:
    """False if the word has changed, and is worth another try."""
    value = word.load()
    return layout.tail_of(value) != 0 or (not word.admits(value, mode) and flag(word, value))


def flag(word: Word, value: int) -> bool:
    """Have the next release come this way, if the word still has this value, with no tail."""
    tail = layout.PARKED if word.size >= layout.WORD_SIZE else layout.UNLINKED
    return word.cas(value, layout.with_tail(value, tail))


def has_successor(slots: Slots, word: Word) -> bool:
    """Whether a saturated lock's next user has been woken, and so will see to the rest."""
    if not word.attrs.is_saturated:
        return False
    earliest = slots.liveness.host_time() - LONGEST_PATIENCE  # an earlier one may be stopped
    for slot_id in range(1, slots.used() + 1):
        if wants_of(slots, slot_id, word.key) and since_of(slots, slot_id) > earliest:
            is_woken = machine.load64(slots.address(slot_id) + layout.SLOT_RUNG) == 1
            if is_woken and slots.is_alive(slots.owner(slot_id)):
                return True
    return False


def wake_oldest(slots: Slots, word: Word, is_release: bool) -> None:
    """Or, if the word does not admit it, leave that to the next release."""
    while True:
        oldest = oldest_asleep(slots, word)
        if not oldest:
            return
        wants, value = wants_of(slots, oldest, word.key), word.load()
        if not wants:
            continue  # it has just left
        if not word.admits(value, layout.mode_of(wants)):
            if layout.tail_of(value) or flag(word, value):
                return
            continue
        slots.wake(oldest)  # even if it is dead, so that it is never the oldest asleep again
        if slots.is_alive(slots.owner(oldest)):
            break
    if layout.mode_of(wants) == layout.READ and layout.kind_of(wants) == layout.KIND_RWLOCK:
        wake_readers(slots, word)
    elif is_release and word.attrs.sleepers > 1 and not word.attrs.is_saturated:
        now, value = machine.now(), word.load()
        if now - word.attrs.last_wake > WAKE_GAP and not layout.tail_of(value):
            flag(word, value)
        word.attrs.last_wake = now


def oldest_asleep(slots: Slots, word: Word) -> int:
    oldest = earliest = count = 0
    for slot_id in range(1, slots.used() + 1):
        if wants_of(slots, slot_id, word.key):
            count += 1
            since = since_of(slots, slot_id)
            if not slots.is_rung(slot_id) and (not oldest or since < earliest):
                oldest, earliest = slot_id, since
    word.attrs.sleepers = count
    return oldest


def wake_readers(slots: Slots, word: Word) -> None:
    for slot_id in range(1, slots.used() + 1):
        is_reader = layout.mode_of(wants_of(slots, slot_id, word.key)) == layout.READ
        if is_reader and not slots.is_rung(slot_id):
            slots.wake(slot_id)
