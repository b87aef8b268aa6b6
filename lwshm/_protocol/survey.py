"""Who holds and who awaits each lock, read from the slots alone: no lock, no slot, no write."""

from .._history import sheets
from .._history.sheets import Sheet
from .._memory import layout
from .._slots import tags
from .._slots.slots import MANY_SLOTS, Slots
from .._system import machine
from .._words.word import OWNED_KINDS
from . import takers, waitq
from .party import Party
from .waitq import QueueEntry


class Participant:
    """A party as its slot has it."""

    def __init__(
        self, address: int, owner: int, tag: int, alive: bool, seconds: float | None = None
    ) -> None:
        self.owner = owner
        self.tag = tag
        self.alive = alive
        self.seconds = seconds
        self.pid_field = machine.load64(address + layout.SLOT_PID) if address else 0
        self.app_data = machine.load64(address + layout.SLOT_APP_DATA) if address else 0
        # Of a holder:
        self.held_seconds: float | None = None
        self.site = 0  # as in STAMP_SITE
        self.task: str | None = None
        self.is_handed = False  # it has yet to wake, and enter

    def party(self) -> Party:
        return Party(
            pid=layout.pid_of(self.pid_field),
            tid=layout.tid_of(self.owner),
            mode=mode_name(self.tag),
            app_data=int.from_bytes(self.app_data.to_bytes(8, "little"), "little", signed=True),
            alive=self.alive,
            seconds=self.seconds,
        )


class Parties:
    def __init__(self) -> None:
        self.holders: list[Participant] = []
        self.waiters: list[Participant] = []
        self.patient: list[Participant] = []  # waiters that have no place yet, in no order
        self.modes: dict[int, int] = {}  # of each slot with a tag, even one in mid-step
        self.entries: list[QueueEntry] = []


def by_lock(slots: Slots, key: int) -> dict[int, Parties]:
    """By key: every lock that is held or awaited, or only the one given."""
    found: dict[int, Parties] = {}
    used = slots.used()
    # Registry first: one that enters meanwhile gets its tag before it gives up its place.
    for slot_id in range(1, used + 1):
        entry = waitq.read_entry(slots, slot_id)
        if entry is None or not waitq.is_waiting(entry):
            continue
        if key in (tags.EVERY_LOCK, layout.key_of(entry.wants)):
            waitq.insert_in_order(parties_of(found, entry.wants).entries, entry)
    for slot_id in range(1, used + 1):
        add_holds(slots, slot_id, key, found)
    for lock, parties in found.items():
        add_waiters(slots, lock, parties)
    for slot_id in range(1, used + 1):
        add_if_patient(slots, slot_id, key, found)
    return found


def of_every_lock(slots: Slots) -> dict[int, Parties]:
    """For modules that are not compiled, and so cannot see `tags.EVERY_LOCK`."""
    return by_lock(slots, tags.EVERY_LOCK)


def of_awaited_locks(slots: Slots) -> dict[int, Parties]:
    """Unlike `of_every_lock`, it is quick however many others are held."""
    keys, found = set(), {}
    for slot_id in range(1, slots.used() + 1):
        if slots.owner(slot_id):
            keys.add(layout.key_of(machine.load64(slots.address(slot_id) + layout.SLOT_WANTS)))
    if len(keys) > MANY_SLOTS:
        return of_every_lock(slots)
    for key in keys - {tags.EVERY_LOCK}:
        found.update(by_lock(slots, key))
    return found


def parties_of(found: dict[int, Parties], tag: int) -> Parties:
    key = layout.key_of(tag)
    if key not in found:
        found[key] = Parties()
    return found[key]


def add_holds(slots: Slots, slot_id: int, key: int, found: dict[int, Parties]) -> None:
    owner = slots.owner(slot_id)
    addresses = tags.addresses(slots.arena, slot_id, key) if owner else []
    if not addresses:
        return
    alive, sheet = slots.is_alive(owner), Sheet(slots.history)
    sheet.look(slot_id, layout.process_of(owner))
    positions = tags.positions_of(slots.arena, slot_id, addresses) if sheet.offset else []
    for number, address in enumerate(addresses):
        tag = machine.load64(address)
        if not tag or key not in (tags.EVERY_LOCK, layout.key_of(tag)):
            continue
        if layout.kind_of(tag) == layout.KIND_PIN:
            continue
        if layout.stage_of(tag) == layout.HELD:
            holder = Participant(slots.address(slot_id), owner, tag, alive)
            if number < len(positions):
                add_stamp(slots, holder, sheet, positions[number])
            parties_of(found, tag).holders.append(holder)
        elif not alive:
            continue
        parties_of(found, tag).modes[slot_id] = layout.mode_of(tag)


def add_stamp(slots: Slots, holder: Participant, sheet: Sheet, position: int) -> None:
    stamp = sheet.stamp_at(position)
    if stamp:
        key = 0 if sheet.is_for_page(position) else layout.key_of(holder.tag)
        holder.site = sheets.site_in(stamp, key)
        holder.task = sheet.task_at(position) if holder.site else None
        holder.held_seconds = sheets.age_of(stamp, sheet.clock(), slots.liveness.host_time())


