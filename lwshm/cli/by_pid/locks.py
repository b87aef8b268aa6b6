"""A segment's snapshot, narrowed to the locks that some processes hold or await."""

import contextlib
import dataclasses
from collections import defaultdict

from ... import inspection
from ..._memory import directories, header, layout
from ..._memory.descriptor import copy_of
from ..._names.key_names import Names
from ..._protocol import survey
from ..._slots.slots import Slots
from ...inspection import LockState, PartyState, Snapshot
from .. import observer
from .files import File
from .host import Host, Process


def look(file: File, asked: list[Process], host: Host, *, is_guess: bool) -> Snapshot | None:
    """None if the file is no finished segment, or is a guess in which they have no slot."""
    with file.opened() as number:
        if not header.is_finished(number):
            return None
        found = header.read(number, file.name)
        descriptor = copy_of(file.name, number)
    with contextlib.closing(descriptor):
        slots = observer.slots_in(descriptor, found)
        if is_guess and not any(p.is_named_by(f) for f in _fields_in(slots) for p in asked):
            return None  # a stranger's large segment could take many seconds
        snapshot = inspection.snapshot(directories.name_of(file.name), slots)
        fields = _PidFields(slots)
    locks = [lock for lock in snapshot.locks if any(_has(lock, each, fields) for each in asked)]
    return dataclasses.replace(
        snapshot, locks=tuple(_described(lock, fields, host) for lock in locks)
    )


def _fields_in(slots: Slots) -> set[int]:
    owned = filter(slots.owner, range(1, slots.used() + 1))
    return {slots.arena.load(layout.slot_offset(slot) + layout.SLOT_PID) for slot in owned}


class _PidFields:
    """The PID namespace of each party, which a snapshot leaves out. Two can have the same pid."""

    def __init__(self, slots: Slots) -> None:
        self._by_pid: dict[int, set[int]] = defaultdict(set)
        self._by_lock: dict[tuple[str, int], set[int]] = defaultdict(set)
        for field in _fields_in(slots):
            self._by_pid[layout.pid_of(field)].add(field)
        if any(len(fields) > 1 for fields in self._by_pid.values()):
            names = Names(slots.history)
            for key, parties in survey.of_every_lock(slots).items():
                for each in parties.holders + parties.waiters + parties.patient:
                    self._by_lock[names.of(key), layout.pid_of(each.pid_field)].add(each.pid_field)

    def of(self, lock: LockState, party: PartyState) -> set[int]:
        """Those that it may have. With no slot to go by, its namespace is unknown."""
        return self._by_lock[lock.name, party.pid] or self._by_pid[party.pid] or {party.pid}


def _has(lock: LockState, process: Process, fields: _PidFields) -> bool:
    # A dead party's pid may be another process's by now.
    return any(
        party.alive != process.is_dead and any(map(process.is_named_by, fields.of(lock, party)))
        for party in lock.holders + lock.waiters + lock.patient
    )


def _described(lock: LockState, fields: _PidFields, host: Host) -> LockState:
    """A snapshot has no command for a process in a container, though the host can see it."""

    def described(party: PartyState) -> PartyState:
        field, *rivals = fields.of(lock, party)
        if party.command or not party.alive or rivals or not layout.namespace_of(field):
            return party
        process = host.named_by(field)
        return dataclasses.replace(party, **vars(process.description)) if process else party

    return dataclasses.replace(
        lock,
        holders=tuple(map(described, lock.holders)),
        waiters=tuple(map(described, lock.waiters)),
        patient=tuple(map(described, lock.patient)),
    )
