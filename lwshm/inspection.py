"""Snapshots of a segment: who holds what, who waits, and who is deadlocked."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from . import layout, pins, processes, standing, waitgraph
from .handle import KIND_NAMES
from .naming import Names
from .slots import Slots
from .standing import Party, Seat
from .unpatched import posix
from .waitgraph import Edge


@dataclass(frozen=True)
class PartyState(Party):
    """A holder or a waiter, with what its pid says of it."""

    command: str  # empty if it is dead, hidden from this user, or in another PID namespace
    stopped: bool


@dataclass(frozen=True)
class LockState:
    name: str
    kind: str
    holders: tuple[PartyState, ...]
    waiters: tuple[PartyState, ...]  # oldest first


@dataclass(frozen=True)
class DeadlockStep:
    """One member of a cycle. The next member, or the first for the last, is in its way."""

    pid: int
    tid: int
    waits_for: str
    mode: str
    queued_behind: bool  # the next member does not hold that lock, but is ahead in its queue
    command: str


@dataclass(frozen=True)
class Snapshot:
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
    cycles = waitgraph.cycles(slots)
    standings = standing.survey_all(slots)
    names = Names(slots.arena)
    for entry in names.entries():
        if not entry.shape.is_array and entry.shape.kind in KIND_NAMES:
            key = layout.make_key(0, entry.payload, entry.shape.kind)
            standings.setdefault(key, standing.Standing())
    describe = functools.cache(processes.describe)
    locks = tuple(
        LockState(
            names.of(key),
            KIND_NAMES.get(layout.kind_of(key), "unknown"),
            tuple(_state_of(seat, describe) for seat in standings[key].holders),
            tuple(_state_of(seat, describe) for seat in standings[key].waiters),
        )
        for key in sorted(standings)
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


def _state_of(seat: Seat, describe: _Describe) -> PartyState:
    # A dead party's pid may be another process's by now.
    process = describe(seat.pid_field) if seat.alive else processes.Description()
    return PartyState(**vars(seat.party()), command=process.command, stopped=process.stopped)


def _step_of(edge: Edge, names: Names, describe: _Describe) -> DeadlockStep:
    member = edge.source.member
    return DeadlockStep(
        pid=layout.pid_of(edge.source.pid_field),
        tid=layout.tid_of(member.owner),
        waits_for=names.of(member.wants),
        mode=standing.mode_name(member.wants),
        queued_behind=edge.queued,
        command=describe(edge.source.pid_field).command,
    )