def add_waiters(slots: Slots, key: int, parties: Parties) -> None:
    if layout.kind_of(key) == layout.KIND_PROCESS_LOCK:
        add_taker(slots, key, parties)
    if layout.kind_of(key) not in OWNED_KINDS:
        for entry in parties.entries:
            if layout.phase_of(entry.place) == layout.WAITING:
                parties.waiters.append(as_participant(slots, entry, slots.is_alive(entry.owner)))
        return
    # One that the lock has been handed to counts as a holder, though it has yet to wake.
    modes = set(parties.modes.values())
    handed = []
    for entry in waitq.chosen_first(parties.entries):
        if has_entered(slots, entry, parties) or not slots.is_alive(entry.owner):
            continue
        mode = layout.mode_of(entry.wants)
        shares = mode == layout.READ and modes == {layout.READ}
        if (modes and not shares) or layout.phase_of(entry.place) == layout.HELD_BACK:
            break
        modes.add(mode)
        handed.append(entry)
        holder = Participant(slots.address(entry.id), entry.owner, entry.wants, True)
        holder.held_seconds, holder.is_handed = 0.0, True
        parties.holders.append(holder)
    for entry in parties.entries:
        if entry not in handed and not has_entered(slots, entry, parties):
            parties.waiters.append(as_participant(slots, entry, slots.is_alive(entry.owner)))


def add_if_patient(slots: Slots, slot_id: int, key: int, found: dict[int, Parties]) -> None:
    address, owner = slots.address(slot_id), slots.owner(slot_id)
    wants = machine.load64(address + layout.SLOT_WANTS)
    if not owner or layout.stage_of(wants) != layout.PATIENT:
        return
    if key not in (tags.EVERY_LOCK, layout.key_of(wants)) or not slots.is_alive(owner):
        return
    parties = parties_of(found, wants)
    if machine.load64(address + layout.SLOT_HOLDER) not in parties.modes:
        parties.patient.append(Participant(address, owner, wants, True, waited(slots, slot_id)))


def add_taker(slots: Slots, key: int, parties: Parties) -> None:
    """A process lock has no tag. Its taker has the pid, as does any slot of that process."""
    if layout.region_of(key) or not slots.arena.holds(layout.offset_of(key), 8):
        return
    state = layout.state_of(slots.arena.load(layout.offset_of(key)))
    process, parties.holders = state & layout.PROCESS_MASK, []
    if state != layout.taken_by(process):
        return
    slot_id, taker = (
        takers.slot_of(slots, process),
        takers.find(slots, layout.offset_of(key), process),
    )
    tag, alive = layout.make_tag(key, layout.WRITE, layout.HELD), slots.liveness.is_alive(process)
    if not (slot_id or taker):
        return
    address = slots.address(slot_id) if slot_id else 0
    holder = Participant(address, slots.owner(slot_id) if slot_id else 0, tag, alive)
    if taker:
        stamp, clock = taker + layout.TAKER_STAMP, machine.load64(taker + layout.TAKER_CLOCK)
        holder.owner = layout.make_owner(process, machine.load64(taker + layout.TAKER_THREAD))
        holder.pid_field = machine.load64(taker + layout.TAKER_PID)
        holder.site = sheets.site_in(stamp, layout.offset_of(key))
        holder.held_seconds = sheets.age_of(stamp, clock, slots.liveness.host_time())
    parties.holders = [holder]


def add_cells(slots: Slots, block: int, found: dict[int, Parties]) -> None:
    """The process locks of this block that the living hold, and that nobody awaits."""
    for index in range(1, layout.CELLS_PER_BLOCK):
        offset = block + layout.CELL_SIZE * index
        state = layout.state_of(slots.arena.load(offset))
        key = layout.make_key(0, offset, layout.KIND_PROCESS_LOCK)
        if state == layout.taken_by(state & layout.PROCESS_MASK) and key not in found:
            parties = Parties()
            add_taker(slots, key, parties)
            if parties.holders and parties.holders[0].alive:
                found[key] = parties


def has_entered(slots: Slots, entry: QueueEntry, parties: Parties) -> bool:
    held = parties.modes.get(machine.load64(slots.address(entry.id) + layout.SLOT_HOLDER))
    if layout.mode_of(entry.wants) == layout.UPGRADE:
        return held == layout.WRITE
    return held is not None


def as_participant(slots: Slots, entry: QueueEntry, alive: bool) -> Participant:
    seconds = waited(slots, entry.id)
    return Participant(slots.address(entry.id), entry.owner, entry.wants, alive, seconds)


def waited(slots: Slots, slot_id: int) -> float:
    since = machine.load64(slots.address(slot_id) + layout.SLOT_SINCE)
    return max(0.0, slots.liveness.host_time() / 1e9 - layout.make_since(since) / 1e9)


def mode_name(tag: int) -> str:
    if layout.kind_of(tag) == layout.KIND_SEMAPHORE:
        return "permit"
    if layout.mode_of(tag) == layout.NOTIFICATION:
        return "notification"
    if layout.kind_of(tag) == layout.KIND_BARRIER:
        return "arrival"
    return "read" if layout.mode_of(tag) == layout.READ else "write"
