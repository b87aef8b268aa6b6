"""The stamps of `sync.Lock`s, which have no tags. A process owns a few takers, and reuses them."""

from .._history import sheets
from .._memory import layout
from .._slots.slots import Slots
from .._system import machine

MOST_OWN = 32
PROBES = 16  # each may be a system call
RETRY_AFTER = 1_000_000_000


def note(slots: Slots, offset: int, site: int) -> None:
    """This process has just taken the lock whose word is there."""
    taker = slots.taker
    is_ours = taker != 0 and slots.taker_process == slots.liveness.process
    if not is_ours or (offset_in(taker) != offset and is_in_use(slots, taker)):
        taker = idle_taker(slots, offset)
    if taker:
        sheets.write(taker + layout.TAKER_STAMP, site, offset)
        machine.store64(taker + layout.TAKER_THREAD, machine.thread_id())
        machine.store64(taker + layout.TAKER_OFFSET, offset)


def offset_in(taker: int) -> int:
    return machine.load64(taker + layout.TAKER_OFFSET)


def is_in_use(slots: Slots, taker: int) -> bool:
    offset, process = offset_in(taker), machine.load64(taker + layout.TAKER_PROCESS)
    if offset % 8 or not 0 < offset < slots.arena.size - 8:
        return False
    return layout.state_of(slots.arena.load(offset)) == layout.taken_by(process)


def taker_at(slots: Slots, number: int) -> int:
    position = number % layout.TAKERS
    return slots.history.address + layout.HISTORY_TAKERS + position * layout.TAKER_SIZE


def idle_taker(slots: Slots, offset: int) -> int:
    """Or 0, and the lock has no stamp."""
    process = slots.liveness.process
    if not slots.history.address:
        return 0
    if slots.taker_process != process:
        slots.takers, slots.taker, slots.taker_process = [], 0, process
        slots.takers_refused_at = 0
    for taker in slots.takers:
        if offset_in(taker) == offset or not is_in_use(slots, taker):
            slots.taker = taker
            return taker
    now = machine.coarse_now()
    if len(slots.takers) >= MOST_OWN or now < slots.takers_refused_at + RETRY_AFTER:
        return 0
    for probe in range(PROBES):
        taker = taker_at(slots, process + 67 * (len(slots.takers) * PROBES + probe))
        if claim(slots, taker):
            slots.takers.append(taker)
            slots.taker = taker
            return taker
    slots.takers_refused_at = now
    return 0


def claim(slots: Slots, taker: int) -> bool:
    """That of the dead stays theirs while it can still say whose their lock is."""
    liveness, owner = slots.liveness, machine.load64(taker + layout.TAKER_PROCESS)
    if owner == liveness.process or (owner and is_in_use(slots, taker)):
        return False
    if owner and machine.probe_byte(
        liveness.probe, layout.process_byte(owner & layout.PROCESS_MASK)
    ):
        return False
    if not machine.cas64(taker + layout.TAKER_PROCESS, owner, liveness.process):
        return False
    machine.store64(taker + layout.TAKER_OFFSET, 0)
    machine.store64(taker + layout.TAKER_PID, liveness.pid_field)
    machine.store64(taker + layout.TAKER_CLOCK, liveness.clock_offset & layout.WORD_MASK)
    return True


def find(slots: Slots, offset: int, process: int) -> int:
    """The newest that this process has for the lock, or 0."""
    found, newest = 0, 0
    for number in range(layout.TAKERS if slots.history.address else 0):
        taker = taker_at(slots, number)
        if machine.load64(taker + layout.TAKER_PROCESS) == process and offset_in(taker) == offset:
            time = machine.load64(taker + layout.TAKER_STAMP)
            if time > newest:
                found, newest = taker, time
    return found


def slot_of(slots: Slots, process: int) -> int:
    """The id of any that the process has, or 0."""
    for slot_id in range(1, slots.used() + 1):
        if layout.process_of(slots.owner(slot_id)) == process != 0:
            return slot_id
    return 0


def pid_field_of(slots: Slots, offset: int, process: int) -> int:
    """Or 0."""
    taker = find(slots, offset, process)
    if taker:
        return machine.load64(taker + layout.TAKER_PID)
    slot_id = slot_of(slots, process)
    return machine.load64(slots.address(slot_id) + layout.SLOT_PID) if slot_id else 0
