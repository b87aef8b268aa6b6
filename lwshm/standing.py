"""Who holds and who awaits each lock, read from the slots alone: no lock, no slot, no write."""

from dataclasses import dataclass

from . import layout, line, machine, records
from .line import Member
from .slots import Slots
from .waitgraph import OWNED_KINDS


@dataclass(frozen=True)
class Party:
    """A thread or task that holds or awaits a lock."""

    pid: int
    tid: int
    mode: str  # "read", "write", "permit", "arrival" or "notification"
    app_data: int
    alive: bool
    seconds: float | None  # how long it has waited; None for a holder


class Seat:
    """A party as its slot has it."""

    def __init__(
        self, address: int, owner: int, record: int, alive: bool, seconds: float | None = None
    ) -> None:
        self.owner = owner
        self.record = record
        self.alive = alive
        self.seconds = seconds
        self.pid_field = machine.load64(address + layout.SLOT_PID)
        self.app_data = machine.load64(address + layout.SLOT_APP_DATA)

    def party(self) -> Party:
        return Party(
            pid=layout.pid_of(self.pid_field),
            tid=layout.tid_of(self.owner),
            mode=mode_name(self.record),
            app_data=int.from_bytes(self.app_data.to_bytes(8, "little"), "little", signed=True),
            alive=self.alive,
            seconds=self.seconds,
        )


class Standing:
    def __init__(self) -> None:
        self.holders: list[Seat] = []
        self.waiters: list[Seat] = []
        self.modes: dict[int, int] = {}  # of each slot with a record, even one in mid-step
        self.members: list[Member] = []


def survey(slots: Slots, key: int) -> dict[int, Standing]:
    """By key: every lock that is held or awaited, or only the one given."""
    found: dict[int, Standing] = {}
    used = slots.used()
    # Waiters first: one that enters meanwhile gets its record before it gives up its place.
    for slot_id in range(1, used + 1):
        member = line.read(slots, slot_id)
        if member is None or not line.is_waiting(member):
            continue
        if key in (records.EVERY_LOCK, layout.key_of(member.wants)):
            line.insert_in_order(standing_of(found, member.wants).members, member)
    for slot_id in range(1, used + 1):
        add_holds(slots, slot_id, key, found)
    for lock, standing in found.items():
        add_waiters(slots, lock, standing)
    return found


def survey_all(slots: Slots) -> dict[int, Standing]:
    """For modules that are not compiled, and so cannot see `records.EVERY_LOCK`."""
    return survey(slots, records.EVERY_LOCK)


def standing_of(found: dict[int, Standing], record: int) -> Standing:
    key = layout.key_of(record)
    if key not in found:
        found[key] = Standing()
    return found[key]


def add_holds(slots: Slots, slot_id: int, key: int, found: dict[int, Standing]) -> None:
    owner = slots.owner(slot_id)
    addresses = records.addresses(slots.arena, slot_id, key) if owner else []
    if not addresses:
        return
    alive = slots.is_alive(owner)
    for address in addresses:
        record = machine.load64(address)
        if not record or key not in (records.EVERY_LOCK, layout.key_of(record)):
            continue
        if layout.stage_of(record) == layout.HELD:
            holder = Seat(slots.address(slot_id), owner, record, alive)
            standing_of(found, record).holders.append(holder)
        elif not alive:
            continue
        standing_of(found, record).modes[slot_id] = layout.mode_of(record)


def add_waiters(slots: Slots, key: int, standing: Standing) -> None:
    if layout.kind_of(key) == layout.KIND_PROCESS_LOCK:
        add_taker(slots, key, standing)
    if layout.kind_of(key) not in OWNED_KINDS:
        for member in standing.members:
            if layout.phase_of(member.place) == layout.WAITING:
                standing.waiters.append(waiter_seat(slots, member, slots.is_alive(member.owner)))
        return
    # One that the lock has been handed to counts as a holder, though it has yet to wake.
    modes = set(standing.modes.values())
    handed = []
    for member in line.chosen_first(standing.members):
        if has_entered(slots, member, standing) or not slots.is_alive(member.owner):
            continue
        mode = layout.mode_of(member.wants)
        shares = mode == layout.READ and modes == {layout.READ}
        if (modes and not shares) or layout.phase_of(member.place) == layout.HELD_BACK:
            break
        modes.add(mode)
        handed.append(member)
        standing.holders.append(Seat(slots.address(member.id), member.owner, member.wants, True))
    for member in standing.members:
        if member not in handed and not has_entered(slots, member, standing):
            standing.waiters.append(waiter_seat(slots, member, slots.is_alive(member.owner)))


def add_taker(slots: Slots, key: int, standing: Standing) -> None:
    """A process lock has no record. Any slot of the process that its word names has the pid."""
    if layout.region_of(key) or not slots.arena.holds(layout.offset_of(key), 8):
        return
    state = layout.state_of(slots.arena.load(layout.offset_of(key)))
    standing.holders = []
    for slot_id in range(1, slots.used() + 1):
        owner = slots.owner(slot_id)
        if owner and layout.taken_by(layout.process_of(owner)) == state:
            record = layout.make_record(key, layout.WRITE, layout.HELD)
            standing.holders = [Seat(slots.address(slot_id), owner, record, slots.is_alive(owner))]
            return


def has_entered(slots: Slots, member: Member, standing: Standing) -> bool:
    held = standing.modes.get(machine.load64(slots.address(member.id) + layout.SLOT_HOLDER))
    if layout.mode_of(member.wants) == layout.UPGRADE:
        return held == layout.WRITE
    return held is not None


def waiter_seat(slots: Slots, member: Member, alive: bool) -> Seat:
    since = machine.load64(slots.address(member.id) + layout.SLOT_SINCE)
    seconds = max(0.0, slots.liveness.host_time() / 1e9 - since / 1e9)
    return Seat(slots.address(member.id), member.owner, member.wants, alive, seconds)


def mode_name(record: int) -> str:
    if layout.kind_of(record) == layout.KIND_SEMAPHORE:
        return "permit"
    if layout.mode_of(record) == layout.NOTIFICATION:
        return "notification"
    if layout.kind_of(record) == layout.KIND_BARRIER:
        return "arrival"
    return "read" if layout.mode_of(record) == layout.READ else "write"
