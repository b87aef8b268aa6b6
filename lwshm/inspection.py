"""Snapshots of a segment: who holds what, who waits, and who is deadlocked."""

import functools
from collections.abc import Callable

from ._handles.handle import KIND_NAMES
from ._memory import layout
from ._names.key_names import Names
from ._protocol import deadlock, survey
from ._protocol.deadlock import Edge
from ._protocol.party import Party
from ._protocol.survey import Participant
from ._slots.slots import Slots
from ._system import pins, processes
from ._system.frozen import Frozen
from ._system.unpatched import posix


class PartyState(Party):
    """A holder or a waiter, with what its pid says of it.

    To a Party's fields it adds its process's `command`, and whether that is `stopped`.
    """

    command: str  # empty if it is dead, hidden from this user, or in another PID namespace
    stopped: bool


class LockState(Frozen):
    """One lock of a snapshot, with its `name` and `kind`.

    `holders` have it, `waiters` are in its queue, and the `patient` wait outside the queue.
    """

    name: str
    kind: str
    holders: tuple[PartyState, ...]
    waiters: tuple[PartyState, ...]  # those in its queue, oldest first
    patient: tuple[PartyState, ...] = ()  # those who wait outside the queue, oldest first


class DeadlockStep(Frozen):
    """One member of a cycle. The next member, or the first for the last, is in its way.

    Thread `tid` of process `pid`, which runs `command`, `waits_for` a lock in this `mode`. If
    `queued_behind`, the next member does not hold that lock, but is ahead in its queue.
    """

    pid: int
    tid: int
    waits_for: str
    mode: str
    queued_behind: bool  # the next member does not hold that lock, but is ahead in its queue
    command: str


class Snapshot(Frozen):
    """What `Segment.snapshot` gives: the segment's `locks`, and the cycles in `deadlocks`.

    Its file has a `name`, a `format`, an owner's `uid` and `nbytes`. Live `processes` have it open.
    Of its `max_waiters` slots, `live_slots` are in use and `dead_slots` were left by the dead.
    """

    name: str
    format: int
    uid: int  # of the segment's owner
    nbytes: int
    processes: int  # live ones that have the segment open
    max_waiters: int
    live_slots: int
    dead_slots: int  # they are taken back when needed
    locks: tuple[LockState, ...]
    deadlocks: tuple[tuple[DeadlockStep, ...], ...]


_Describe = Callable[[int], processes.Description]


def snapshot(name: str, slots: Slots) -> Snapshot:
    """Every named lock, and those of arrays and files that are held or awaited."""
    cycles = deadlock.cycles(slots)
    parties = survey.of_every_lock(slots)
    names = Names(slots.arena)
    for entry in names.entries():
        if not entry.shape.is_array and entry.shape.kind in KIND_NAMES:
            key = layout.make_key(0, entry.payload, entry.shape.kind)
            parties.setdefault(key, survey.Parties())
    describe = functools.cache(_describe)
    locks = tuple(
        LockState(
            names.of(key),
            KIND_NAMES.get(layout.kind_of(key), "unknown"),
            tuple(_state_of(participant, describe) for participant in parties[key].holders),
            tuple(_state_of(participant, describe) for participant in parties[key].waiters),
            tuple(_state_of(waiter, describe) for waiter in _oldest_first(parties[key].patient)),
        )
        for key in sorted(parties)
    )
    owners = [owner for owner in map(slots.owner, range(1, slots.used() + 1)) if owner]
    live_slots = sum(map(slots.is_alive, owners))
    descriptor = slots.arena.descriptor.checked()
    status = posix.fstat(descriptor)
    return Snapshot(
        name=name,
        format=layout.FORMAT,
        uid=status.st_uid,
        nbytes=status.st_size,
        processes=pins.count_locked(descriptor, layout.process_byte(1), layout.PROCESS_MASK),
        max_waiters=slots.capacity,
        live_slots=live_slots,
        dead_slots=len(owners) - live_slots,
        locks=locks,
        deadlocks=tuple(tuple(_step_of(edge, names, describe) for edge in c) for c in cycles),
    )


def _describe(pid_field: int) -> processes.Description:
    return processes.describe(layout.namespace_of(pid_field), layout.pid_of(pid_field))


def _oldest_first(waiters: list[Participant]) -> list[Participant]:
    return sorted(waiters, key=lambda waiter: -(waiter.seconds or 0))


def _state_of(participant: Participant, describe: _Describe) -> PartyState:
    # A dead party's pid may be another process's by now.
    process = describe(participant.pid_field) if participant.alive else processes.Description()
    return PartyState(**vars(participant.party()), command=process.command, stopped=process.stopped)


def _step_of(edge: Edge, names: Names, describe: _Describe) -> DeadlockStep:
    entry = edge.source.entry
    return DeadlockStep(
        pid=layout.pid_of(edge.source.pid_field),
        tid=layout.tid_of(entry.owner),
        waits_for=names.of(entry.wants),
        mode=survey.mode_name(entry.wants),
        queued_behind=edge.queued,
        command=describe(edge.source.pid_field).command,
    )
